"""The one bisection."""

from collections.abc import Callable
from fractions import Fraction
from typing import TypeVar

Number = TypeVar("Number", float, Fraction)


def bisect(holds: Callable[[Number], object], good: Number, bad: Number, steps: int) -> Number:
    """Halve the way from `good`, where `holds` is true, to `bad` `steps` times, and return the last good value."""
    for _ in range(steps):
        middle = (good + bad) / 2
        if holds(middle):
            good = middle
        else:
            bad = middle
    return good
