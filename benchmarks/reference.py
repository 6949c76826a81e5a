"""The reference at real sizes: seconds and peak memory, each game in a process of its own, building it included.

Usage: python -m benchmarks.reference [NETWORK.npz]

The optional file holds a traffic network, such as Sioux Falls: `P` (links x routes), `sizes` (routes per demand),
`demand`, `free_flow`, `capacity` and `published_flow`.
"""

import multiprocessing
import resource
import sys
import time

import numpy as np
from scipy import sparse
from scipy.special import expit

from vgne_bench import Game, Simplex, load_game, solve

from .timing import print_table

GAMES = ("logistic", "cournot:firms=10000", "cournot:firms=10000,markets=1000", "ev-charging:vehicles=1000")


def logistic() -> Game:
    """An l1 logistic regression with 200 points and 500 features."""
    rng = np.random.RandomState(2024)
    K = rng.normal(size=(200, 500)) * rng.choice([-1, 1], size=200)[:, None]
    return Game([500], lambda u: -K.T @ expit(-K @ u), l1=0.005 * np.abs(K.sum(axis=0)).max())


def traffic(path: str) -> Game:
    data = dict(np.load(path))
    links = sparse.csr_array(data["P"])
    routes = sparse.csr_array(data["P"].T)

    def delays(u: np.ndarray) -> np.ndarray:
        return routes @ (data["free_flow"] * (1 + 0.15 * (links @ u / data["capacity"]) ** 4))

    return Game(data["sizes"], delays, local=[Simplex(demand) for demand in data["demand"]])


def row(name: str) -> list[str]:
    wall = time.perf_counter()
    cpu = time.process_time()
    is_network = name.endswith(".npz")
    game = traffic(name) if is_network else logistic() if name == "logistic" else load_game(name)
    result = solve(game, "reference")
    seconds = f"{time.perf_counter() - wall:.1f}", f"{time.process_time() - cpu:.1f}"
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1024
    if is_network:
        data = np.load(name)
        name = f"traffic, link flows within {np.abs(data['P'] @ result.u / data['published_flow'] - 1).max():.0e}"
    return [name, f"{game.size:,}", result.status, f"{result.kkt:.0e}", *seconds, str(megabytes)]


if __name__ == "__main__":
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
        table = pool.map(row, [*sys.argv[1:], *GAMES], chunksize=1)
    print_table(["Game", "Variables", "Status", "KKT residual", "Seconds", "CPU seconds", "Peak MB"], table)
