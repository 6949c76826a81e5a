"""The flags. Their names are those of the Python arguments, which do the checking and hold the defaults."""

import argparse
from decimal import Decimal
from typing import Any, NoReturn

from .._version import __version__
from ..solver.engines import ENGINES
from ..solver.errors import InputError
from ..solver.methods import METHODS
from ..solver.plan import STEP_RULES
from ..solver.record import COSTS
from ..solver.schedules import Geometric, Polynomial
from ..study.compare import ENGINES as STUDY_ENGINES
from ..study.study import METRICS

GAME = "a built-in name (see `games`), a .json, .toml, .npz or .mat file, or file.py:name, which runs that file"
METHOD = f"{', '.join(METHODS)}, or file.py:Class"


class Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        # An abbreviation that works today would break when a flag is added.
        super().__init__(allow_abbrev=False, argument_default=argparse.SUPPRESS, **options)

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}; see `{self.prog} --help`")


def count(text: str) -> int:
    """A whole number, also as 1e6."""
    try:
        if (value := Decimal(text)).adjusted() < 40 and value == int(value):
            return int(value)
    except (ArithmeticError, ValueError):
        pass
    raise argparse.ArgumentTypeError(f"{text!r} is not a whole number")


def batch(text: str) -> Any:
    kind, _, value = text.partition(":")
    try:
        return {"polynomial": Polynomial, "geometric": Geometric}[kind](float(value)) if value else count(text)
    except (KeyError, ValueError, argparse.ArgumentTypeError):
        raise argparse.ArgumentTypeError(f"{text!r} is not a size, polynomial:POWER or geometric:RATIO") from None


def factors(text: str) -> list[float]:
    return [float(part) for part in text.split(",")]


def make_parser() -> Parser:
    parser = Parser(
        prog="vgne-bench", description="Benchmark and verify stochastic generalized Nash equilibrium seeking."
    )
    parser.add_argument("--version", action="version", version=f"vgne-bench {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, purpose: str) -> Any:
        return commands.add_parser(name, help=purpose, description=f"{purpose[0].upper()}{purpose[1:]}.").add_argument

    add = command("solve", "seek the equilibrium of one game")
    add("game", metavar="GAME", help=GAME)
    add("--method", metavar="M", help=f"reference, {METHOD} (default: risfbf)")
    _budgets(add, "the most to run (default: 100,000)")
    add("--tol", type=float, metavar="T", help="0 runs all K iterations (default: 0.01, or 1e-6 without noise)")
    add("--replications", type=count, metavar="R", help="runs that differ in their noise (default: 1)")
    add("--exact", action="store_true", help="turn the noise off")
    add("--engine", choices=ENGINES, help="(default: auto)")
    _parameters(add)

    add = command("verify", "check the theory's assumptions on one game")
    add("game", metavar="GAME", help=GAME)
    add("--method", metavar="M", help=f"also check this method's fixed points and convergence: {METHOD}")
    _parameters(add)

    add = command("compare", "race methods on games, and write a report")
    add("games", metavar="GAME", nargs="+", help=GAME)
    add("--methods", metavar="A,B", help=f"any of {METHOD} (default: risfbf,sfbf,sfb)")
    add("--out", metavar="DIR", default="results", help="runs already stored there are kept (default: results)")
    add("--seeds", type=count, metavar="N", help="runs per game and method (default: 10)")
    _budgets(add, "per run (default: 10,000, if there is no other budget)")
    _target(add)
    add("--exact", action="store_true", help="turn the noise off")
    add("--steps", choices=STEP_RULES, help="the rule for step sizes (default: balanced)")
    add(
        "--search",
        type=factors,
        nargs="?",
        const=True,
        metavar="F,G",
        help="try multiples of each method's steps first",
    )
    add("--engine", choices=STUDY_ENGINES, help="(default: auto)")
    add("--jobs", type=count, metavar="N", help="run on N local processes")
    add("--scheduler", metavar="ADDRESS", help="run on a Dask cluster")

    add = command("report", "rebuild a comparison's tables and plots from its stored runs")
    add("folder", metavar="DIR", help="the folder that compare wrote")
    add("--out", metavar="DIR", help="where to write (default: the same folder)")
    add("--cost", choices=COSTS, help="(default: that of the budget)")
    _target(add)

    add = command("reproduce", "rebuild the paper's two figures")
    add("--out", metavar="DIR", default="figures", help="(default: figures)")
    add("--quick", action="store_true", default=False, help="3 replications and a quarter of the iterations")

    command("games", "list the built-in games")
    command("methods", "list the built-in methods")
    return parser


def _budgets(add: Any, iterations: str) -> None:
    add("--iterations", type=count, metavar="K", help=iterations)
    add("--max-samples", type=count, metavar="N", help="a budget in oracle samples")
    add("--max-rounds", type=count, metavar="N", help="a budget in communication rounds")


def _target(add: Any) -> None:
    add("--metric", choices=METRICS, help="what is plotted and tabulated (compare's default: residual)")
    add("--tol", type=float, metavar="T", help="the table's tolerance (compare's default: 0.01, or 1e-6 without noise)")


def _parameters(add: Any) -> None:
    add("--seed", type=count, metavar="S", help="(default: 0)")
    add("--steps", choices=STEP_RULES, help="the rule for step sizes (default: balanced)")
    add("--step", type=float, metavar="X", help="one size for every step, in place of the rule")
    add("--inertia", type=float, metavar="ABAR", help="risfbf's largest inertia (default: 0.1)")
    add("--relaxation", type=float, metavar="RHO", help="a constant in place of Theorem 1's rule")
    add(
        "--batch", type=batch, metavar="B", help="a size, polynomial:POWER or geometric:RATIO (default: polynomial:1.1)"
    )
    add("--json", action="store_true", dest="as_json", help="print one JSON object")
