from typing import Any

from ..operators import Operators
from .base import Recurrence, State
from .sfbf import SFBF


def seg(ops: Operators, state: State, coefficients: Any) -> State:
    (x,) = state
    y = ops.J(x - ops.step * ops.V(x))
    return (ops.J(x - ops.step * ops.V(y)),)


class SEG(Recurrence):
    """Stochastic extragradient (Korpelevich; Iusem, Jofre, Oliveira and Thompson).

    Converges almost surely for monotone F if L < 1 and the sum of 1/S_k is finite.
    """

    name = "seg"
    rule = staticmethod(seg)
    limit = SFBF.limit
    _balanced_limit = SFBF._balanced_limit  # the two methods coincide where no bound is active
