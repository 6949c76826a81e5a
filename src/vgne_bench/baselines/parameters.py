"""The check of a method's parameters."""

from numbers import Real

from vgne_bench import InputError


def within(name: str, value: object, least: float, below: float = float("inf")) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not least <= float(value) < below:
        raise InputError(f"{name} must be a number in [{least:g}, {below:g}); got {value!r}")
    return float(value)


def whole(name: str, value: object) -> int:
    count = within(name, value, 1)
    if not count.is_integer():
        raise InputError(f"{name} must be a whole number; got {value!r}")
    return int(count)
