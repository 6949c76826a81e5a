"""The one place that calls DAQP: small quadratic programs and affine variational inequalities on a polyhedron."""

import threading
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..base.linalg import EPS
from ..base.types import Array

QP_VARIABLES = 400  # DAQP is dense, so a whole game suits it only up to about this size
SOLVED = 1  # DAQP's exit flag
# Tried in turn. The first can fail at a degenerate vertex, or where rows are nearly parallel.
NEARLY_PARALLEL = {"eq_reduction": 1, "sing_tol": 1e-15, "zero_tol": 1e-18}
SETTINGS = [{"primal_tol": tolerance} | extra for tolerance in (1e-14, 1e-12, 1e-10) for extra in ({}, NEARLY_PARALLEL)]


class Solution(NamedTuple):
    u: Array
    multipliers: Array  # of the rows, in the caller's units
    held: Array  # per variable: its bounds, or the kink of its l1 term, hold it where it is


class _Workspaces(threading.local):
    """Each thread has its own, and a copy or a pickle starts with none."""

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return type(self), ()


class QuadraticProgram:
    """Minimise u'Mu / 2 + q'u + weight * l1'|u| over lower <= u <= upper and rows @ u <= limits, for many q.

    All is dense, and `is_equality` marks the rows that must hold exactly. M is positive definite, and the identity by
    default. If it is not symmetric, the answer solves the variational inequality of Mu + q. M excludes l1.
    With `warm`, a solve starts from the last one's active set: faster, but its last bits depend on what came before.

    DAQP sees unknowns x, with u[source] the sum of factor * x. That scales M's diagonal to about 1, since DAQP's
    tolerances are absolute; and with an l1 term it writes u as plus - minus, both at least 0.
    """

    def __init__(
        self,
        rows: Array,
        limits: Array,
        is_equality: Array,
        lower: Array,
        upper: Array,
        l1: Array,
        M: Array | None = None,
        warm: bool = False,
    ) -> None:
        self.lower = lower
        self.upper = upper
        self.l1 = l1
        self.source = np.arange(len(lower))
        self.factor = np.ones(len(lower)) if M is None else _power_of_two(M.diagonal() ** -0.5)
        self.norms = np.hypot.reduce(rows * self.factor, axis=1)  # which cannot overflow
        self.norms[self.norms == 0] = 1
        least = lower / self.factor
        most = upper / self.factor
        if l1.any():
            self.source = np.tile(self.source, 2)
            self.factor = np.r_[self.factor, -self.factor]
            least = np.maximum(np.r_[lower, -upper], 0)
            most = np.maximum(np.r_[upper, -lower], 0)
        self.above = np.r_[most, limits / self.norms]
        self.below = np.r_[least, np.where(is_equality, limits / self.norms, -np.inf)]
        self.least_size = float(max(self.below.max(), -self.above.min(), 1e-200))  # no answer is much smaller
        self._rows = rows[:, self.source] * self.factor / self.norms[:, None]
        self._hessian = None if M is None else M * self.factor * self.factor[:, None]
        self._cold_start = None if warm else np.zeros(len(self.above), np.intc)
        self._workspaces = _Workspaces()

    def limit_sizes(self) -> Array:
        """The distances from 0 of the bounds and rows, where they are finite and not 0."""
        sizes = np.abs(np.r_[self.above, self.below])
        return sizes[(sizes > 0) & (sizes < np.inf)]

    def solve(self, q: Array, weight: float = 1.0) -> Solution | None:
        """None if the set is empty, q is not finite, or DAQP fails."""
        answer = Programs([self]).solve(q[None], np.full((1, 1), weight))
        if answer is None or not np.isfinite(q).all():
            return None
        u, multipliers = answer
        unknowns = len(self.source)
        is_at_bound = (multipliers[0, :unknowns] != 0) | (self.above == self.below)[:unknowns]
        held = is_at_bound.reshape(-1, len(q)).all(axis=0)
        return Solution(u[0], multipliers[0, unknowns:] / self.norms, held)

    def call_daqp(self, linear: Array, unit: float, workspace: str) -> tuple[Array, Array] | None:
        """The unknowns, and the multipliers of their bounds and of the rows. Like `linear`, they count in `unit`s."""
        kept = vars(self._workspaces)
        if workspace in kept:
            model, last_unit = kept[workspace]
            if unit == last_unit:
                flag = model.update(f=linear, sense=self._fresh_sense())
            else:
                flag = model.update(
                    f=linear, bupper=self.above / unit, blower=self.below / unit, sense=self._fresh_sense()
                )
                kept[workspace] = (model, unit)
            if flag >= 0:
                x, _, flag, info = model.solve()
                if flag == SOLVED:
                    return x, info["lam"]
            del kept[workspace]

        import daqp

        hessian = np.eye(len(linear)) if self._hessian is None else self._hessian
        is_symmetric = np.abs(hessian - hessian.T).max() <= 10 * EPS
        for settings in SETTINGS:
            model = daqp.Model()
            model.settings = settings | {"progress_tol": 0.0, "iter_limit": 100 * len(self.above)}
            bounds = (self.above / unit, self.below / unit)
            flag, _ = model.setup(hessian.copy(), linear, self._rows.copy(), *bounds, is_avi=not is_symmetric)
            if flag < 0:
                continue
            x, _, flag, info = model.solve()
            if flag == SOLVED:
                if is_symmetric and (self._cold_start is None or settings is SETTINGS[0]):
                    model.settings = SETTINGS[0]
                    kept[workspace] = (model, unit)
                return x, info["lam"]
        return None

    def _fresh_sense(self) -> Array | None:
        return None if self._cold_start is None else self._cold_start.copy()


class Programs:
    """Independent programs, with their variables in turn. Arrays hold one problem per row.

    A small solve takes DAQP less time than a few NumPy calls, so all that surrounds it is done once for all of them.
    """

    def __init__(self, programs: Sequence[QuadraticProgram]) -> None:
        self._programs = programs
        sources, bounds = [], []
        self._unknowns: list[slice] = []
        self._constraints: list[slice] = []
        variables = unknowns = constraints = 0
        for program in programs:
            sources.append(variables + program.source)
            bounds.append(constraints + np.arange(len(program.source)))
            self._unknowns.append(slice(unknowns, unknowns + len(program.source)))
            self._constraints.append(slice(constraints, constraints + len(program.above)))
            variables += len(program.lower)
            unknowns += len(program.source)
            constraints += len(program.above)

        def joined(name: str) -> Array:
            return np.concatenate([getattr(program, name) for program in programs])

        self._source = np.concatenate(sources)
        self._bounds = np.concatenate(bounds)  # where the unknowns' bounds are among the constraints
        self._factor = joined("factor")
        self._l1 = joined("l1")[self._source]
        self._is_split = unknowns > variables
        self._lower = joined("lower")
        self._upper = joined("upper")
        self._least = joined("below")[self._bounds]
        self._most = joined("above")[self._bounds]
        self._least_sizes = np.array([program.least_size for program in programs])
        self._firsts = np.array([part.start for part in self._unknowns])
        self._owner = np.repeat(np.arange(len(programs)), np.diff(self._firsts, append=unknowns))
        self._constraint_owner = np.repeat(np.arange(len(programs)), [len(program.above) for program in programs])

    def solve(self, q: Array, weights: Array | None) -> tuple[Array, Array] | None:
        """The minimisers, NaN where q is not finite, and DAQP's multipliers; None if any solve fails.

        `weights` has an entry per program. Without it, the l1 terms are left out.
        """
        linear = q.take(self._source, axis=1) * self._factor
        if self._is_split and weights is not None:
            linear += weights.take(self._owner, axis=1) * self._l1
        sizes = np.maximum(np.maximum.reduceat(np.abs(linear), self._firsts, axis=1), self._least_sizes)
        units = _power_of_two(sizes)  # which seldom changes, so DAQP can keep its bounds
        unit_of_unknown = units.take(self._owner, axis=1)
        linear /= unit_of_unknown
        # A run alternates between projections and the prox, whose active sets differ.
        workspace = "projection" if weights is None else "prox"

        x = np.full(linear.shape, np.nan)
        multipliers = np.zeros((len(q), len(self._constraint_owner)))
        for r, (row_sizes, row_units) in enumerate(zip(sizes.tolist(), units.tolist(), strict=True)):
            parts = zip(self._programs, self._unknowns, self._constraints, row_sizes, row_units, strict=True)
            for program, unknowns, constraints, size, unit in parts:
                if size < np.inf:
                    answer = program.call_daqp(linear[r, unknowns], unit, workspace)
                    if answer is None:
                        return None
                    x[r, unknowns], multipliers[r, constraints] = answer

        x *= unit_of_unknown
        pushes = multipliers.take(self._bounds, axis=1)
        np.copyto(x, self._most, where=pushes > 0)  # an active bound is met exactly
        np.copyto(x, self._least, where=pushes < 0)
        u = x * self._factor
        if self._is_split:
            u = np.stack([np.bincount(self._source, parts_of_u) for parts_of_u in u])
        multipliers *= units.take(self._constraint_owner, axis=1)
        return np.minimum(np.maximum(u, self._lower), self._upper), multipliers


def _power_of_two(sizes: Array) -> Array:
    """The next one above each size. It scales without rounding."""
    return np.ldexp(1.0, np.frexp(sizes)[1])
