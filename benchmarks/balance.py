"""Balanced steps against each theorem's own, in iterations. Nothing here is timed, so the figures are repeatable."""

import functools
import warnings
from collections.abc import Iterator

import numpy as np
from scipy.stats import gmean

from vgne_bench import Game, TheoryWarning, load_game, solve

from .timing import print_table

METHODS = ("risfbf", "sfbf", "sfb")
KNOWN = ("cournot-10x7", "duopoly", "harker", "river-basin", "rosen", "rotation", "three-variables", "two-targets")
CAP = 200_000
NOISY_CAP = 50_000
FUNCTION_CAP = 20_000
NOTICEABLE = 1.5
# None of these took part in fitting the rule's proportions.
HELD_OUT = (
    "cournot:seed=11,graph=star",
    "cournot:seed=12,graph=complete",
    "cournot:seed=13,graph=path",
    "cournot:firms=30,markets=10,seed=14,graph=random",
    "cournot:firms=4,markets=2,seed=15",
    "random-affine:seed=11,agents=3,size=4,constraints=5",
    "random-affine:seed=12,skew=0.8",
    "random-affine:seed=13,agents=12,size=1,constraints=1,graph=star",
    "random-affine:seed=14,condition=1000,skew=0",
    "random-affine:seed=15,agents=2,constraints=3",
    "ev-charging:vehicles=5,slots=6,seed=11,graph=complete",
    "zero-sum:seed=11",
)


def assorted(seed: int) -> Game:
    """An affine game of random size, structure, graph and cost scale. None of these took part in the fitting either."""
    rng = np.random.default_rng(seed)
    agents = rng.choice([2, 3, 4, 6, 10])
    size = rng.integers(1, 4)
    rows = rng.integers(1, 5)
    n = agents * size
    A = rng.normal(size=(n, n)) / n**0.5
    identity = np.eye(n)
    shapes = (A @ A.T, A - A.T, A @ A.T + A - A.T, np.diag(10 ** rng.uniform(-2, 0.5, n)), identity + rng.random())
    M = 10.0 ** rng.choice([-1, 0, 0, 0, 1, 2]) * (shapes[seed % 5] + 0.05 * identity)
    wanted = rng.normal(0, 2, n)
    D = rng.normal(seed % 2, 1, (rows, n))
    graph = rng.choice(["ring", "ring", "star", "path", "complete"])
    return Game.affine([size] * agents, M, -M @ wanted, D=D, b=rng.random(rows), lower=-2, upper=2, graph=graph)


@functools.cache
def answer(game: Game) -> np.ndarray:
    return solve(game, "reference").u


def iterations(game: Game, method: str, steps: str, noisy: bool = False) -> float:
    """Until the distance stays within 1e-4, or with noise 0.01 (five averaged runs' median). The cap means never."""
    cap = FUNCTION_CAP if game.oracle.black_box else CAP
    if noisy:
        cap = NOISY_CAP
    run = solve(
        game,
        method,
        steps=steps,
        average=noisy,
        exact=not noisy,
        replications=5 if noisy else 1,
        tol=0,
        iterations=cap,
        equilibrium=answer(game),
    )
    counts = np.r_[run.history["iterations"], cap]
    arrivals = []
    for distances in np.atleast_2d(run.history["distance"]):
        is_outside = ~(distances <= (0.01 if noisy else 1e-4))
        arrivals.append(counts[max(np.flatnonzero(is_outside), default=-1) + 1])
    return float(np.median(arrivals))


def gain_rows(title: str, games: dict[str, Game], noisy: bool) -> Iterator[list[str]]:
    for method in METHODS:
        gains = []
        for name, game in games.items():
            is_unproven = method == "sfb" and name.startswith(("rotation", "zero-sum"))
            if is_unproven or (noisy and not game.oracle.noisy):
                continue
            gains.append(iterations(game, method, "theorem", noisy) / iterations(game, method, "balanced", noisy))
        if gains:
            label = f"{len(gains)} {title}, noisy" if noisy else f"{len(gains)} {title}"
            losses = sum(gain < 1 / NOTICEABLE for gain in gains)
            yield [label, method, f"{gmean(gains):.2f}", f"{min(gains):.2f}", str(losses)]


def rescaled(game: Game, cost: float, row: float) -> Game:
    oracle = game.oracle
    local = game.local
    if oracle.kind == "cournot":
        prices = (cost * oracle.intercept, cost * oracle.slope, 0, oracle.exponent)
        return Game.cournot(cost * oracle.cost, oracle.production_limit, game.limits, *prices)
    factors = np.where(np.arange(len(game.limits)) == 0, row, 1)
    D = factors[:, None] * game.rows.toarray()
    b = factors * game.limits
    m = game.inequalities
    return Game.affine(
        game.sizes,
        cost * oracle.M,
        cost * oracle.q,
        lower=local.lower,
        upper=local.upper,
        l1=cost * local.l1,
        D=D[:m],
        b=b[:m],
        D_eq=D[m:],
        b_eq=b[m:],
        graph=game.graph.weights,
    )


def unit_rows() -> Iterator[list[str]]:
    games = [load_game(name) for name in KNOWN]
    for steps in ("balanced", "theorem"):
        changes = []
        for game in games:
            plain = iterations(game, "risfbf", steps)
            for cost, row in ((1e3, 1), (1e-3, 1), (1, 1e3), (1, 1e-3)):
                changes.append(iterations(rescaled(game, cost, row), "risfbf", steps) / plain)
        yield [steps, f"{np.exp(np.abs(np.log(changes)).max()):,.2f}"]


if __name__ == "__main__":
    warnings.simplefilter("error", TheoryWarning)
    named = {"with known answers": (*KNOWN, "oligopoly"), "held out": HELD_OUT}
    groups = {title: {name: load_game(name) for name in names} for title, names in named.items()}
    groups["held out"] |= {str(seed): assorted(seed) for seed in range(50)}
    gains = (row for noisy in (False, True) for group in groups.items() for row in gain_rows(*group, noisy))
    print_table(["Games", "Method", "Gain, geometric mean", "Least gain", "Games over 1.5 times slower"], gains)
    print_table(["Steps", "Largest change when costs or a row are scaled by 1000 or 1/1000"], unit_rows())
