"""What a solution costs: iterations against the size of the game, and samples against the statistical limit."""

import numpy as np
from IPython.display import Markdown
from matplotlib.figure import Figure

from vgne_bench import Polynomial, Study, compare, load_game, solve

from .settings import WHERE, finite, legend, panels, style, table

SPLITTINGS = ("paper", "edge", "coordinator")
TOLERANCE = 0.01
SAMPLING = {
    "average, small batches": {"method": "risfbf"},
    "last iterate, small batches": {"method": "risfbf", "average": False},
    "last iterate, the paper's batches": {"method": "risfbf", "average": False, "batch": Polynomial(1.1)},
}


def by_size(sizes: list[int], seeds: int, cap: int) -> np.ndarray:
    """Iterations and numbers sent, as (cost, splitting, size, seed). Sizes stop at the cap."""
    costs = np.full((2, len(SPLITTINGS), len(sizes), seeds), np.inf)
    for row, splitting in enumerate(SPLITTINGS):
        for column, firms in enumerate(sizes):
            for seed in range(seeds):
                game = load_game("cournot", firms=firms, markets=max(5, firms // 10), seed=200 + seed)
                result = solve(game, splitting=splitting, exact=True, tol=TOLERANCE, iterations=cap)
                if result.status == "converged":
                    sent = result.rounds * result.parameters["numbers_sent_per_V"]
                    costs[:, row, column, seed] = result.iterations, sent
            if np.median(costs[0, row, column]) == np.inf:
                break
    return costs


def size_figure(sizes: list[int], costs: np.ndarray) -> Figure:
    figure, axes = panels(2, size=(4.2, 3.4))
    looks = [style(place) | {"marker": marker} for place, marker in enumerate("os^")]
    for ax, label, own in zip(axes, ("iterations", "numbers sent"), np.median(costs, axis=3), strict=True):
        for line, look in zip(own, looks, strict=True):
            ax.loglog(sizes, line, **look)
        ax.set(xlabel="firms", ylabel=label, xticks=sizes, xticklabels=sizes)
        ax.set_xticks([], minor=True)
    legend(figure, SPLITTINGS, looks)
    return figure


def by_samples(games: list[str], seeds: int, samples: int) -> Study:
    return compare(games, SAMPLING, seeds=seeds, max_samples=samples, metric="distance", tol=TOLERANCE, **WHERE)


def sample_table(study: Study) -> Markdown:
    medians = {(row["game"], row["method"]): row["median"] for row in study.table()}
    rows = []
    for game, limit in study.statistical_limit().items():
        samples = [finite(medians[game, way], ",.0f") for way in SAMPLING]
        rows.append([game, f"{limit:,.0f}", *samples])
    return table(["Game", "Statistical limit", *SAMPLING], rows)
