"""Agents' polyhedra, with their l1 terms: each prox is a small quadratic program."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse
from scipy.linalg import orth

from ..base.errors import InputError
from ..base.inputs import check_size
from ..base.types import Array, Matrix
from .faces import Faces
from .quadratic import QuadraticProgram, Solution, Workspaces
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
        self._far = FAR * self.program.limit_sizes().min(initial=np.inf)
        self.keeps_its_face = len(l1) > WARM_ABOVE and not l1.any()

    def solve(self, v: Array, step: float) -> Solution:
        """The prox at one flat, finite point. With a step of 0, the projection."""
        solution = self.program.solve(-v, step)
        if solution is None:
            raise InputError("a polyhedron is too thin, or its rows too nearly parallel, to project on; loosen them")
        if solution.unit > self._far and solution.unit > FAR * max(np.abs(solution.u).max(), self.program.least_size):
            # v's rounding is large beside the set, so go back into it.
            return solution._replace(u=self.solve(solution.u, 0.0).u)
        return solution

    def jacobian(self, v: Array, step: float) -> Array:
        """The projector on the face that the multipliers hold the answer to."""
        if not np.isfinite(v).all():
            return np.eye(len(v))
        is_active = (self.solve(v, step).pushes != 0) | (self.program.above == self.program.below)
        is_free = ~is_active[: -len(self.limits)].reshape(-1, len(v)).all(axis=0)  # with l1, both parts are held
        normals = self._span(is_active[-len(self.limits) :], is_free)
        return np.diag(is_free) - normals.T @ normals

    def normals(self) -> Array:
        """Orthonormal rows that span the equalities, on the variables that are not fixed.

        Two opposite inequalities with no room between them are an equality too.
        """
        signed = np.column_stack([self.program.rows, self.program.above[-len(self.limits) :]]) + 0.0
        known = {row.tobytes() for row in signed}
        has_opposite = np.array([(0.0 - row).tobytes() in known for row in signed])
        return self._span(self.is_equality | has_opposite, self.program.lower < self.program.upper)

    def box(self) -> Array:
        """The bounds, with each infinite one replaced by how far the rows let that variable go."""
        box = np.stack([self.program.lower, self.program.upper])
        size = max(self.program.limit_sizes().max(initial=0) or 1.0, self.program.least_size)
        for side, k in np.argwhere(np.isinf(box)):
            push = (2 * side - 1) * size * (np.arange(box.shape[1]) == k)
            reached = self.solve(FAR**3 * push, 0.0).u
            if np.abs(reached).max() < FAR * size:  # a gentler push from there removes the rounding of the first
                box[side, k] = self.solve(reached + FAR * push, 0.0).u[k]
        return box

    def _span(self, chosen: Array, is_free: Array) -> Array:
        return orth((self.program.rows[chosen, : len(is_free)] * is_free).T).T * is_free


class Polyhedra(Stack):
    """Solved one by one."""

    def __init__(self, blocks: Sequence[slice], terms: Sequence[PolyhedralProx]) -> None:
        super().__init__(blocks)
        self._terms = list(zip(blocks, terms, strict=True))

    def prox(self, v: Array, step: Array | None) -> Array:
        result = np.full(v.shape, np.nan)
        all_finite = np.isfinite(v).all()
        for block, term in self._terms:
            for r in range(v.shape[1]):
                if all_finite or np.isfinite(v[block, r]).all():
                    own_step = 0.0 if step is None else step.item(block.start, r % step.shape[1])
                    result[block, r] = term.solve(v[block, r], own_step).u
        return result.take(self.variables, axis=0)

    def jacobian(self, v: Array, step: Array) -> Matrix:
        entries = []
        for first, (block, term) in zip(self.firsts, self._terms, strict=True):
            slopes = term.jacobian(v[block], step[block.start])
            rows, columns = slopes.nonzero()
            entries.append((slopes[rows, columns], first + rows, first + columns))
        values, rows, columns = map(np.concatenate, zip(*entries, strict=True))
        return sparse.coo_array((values, (rows, columns)), shape=(len(self.variables),) * 2)

    def box(self) -> Array:
        return np.hstack([term.box() for _, term in self._terms])


class LargePolyhedra(Polyhedra):
    """Those of one shape, without l1 terms. All are tried at once on their last faces, and only the rest are solved."""

    def __init__(self, blocks: Sequence[slice], terms: Sequence[PolyhedralProx]) -> None:
        super().__init__(blocks, terms)
        self._workspaces = Workspaces()

    def prox(self, v: Array, step: Array | None) -> Array:
        points = v.take(self.variables, axis=0).T.reshape(v.shape[1], len(self._terms), self.sizes[0])
        sizes = np.abs(points).max(axis=2)
        if not sizes.max(initial=0) < np.inf:
            return super().prox(v, step)
        # A run alternates between projections and the prox, whose faces differ.
        kept = vars(self._workspaces)
        purpose = "projection" if step is None else "prox"
        if purpose not in kept:
            kept[purpose] = Faces([term.program for _, term in self._terms])
        u, is_wrong = kept[purpose].attempt(points, sizes)
        for r, i in zip(*is_wrong.nonzero(), strict=True):
            solution = self._terms[i][1].solve(points[r, i], 0.0 if step is None else 1.0)
            u[r, i] = solution.u
            kept[purpose].learn(i, solution.pushes)
        return u.reshape(v.shape[1], len(self.variables)).T
