"""The one place that calls DAQP: small quadratic programs and affine variational inequalities on a polyhedron."""

import threading
from typing import Any, NamedTuple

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
        self._lower = lower
        self._upper = upper
        self._l1 = l1
        self._is_warm = warm
        self._workspaces = _Workspaces()

        # DAQP's tolerances are absolute, so M gets a unit diagonal and each row unit length.
        self._root = np.ones(len(lower)) if M is None else np.sqrt(M.diagonal())
        self._hessian = None if M is None else M / self._root / self._root[:, None]
        rows = rows / self._root
        self._norms = np.hypot.reduce(rows, axis=1)  # which cannot overflow
        self._norms[self._norms == 0] = 1
        self._rows = rows / self._norms[:, None]
        limits = limits / self._norms
        lower = lower * self._root
        upper = upper * self._root

        self._is_split = bool(l1.any())
        if self._is_split:  # u = plus - minus, with both at least 0
            self._rows = np.hstack([self._rows, -self._rows])
            parts_lower = np.maximum(np.r_[lower, -upper], 0)
            upper = np.maximum(np.r_[upper, -lower], 0)
            lower = parts_lower
        self._above = np.r_[upper, limits]
        self._below = np.r_[lower, np.where(is_equality, limits, -np.inf)]
        self.least_size = float(max(self._below.max(), -self._above.min(), 0))  # no answer is much smaller than this

    def limit_sizes(self) -> Array:
        """The distances from 0 of the bounds and rows, where they are finite and not 0."""
        sizes = np.abs(np.r_[self._above, self._below])
        return sizes[(sizes > 0) & (sizes < np.inf)]

    def solve(self, q: Array, weight: float = 1.0) -> Solution | None:
        """None if the set is empty, or DAQP fails."""
        linear = q / self._root
        if self._is_split:
            linear = np.concatenate([weight * self._l1 + q, weight * self._l1 - q])
        unit = max(np.abs(linear).max(), self.least_size, 1e-200)
        # A run alternates between solves with and without the l1 term, whose active sets differ.
        answer = self._call_daqp(linear / unit, unit, workspace="prox" if weight else "projection")
        if answer is None:
            return None
        x, multipliers = answer
        size = len(x)
        pushes = multipliers[:size]
        x = np.where(pushes > 0, self._above[:size], unit * x)  # an active bound is met exactly
        x = np.where(pushes < 0, self._below[:size], x)
        held = (pushes != 0) | (self._above[:size] == self._below[:size])
        if self._is_split:
            x = x[: len(q)] - x[len(q) :]
            held = held[: len(q)] & held[len(q) :]
        u = np.minimum(np.maximum(x / self._root, self._lower), self._upper)
        return Solution(u, unit * multipliers[size:] / self._norms, held)

    def _call_daqp(self, linear: Array, unit: float, workspace: str) -> tuple[Array, Array] | None:
        problem: dict[str, Any] = {"f": linear, "bupper": self._above / unit, "blower": self._below / unit}
        kept = vars(self._workspaces)
        if workspace in kept:
            model = kept[workspace]
            sense = None if self._is_warm else np.zeros(len(self._above), np.intc)
            if model.update(**problem, sense=sense) >= 0:
                x, _, flag, info = model.solve()
                if flag == SOLVED:
                    return x, info["lam"]

        import daqp

        hessian = np.eye(len(linear)) if self._hessian is None else self._hessian
        is_symmetric = np.abs(hessian - hessian.T).max() <= 10 * EPS
        for settings in SETTINGS:
            model = daqp.Model()
            model.settings = settings | {"progress_tol": 0.0, "iter_limit": 100 * len(self._above)}
            flag, _ = model.setup(H=hessian.copy(), A=self._rows.copy(), is_avi=not is_symmetric, **problem)
            if flag < 0:
                continue
            x, _, flag, info = model.solve()
            if flag == SOLVED:
                if is_symmetric and (self._is_warm or settings is SETTINGS[0]):
                    model.settings = SETTINGS[0]
                    kept[workspace] = model
                return x, info["lam"]
        return None
