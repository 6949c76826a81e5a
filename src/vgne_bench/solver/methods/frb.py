from typing import Any

from ..inputs import Array
from ..operators import Operators
from .base import Recurrence, State


def frb(ops: Operators, state: State, coefficients: Any) -> State:
    x, v_before = state
    (reflection,) = coefficients
    v = ops.V(x)
    return ops.J(x - ops.step * (v + reflection * (v - v_before))), v


class FRB(Recurrence):
    """Forward-reflected-backward (Malitsky and Tam), with one oracle call per iteration.

    Converges for monotone F if L < 1/2; with noise, if also the sum of 1/S_k is finite.
    """

    name = "frb"
    rule = staticmethod(frb)
    limit = 0.495

    def init(self, ops: Operators, x: Array) -> State:
        return x, 0 * x

    def coefficients(self, k: Any, L: float) -> tuple[Any, ...]:
        return (1.0 * (k > 0),)  # x_{-1} = x_0, so the first step has nothing to reflect
