"""CPU time of one prox on each kind of local set."""

import time
from unittest.mock import patch

import numpy as np
from scipy import sparse

from vgne_bench import Ball, Game, Polyhedron, Simplex
from vgne_bench.games.polyhedral import LargePolyhedra, Polyhedra

from .timing import print_table

REPEATS = 500


def battery(slots):
    """A charge level between -0.5 and 2 that ends where it began, and limits on the power."""
    level = np.tri(slots)
    limits = np.repeat([2, 0.5], slots - 1)
    return Polyhedron(np.vstack([level[:-1], -level[:-1]]), limits, level[-1], 0, lower=-1, upper=1)


CASES = {
    "box, 22 variables": ([22], {"lower": 0, "upper": 1}),
    "500 simplices of 6": ([6] * 500, {"local": [Simplex()] * 500}),
    "500 balls of 6": ([6] * 500, {"local": [Ball()] * 500}),
    **{f"battery, {slots} slots": ([slots], {"local": [battery(slots)]}) for slots in (6, 24, 48, 96)},
    **{f"10 batteries, {slots} slots": ([slots] * 10, {"local": [battery(slots)] * 10}) for slots in (6, 48)},
}


def microseconds(sizes, options, width):
    """Along a slow drift, as in a run."""
    rng = np.random.default_rng(0)
    size = sum(sizes)
    local = Game.affine(sizes, sparse.eye_array(size), np.zeros(size), **options).local
    drift = np.linspace(0, 0.02, REPEATS)[:, None, None] * rng.standard_normal((size, width))
    points = 2 * rng.standard_normal((size, 1)) + drift
    step = np.ones((size, 1))
    started = time.process_time()
    for v in points:
        local.prox(v, step)
    return f"{(time.process_time() - started) / REPEATS * 1e6:.0f}"


def row(name, sizes, options):
    with patch.object(LargePolyhedra, "prox", Polyhedra.prox):
        without_faces = microseconds(sizes, options, 1)
    return [name, microseconds(sizes, options, 1), without_faces, microseconds(sizes, options, 10)]


if __name__ == "__main__":
    header = ["Sets", "Microseconds", "Without remembered faces", "10 replications"]
    print_table(header, (row(name, *case) for name, case in CASES.items()))
