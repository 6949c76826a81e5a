"""Find a monotone game on which a method diverges: among scaled rotations, and then by running `solve` on it."""

import warnings
from typing import NamedTuple

import numpy as np

from .._solve import solve
from ..base.types import Array
from ..games.game import Game
from ..solver.method import Method, name_of
from ..solver.record import BLOW_UP
from .trace import Trace

MOST_ITERATIONS = 2_000_000
WORTH_COMPILING = 20_000
SILENT_GRAPH = 1e-12  # the weight of the one edge; the graph's norm counts towards L, though nothing crosses it


class Counterexample(NamedTuple):
    game: Game
    step: float
    iterations: int  # enough for the status "diverged"
    growth: float  # per iteration


def find_counterexample(method: Method, traced: Trace, L: float, cocoercive: bool) -> Counterexample | None:
    """Psi^-1 V multiplies by a complex number z. Growth is largest on the edge of the region that z may be in."""
    turn = np.exp(0.5j * np.pi * np.linspace(0, 1, 91))
    edge = (1 + turn**2) / 2 if cocoercive else np.r_[1j, 1j * np.linspace(1, 0, 101), turn]
    edge = edge.round(15)
    for norm in (1.0, 100.0):  # the second makes no difference, unless a step size is missing
        growth = _growth(traced, norm * edge, L / norm)
        if not 1 + 1e-9 < growth.max() < np.inf:
            continue
        z, rate = norm * edge[growth.argmax()], float(growth.max())
        iterations = traced.start + 100 + int(2 * np.log(BLOW_UP) / np.log(rate))
        if iterations > MOST_ITERATIONS:
            continue
        # A third variable, where one is needed, makes `norm` the game's Lipschitz constant, and so L the run's.
        size = 2 if abs(z) > norm * (1 - 1e-12) else 3
        M = np.array([[z.real, z.imag, 0], [-z.imag, z.real, 0], [0, 0, norm]])[:size, :size]
        graph, name = SILENT_GRAPH * (1 - np.eye(size)), f"counterexample to {name_of(method)}"
        game = Game.affine([1] * size, M, -M.sum(axis=1), graph=graph, name=name, source="vgne-bench certify")
        with warnings.catch_warnings(action="ignore"):
            engine = "auto" if iterations > WORTH_COMPILING else "numpy"
            if solve(game, method, step=L / norm, iterations=iterations, engine=engine).status == "diverged":
                return Counterexample(game, L / norm, iterations, rate)
    return None


def _growth(traced: Trace, eigenvalues: Array, step: float) -> Array:
    """The spectral radius of one iteration, at each eigenvalue of V. Without constraints J is the identity."""
    tape = traced.tape
    values = [np.outer(np.ones_like(eigenvalues), row) for row in np.eye(tape.inputs)]

    def total(terms: dict) -> Array:
        return sum((float(c) * step**power * values[source] for (source, power), c in terms.items()), 0 * values[0])

    with np.errstate(all="ignore"):
        for name, operand, _ in tape.instructions:
            factor = 1 if name == "J" else eigenvalues[:, None]
            values.append(total(operand) if isinstance(operand, dict) else factor * values[operand])
        matrices = np.stack([total(terms) for terms in tape.outputs], axis=1)
    return np.abs(np.linalg.eigvals(np.nan_to_num(matrices))).max(axis=1)
