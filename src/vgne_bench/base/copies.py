"""Private copies of a user's objects, with their classes, functions, globals and helper modules as they are now.

Nothing that is done to a copy reaches the original or another copy, and a worker needs none of the user's files.
"""

import abc
import ctypes
import enum
import functools
import gc
import io
import marshal
import pickle
import pkgutil
import sys
import types
import warnings
import weakref
from typing import Any, Generic, TypeVar

import cloudpickle
import numpy as np

from . import thawing
from .errors import describe
from .fingerprint import attributes, cell_contents, imported_modules, used_globals
from .libraries import goes_by_name, has_library_globals, library_name

Value = TypeVar("Value")
CACHED_FUNCTION = type(functools.cache(len))
FUNCTION_ATTRIBUTES = ("__name__", "__qualname__", "__module__", "__doc__", "__defaults__", "__kwdefaults__")
NEEDED_TO_MAKE_A_CLASS = ("__module__", "__slots__", "__orig_bases__")
MADE_WITH_A_CLASS = {"__dict__", "__weakref__", "_abc_impl", "__annotate_func__"}
LARGEST_VIEWED = 2**23  # bytes; a view of more is a part of some data set, and not worth a copy of it all


def private_copy(value: Value) -> Value:
    return Frozen(value).thaw()


class Frozen(Generic[Value]):
    """A value as it is at one moment. Each `thaw` gives a new copy.

    Attributes
    ----------
    names : set of str
        The parts of libraries that a copy looks up where it is used, as "module:name".
    problem : str or None
        Why a part, such as an enclosed lock, is shared with the original. Then no other process can thaw it.
    """

    def __init__(self, value: Value) -> None:
        buffer = io.BytesIO()
        pickler = _Pickler(buffer)
        self.names = pickler.names
        self._shared = pickler.shared
        self._bytes: bytes | None
        try:
            pickler.dump(value)
            self._bytes = buffer.getvalue()
            self.problem = pickler.problem
            self.thaw()  # a class may refuse to be made a second time
        except Exception as error:
            self._bytes = None
            self._shared = [value]
            self.problem = describe(error)
            warnings.warn(f"your objects cannot be copied ({self.problem}), so runs share their state", stacklevel=2)

    def thaw(self) -> Value:
        if self._bytes is None:
            return self._shared[0]
        return _Unpickler(self._bytes, self._shared).load()


class _Pickler(cloudpickle.Pickler):
    """cloudpickle names whatever can be imported, and restores a class into the original. This does neither."""

    def __init__(self, buffer: io.BytesIO) -> None:
        super().__init__(buffer)
        self.names: set[str] = set()
        self.shared: list[Any] = []
        self.problem: str | None = None
        self._namespaces: dict[int, _Namespace] = {}
        self._import_paths: dict[int, str] = {}  # by the id of each object that a user's module holds

    def reducer_override(self, item: Any) -> Any:
        if isinstance(item, types.ModuleType) and goes_by_name(item):
            self.names.add(f"{item.__name__}:")
        elif isinstance(item, types.FunctionType | type) and goes_by_name(item):
            self.names.add(f"{item.__module__}:{item.__qualname__}")
        elif isinstance(item, types.ModuleType):
            return thawing.same, (self._namespace(vars(item)),), attributes(item)
        elif isinstance(item, types.FunctionType):
            return self._reduce_function(item)
        elif isinstance(item, type):
            return _reduce_class(item)
        else:
            return self._reduce_object(item)
        return super().reducer_override(item)

    def _reduce_function(self, item: types.FunctionType) -> tuple:
        home = item.__globals__["__name__"] if has_library_globals(item) else self._namespace(item.__globals__)
        own = vars(item) | {name: getattr(item, name) for name in FUNCTION_ATTRIBUTES}
        imports = {}
        for name, module in imported_modules(item).items():
            if goes_by_name(module):
                self.names.add(f"{name}:")
            else:
                imports[name] = module
        state = (own, used_globals(item), imports)
        return thawing.new_function, (item.__code__, home, item.__closure__), state, None, None, thawing.fill_function

    def _reduce_object(self, item: Any) -> Any:
        if type(item) is np.ndarray and not item.dtype.hasobject:
            return _reduce_array(item)
        if isinstance(item, types.BuiltinFunctionType):
            return NotImplemented
        path = library_name(item)
        if path:
            return pkgutil.resolve_name, (path,)
        try:
            return _reduce_part_of_python(item) or self._reduce_as_a_pickle_would(item)
        except Exception as error:
            # A worker can get a factorisation or a C library by importing its module. But a ufunc may hide Python code.
            if id(item) in self._import_paths and not isinstance(item, np.ufunc):
                return pkgutil.resolve_name, (self._import_paths[id(item)],)
            self.problem = describe(error)
            self.shared.append(item)
            return _shared, (len(self.shared) - 1,)

    def _reduce_as_a_pickle_would(self, item: Any) -> Any:
        if isinstance(item, ctypes.CDLL):
            raise TypeError("cannot pickle a C library")
        reducer = self.dispatch_table.get(type(item))
        reduced = reducer(item) if reducer else item.__reduce_ex__(pickle.HIGHEST_PROTOCOL)
        if isinstance(reduced, str):  # a name, which may lead nowhere
            pickle.dumps(item)
            return reduced
        # A pickle would call `__getattr__` on an object that is still empty, to look for `__setstate__`.
        has_hook = hasattr(type(item), "__getattr__") and not hasattr(type(item), "__setstate__")
        if has_hook and len(reduced) == 5 and isinstance(reduced[2], dict):
            return *reduced, thawing.fill_object
        return reduced

    def _namespace(self, scope: dict[str, Any]) -> "_Namespace":
        if id(scope) not in self._namespaces:
            self._namespaces[id(scope)] = _Namespace(scope)
            self._import_paths |= _import_paths(scope.get("__name__", ""))
        return self._namespaces[id(scope)]


def _import_paths(module: str) -> dict[int, str]:
    """Of a module's globals, of the objects whose methods they are, and of the attributes of its own objects."""
    paths = {}
    if module != "__main__":
        for name, value in getattr(sys.modules.get(module), "__dict__", {}).items():
            paths[id(value)] = f"{module}:{name}"
            if isinstance(value, types.BuiltinMethodType):
                paths[id(value.__self__)] = f"{module}:{name}.__self__"
            elif type(value).__module__ == module and "__dict__" in dir(type(value)):
                paths |= {id(part): f"{module}:{name}.{inner}" for inner, part in vars(value).items()}
    return paths


def _reduce_array(array: np.ndarray) -> Any:
    """A view stays one, since code may write through it."""
    base = array.base
    if type(base) is np.ndarray and base.flags.forc and array.flags.writeable and 0 < base.nbytes <= LARGEST_VIEWED:
        return np.ndarray, (array.shape, array.dtype, base, array.ctypes.data - base.ctypes.data, array.strides)
    return NotImplemented


def _reduce_part_of_python(item: Any) -> Any:
    """What a pickle cannot hold, or would tie to the original, or None."""
    if isinstance(item, types.CodeType):  # cloudpickle would drop the file's name, and so spoil tracebacks
        return marshal.loads, (marshal.dumps(item),)
    if isinstance(item, types.CellType):
        return types.CellType, (), cell_contents(item), None, None, thawing.fill_cell
    if isinstance(item, functools.cached_property):
        return functools.cached_property, (item.func,), {"attrname": item.attrname}
    if isinstance(item, CACHED_FUNCTION) and not goes_by_name(item):  # type: ignore[arg-type]
        return (
            thawing.new_cache,
            (item.__wrapped__, item.cache_parameters()),
            _cached_calls(item),
            None,
            None,
            thawing.fill_cache,
        )
    if isinstance(item, enum.Enum) and not goes_by_name(type(item)):
        arguments: tuple = getattr(item, "__getnewargs__", tuple)()
        return thawing.new_member, (type(item), item._member_type_, arguments, item.name), vars(item)  # type: ignore[attr-defined]
    if isinstance(item, weakref.WeakKeyDictionary):  # the cache of a `singledispatch` function
        return weakref.WeakKeyDictionary, (dict(item),)
    if type(item) is np.vectorize:
        return object.__new__, (np.vectorize,), vars(item) | {"_ufunc": {}}  # without its cache
    if isinstance(item, TypeVar):
        return TypeVar, (item.__name__,)
    return None


def _cached_calls(function: Any) -> dict[tuple, object]:
    """What a cache holds, which may be data that was drawn once. Only the garbage collector can show its keys."""
    if function.cache_parameters()["typed"]:  # its keys hold the arguments' types too
        return {}
    tables = [table for table in gc.get_referents(function) if type(table) is dict and table is not vars(function)]
    calls = {}
    for key in list(tables[-1]):
        parts = key if type(key) is tuple else (key,)
        # A bare marker stands between the positional arguments, and the names and values of the others.
        marker = next((place for place, part in enumerate(parts) if type(part) is object), len(parts))
        named = tuple(zip(parts[marker + 1 :: 2], parts[marker + 2 :: 2], strict=True))
        calls[parts[:marker], named] = function(*parts[:marker], **dict(named))
    return calls


def _reduce_class(kind: type) -> tuple:
    own = {"__qualname__": kind.__qualname__}
    for name, value in vars(kind).items():
        if name not in MADE_WITH_A_CLASS and not isinstance(value, types.MemberDescriptorType):  # a slot
            own[name] = value
    first = {name: own[name] for name in NEEDED_TO_MAKE_A_CLASS if name in own}
    registered = []
    if isinstance(kind, abc.ABCMeta):
        registered = [reference() for reference in abc._get_dump(kind)[0]]  # type: ignore[attr-defined]
    return (
        thawing.new_class,
        (type(kind), kind.__name__, kind.__bases__, first),
        (own, registered),
        None,
        None,
        thawing.fill_class,
    )


class _Namespace:
    """Thaws as an empty module, which the copies of that module's functions share as their globals."""

    def __init__(self, scope: dict[str, Any]) -> None:
        self._scope = scope

    def __reduce__(self) -> tuple:
        return thawing.new_module, ({name: self._scope.get(name) for name in ("__name__", "__package__", "__file__")},)


class _Unpickler(pickle.Unpickler):
    def __init__(self, frozen: bytes, shared: list[Any]) -> None:
        super().__init__(io.BytesIO(frozen))
        self._shared = shared

    def find_class(self, module: str, name: str) -> Any:
        found = super().find_class(module, name)
        return self._shared.__getitem__ if found is _shared else found


def _shared(place: int) -> None:
    """Only a marker, which `_Unpickler` replaces."""
