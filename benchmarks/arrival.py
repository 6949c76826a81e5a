"""Iterations by splitting, and samples against the statistical limit. Only the last table is timed."""

import time
from collections.abc import Callable

import numpy as np

from vgne_bench import Game, compare, load_game, solve

from .timing import print_table

SEEDS = range(100, 107)  # none of them took part in fitting the balanced steps
SIZES = ((10, 7), (50, 10), (200, 20))
SPLITTINGS = ("paper", "edge", "coordinator")
CAP = 150_000


def iterations(firms: int, markets: int, splitting: str) -> str:
    counts = []
    for seed in SEEDS:
        game = load_game("cournot", firms=firms, markets=markets, seed=seed)
        result = solve(game, splitting=splitting, exact=True, tol=0.01, iterations=CAP)
        if result.status != "converged" and not counts:
            return f"over {CAP:,} (one seed)"
        counts.append(result.iterations)
    return f"{np.median(counts):,.0f} ({min(counts):,} to {max(counts):,})"


def sample_row(name: str) -> list[str]:
    methods = {"averaged": "risfbf", "last": {"method": "risfbf", "average": False}}
    study = compare(name, methods, max_samples=3_000_000, metric="distance", tol=0.01, seeds=15)
    averaged, last = (row["median"] for row in study.table())
    limit = study.statistical_limit().get(name)
    counts = [f"{count:,.0f}" if count < np.inf else "over 3,000,000" for count in (last, averaged)]
    if not limit:
        return [f"`{name}`", *counts, "none", ""]
    return [f"`{name}`", *counts, f"{limit:,.0f}", f"{averaged / limit:.1f}"]


def simulated_cournot() -> Game:
    """The paper's game, known only through a simulator of one draw."""
    known = load_game("cournot-10x7")
    at_zero = known.pseudogradient(np.zeros(known.size))

    def sample(u: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        return at_zero + (known.pseudogradient(u) - at_zero) * rng.normal(1, 0.25, len(u))

    return Game(known.sizes, known.pseudogradient, sample, known.lower, known.upper, known.D, known.b)


def timed_row(label: str, make: Callable[[], Game], **options: object) -> list[str]:
    started = time.perf_counter()
    result = solve(make(), **options)
    return [
        label,
        result.status,
        f"{result.iterations:,}",
        f"{result.samples:,}",
        f"{time.perf_counter() - started:.1f}",
    ]


if __name__ == "__main__":
    rows = ([f"{firms}, {markets}", *(iterations(firms, markets, s) for s in SPLITTINGS)] for firms, markets in SIZES)
    print_table(["Firms, markets", *SPLITTINGS], rows)
    names = ("cournot", "cournot-10x7", "harker", "random-affine", "zero-sum", "river-basin")
    print_table(["Game", "Last iterate", "Tail average", "Statistical limit", "Ratio"], map(sample_row, names))
    large = {"splitting": "coordinator", "exact": True, "tol": 0.01}
    timed = [
        timed_row("10,000 firms, 1,000 markets", lambda: load_game("cournot:firms=10000,markets=1000"), **large),
        timed_row("the paper's game behind a one-draw simulator", simulated_cournot),
    ]
    print_table(["Game", "Status", "Iterations", "Samples", "Seconds, with set-up"], timed)
