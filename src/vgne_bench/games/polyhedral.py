"""Agents' polyhedra, with their l1 terms: each prox is a small quadratic program."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse
from scipy.linalg import orth

from ..base.errors import InputError
from ..base.inputs import check_size
from ..base.types import Array, Matrix
from .quadratic import Programs, QuadraticProgram
from .stacks import Stack

WARM_ABOVE = 24  # variables. Up to here a cold start costs little more, and repeats to the last bit.
FAR = 1e3  # a point this many times the set's size away has rounding errors that show in its projection
TOO_THIN = "a polyhedron is too thin, or its rows too nearly parallel, to project on; loosen them"


class PolyhedralProx:
    """One agent's checked polyhedron. `rows` holds the inequalities first, and none is 0."""

    def __init__(self, rows: Array, limits: Array, inequalities: int, lower: Array, upper: Array, l1: Array) -> None:
        self.rows = rows
        self.limits = limits
        self.inequalities = inequalities
        unknowns = 2 * len(l1) if l1.any() else len(l1)
        check_size("its projection", unknowns * (unknowns + len(limits)))
        self._is_equality = np.arange(len(limits)) >= inequalities
        self.program = QuadraticProgram(rows, limits, self._is_equality, lower, upper, l1, warm=len(l1) > WARM_ABOVE)
        nearest = self.program.solve(np.zeros(len(l1)), weight=0)
        if nearest is None:
            raise InputError("no point meets its rows and bounds, so it is empty; loosen them")
        self.program.least_size = max(self.program.least_size, float(np.abs(nearest.u).max()))

    def normals(self) -> Array:
        """Orthonormal columns that span the equalities, on the variables that are not fixed."""
        return self._span(self._is_equality, self.program.lower < self.program.upper)

    def jacobian(self, v: Array, step: float) -> Array:
        """The projector on the face that the multipliers hold the answer to."""
        solution = self.program.solve(-v, step)
        if solution is None:
            if np.isfinite(v).all():
                raise InputError(TOO_THIN)
            return np.eye(len(v))
        free = ~solution.held
        normals = self._span((solution.multipliers != 0) | self._is_equality, free)
        return np.diag(free) - normals @ normals.T

    def _span(self, chosen: Array, free: Array) -> Array:
        unit_rows = self.rows[chosen] / self.program.norms[chosen, None]
        return orth((unit_rows * free).T) * free[:, None]


class Polyhedra(Stack):
    def __init__(self, blocks: Sequence[slice], terms: Sequence[PolyhedralProx]) -> None:
        super().__init__(blocks)
        self._terms = terms
        programs = [term.program for term in terms]
        self._programs = Programs(programs)
        self._bounds = np.hstack([[program.lower, program.upper] for program in programs])
        self._largest_l1 = np.array([program.l1.max() for program in programs])
        limits = [program.limit_sizes() for program in programs]
        self._least_limits = np.array([sizes.min(initial=np.inf) for sizes in limits])
        self._extents = np.array([sizes.max() if sizes.size else 1.0 for sizes in limits])
        self._extents = np.maximum(self._extents, [program.least_size for program in programs])

    def prox(self, v: Array, step: Array | None) -> Array:
        steps = None if step is None else step.take(self.starts, axis=0).T
        return self._prox_of_rows(v.take(self.variables, axis=0).T, steps).T

    def jacobian(self, v: Array, step: Array) -> Matrix:
        parts = zip(self.blocks, self._terms, strict=True)
        return sparse.block_diag(
            [sparse.coo_array(term.jacobian(v[block], step[block.start])) for block, term in parts]
        )

    def box(self) -> Array:
        """The bounds, with each infinite one replaced by how far the rows let that variable go."""
        box = self._bounds.copy()
        place = np.arange(len(self.owner)) - self.firsts[self.owner]
        for side, sign in enumerate((-1, 1)):
            is_open = np.isinf(box[side])
            for k in np.unique(place[is_open]):
                pushed = is_open & (place == k)  # the k-th variable of every agent at once
                push = (sign * pushed * self._extents[self.owner])[None]
                reached = self._prox_of_rows(FAR**3 * push, None)
                was_stopped = self._largest(reached)[0] < FAR * self._extents
                # A gentler push from there removes the rounding of the first.
                reached = self._prox_of_rows(reached + FAR * push, None)[0]
                box[side] = np.where(pushed & was_stopped[self.owner], reached, box[side])
        return box

    def _prox_of_rows(self, v: Array, steps: Array | None) -> Array:
        answer = self._programs.solve(-v, steps)
        if answer is None:
            raise InputError(TOO_THIN)
        u, _ = answer
        sizes = self._largest(v) if steps is None else self._largest(v) + steps * self._largest_l1
        is_far = sizes > FAR * self._least_limits
        if is_far.any():
            is_far &= sizes > FAR * self._largest(u)
        if is_far.any():  # v's rounding is large beside the set, so go back into it
            u = np.where(is_far[:, self.owner], self._prox_of_rows(u, None), u)
        return u

    def _largest(self, v: Array) -> Array:
        return np.maximum.reduceat(np.abs(v), self.firsts, axis=1)
