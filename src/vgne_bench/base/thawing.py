"""How the parts of a private copy are made again. Most start empty and are then filled, for the sake of cycles."""

import abc
import builtins
import enum
import functools
import importlib.util
import types
from collections.abc import Callable, Sequence
from typing import Any

from .fingerprint import COPIED_IMPORTS


def same(value: object) -> object:
    return value


def new_module(identity: dict[str, Any]) -> types.ModuleType:
    module = types.ModuleType(identity["__name__"] or "")
    vars(module).update(identity, __name__=module.__name__, __builtins__=vars(builtins) | {"__import__": _import})
    return module


def _import(name: str, scope: Any = None, _: object = None, fromlist: Sequence[str] | None = (), level: int = 0) -> Any:
    """An import statement in a copied function gets the module's copy, whose classes the other copies use."""
    copies = (scope or {}).get(COPIED_IMPORTS, {})
    absolute = importlib.util.resolve_name("." * level + name, scope["__package__"]) if level else name
    if absolute in copies and all(hasattr(copies[absolute], part) for part in fromlist or ()):
        return copies[absolute if fromlist else absolute.partition(".")[0]]
    return builtins.__import__(name, scope, None, fromlist or (), level)


def new_function(code: types.CodeType, home: types.ModuleType | str, closure: tuple | None) -> types.FunctionType:
    module = importlib.import_module(home) if isinstance(home, str) else home
    return types.FunctionType(code, vars(module), closure=closure)


def fill_function(function: types.FunctionType, state: tuple[dict[str, Any], ...]) -> None:
    own, used, imports = state
    for name, value in own.items():
        setattr(function, name, value)
    function.__globals__.update(used)
    if imports:
        function.__globals__.setdefault(COPIED_IMPORTS, {}).update(imports)


def new_class(metaclass: Any, name: str, bases: tuple[type, ...], first: dict[str, object]) -> type:
    """Without running the metaclass's own code, whose work is among the attributes already."""
    maker: Any = abc.ABCMeta if issubclass(metaclass, abc.ABCMeta) else type
    return maker.__new__(metaclass, name, bases, first)


def fill_class(kind: Any, state: tuple[dict[str, object], list[type]]) -> None:
    own, registered = state
    for name, value in own.items():
        type.__setattr__(kind, name, value)
    for subclass in registered:
        kind.register(subclass)


def new_member(kind: type, base: Any, arguments: tuple, name: str) -> enum.Enum:
    member = base.__new__(kind, *arguments)
    vars(member)["_name_"] = name  # its hash
    return member


def fill_object(item: object, state: dict[str, object]) -> None:
    vars(item).update(state)


def fill_cell(cell: types.CellType, contents: tuple) -> None:
    if contents:
        cell.cell_contents = contents[0]


def new_cache(function: Callable[..., object], parameters: dict[str, Any]) -> object:
    answers: list[object] = []

    def answer(*given: object, **named: object) -> object:
        return answers.pop() if answers else function(*given, **named)

    cached: Any = functools.update_wrapper(functools.lru_cache(**parameters)(answer), function)
    cached.next_answers = answers
    return cached


def fill_cache(cached: Any, calls: dict[tuple, object]) -> None:
    """A cache can be filled only by calling it."""
    answers = vars(cached).pop("next_answers")
    for (given, named), result in calls.items():
        answers[:] = [result]
        cached(*given, **dict(named))
    answers.clear()
