"""The engines against the plain loop, on the paper's game with noise and on one core."""

from collections.abc import Iterator
from functools import partial

import numba
import numpy as np
from threadpoolctl import threadpool_limits

from vgne_bench import load_game, solve

from .plain_loop import PlainLoop
from .timing import interleaved, print_machine, print_table, seconds, spread
from .tracked.own_code import own_method_races, python_games, repeat, run_python_game

ROUNDS = 9
PLAIN_ITERATIONS = 10_000
RUNS = {  # engine, replications, iterations
    "compiled, 10 replications": ("numba", 10, 100_000),
    "compiled, 1 replication": ("numba", 1, 100_000),
    "NumPy, 10 replications": ("numpy", 10, 10_000),
    "NumPy, 1 replication": ("numpy", 1, 10_000),
}


def own_code_rows() -> Iterator[list[str]]:
    """A user's method against the built-in one, and a user's game against its bare calls."""
    game = load_game("cournot")
    for name, race in own_method_races(game).items():
        times = interleaved(race, ROUNDS)
        yield [f"retyped SFBF over the built-in one, in {name}", spread(times["own"] / times["built-in"], ".2f")]
    for name, (own_game, bare) in python_games().items():
        times = interleaved({"solve": partial(run_python_game, own_game), "bare": partial(repeat, bare)}, ROUNDS)
        yield [f"{name} over its bare calls", spread(times["solve"] / times["bare"], ".2f")]


def main() -> None:
    print_machine()
    cores = numba.config.NUMBA_NUM_THREADS
    numba.config.NUMBA_NUM_THREADS = 1
    game = load_game("cournot")
    plain = PlainLoop(game)
    run = partial(solve, game, steps="theorem", tol=0)
    np.testing.assert_allclose(plain.run(500, noise=0), run(iterations=500, exact=True).state, atol=1e-9)

    iterating: dict[str, list[float]] = {name: [] for name in RUNS}

    def engine_run(name: str) -> None:
        engine, replications, iterations = RUNS[name]
        iterating[name].append(run(engine=engine, replications=replications, iterations=iterations).seconds)

    works = {"plain": partial(plain.run, PLAIN_ITERATIONS)} | {name: partial(engine_run, name) for name in RUNS}
    times = interleaved(works, ROUNDS)
    yardstick = times["plain"] / PLAIN_ITERATIONS
    rows = [["plain loop", spread(1e6 * yardstick), "1", "", ""]]
    for name, (_, replications, iterations) in RUNS.items():
        inner = np.array(iterating[name][1:]) / (replications * iterations)  # the first run is the warm-up
        whole = times[name] / (replications * iterations)
        ratios = (spread(yardstick / inner), spread(yardstick / whole), spread(1 - inner / whole, ".0%"))
        rows.append([name, spread(1e6 * inner, ".2f"), *ratios])
    header = ["Work", "us per iteration and replication", "Ratio, iterating", "Ratio, whole call", "Set-up and metrics"]
    print_table(header, rows)

    print_table(["Users' code, whole calls", "Ratio"], own_code_rows())

    def on_threads(threads: int) -> float:
        numba.config.NUMBA_NUM_THREADS = threads
        return seconds(partial(run, engine="numba", replications=10, iterations=100_000))

    gains = np.array([on_threads(1) / on_threads(cores) for _ in range(5)])
    print(f"\nCompiled, 10 replications, {cores} threads against 1: {spread(gains, '.2f')}")


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
