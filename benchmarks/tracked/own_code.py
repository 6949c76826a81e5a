"""What a user's own method or game costs, as ratios of times taken side by side."""

import time
from collections.abc import Callable
from functools import partial

import numpy as np

import vgne_bench

from .features import game_for, require

ITERATIONS = 20_000
M = np.array([[2.0, 1], [1, 2]])
Q = np.array([-4.0, -4])
SHARED = {"lower": 0, "upper": 10, "D": [[1, 1]], "b": [2]}


def own_method_races(game: "vgne_bench.Game") -> dict[str, dict[str, Callable]]:
    class Retyped(vgne_bench.Method):
        limit = 0.99

        def step(self, ops, state, k):
            (x,) = state
            a = ops.V(x)
            y = ops.J(x - ops.step * a)
            return (y - ops.step * (ops.V(y) - a),)

    calls = {
        "solve": partial(vgne_bench.solve, game, iterations=2 * ITERATIONS, tol=0),
        "compare": partial(vgne_bench.compare, game, seeds=3, iterations=ITERATIONS),
    }
    return {name: {"own": partial(call, Retyped), "built-in": partial(call, "sfbf")} for name, call in calls.items()}


def python_games() -> dict[str, tuple["vgne_bench.Game", Callable]]:
    """Each game, and one bare call of its function. The first is about the cheapest F that one can write."""
    rng = np.random.default_rng(0)
    point = np.ones(2)
    weights = np.random.default_rng(1).normal(size=(40, 20))

    def linear(u):
        return M @ u + Q

    def noisy(u, rng, size):
        return M @ u + Q + 0.1 * rng.standard_normal(2) / size**0.5

    def logistic(u):
        return weights.T @ (1 / (1 + np.exp(-weights @ u))) + u - 1

    sets = [vgne_bench.Simplex()] * 3 + [vgne_bench.Ball()] * 2
    return {
        "a 2 x 2 Python F": (vgne_bench.Game([1, 1], linear, **SHARED), partial(linear, point)),
        "a 2 x 2 sample_mean": (
            vgne_bench.Game([1, 1], linear, sample_mean=noisy, **SHARED),
            partial(noisy, point, rng, 9),
        ),
        "a logistic Python F": (
            vgne_bench.Game([4] * 5, logistic, lower=-1, D=np.ones(20), b=1),
            partial(logistic, np.ones(20)),
        ),
        "a logistic F on simplices and balls": (
            vgne_bench.Game([4] * 5, logistic, local=sets, D=np.ones(20), b=4),
            partial(logistic, np.ones(20)),
        ),
    }


def run_python_game(game: "vgne_bench.Game") -> None:
    vgne_bench.solve(game, iterations=ITERATIONS, tol=0)


def repeat(call: Callable) -> None:
    for _ in range(2 * ITERATIONS):
        call()


def _ratio(work: Callable, yardstick: Callable) -> float:
    def seconds(call: Callable) -> float:
        started = time.process_time()
        call()
        return time.process_time() - started

    return float(np.median([seconds(work) / seconds(yardstick) for _ in range(3)]))


class OwnCode:
    def setup(self) -> None:
        require("Method", "compare")
        self.game = game_for("cournot", engine="numba")

    def track_own_method_over_built_in(self) -> float:
        return _ratio(*own_method_races(self.game)["solve"].values())

    def track_python_game_over_bare_calls(self) -> float:
        game, bare = python_games()["a logistic Python F"]
        return _ratio(partial(run_python_game, game), partial(repeat, bare))

    track_own_method_over_built_in.unit = track_python_game_over_bare_calls.unit = "ratio"
