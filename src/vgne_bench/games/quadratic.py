"""The one place that calls DAQP: small quadratic programs and affine variational inequalities on a polyhedron."""

import threading
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..base.linalg import EPS
from ..base.types import Array
from .faces import Faces

QP_VARIABLES = 400  # DAQP is dense, so a whole game suits it only up to about this size
SOLVED = 1  # DAQP's exit flag
# Tried in turn. The first can fail at a degenerate vertex, or where rows are nearly parallel.
NEARLY_PARALLEL = {"eq_reduction": 1, "sing_tol": 1e-15, "zero_tol": 1e-18}
SETTINGS = [{"primal_tol": tolerance} | extra for tolerance in (1e-14, 1e-12, 1e-10) for extra in ({}, NEARLY_PARALLEL)]


class Solution(NamedTuple):
    u: Array
    multipliers: Array  # of the rows, in the caller's units


class Answers(NamedTuple):
    u: Array  # NaN where q is not finite
    multipliers: Array  # of the unknowns' bounds, and then of the rows at unit length
    sizes: Array  # of each problem's numbers, to which its rounding errors are proportional


class _Workspaces(threading.local):
    """Each thread has its own, and a copy or a pickle starts with none."""

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return type(self), ()


class QuadraticProgram:
    """Minimise u'Mu / 2 + q'u + l1'|u| over lower <= u <= upper and rows @ u <= limits, for many q.

    All is dense, and `is_equality` marks the rows that must hold exactly. M is positive definite, and the identity by
    default. If it is not symmetric, the answer solves the variational inequality of Mu + q. M excludes l1.
    With `warm`, a solve starts from the last one's active set: faster, but its last bits depend on what came before.

    DAQP sees unknowns x = u / factor. That scales M's diagonal to about 1, since DAQP's tolerances are absolute.
    With an l1 term it sees twice as many: u = plus - minus, both at least 0.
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
        self.is_split = bool(l1.any())
        self.remembers_faces = warm and M is None
        # Powers of 2 scale without rounding.
        self.factor = np.ones(len(lower)) if M is None else np.exp2(np.round(-np.log2(M.diagonal()) / 2))
        self.norms = np.hypot.reduce(rows * self.factor, axis=1)  # which cannot overflow
        self.norms[self.norms == 0] = 1
        self.rows = rows * self.factor / self.norms[:, None]
        self._hessian = None if M is None else M * self.factor * self.factor[:, None]
        least = lower / self.factor
        most = upper / self.factor
        if self.is_split:
            self.rows = np.hstack([self.rows, -self.rows])
            least = np.maximum(np.r_[lower, -upper], 0)
            most = np.maximum(np.r_[upper, -lower], 0)
        self.above = np.r_[most, limits / self.norms]
        self.below = np.r_[least, np.where(is_equality, limits / self.norms, -np.inf)]
        self.least_size = float(max(self.below.max(), -self.above.min(), 1e-200))  # no answer is much smaller
        self.unknowns = len(most)
        self.shape = (*self.rows.shape, self.is_split)
        self._is_warm = warm
        self._workspaces = _Workspaces()

    def limit_sizes(self) -> Array:
        """The distances from 0 of the bounds and rows, where they are finite and not 0."""
        sizes = np.abs(np.r_[self.above, self.below])
        return sizes[(sizes > 0) & (sizes < np.inf)]

    def solve(self, q: Array) -> Solution | None:
        """None if the set is empty, q is not finite, or DAQP fails."""
        answers = Programs([self]).solve(q[None, None], np.ones((1, 1)))
        if answers is None or not np.isfinite(q).all():
            return None
        return Solution(answers.u[0, 0], answers.multipliers[0, 0, self.unknowns :] / self.norms)

    def call_daqp(self, linear: Array, unit: float, workspace: str) -> tuple[Array, Array] | None:
        """The unknowns, and the multipliers of their bounds and of the rows. Like `linear`, they count in `unit`s."""
        kept = vars(self._workspaces)
        if workspace in kept:
            model, last_unit = kept.pop(workspace)
            bounds = {} if unit == last_unit else {"bupper": self.above / unit, "blower": self.below / unit}
            sense = None if self._is_warm else np.zeros(len(self.above), np.intc)
            if model.update(f=linear, sense=sense, **bounds) >= 0:
                x, _, flag, info = model.solve()
                if flag == SOLVED:
                    kept[workspace] = (model, unit)
                    return x, info["lam"]

        import daqp

        hessian = np.eye(len(linear)) if self._hessian is None else self._hessian
        is_symmetric = np.abs(hessian - hessian.T).max() <= 10 * EPS
        for settings in SETTINGS:
            model = daqp.Model()
            model.settings = settings | {"progress_tol": 0.0, "iter_limit": 100 * len(self.above)}
            problem = (hessian.copy(), linear, self.rows.copy(), self.above / unit, self.below / unit)
            flag, _ = model.setup(*problem, is_avi=not is_symmetric)
            if flag < 0:
                continue
            x, _, flag, info = model.solve()
            if flag == SOLVED:
                if is_symmetric and (self._is_warm or settings is SETTINGS[0]):
                    model.settings = SETTINGS[0]
                    kept[workspace] = (model, unit)
                return x, info["lam"]
        return None


class Programs:
    """Independent programs of one `shape`. Arrays have the axes (problem, program, entry).

    A small solve takes DAQP less time than a few NumPy calls, so all that surrounds it is done once for all of them.
    """

    def __init__(self, programs: Sequence[QuadraticProgram]) -> None:
        self._programs = programs
        self._unknowns = programs[0].unknowns
        self._is_split = programs[0].is_split
        self._remembers_faces = programs[0].remembers_faces
        self.lower = np.array([program.lower for program in programs])
        self.upper = np.array([program.upper for program in programs])
        self.l1 = np.array([program.l1 for program in programs])
        self.least_sizes = np.array([program.least_size for program in programs])
        self._factor = np.array([program.factor for program in programs])
        self._above = np.array([program.above for program in programs])
        self._below = np.array([program.below for program in programs])
        self._workspaces = _Workspaces()

    def solve(self, q: Array, weights: Array | None) -> Answers | None:
        """None if any solve fails. `weights` has the axes (problem, program); without it, l1 terms are left out."""
        linear = q * self._factor
        if self._is_split:
            threshold = 0.0 if weights is None else weights[..., None] * self.l1
            linear = np.concatenate([threshold + linear, threshold - linear], axis=2)
        sizes = np.maximum(np.abs(linear).max(axis=2), self.least_sizes)
        # A run alternates between projections and the prox, whose active sets differ.
        workspace = "projection" if weights is None else "prox"

        is_open = sizes < np.inf
        faces = self._faces(workspace) if self._remembers_faces and is_open.all() else None
        if faces is None:
            x = np.full(linear.shape, np.nan)
            multipliers = np.zeros((len(q), *self._above.shape))
        else:
            x, multipliers, is_open = faces.attempt(linear, sizes)

        if is_open.any():
            # DAQP's tolerances are absolute. A power of 2 seldom changes, so DAQP can keep its bounds.
            units = np.ldexp(1.0, np.frexp(sizes)[1])
            linear /= units[..., None]
            for r, i in np.argwhere(is_open).tolist():
                answer = self._programs[i].call_daqp(linear[r, i], units.item(r, i), workspace)
                if answer is None:
                    return None
                x[r, i], multipliers[r, i] = answer
                if faces is not None:
                    faces.learn(i, self._programs[i].rows, multipliers[r, i])
            factors = np.where(is_open, units, 1)[..., None]
            x *= factors
            multipliers *= factors
            bounds = slice(self._unknowns)  # an active one is met exactly
            np.copyto(x, self._above[:, bounds], where=multipliers[..., bounds] > 0)
            np.copyto(x, self._below[:, bounds], where=multipliers[..., bounds] < 0)

        u = x[..., : q.shape[2]] - x[..., q.shape[2] :] if self._is_split else x * self._factor
        return Answers(np.minimum(np.maximum(u, self.lower), self.upper), multipliers, sizes)

    def held(self, multipliers: Array) -> Array:
        """Per variable, whether its bounds or the kink of its l1 term hold it where it is."""
        is_at_bound = ((multipliers != 0) | (self._above == self._below))[..., : self._unknowns]
        return is_at_bound.reshape(*multipliers.shape[:2], -1, self.lower.shape[1]).all(axis=2)

    def _faces(self, workspace: str) -> Faces:
        kept = vars(self._workspaces)
        if workspace not in kept:
            kept[workspace] = Faces(self._below, self._above, self._unknowns)
        return kept[workspace]
