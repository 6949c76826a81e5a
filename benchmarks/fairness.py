"""How much a race's costs depend on its budget and records, and what a user's method pays in `compare`."""

import time

import numpy as np

from vgne_bench import Method, compare

from .timing import print_machine, print_table

VARIATIONS = {
    "default": {},
    "30,000 iterations": {"iterations": 30_000},
    "every 2 recorded": {"record_every": 2},
    "every 100 recorded": {"record_every": 100},
}


class Retyped(Method):
    """SFBF, as a user would write it."""

    limit = 0.99

    def step(self, ops, state, k):
        before = ops.step * ops.V(state[0])
        y = ops.J(state[0] - before)
        return (y + before - ops.step * ops.V(y),)


class Untraceable(Retyped):
    limit = 0.99

    def step(self, ops, state, k):
        return (np.clip(super().step(ops, state, k)[0], -1e30, 1e30),)


class NormOfTheWhole(Retyped):
    """In a plain batch, this norm would mix the seeds."""

    limit = 0.99

    def step(self, ops, state, k):
        (x,) = super().step(ops, state, k)
        return (x / (1 + 1e-30 * np.linalg.norm(x)),)


class ThroughPython(Retyped):
    """A Python number can hold one seed's value only, so each seed runs alone."""

    limit = 0.99

    def step(self, ops, state, k):
        (x,) = super().step(ops, state, k)
        return (x / (1 + 1e-30 * float(np.linalg.norm(x))),)


def costs(average: bool) -> list[list[str]]:
    tables = [compare("cournot", tol=0.01, average=average, **options).table() for options in VARIATIONS.values()]
    judged = "tail average" if average else "last iterate"
    return [
        [judged, rows[0]["method"], *(f"{row['median']:,.0f}" for row in rows)] for rows in zip(*tables, strict=True)
    ]


def race(method: object) -> list[str]:
    compare("cournot", [method], seeds=1, iterations=10)
    started = time.process_time()
    (row,) = compare("cournot", [method], tol=0.01).table()
    return [row["method"], f"{row['median']:,.0f}", f"{time.process_time() - started:.1f}"]


if __name__ == "__main__":
    print_machine()
    methods = ("sfbf", Retyped, Untraceable, NormOfTheWhole, ThroughPython)
    print_table(["Method", "Iterations to 0.01", "CPU seconds for ten seeds"], map(race, methods))
    print_table(["Judged", "Method", *VARIATIONS], [*costs(True), *costs(False)])
