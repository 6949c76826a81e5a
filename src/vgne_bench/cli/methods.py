"""List the built-in methods."""

import inspect

from ..methods import METHODS
from .flags import AddFlag, Arguments, Outcome


def add_flags(add: AddFlag) -> None:
    """It has none."""


def run(options: Arguments) -> Outcome:
    described = {name: (inspect.getdoc(m) or "").partition("\n\nExamples\n")[0] for name, m in METHODS.items()}
    described["reference"] = "The centralised solver, for solve only: it gives the true equilibrium."
    return "\n\n".join(name + "\n    " + text.replace("\n", "\n    ") for name, text in described.items()), 0
