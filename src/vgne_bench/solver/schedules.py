"""Sequences in the iteration count k = 0, 1, ...: batch sizes, inertia and relaxation."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..base.errors import InputError
from ..base.inputs import MAX_SAMPLES, number
from ..base.types import Array, Scalars

Schedule = Callable[[Scalars], Scalars]
NU = 0.01  # the paper's nu


@dataclass(frozen=True)
class Constant:
    """The schedule k -> value.

    Examples
    --------
    >>> from vgne_bench import Constant
    >>> Constant(0.5)(7)
    0.5
    """

    value: float

    def __post_init__(self) -> None:
        number("value", self.value)

    def __call__(self, k: Scalars) -> Scalars:
        return self.value + 0.0 * k


@dataclass(frozen=True)
class Polynomial:
    """The schedule k -> scale (k + 1)^power.

    Examples
    --------
    >>> from vgne_bench import Polynomial
    >>> float(Polynomial(2, scale=3)(1))
    12.0
    """

    power: float
    scale: float = 1.0

    def __post_init__(self) -> None:
        number("power", self.power, -np.inf)
        number("scale", self.scale, above=True)

    def __call__(self, k: Scalars) -> Scalars:
        return self.scale * np.power(k + 1.0, self.power)


@dataclass(frozen=True)
class Geometric:
    """The schedule k -> scale ratio^k.

    Examples
    --------
    >>> from vgne_bench import Geometric
    >>> float(Geometric(2, scale=3)(4))
    48.0
    """

    ratio: float
    scale: float = 1.0

    def __post_init__(self) -> None:
        number("ratio", self.ratio, above=True)
        number("scale", self.scale, above=True)

    def __call__(self, k: Scalars) -> Scalars:
        return self.scale * np.power(float(self.ratio), k)


@dataclass(frozen=True)
class Ramp:
    """The paper's inertia: alpha_k = abar (1 - 1/(k+1))."""

    abar: float

    def __call__(self, k: Scalars) -> Scalars:
        return self.abar * (1 - 1 / (k + 1))


def theorem_relaxation(alpha: Scalars, abar: Scalars, L: float) -> Scalars:
    """Theorem 1's rho_k."""
    return (3 - NU) * (1 - abar) ** 2 / (2 * (2 * alpha**2 - alpha + 1) * (1 + L))


@dataclass(frozen=True)
class Pointwise:
    """A user's function of one integer, made to take arrays of counts like the other schedules."""

    name: str
    function: Schedule

    def __call__(self, k: Scalars) -> Scalars:
        if isinstance(k, np.ndarray):
            return np.asarray(np.frompyfunc(self._at, 1, 1)(k), dtype=float)
        return self._at(k)

    def _at(self, k: int) -> float:
        try:
            value = float(self.function(int(k)))
        except OverflowError:
            return np.inf
        if not value >= 0:
            raise InputError(f"{self.name}({k}) is {value}; a schedule must return numbers that are 0 or more")
        return value


def as_schedule(name: str, function: Schedule) -> Schedule:
    return function if isinstance(function, Constant | Polynomial | Geometric | Ramp) else Pointwise(name, function)


def batch_sizes(schedule: Schedule, k: Array) -> Array:
    """S_k: the schedule rounded up. Past the largest budget, the exact size no longer matters."""
    with np.errstate(over="ignore"):
        return np.clip(np.ceil(schedule(k)), 1, 2 * MAX_SAMPLES).astype(np.int64)


def summable(schedule: Schedule) -> bool:
    """Whether the sum of 1/S_k is finite. A user's function is judged by its growth from k = 500 to 1,000."""
    if isinstance(schedule, Polynomial):
        return schedule.power > 1
    if isinstance(schedule, Geometric):
        return schedule.ratio > 1
    early, late = batch_sizes(schedule, np.array([499, 999]))
    return bool(late > 2.01 * early or late > MAX_SAMPLES)


PAPER_BATCH = Polynomial(1.1)
