from typing import Any

import numpy as np

from ..games.game import Game
from ..inputs import Array, number
from ..operators import Operators
from ..schedules import Constant, Ramp, Schedule, as_schedule, theorem_relaxation
from ..steps import Steps
from .base import ROUNDING, Recurrence, State

PAPER_INERTIA = 0.1
HORIZON = np.r_[np.arange(1000), np.geomspace(1000, 1e9, 200).astype(int)]  # where a schedule is inspected


def risfbf(ops: Operators, state: State, coefficients: Any) -> State:
    x, x_before = state
    alpha, rho = coefficients
    z = x + alpha * (x - x_before)
    a = ops.V(z)
    y = ops.J(z - ops.step * a)
    b = ops.V(y)
    return (1 - rho) * z + rho * (y - ops.step * (b - a)), x


class RISFBF(Recurrence):
    """Relaxed inertial stochastic forward-backward-forward (Cui, Franci, Grammatico, Shanbhag and Staudigl).

    Converges almost surely for monotone F if L <= (1-nu)/2, alpha_k is non-decreasing in [0, abar] with abar < 1,
    rho_k is Theorem 1's, and the sum of 1/S_k is finite. A constant rho up to the theorem's last one also serves.
    """

    name = "risfbf"
    rule = staticmethod(risfbf)

    def __init__(self, inertia: float | Schedule | None = None, relaxation: float | Schedule | None = None) -> None:
        if callable(inertia):
            self.inertia = as_schedule("inertia", inertia)
            with np.errstate(over="ignore"):
                self.abar = number("the largest inertia", self.inertia(HORIZON).max(), 0, 1)
        else:
            self.abar = number("inertia", PAPER_INERTIA if inertia is None else inertia, 0, 1)
            self.inertia = Ramp(self.abar)
        self.relaxation: Schedule | None = None
        if callable(relaxation):
            self.relaxation = as_schedule("relaxation", relaxation)
        elif relaxation is not None:
            self.relaxation = Constant(number("relaxation", relaxation, above=True))

    def init(self, ops: Operators, x: Array) -> State:
        return x, x

    def coefficients(self, k: Any, L: float) -> tuple[Any, ...]:
        alpha = self.inertia(k)
        return alpha, theorem_relaxation(alpha, self.abar, L) if self.relaxation is None else self.relaxation(k)

    def _violations(self, game: Game, steps: Steps, noisy: bool) -> list[str]:
        found = super()._violations(game, steps, noisy)
        with np.errstate(over="ignore"):
            alpha, rho = self.coefficients(HORIZON, steps.L)
        if (np.diff(alpha) < 0).any():
            found.append("inertia condition fails: alpha_k must be non-decreasing")
        largest = theorem_relaxation(alpha, alpha, steps.L)
        if (rho > largest * ROUNDING).any():
            k = (rho / largest).argmax()
            found.append(
                f"relaxation condition rho <= {largest[k]:.4g} fails at alpha = {alpha[k]:.3g}: rho = {rho[k]:.4g}"
            )
        elif self.relaxation is not None and (np.diff(rho) < 0).any():
            found.append("relaxation condition fails: a rho_k other than Theorem 1's must be non-decreasing")
        return found

    def _parameters(self) -> dict[str, str]:
        return {"inertia": repr(self.inertia), "relaxation": repr(self.relaxation) if self.relaxation else "theorem"}
