"""The inequalities in the proof of Theorem 1, along a real run of RISFBF. Norms are Psi-norms unless marked."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..base.types import Array
from ..engines.batched import Batched
from ..solver.operators import Batch
from ..solver.plan import Plan
from ..solver.risfbf import RISFBF
from ..solver.schedules import NU
from ..solver.splitting import Splitting
from .inequalities import SUM_ERROR, Inequality


@dataclass(frozen=True, eq=False)
class Path:
    """What RISFBF computed, with a column for each iteration and replication."""

    splitting: Splitting
    x_before: Array
    x: Array
    z: Array
    a: Array
    y: Array
    b: Array
    x_next: Array
    alpha: Array
    rho: Array
    alpha_next: Array
    rho_next: Array


def trace(plan: Plan, resume: tuple[int, Array, Array] | None = None) -> Path:
    """Run the solver's own RISFBF and overhear its two oracle calls. `resume` is (k, X_k, X_{k-1}) with k >= 1."""
    return next(stretches(plan, plan.iterations, resume))


def stretches(plan: Plan, length: int, resume: tuple[int, Array, Array] | None = None) -> Iterator[Path]:
    """The same, `length` iterations at a time, so that a large game's path is never held whole."""
    method = plan.method
    assert isinstance(method, RISFBF)
    engine = Batched(plan)
    heard: list[Array] = []  # Z, A, Y and B
    evaluate = engine.ops.V

    def overheard(x: Array, batch: int | Batch | None = None) -> Array:
        heard.extend((x, evaluate(x, batch)))
        return heard[-1]

    engine.ops.V = overheard
    first, *state = resume or (0, engine.state[0], engine.state[0])
    engine.state = tuple(np.broadcast_to(x, engine.state[0].shape) for x in state)
    splitting = engine.ops._splitting if plan.replications == 1 else Splitting(plan.network, plan.step_sizes)
    L = plan.step_sizes.L
    stop = first + plan.iterations
    rows = []
    try:
        for k, batch in enumerate(plan.batches(first, stop).tolist(), first):
            x, x_before = engine.state
            heard.clear()
            engine.iterate(k, batch, np.array(True))
            scalars = (*method.coefficients(k, L), *method.coefficients(k + 1, L))
            coefficients = [np.full(plan.replications, scalar) for scalar in scalars]
            rows.append((x_before, x, *heard, engine.state[0], *coefficients))
            if len(rows) == length or k + 1 == stop:
                # One row is not copied: on a large game, that would double the memory.
                fields = rows[0] if len(rows) == 1 else map(np.hstack, zip(*rows, strict=True))
                yield Path(splitting, *fields)
                rows = []
    finally:
        del engine.ops.V  # a cycle, which would keep the engine's arrays alive


class Lyapunov:
    """The proof's quantities along a path, for the zero `p` of V + T."""

    def __init__(self, path: Path, p: Array) -> None:
        self.path = path
        self.p = p
        s = path.splitting
        alpha = path.alpha
        rho = path.rho
        self.L = s.step_sizes.L
        at_z = s.V(path.z)
        self.U = path.a - at_z
        self.W = path.b - s.V(path.y)
        self.r = s.norm(path.z - s.J(path.z - s.psi_inverse * at_z))
        self.H = self._H(path.x, path.x_before, alpha, rho)
        self.H_next = self._H(path.x_next, path.x, path.alpha_next, path.rho_next)
        self.progress = NU * rho * self.r**2 / 2
        self.damping = self._c(rho) * (1 - alpha) ** 2 - (2 * alpha**2 - alpha + 1)
        self.delta = self.progress + self.damping * self._squared(path.x - path.x_before)
        # The paper's Delta M_k and Delta N_k(p).
        self.variance = (3 - NU) * rho / (1 + self.L) * s.dual_norm(self.W - self.U) ** 2
        self.variance += NU * rho * s.dual_norm(self.U) ** 2
        self.martingale = 2 * rho * s.inner(s.psi_inverse * self.W, p - path.y)
        # Every term is a weighted square of a difference, so its rounding is (size of the operands) x (difference).
        operands = s.norm(path.x) + s.norm(p) + s.dual_norm(path.a)
        differences = sum(s.norm(x - p) for x in (path.x_before, path.x, path.x_next)) + s.dual_norm(self.W)
        self.scale = self._c(rho) * operands * (differences + SUM_ERROR * operands)

    def _squared(self, x: Array) -> Array:
        return self.path.splitting.norm(x) ** 2

    def _c(self, rho: Array) -> Array:
        return (3 - NU) / (2 * rho * (1 + self.L))

    def _H(self, x: Array, x_before: Array, alpha: Array, rho: Array) -> Array:
        inertial = (1 - alpha) * (self._c(rho) - 1) * self._squared(x - x_before)
        return self._squared(x - self.p) - alpha * self._squared(x_before - self.p) + inertial

    def residual_lemma(self) -> Inequality:
        """Lemma 4: r_k^2 / 2 <= |Z - Y|^2 + |U|^2 in the Psi^-1-norm."""
        path = self.path
        right = self._squared(path.z - path.y) + path.splitting.dual_norm(self.U) ** 2
        return Inequality(self.r**2 / 2, right, self.scale)

    def fundamental_recursion(self) -> Inequality:
        """Lemma 5."""
        path = self.path
        alpha = path.alpha
        c = self._c(path.rho)
        right = (
            (1 + alpha) * self._squared(path.x - self.p)
            - alpha * self._squared(path.x_before - self.p)
            + self.variance
            + self.martingale
            - self.progress
            + alpha * (2 * alpha + c * (1 - alpha)) * self._squared(path.x - path.x_before)
            - (1 - alpha) * (c - 1) * self._squared(path.x_next - path.x)
        )
        return Inequality(self._squared(path.x_next - self.p), right, self.scale)

    def positivity(self) -> Inequality:
        """(1 - alpha_k)/2 |X_k - p|^2 <= H_k."""
        return Inequality((1 - self.path.alpha) / 2 * self._squared(self.path.x - self.p), self.H, self.scale)

    def gain(self) -> Inequality:
        """0 <= delta_k."""
        return Inequality(np.zeros_like(self.delta), self.delta, self.scale)

    def descent(self) -> Inequality:
        """H_{k+1} <= H_k - delta_k + Delta M_k + Delta N_k(p), on every sample path."""
        return Inequality(self.H_next, self.H - self.delta + self.variance + self.martingale, self.scale)
