from typing import Any

from ..operators import Operators
from .base import Recurrence, State


def sfbf(ops: Operators, state: State, coefficients: Any) -> State:
    (x,) = state
    a = ops.V(x)
    y = ops.J(x - ops.step * a)
    b = ops.V(y)
    return (y - ops.step * (b - a),)


class SFBF(Recurrence):
    """Stochastic forward-backward-forward (Tseng; Bot, Mertikopoulos, Staudigl and Vuong).

    Converges almost surely for monotone F if L < 1 and the sum of 1/S_k is finite.
    """

    name = "sfbf"
    rule = staticmethod(sfbf)
    limit = 0.99
    # The fastest rotation contracts by 1 - L^2 + L^4, which is least here and stalls near L = 1 if L is tight.
    _balanced_limit = 0.5**0.5
