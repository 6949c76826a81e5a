"""Agents' polyhedra, with their l1 terms: each prox is a small quadratic program."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from ..base.errors import InputError
from ..base.inputs import check_size
from ..base.linalg import EPS
from ..base.types import Array, Matrix
from .quadratic import Answers, Programs, QuadraticProgram
from .stacks import Stack

WARM_ABOVE = 24  # variables. Up to here a cold start costs little more, and repeats to the last bit.
FAR = 1e3  # a point this many times the set's size away has rounding errors that show in its projection


class PolyhedralProx:
    """One agent's checked polyhedron. `rows` holds the inequalities first, and none is 0."""

    def __init__(self, rows: Array, limits: Array, inequalities: int, lower: Array, upper: Array, l1: Array) -> None:
        self.rows = rows
        self.limits = limits
        self.inequalities = inequalities
        unknowns = 2 * len(l1) if l1.any() else len(l1)
        check_size("its projection", unknowns * (unknowns + len(limits)))
        self.is_equality = np.arange(len(limits)) >= inequalities
        self.program = QuadraticProgram(rows, limits, self.is_equality, lower, upper, l1, warm=len(l1) > WARM_ABOVE)
        nearest = self.program.solve(np.zeros(len(l1)))
        if nearest is None:
            raise InputError("no point meets its rows and bounds, so it is empty; loosen them")
        self.program.least_size = max(self.program.least_size, float(np.abs(nearest.u).max()))

    def normals(self) -> Array:
        """Orthonormal rows that span the equalities, on the variables that are not fixed."""
        is_free = self.program.lower < self.program.upper
        normals = _orthonormal(self.program.rows[self.inequalities :, : len(is_free)] * is_free) * is_free
        return normals[normals.any(axis=1)]


class Polyhedra(Stack):
    """Those whose programs have one shape. Inside, arrays have the axes (column, agent, variable)."""

    def __init__(self, blocks: Sequence[slice], terms: Sequence[PolyhedralProx]) -> None:
        super().__init__(blocks)
        programs = [term.program for term in terms]
        self._programs = Programs(programs)
        self._shape = self._programs.lower.shape
        self._unit_rows = np.array([program.rows[:, : self._shape[1]] for program in programs])
        self._is_equality = np.array([term.is_equality for term in terms])
        limits = [program.limit_sizes() for program in programs]
        self._far = FAR * np.array([sizes.min(initial=np.inf) for sizes in limits])
        self._extents = np.maximum([sizes.max(initial=0) or 1 for sizes in limits], self._programs.least_sizes)

    def prox(self, v: Array, step: Array | None) -> Array:
        points = v.take(self.variables, axis=0).T.reshape(-1, *self._shape)
        steps = None if step is None else step.take(self.starts, axis=0).T
        return self._prox(points, steps).reshape(-1, len(self.variables)).T

    def jacobian(self, v: Array, step: Array) -> Matrix:
        """The projector on the face that the multipliers hold each answer to."""
        multipliers = self._solve(v[self.variables].reshape(1, *self._shape), step[None, self.starts]).multipliers
        is_free = ~self._programs.held(multipliers)[0, :, None, :]
        is_active = (multipliers[0, :, -self._is_equality.shape[1] :] != 0) | self._is_equality
        normals = _orthonormal(self._unit_rows * is_active[..., None] * is_free) * is_free
        projectors = np.eye(self._shape[1]) * is_free - normals.transpose(0, 2, 1) @ normals
        agent, row, column = projectors.nonzero()
        places = (self.firsts[agent] + row, self.firsts[agent] + column)
        return sparse.coo_array((projectors[agent, row, column], places), shape=(len(self.variables),) * 2)

    def box(self) -> Array:
        """The bounds, with each infinite one replaced by how far the rows let that variable go."""
        box = np.stack([self._programs.lower, self._programs.upper])
        for side, k in np.argwhere(np.isinf(box).any(axis=1)):
            is_open = np.isinf(box[side, :, k])
            push = np.zeros((1, *self._shape))
            push[0, is_open, k] = (2 * side - 1) * self._extents[is_open]
            reached = self._prox(FAR**3 * push, None)
            was_stopped = is_open & (np.abs(reached[0]).max(axis=1) < FAR * self._extents)
            # A gentler push from there removes the rounding of the first.
            box[side, was_stopped, k] = self._prox(reached + FAR * push, None)[0, was_stopped, k]
        return box.reshape(2, -1)

    def _prox(self, v: Array, steps: Array | None) -> Array:
        u, _, sizes = self._solve(v, steps)
        is_far = sizes > self._far
        if is_far.any():
            is_far &= sizes > FAR * np.abs(u).max(axis=2)
            if is_far.any():  # v's rounding is large beside the set, so go back into it
                u = np.where(is_far[..., None], self._prox(u, None), u)
        return u

    def _solve(self, v: Array, steps: Array | None) -> Answers:
        answers = self._programs.solve(-v, steps)
        if answers is None:
            raise InputError("a polyhedron is too thin, or its rows too nearly parallel, to project on; loosen them")
        return answers


def _orthonormal(rows: Array) -> Array:
    """Orthonormal rows with the same span, and rows of zeros for the rank that is missing. Of a matrix, or a stack."""
    _, strengths, basis = np.linalg.svd(rows, full_matrices=False)
    return basis * (strengths > EPS * max(rows.shape[-2:]) * strengths[..., :1])[..., None]
