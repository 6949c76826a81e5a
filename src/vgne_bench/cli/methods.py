"""List the built-in methods."""

import inspect

from ..base.types import Fields
from ..methods import METHODS
from .flags import AddFlag, Outcome


def add_flags(add: AddFlag) -> None:
    """It has none."""


def run(options: Fields) -> Outcome:
    described = {name: (inspect.getdoc(m) or "").partition("\n\nExamples\n")[0] for name, m in METHODS.items()}
    described["reference"] = "The centralised solver, for solve only: it gives the true equilibrium."
    return "\n\n".join(name + "\n    " + text.replace("\n", "\n    ") for name, text in described.items()), 0
