"""Each inequality of the standing assumptions, with an allowance for rounding.

Arrays hold one instance per column.
"""

from typing import NamedTuple

import numpy as np

from ..base.linalg import column_norms
from ..base.types import Array

# Sums of up to a few thousand products lose at most that many roundings of 2e-16, relative to their terms.
SUM_ERROR = 1e-12


class Inequality(NamedTuple):
    """The claim left <= right. `scale` is the size of the numbers that were cancelled to compute the two sides."""

    left: Array
    right: Array
    scale: Array

    def broken(self, tolerance: float = SUM_ERROR) -> Array:
        """Where the claim fails by more than rounding. NaN counts as a failure."""
        return ~(self.left <= self.right + tolerance * self.scale)

    def holds(self, tolerance: float = SUM_ERROR) -> bool:
        return not self.broken(tolerance).any()


def inner(x: Array, y: Array) -> Array:
    return (x * y).sum(axis=0)


def _terms(x: Array, y: Array, at_x: Array, at_y: Array, constant: float) -> Array:
    """The size of what goes into a map's values at two points, given its Lipschitz constant."""
    return column_norms(at_x) + column_norms(at_y) + constant * (column_norms(x) + column_norms(y))


def monotone(x: Array, y: Array, at_x: Array, at_y: Array, constant: float) -> Inequality:
    """0 <= <A(x) - A(y), x - y>."""
    product = inner(at_x - at_y, x - y)
    return Inequality(np.zeros_like(product), product, _terms(x, y, at_x, at_y, constant) * column_norms(x - y))


def lipschitz(x: Array, y: Array, at_x: Array, at_y: Array, constant: float) -> Inequality:
    """|A(x) - A(y)| <= constant |x - y|."""
    return Inequality(column_norms(at_x - at_y), constant * column_norms(x - y), _terms(x, y, at_x, at_y, constant))


def cocoercive(x: Array, y: Array, at_x: Array, at_y: Array, constant: float) -> Inequality:
    """|A(x) - A(y)|^2 <= constant <A(x) - A(y), x - y>. With constant 1, A is firmly nonexpansive."""
    change = at_x - at_y
    scale = _terms(x, y, at_x, at_y, constant) * constant * column_norms(x - y)
    return Inequality(inner(change, change), constant * inner(change, x - y), scale)
