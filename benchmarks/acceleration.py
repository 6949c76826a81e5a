"""Rounds of the accelerated methods against SFBF's: the library on edges, without noise, to a tolerance of 1e-6."""

import numpy as np

from vgne_bench import load_game, solve
from vgne_bench.games.library import SUITES

TOLERANCE = 1e-6
MAX_ROUNDS = 40_000


def rounds(game, method):
    """A run that does not arrive counts as the whole budget, which understates a gain over it."""
    result = solve(game, method, exact=True, tol=TOLERANCE, max_rounds=MAX_ROUNDS)
    return result.rounds if result.status == "converged" else MAX_ROUNDS


def main(methods=("anderson", "restarted-halpern")):
    gains = {method: [] for method in methods}
    print(f"{'':22}{'sfbf':>8}", *(f"{method:>18}" for method in methods))
    for name in (name for suite in SUITES.values() for name in suite):
        game = load_game(name)
        plain = rounds(game, "sfbf")
        costs = {method: rounds(game, method) for method in methods}
        print(f"{name:22}{plain:8}", *(f"{cost:18}" for cost in costs.values()), flush=True)
        for method, cost in costs.items():
            gains[method].append(max(plain, 1) / max(cost, 1))
    for method, own in gains.items():
        print(f"sfbf's rounds over {method}'s: median {np.median(own):.2f}, least {min(own):.2f}")


if __name__ == "__main__":
    main()
