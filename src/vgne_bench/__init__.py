"""Benchmarking and verification for stochastic generalized Nash equilibrium seeking.

The names below, and those of `vgne_bench.testing`, are the public API. Every other module is internal.
"""

from ._version import __version__
from .files.games import load_game, save_game
from .solver.errors import InputError, TheoryWarning
from .solver.games.game import Game
from .solver.games.prox import Ball, Simplex
from .solver.methods.base import Method
from .solver.operators import Operators
from .solver.result import Result
from .solver.schedules import Constant, Geometric, Polynomial
from .solver.solve import solve
from .study.compare import compare
from .study.study import Study, load_study
from .verification.report import Check, Report
from .verification.verify import verify

__all__ = [
    "Ball",
    "Check",
    "Constant",
    "Game",
    "Geometric",
    "InputError",
    "Method",
    "Operators",
    "Polynomial",
    "Report",
    "Result",
    "Simplex",
    "Study",
    "TheoryWarning",
    "__version__",
    "compare",
    "load_game",
    "load_study",
    "save_game",
    "solve",
    "verify",
]
