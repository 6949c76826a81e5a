"""The one walk through a user's objects: all the data and code that a game or a method can reach.

Its digest is the same in every process. That of a pickle is not, and a pickle names a function without its code.
"""

import dis
import functools
import hashlib
import importlib.util
import pickle
import re
import sys
import types
import uuid
from collections import ChainMap
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from scipy import sparse

from .libraries import PACKAGE, goes_by_name, has_library_globals, is_library, is_versioned, source_digest

ATOMS = (type(None), type(...), bool, int, float, complex, str, bytes)
EVALUATORS = {"query", "eval", "evaluate"}  # of pandas and numexpr, which look up the names in a string
COPIED_IMPORTS = "__copied_imports__"  # in a copy's globals: the modules that its import statements get
# What Python keeps in a module or a class for its own use.
BOOKKEEPING = {"__dict__", "__weakref__", "__doc__", "__module__", "__firstlineno__", "__slotnames__", "_abc_impl"}
BOOKKEEPING |= {"__builtins__", "__cached__", "__file__", "__loader__", "__path__", "__spec__", "__annotations__"}
BOOKKEEPING |= {"__dataclass_fields__", "__dataclass_params__", "__warningregistry__", COPIED_IMPORTS}


def fingerprint(value: object) -> str:
    """What cannot be inspected gets a digest that never matches, so its runs are repeated and never stale."""
    digest = hashlib.sha256()
    try:
        for _, description in _walk(value):
            digest.update(description)
    except Exception:
        return uuid.uuid4().hex
    return digest.hexdigest()[:32]


def reachable(value: object) -> Iterator[object]:
    """All that the digest covers. At something that cannot be inspected, such as a lock, this raises."""
    for item, _ in _walk(value):
        yield item


def _walk(value: object) -> Iterator[tuple[object, bytes]]:
    """Each object, depth first, with bytes that describe it apart from its parts."""
    seen: dict[int, tuple[int, object]] = {}  # holds each object too, so that its id is not reused
    waiting = [value]
    while waiting:
        item = waiting.pop()
        kind = type(item).__name__
        if type(item) in ATOMS:
            content = item if isinstance(item, bytes) else ascii(item).encode()
            yield item, f"{kind} {len(content)} ".encode() + content
        elif id(item) in seen:
            yield None, f"again {seen[id(item)][0]} ".encode()
        else:
            if not isinstance(item, tuple | frozenset | slice):  # whether equal constants are shared is an accident
                seen[id(item)] = (len(seen), item)
            parts = list(_parts(item))
            yield item, f"{kind} of {len(parts)} ".encode()
            waiting += reversed(parts)


def _parts(item: Any) -> Iterable[object]:
    if type(item) in (list, tuple):
        return item
    if type(item) in (set, frozenset):
        return sorted(item, key=repr)
    if type(item) in (dict, types.MappingProxyType):
        return item.items()
    if type(item) is np.ndarray or isinstance(item, np.generic):
        return item.shape, str(item.dtype), item.tolist() if item.dtype.hasobject else item.tobytes()
    if sparse.issparse(item):
        rows = item.tocsr().sorted_indices()
        return item.shape, rows.indptr.astype(int), rows.indices.astype(int), rows.data
    if isinstance(item, types.CodeType):
        return item.co_code, item.co_exceptiontable, item.co_consts, item.co_names, item.co_varnames
    if isinstance(item, types.FunctionType | types.ModuleType | type) and goes_by_name(item):
        return _library_parts(item)
    if isinstance(item, types.FunctionType):
        arguments = (item.__defaults__, item.__kwdefaults__)
        return item.__code__, arguments, item.__closure__, vars(item), used_globals(item), imported_modules(item)
    if isinstance(item, types.ModuleType | type):
        return getattr(item, "__bases__", ()), attributes(item)
    return _object_parts(item)


def _library_parts(item: types.FunctionType | types.ModuleType | type) -> tuple[object, ...]:
    """Its files and its settings. Its caches do not count."""
    module = item.__name__ if isinstance(item, types.ModuleType) else item.__module__
    if is_versioned(module):
        return module, item.__name__
    if isinstance(item, types.FunctionType):
        return item.__code__, sys.modules.get(module)
    if isinstance(item, type):
        return item.__name__, item.__bases__, settings(item), sys.modules.get(module)
    numbers = settings(item)
    top = module.partition(".")[0]
    if top == PACKAGE.name:  # its digest is a part of every run's key already
        return module, numbers
    if top != module and is_library(top):
        return module, numbers, sys.modules.get(top)
    return module, numbers, str(vars(item).get("__version__")), source_digest(module)


def settings(holder: types.ModuleType | type) -> dict[str, object]:
    """The public attributes of a library's class or module that a user may set, as in ``SFBF.limit = 0.1``."""
    kinds = (*ATOMS, types.FunctionType) if isinstance(holder, type) else (bool, int, float, str)
    public = {name: value for name, value in attributes(holder).items() if not name.startswith("_")}
    return {name: value for name, value in public.items() if type(value) in kinds}


def _object_parts(item: object) -> tuple[object, ...]:
    if isinstance(item, types.CellType):
        return cell_contents(item)
    if isinstance(item, staticmethod | classmethod):
        return (item.__func__,)
    if isinstance(item, property):
        return item.fget, item.fset
    if isinstance(item, functools.cached_property):
        return (item.func,)
    if isinstance(item, types.MethodType):
        return item.__func__, item.__self__
    if isinstance(item, np.ufunc):
        return (pickle.dumps(item),)  # its name, unless `frompyfunc` made it: then nothing shows its function
    is_wrapper = goes_by_name(type(item)) and not isinstance(item, functools.partial)
    if is_wrapper and hasattr(item, "__wrapped__"):  # a cached or compiled function
        return type(item), item.__wrapped__
    reduced = item.__reduce_ex__(4)
    if isinstance(reduced, str):
        return (reduced,)
    parts = [list(part) if isinstance(part, Iterator) else part for part in reduced]
    # A library's caches make no difference. A user's may be out of date, or set by hand.
    if len(parts) > 2 and isinstance(parts[2], dict) and goes_by_name(type(item)):
        parts[2] = {name: value for name, value in parts[2].items() if not _is_cached(item, name)}
    return type(item), *parts


def _is_cached(item: object, name: object) -> bool:
    return isinstance(getattr(type(item), str(name), None), functools.cached_property)


def attributes(holder: types.ModuleType | type) -> dict[str, object]:
    return {name: value for name, value in sorted(vars(holder).items()) if name not in BOOKKEEPING}


def cell_contents(cell: types.CellType) -> tuple[object, ...]:
    """The value of an enclosed variable, or nothing if it has none yet."""
    try:
        return (cell.cell_contents,)
    except ValueError:
        return ()


def used_globals(function: types.FunctionType) -> dict[str, object]:
    if has_library_globals(function):
        return {}
    scope = function.__globals__
    names = {name for operation, name, _ in _named_in(function.__code__) if operation.endswith(("_GLOBAL", "_NAME"))}
    if names & {"globals", "eval"}:  # which can read any of them
        names |= scope.keys() - BOOKKEEPING
    if EVALUATORS & {name for _, name, _ in _named_in(function.__code__)}:
        names.update(re.findall(r"\w+", " ".join(text for text in function.__code__.co_consts if type(text) is str)))
    return {name: scope[name] for name in sorted(names) if name in scope}


def imported_modules(function: types.FunctionType) -> dict[str, types.ModuleType]:
    """The loaded modules that it imports as it runs, or reaches as ``library.module``."""
    if has_library_globals(function):
        return {}
    named = _named_in(function.__code__)
    used = used_globals(function).values()
    found = [module.__name__ for module in used if isinstance(module, types.ModuleType) and goes_by_name(module)]
    for operation, name, level in named:
        if operation == "IMPORT_NAME" and (not level or function.__globals__.get("__package__")):
            absolute = importlib.util.resolve_name("." * level + name, function.__globals__.get("__package__"))
            found += [absolute.partition(".")[0], absolute]
    for parent in found:  # which grows
        found += sorted({f"{parent}.{name}" for _, name, _ in named} & sys.modules.keys())
    modules = ChainMap(function.__globals__.get(COPIED_IMPORTS, {}), sys.modules)
    return {name: modules[name] for name in found if name in modules}


@functools.lru_cache(maxsize=4096)
def _named_in(code: types.CodeType) -> list[tuple[str, str, int]]:
    """Each instruction that has a name, also in inner functions: its operation, the name, and an import's level."""
    instructions = [step for step in dis.get_instructions(code) if step.opname != "EXTENDED_ARG"]
    found = []
    for place, instruction in enumerate(instructions):
        if instruction.opcode in dis.hasname:
            level = instructions[place - 2].argval if instruction.opname == "IMPORT_NAME" else 0
            found.append((instruction.opname, instruction.argval, level))
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            found += _named_in(constant)
    return found
