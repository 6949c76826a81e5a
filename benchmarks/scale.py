"""Time and memory on large Cournot games, each in a fresh process on one core. Needs Linux, for the memory."""

import multiprocessing
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from vgne_bench import load_game, solve

from .timing import interleaved, print_machine, print_table, seconds

MARKETS = 100
ITERATIONS = 200


def resident_bytes(field: str) -> int:
    lines = Path("/proc/self/status").read_text().splitlines()
    return 1024 * next(int(line.split()[1]) for line in lines if line.startswith(field))


def measure(firms: int, engine: str) -> list[str]:
    with threadpool_limits(1):
        run = partial(solve, engine=engine, tol=0, record_every=ITERATIONS)
        run(load_game("cournot", firms=200), iterations=2)  # imports and compilation belong to the baseline
        baseline = resident_bytes("VmRSS")
        started = time.perf_counter()
        game = load_game("cournot", firms=firms, markets=MARKETS)
        run(game, iterations=0)
        set_up = time.perf_counter() - started
        iteration = min(run(game, iterations=ITERATIONS).seconds for _ in range(3)) / ITERATIONS
        peak = resident_bytes("VmHWM") - baseline
        source, target = np.ones((2, game.state_size))
        copy = min(seconds(partial(np.copyto, target, source)) for _ in range(30))
    per_entry = 1e9 * iteration / game.state_size
    sizes = [f"{firms:,}", engine, f"{game.state_size:,}"]
    return [*sizes, f"{set_up:.2f}", f"{per_entry:.1f}", f"{iteration / copy:.0f}", f"{peak / source.nbytes:.1f}"]


def main() -> None:
    print_machine()
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), max_tasks_per_child=1) as pool:
        rows = (pool.submit(measure, n, engine).result() for engine in ("numba", "numpy") for n in (1_000, 10_000))
        header = ["Set-up, s", "ns per iteration and entry", "Iteration / copy", "Peak memory, states"]
        print_table(["Firms", "Engine", "State", *header], rows)

    def reference(name: str) -> None:
        assert solve(load_game(name), "reference").status == "converged"

    names = ("cournot", f"cournot:firms=1000,markets={MARKETS}")
    with threadpool_limits(1):
        times = interleaved({name: partial(reference, name) for name in names}, 9)
    print_table(["Game", "reference, ms"], ([name, f"{1e3 * np.median(t):.0f}"] for name, t in times.items()))


if __name__ == "__main__":
    main()
