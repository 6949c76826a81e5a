"""Default runs without noise where links are seldom up, with and without the shorter sigma that they get there."""

import warnings
from unittest.mock import patch

import numpy as np

from vgne_bench import load_game, solve
from vgne_bench.tuning import links

from .timing import print_table

GAMES = ("cournot", "cournot:graph=star", "river-basin", "random-affine")
ITERATIONS = 10_000


def outcome(game, method, options):
    result = solve(game, method, exact=True, tol=1e-2, iterations=ITERATIONS, **options)
    return f"{result.iterations:,}" if result.status == "converged" else f"{result.status}, at {result.residual:.0e}"


def rows(name):
    game = load_game(name)
    edges = len(game.edges)
    settings = {f"loss {loss}": {"link_loss": loss} for loss in (0.6, 0.9)}
    settings["gossip"] = {"links": lambda round, rng: np.arange(edges) == rng.integers(edges)}
    for setting, options in settings.items():
        for method in ("sfbf", "sfb"):
            with patch.object(links, "AMPLE_SHARE", 0):
                without = outcome(game, method, options)
            yield [name, setting, method, outcome(game, method, options), without]


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    header = ["Game", "Links", "Method", "Iterations to 0.01", "With sigma unchanged"]
    print_table(header, (row for name in GAMES for row in rows(name)))
