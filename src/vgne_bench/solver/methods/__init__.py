"""The methods, one per file."""

from typing import Any

from ..errors import InputError, unknown
from ..inputs import number
from .agraal import AGRAAL
from .base import Method
from .frb import FRB
from .risfbf import RISFBF
from .seg import SEG
from .sfb import SFB
from .sfbf import SFBF

METHODS: dict[str, type[Method]] = {method.name: method for method in (RISFBF, SFBF, SFB, SEG, FRB, AGRAAL)}


def as_method(method: Any, inertia: Any = None, relaxation: Any = None) -> Method:
    """A method from its name, its class or an instance."""
    if isinstance(method, str):
        if method.lower() == "reference":
            raise InputError("reference takes no iterations, so only solve runs it")
        if method.lower() not in METHODS:
            raise unknown("method", method, METHODS)
        method = METHODS[method.lower()]
    if method is RISFBF:
        return RISFBF(inertia, relaxation)
    if isinstance(method, type) and issubclass(method, Method):
        try:
            method = method()
        except TypeError as error:
            raise InputError(f"{method.__name__}() failed: {error}; pass an instance of it") from error
    if not isinstance(method, Method) or type(method).step is Method.step:
        raise InputError(f"method must be a name, or a subclass of vgne_bench.Method that has step; got {method!r}")
    number(f"{name_of(method)}.limit", method.limit, above=True)
    if inertia is not None or relaxation is not None:
        raise InputError(f"inertia and relaxation belong to risfbf; {name_of(method)} takes neither")
    return method


def name_of(method: Method) -> str:
    """A subclass of a built-in method does not inherit its label."""
    return str(vars(method).get("name") or vars(type(method)).get("name") or type(method).__name__)
