"""The local terms g_i, known through their proximal maps. Arrays hold one point per column."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse

from ..base.errors import InputError
from ..base.inputs import check_size, nonnegative, returned, vector
from ..base.linalg import columns
from ..base.types import Array, Matrix, Numbers
from .polyhedral import PolyhedralProx
from .sets import Ball, Polyhedron, Simplex, checked_bounds, checked_rows
from .stacks import Balls, Simplices, stacks

VANISHING_STEP = 1e-30  # a prox tends to the projection on its domain as the step goes to 0

LocalSet = Simplex | Ball | Polyhedron | Callable[[Array, float], Numbers] | None


@dataclass(frozen=True)
class OwnProx:
    """A user's `prox(v, step)`, on one flat vector."""

    function: Callable[[Array, float], Numbers]

    def _prox(self, v: Array, step: Array | None) -> Array:
        """Without a step, the projection."""
        result = np.full_like(v, np.nan)
        steps = np.broadcast_to(VANISHING_STEP if step is None else step, v.shape[1])
        for r in np.flatnonzero(np.isfinite(v).all(axis=0)):
            result[:, r] = returned("prox", self.function(v[:, r].copy(), float(steps[r])), (len(v),))
        return result

    def _jacobian(self, v: Array, step: float) -> Array:
        shift = 1e-7 * (np.abs(v).max() or 1.0)
        ahead, behind = (self._prox(v[:, None] + h * np.eye(len(v)), np.array(step)) for h in (shift, -shift))
        return (ahead - behind) / (2 * shift)

    def _box(self, size: int) -> Array:
        """Found by projecting points far out on each axis."""
        reached = np.stack([np.diag(self._prox(far * np.eye(size), None)) for far in (-1e12, 1e12)])
        return np.where(np.abs(reached) < 1e10, reached, [[-np.inf], [np.inf]])


Term = Simplex | Ball | PolyhedralProx | OwnProx


class Polyhedra(NamedTuple):
    """U lies in {D u <= b, D_eq u = b_eq, lower <= u <= upper}. Each row touches one agent."""

    D: Matrix
    b: Array
    D_eq: Matrix
    b_eq: Array
    lower: Array
    upper: Array
    complete: bool  # U is that set, and g is l1 on it: no agent has a ball or its own prox


@dataclass(frozen=True, eq=False)
class LocalTerms:
    """The sum of the g_i: an l1 term on a box, and `terms` on the blocks where there is more to it."""

    lower: Array
    upper: Array
    l1: Array
    terms: Sequence[tuple[slice, Term]] = ()

    def prox(self, v: Array, step: Array) -> Array:
        """The prox of step * g. `step` has a row per variable, and is constant within a block of `terms`."""
        shrunk = v
        if self._has_l1:
            threshold = step * self.l1[:, None]
            shrunk = v - np.minimum(np.maximum(v, -threshold), threshold)
        u = self.clip(shrunk)
        return self._on_terms(v, step, u) if self.terms else u

    def project(self, v: Array) -> Array:
        """The projection on U, the domain of g."""
        u = self.clip(v)
        return self._on_terms(v, None, u) if self.terms else u

    def clip(self, v: Array) -> Array:
        width, known = v.shape[1], self._bounds_by_width
        if (bounds := known.get(width)) is None:
            if len(known) > 8:
                known.clear()
            bounds = known[width] = columns(self.lower, width), columns(self.upper, width)
        return np.minimum(np.maximum(v, bounds[0]), bounds[1])

    @property
    def black_box(self) -> bool:
        """Whether an agent's prox is a user's code."""
        return any(isinstance(term, OwnProx) for _, term in self._one_by_one)

    def fresh(self) -> "LocalTerms":
        """The same terms, remembering nothing that was measured on a user's prox."""
        return LocalTerms(self.lower, self.upper, self.l1, self.terms) if self.black_box else self

    @property
    def knows_its_directions(self) -> bool:
        """Whether `directions` is exact. A prox, or a polyhedron's inequalities, may confine an agent further."""
        return not self._one_by_one

    def directions(self) -> Matrix:
        """Columns that span U's directions, or more: differences of neighbours on a simplex, and none if fixed."""
        size = len(self.lower)
        own = 1.0 * (self.lower < self.upper)
        passed_on = np.zeros(size)
        bases = []
        for block, term in self.terms:
            if isinstance(term, Simplex):
                own[block.stop - 1] = 0
                passed_on[block.start : block.stop - 1] = -1
            elif isinstance(term, PolyhedralProx) and len(term.rows) > term.inequalities:
                equalities = term.rows[term.inequalities :] * own[block]
                normals = linalg.orth((equalities / np.abs(equalities).max(axis=1, keepdims=True).clip(1e-300)).T)
                bases.append(sparse.eye_array(size, len(normals), k=-block.start) @ sparse.csr_array(normals))
        directions = sparse.diags_array([own, passed_on[:-1]], offsets=[0, -1], shape=(size, size), format="csr")
        normals = sparse.hstack([sparse.csr_array((size, 0)), *bases], format="csr")
        return directions - normals @ normals.T

    def nearest_to_zero(self) -> Array:
        """The point of U nearest to 0, as one column."""
        return self._nearest_to_zero.copy()

    def moving(self, u: Array) -> Array:
        """Where the box prox that returned `u` has slope 1, not 0."""
        return (u > self.lower[:, None]) & (u < self.upper[:, None]) & ((u != 0) | (self.l1[:, None] == 0))

    def jacobian(self, v: Array, step: Array) -> Matrix:
        """A generalised Jacobian of the prox at one flat `v`, in CSR form."""
        shrunk = v - np.clip(v, -step * self.l1, step * self.l1)
        diagonal, size = 1.0 * self.moving(shrunk[:, None])[:, 0], len(v)
        entries, downdates = [], []
        for stack in self._stacks:
            diagonal[stack.variables], normals = stack.slopes(v)
            downdates.append(normals.T @ normals)
        for block, term in self._one_by_one:
            diagonal[block], slopes = 0, term._jacobian(v[block], step[block.start])
            row, column = np.nonzero(slopes)
            entries.append((slopes[row, column], row + block.start, column + block.start))
        kept = np.flatnonzero(diagonal)
        values, *places = map(np.concatenate, zip((diagonal[kept], kept, kept), *entries, strict=True))
        result = sparse.csr_array((values, tuple(places)), shape=(size, size))
        return result - sum(downdates[1:], downdates[0]) if downdates else result

    def uniform_on_terms(self, values: Array) -> Array:
        """`values`, raised to their largest within each block that takes a single step size."""
        if not self.terms:
            return values.copy()
        starts = self._step_starts
        return np.repeat(np.maximum.reduceat(values, starts), np.diff(starts, append=len(values)), axis=0)

    def of_agent(self, block: slice) -> "LocalTerms":
        term = self._by_start.get(block.start)
        own = [] if term is None else [(slice(0, block.stop - block.start), term)]
        return LocalTerms(self.lower[block].copy(), self.upper[block].copy(), self.l1[block].copy(), own)

    def bounding_box(self) -> tuple[Array, Array]:
        """A box around U: the least one, except that a polyhedron keeps its finite bounds."""
        lower, upper = self._box.copy()
        return lower, upper

    def polyhedra(self) -> Polyhedra:
        """The rows and bounds of all boxes, polyhedra and simplices, with a column for every variable."""
        lower, size = self.lower.copy(), len(self.lower)
        above: list[tuple[int, Array, Array]] = []
        equal: list[tuple[int, Array, Array]] = []
        for block, term in self.terms:
            if isinstance(term, Simplex):
                lower[block] = 0
                equal.append((block.start, np.ones((1, block.stop - block.start)), np.array([term.total])))
            elif isinstance(term, PolyhedralProx):
                above.append((block.start, term.rows[: term.inequalities], term.limits[: term.inequalities]))
                equal.append((block.start, term.rows[term.inequalities :], term.limits[term.inequalities :]))
        complete = all(isinstance(term, Simplex | PolyhedralProx) for _, term in self.terms)
        return Polyhedra(*_spread(above, size), *_spread(equal, size), lower, self.upper.copy(), complete)

    def _on_terms(self, v: Array, step: Array | None, u: Array) -> Array:
        for stack in self._stacks:
            u[stack.variables] = stack.project(v)
        for block, term in self._one_by_one:
            u[block] = term._prox(v[block], None if step is None else step[block.start])
        return u

    @cached_property
    def _has_l1(self) -> bool:
        return bool(self.l1.any())

    @cached_property
    def _bounds_by_width(self) -> dict[int, tuple[Array, Array]]:
        return {}

    @cached_property
    def _stacks(self) -> list[Simplices | Balls]:
        return stacks([(block, term) for block, term in self.terms if isinstance(term, Simplex | Ball)])

    @cached_property
    def _one_by_one(self) -> list[tuple[slice, PolyhedralProx | OwnProx]]:
        return [(block, term) for block, term in self.terms if isinstance(term, PolyhedralProx | OwnProx)]

    @cached_property
    def _by_start(self) -> dict[int, Term]:
        return {block.start: term for block, term in self.terms}

    @cached_property
    def _step_starts(self) -> Array:
        is_start = np.ones(len(self.lower), dtype=bool)
        for block, _ in self.terms:
            is_start[block.start + 1 : block.stop] = False
        return np.flatnonzero(is_start)

    @cached_property
    def _nearest_to_zero(self) -> Array:
        return self.project(np.zeros((len(self.lower), 1)))

    @cached_property
    def _box(self) -> Array:
        box = np.stack([self.lower, self.upper])
        for stack in self._stacks:
            box[:, stack.variables] = stack.box()
        for block, term in self._one_by_one:
            box[:, block] = term._box(block.stop - block.start) if isinstance(term, OwnProx) else term.box
        return box


def local_terms(
    blocks: Sequence[slice], lower: Numbers, upper: Numbers, l1: Numbers, local: Sequence[LocalSet] | None
) -> LocalTerms:
    """Check a game's `lower`, `upper`, `l1` and `local` arguments."""
    size = blocks[-1].stop
    low, high = checked_bounds(lower, upper, size)
    weight = nonnegative("l1", vector("l1", 0 if l1 is None else l1, size, "variable", fill=True))
    if local is None:
        return LocalTerms(low, high, weight)
    if not isinstance(local, list | tuple) or len(local) != len(blocks):
        raise InputError(
            f"local must be a list of {len(blocks)}, one per agent: None, Simplex, Ball, Polyhedron or a prox"
        )
    has_box = np.isfinite(low) | np.isfinite(high) | (weight > 0)
    terms: list[tuple[slice, Term]] = []
    for agent, (block, given) in enumerate(zip(blocks, local, strict=True)):
        if isinstance(given, Polyhedron):
            try:
                own_low, own_high = checked_bounds(given.lower, given.upper, block.stop - block.start)
                tightest = np.maximum(low[block], own_low), np.minimum(high[block], own_high)
                low[block], high[block] = bounds = checked_bounds(*tightest, len(own_low))
                if polyhedron := _polyhedral(given, *bounds, weight[block].copy()):
                    terms.append((block, polyhedron))
            except InputError as error:
                raise InputError(f"agent {agent}'s polyhedron: {error}") from None
        elif given is not None:
            if has_box[block].any():
                raise InputError(
                    f"agent {agent} has local[{agent}] (a simplex, ball or prox) and also lower, upper or l1;"
                    " give its variables -inf, inf and 0 there, or use a Polyhedron"
                )
            terms.append((block, _in_place_of_box(f"local[{agent}]", given, block.stop - block.start)))
    return LocalTerms(low, high, weight, terms)


def _in_place_of_box(name: str, given: object, size: int) -> Term:
    if isinstance(given, Ball):
        vector(f"{name}.center", given.center, size, "variable", fill=True)
    if isinstance(given, Simplex | Ball):
        return given
    if not callable(given) or isinstance(given, type):
        raise InputError(f"{name} is {given!r}; give None, Simplex(), Ball(), Polyhedron() or a prox(v, step)")
    return OwnProx(given)


def _polyhedral(given: Polyhedron, lower: Array, upper: Array, l1: Array) -> PolyhedralProx | None:
    """None if it is only a box."""
    size = len(l1)
    D, b = checked_rows("D", given.D, "b", given.b, size)
    D_eq, b_eq = checked_rows("D_eq", given.D_eq, "b_eq", given.b_eq, size)
    check_size("its rows", size * (len(b) + len(b_eq)))
    rows, limits = np.vstack([D.toarray(), D_eq.toarray()]), np.r_[b, b_eq]
    used = np.count_nonzero(rows, axis=1) > 0
    if np.r_[np.minimum(b, 0), b_eq][~used].any():
        raise InputError("a row is all 0 and its limit cannot be met, so it is empty; correct or remove that row")
    return PolyhedralProx(rows[used], limits[used], int(used[: len(b)].sum()), lower, upper, l1) if used.any() else None


def _spread(parts: list[tuple[int, Array, Array]], size: int) -> tuple[Matrix, Array]:
    """Agents' dense rows, each with its first column and its limits, as one sparse matrix and one vector."""
    values, places, counts, limits = [np.empty(0)], [np.empty(0, int)], [np.zeros(1, int)], [np.empty(0)]
    for start, rows, own_limits in parts:
        values.append(rows[rows != 0])
        places.append(start + np.nonzero(rows)[1])
        counts.append(np.count_nonzero(rows, axis=1))
        limits.append(own_limits)
    ends = np.concatenate(counts).cumsum()
    matrix = sparse.csr_array((np.concatenate(values), np.concatenate(places), ends), shape=(len(ends) - 1, size))
    return matrix, np.concatenate(limits)
