"""``file.py:name``: run a user's file and take one object from it."""

import contextlib
import sys
from typing import Any

from ..base.disk import as_path, read_bytes
from ..base.errors import InputError, describe, unknown
from .helpers import script_namespace
from .text import MAX_TEXT_BYTES


def names_a_script(spec: str) -> bool:
    return spec.endswith(".py") or ".py:" in spec


def load_method(spec: Any) -> Any:
    """The class or instance that ``file.py:name`` names. Anything else is returned as it is."""
    if isinstance(spec, str) and names_a_script(spec):
        _, method = load_object(spec)
        return method
    return spec


def load_object(spec: str, call: bool = False) -> tuple[str, Any]:
    """The name and the object; with `call`, what a function of that name returns."""
    location, _, name = spec.rpartition(":")
    if not location.endswith(".py") or not name:
        raise InputError(f"{spec} needs the name of an object in the file, as in {spec.rstrip(':')}:name")
    path = as_path("the file", location)
    try:
        code = compile(read_bytes(path, MAX_TEXT_BYTES), str(path.absolute()), "exec", dont_inherit=True)
        # What the script prints must not mix with a command's JSON.
        with script_namespace(path.resolve()) as names, contextlib.redirect_stdout(sys.stderr):
            exec(code, names)
            return name, _take(names, name, call)
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
    except (Exception, SystemExit) as error:
        raise InputError(f"{path} failed while it ran: {describe(error)}") from error


def _take(names: dict[str, Any], name: str, call: bool) -> object:
    if name not in names:
        raise unknown("name", name, (key for key in names if not key.startswith("_")))
    if not (call and callable(names[name])):
        return names[name]
    try:
        return names[name]()
    except TypeError as error:
        raise InputError(f"{name}() failed: {describe(error)}; name a Game, or a function that makes one") from error
