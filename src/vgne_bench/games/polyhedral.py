"""The prox of one agent's polyhedron and l1 term."""

from functools import cached_property

import numpy as np
from scipy.linalg import orth

from ..base.errors import InputError
from ..base.inputs import check_size
from ..base.types import Array
from .quadratic import QuadraticProgram, Solution

WARM_ABOVE = 24  # variables. Up to here a cold start costs little more, and repeats to the last bit.
FAR = 1e3  # a point this many times the set's size away has rounding errors that show in its projection


class PolyhedralProx:
    """`rows` holds the inequalities first, and none is 0."""

    def __init__(self, rows: Array, limits: Array, inequalities: int, lower: Array, upper: Array, l1: Array) -> None:
        self.rows = rows
        self.limits = limits
        self.inequalities = inequalities
        self.lower = lower
        self.upper = upper
        self.l1 = l1
        unknowns = 2 * len(l1) if l1.any() else len(l1)
        check_size("its projection", unknowns * (unknowns + len(limits)))
        self._is_equality = np.arange(len(limits)) >= inequalities
        self._program = QuadraticProgram(rows, limits, self._is_equality, lower, upper, l1, warm=len(l1) > WARM_ABOVE)
        nearest = self._program.solve(np.zeros(len(l1)), weight=0)
        if nearest is None:
            raise InputError("no point meets its rows and bounds, so it is empty; loosen them")
        self._program.least_size = float(np.abs(nearest.u).max())
        self._least_limit = self._program.limit_sizes().min(initial=np.inf)

    def _prox(self, v: Array, step: Array | None) -> Array:
        """Without a step, the projection."""
        result = np.full_like(v, np.nan)
        for r in np.flatnonzero(np.isfinite(v).all(axis=0)):
            result[:, r] = self._at(v[:, r], 0.0 if step is None else float(step[r % len(step)])).u
        return result

    def _jacobian(self, v: Array, step: float) -> Array:
        """The projector on the face that the multipliers hold the answer to."""
        if not np.isfinite(v).all():
            return np.eye(len(v))
        solution = self._at(v, step)
        free = ~solution.held
        rows = self.rows[(solution.multipliers != 0) | self._is_equality]
        normals = orth((rows / np.hypot.reduce(rows, axis=1, keepdims=True) * free).T) * free[:, None]
        return np.diag(free) - normals @ normals.T

    @cached_property
    def box(self) -> Array:
        """The bounds, with each infinite one replaced by how far the rows let that variable go."""
        box = np.stack([self.lower, self.upper])
        size = self._program.limit_sizes().max(initial=self._program.least_size) or 1.0
        for side, k in np.argwhere(np.isinf(box)):
            push = (2 * side - 1) * size * (np.arange(len(self.l1)) == k)
            reached = self._at(FAR**3 * push, 0.0).u
            if np.abs(reached).max() < FAR * size:  # a gentler push from there removes the rounding of the first
                box[side, k] = self._at(reached + FAR * push, 0.0).u[k]
        return box

    def _at(self, v: Array, step: float) -> Solution:
        solution = self._program.solve(-v, step)
        if solution is None:
            raise InputError("a polyhedron is too thin, or its rows too nearly parallel, to project on; loosen them")
        size = np.abs(v).max() + step * self.l1.max()
        if size > FAR * self._least_limit and size > FAR * np.abs(solution.u).max():
            # v's rounding is large beside the set, so go back into it.
            return solution._replace(u=self._at(solution.u, 0.0).u)
        return solution
