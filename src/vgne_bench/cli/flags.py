"""What the commands' flags share. Their names are those of the Python arguments, which check and hold the defaults."""

import argparse
from collections.abc import Callable
from decimal import Decimal
from typing import TypeAlias

from ..methods import METHODS
from ..planning import STEP_RULES
from ..solver.schedules import Geometric, Polynomial, Schedule
from ..solver.splitting import SPLITTINGS

AddFlag: TypeAlias = Callable[..., object]
Outcome: TypeAlias = tuple[str, int]  # what a command prints, and its exit status
SCHEDULES: dict[str, Callable[..., Schedule]] = {"polynomial": Polynomial, "geometric": Geometric}
GAME = "a built-in name (see `games`), a .json, .toml, .npz or .mat file, or file.py:name, which runs that file"
METHOD = f"{', '.join(METHODS)}, or file.py:Class"


def count(text: str) -> int:
    """A whole number, also as 1e6."""
    try:
        if (value := Decimal(text)).adjusted() < 40 and value == int(value):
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


def add_budgets(add: AddFlag, iterations: str) -> None:
    add("--iterations", type=count, metavar="K", help=iterations)
    add("--max-samples", type=count, metavar="N", help="a budget in oracle samples")
    add("--max-rounds", type=count, metavar="N", help="a budget in communication rounds")


def add_setting(add: AddFlag) -> None:
    """What holds for all methods of a run or a race."""
    add("--splitting", choices=SPLITTINGS, help="(default: edge with balanced steps, and otherwise paper)")
    add("--steps", choices=STEP_RULES, help="the rule for step sizes (default: balanced)")
    add("--batch", type=batch, metavar="B", help="a size, polynomial:POWER[,SCALE] or geometric:RATIO[,SCALE]")


def add_noise(add: AddFlag) -> None:
    add("--exact", action="store_true", help="turn the noise off")
    add("--average", action=argparse.BooleanOptionalAction, help="report the tail average (default: on with noise)")


def add_parameters(add: AddFlag) -> None:
    """Those of one run."""
    add_setting(add)
    add("--seed", type=count, metavar="S", help="(default: 0)")
    add("--step", type=float, metavar="X", help="one size for every step, in place of the rule")
    add("--inertia", type=float, metavar="ABAR", help="risfbf's largest inertia (default: 0.1)")
    add("--relaxation", type=float, metavar="RHO", help="a constant in place of Theorem 1's rule")
    add("--json", action="store_true", dest="as_json", help="print one JSON object")
