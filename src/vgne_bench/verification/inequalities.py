"""An inequality with an allowance for rounding. Arrays hold one instance per column."""

from typing import NamedTuple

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
