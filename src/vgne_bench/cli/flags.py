"""What the commands' flags share. Their names are those of the Python arguments, which check and hold the defaults."""

import argparse
from collections.abc import Callable
from decimal import Decimal
from typing import Any, TypeAlias

from ..methods import METHODS
from ..options import options_of
from ..solver.schedules import Geometric, Polynomial, Schedule

AddFlag: TypeAlias = Callable[..., object]
Arguments: TypeAlias = dict[str, Any]  # keyword arguments, such as the flags that a command was given
Outcome: TypeAlias = tuple[str, int]  # what a command prints, and its exit status
SCHEDULES: dict[str, Callable[..., Schedule]] = {"polynomial": Polynomial, "geometric": Geometric}
GAME = "a built-in name (see `games`), a .json, .toml, .npz or .mat file, or file.py:name, which runs that file"
METHOD = f"{', '.join(METHODS)}, or file.py:Class"


def count(text: str) -> int:
    """A whole number, also as 1e6."""
    try:
        value = Decimal(text)
        if value.adjusted() < 40 and value == int(value):  # 1e999999999 would take long to write out
            return int(value)
    except (ArithmeticError, ValueError):
        pass
    raise argparse.ArgumentTypeError(f"{text!r} is not a whole number")


def batch(text: str) -> int | Schedule:
    kind, _, values = text.partition(":")
    try:
        if values:
            return SCHEDULES[kind](*numbers(values))
        return count(text)
    except (KeyError, TypeError, ValueError, argparse.ArgumentTypeError):
        raise argparse.ArgumentTypeError(f"{text!r} is not a size, polynomial:POWER or geometric:RATIO") from None


def numbers(text: str) -> list[float]:
    return [float(part) for part in text.split(",")]


def step(text: str) -> float | dict[str, float]:
    try:
        if "=" not in text:
            return float(text)
        pairs = (part.split("=") for part in text.split(","))
        return {name.strip(): float(value) for name, value in pairs}
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is neither a number nor gamma=X,sigma=Y,tau=Z") from None


# How each kind of option is read.
KINDS: dict[str, Arguments] = {
    "count": {"type": count, "metavar": "N"},
    "number": {"type": float, "metavar": "X"},
    "numbers": {"type": numbers, "metavar": "U,V"},
    "step": {"type": step, "metavar": "X|gamma=X,sigma=Y,tau=Z"},
    "batch": {"type": batch, "metavar": "SIZE|polynomial:POWER[,SCALE]|geometric:RATIO[,SCALE]"},
    "switch": {"action": "store_true"},
    "toggle": {"action": argparse.BooleanOptionalAction},
}


def add_options(add: AddFlag, taker: str) -> None:
    """A flag for each of the run options that `taker` takes."""
    for name, option in options_of(taker).items():
        kind = option.metadata["flag"]
        if kind is not None:
            reading = {"choices": kind} if isinstance(kind, tuple) else KINDS[kind]
            add(f"--{name.replace('_', '-')}", help=option.metadata["about"], **reading)


def add_json(add: AddFlag) -> None:
    add("--json", action="store_true", dest="as_json", help="print one JSON object")
