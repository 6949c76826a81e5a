"""The speed-up of a sweep on two cores, and what Algorithm 1 sends."""

from functools import partial

import numpy as np
from distributed import LocalCluster

from vgne_bench import compare, load_game
from vgne_bench.engines.agents import Agents
from vgne_bench.planning import make_plan

from .timing import print_machine, print_table, seconds, spread

ROUNDS = 3
ITERATIONS = 100


def sweeps() -> None:
    sweep = partial(compare, [f"cournot:seed={seed}" for seed in range(4)], seeds=10, iterations=400_000)
    sweep(seeds=1, iterations=10, engine="numba")  # fills the compilation cache
    with LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as cluster:
        ways = {
            "in this process": {},
            "--jobs 2": {"jobs": 2},
            "Dask, 2 workers": {"scheduler": cluster.scheduler_address},
        }
        times = np.array([[seconds(partial(sweep, **way)) for way in ways.values()] for _ in range(ROUNDS)]).T
    rows = ([name, spread(own, ".0f"), spread(times[0] / own, ".2f")] for name, own in zip(ways, times, strict=True))
    print_table(["120 runs", "Seconds", "Speed-up"], rows)


def traffic(name: str, method: str, splitting: str) -> list[str]:
    engine = Agents(make_plan(load_game(name), method, splitting=splitting))
    list(engine.advance([ITERATIONS], np.array([True])))
    return [
        f"`{name}`",
        method,
        splitting,
        *(f"{n / ITERATIONS:,.0f}" for n in (engine.transport.messages, engine.transport.bytes)),
    ]


if __name__ == "__main__":
    print_machine()
    larger = ("cournot:firms=100,markets=7", "cournot:firms=100,markets=70")
    cases = [("cournot", method, splitting) for method in ("risfbf", "sfb") for splitting in ("edge", "paper")]
    cases += [(name, "risfbf", "edge") for name in larger]
    print_table(
        ["Game", "Method", "Splitting", "Messages per iteration", "Bytes per iteration"],
        (traffic(*case) for case in cases),
    )
    sweeps()
