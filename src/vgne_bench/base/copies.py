"""Private copies of a user's objects, with their classes, functions, globals and helper modules as they are now.

Nothing that is done to a copy reaches the original or another copy, and a worker needs none of the user's files.
"""

import builtins
import functools
import importlib
import io
import marshal
import pickle
import pkgutil
import types
import warnings
from typing import Any, Generic, TypeVar

import cloudpickle
from cloudpickle.cloudpickle import _dynamic_class_reduce  # type: ignore[import-untyped]

from .errors import describe
from .fingerprint import attributes, cell_contents, imported_modules, used_globals
from .libraries import goes_by_name, has_library_globals, library_name

Value = TypeVar("Value")
CACHED_FUNCTION = type(functools.cache(len))
FUNCTION_ATTRIBUTES = ("__name__", "__qualname__", "__module__", "__doc__", "__defaults__", "__kwdefaults__")


def private_copy(value: Value) -> Value:
    return Frozen(value).thaw()


class Frozen(Generic[Value]):
    """A value as it is at one moment. Each `thaw` gives a new copy.

    Attributes
    ----------
    names : set of str
        What a copy looks up where it is used, as "module:name": the parts of libraries, and imports inside functions.
    problem : str or None
        Why a part, such as a lock or an open file, is shared with the original. Then no other process can thaw it.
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

    def reducer_override(self, item: Any) -> Any:
        if isinstance(item, types.ModuleType) and goes_by_name(item):
            self.names.add(f"{item.__name__}:")
        elif isinstance(item, types.FunctionType | type) and goes_by_name(item):
            self.names.add(f"{item.__module__}:{item.__qualname__}")
        elif isinstance(item, types.FunctionType | types.ModuleType | type):
            return self._reduce_code(item)
        else:
            return self._reduce_object(item)
        return super().reducer_override(item)

    def _reduce_code(self, item: types.FunctionType | types.ModuleType | type) -> tuple:
        if isinstance(item, type):
            return _reduce_class(item)
        if isinstance(item, types.ModuleType):
            return _same, (self._namespace(vars(item)),), attributes(item)
        self.names.update(f"{module.__name__}:" for module in imported_modules(item))
        home = item.__globals__["__name__"] if has_library_globals(item) else self._namespace(item.__globals__)
        own = vars(item) | {name: getattr(item, name) for name in FUNCTION_ATTRIBUTES}
        return _function, (item.__code__, home, item.__closure__), (own, used_globals(item)), None, None, _fill_function

    def _reduce_object(self, item: Any) -> Any:
        if isinstance(item, types.CodeType):  # cloudpickle would drop the file's name, and so spoil tracebacks
            return marshal.loads, (marshal.dumps(item),)
        if isinstance(item, types.BuiltinFunctionType):
            return NotImplemented
        if isinstance(item, types.CellType):
            return types.CellType, (), cell_contents(item), None, None, _fill_cell
        if isinstance(item, functools.cached_property):
            return functools.cached_property, (item.func,), {"attrname": item.attrname}
        if isinstance(item, CACHED_FUNCTION) and not goes_by_name(item):  # type: ignore[arg-type]
            return _cached, (item.__wrapped__, item.cache_parameters())
        name_in_library = library_name(item)
        if name_in_library is not None:
            return pkgutil.resolve_name, (name_in_library,)
        try:
            reducer = self.dispatch_table.get(type(item))
            reduced = reducer(item) if reducer else item.__reduce_ex__(pickle.HIGHEST_PROTOCOL)
            if isinstance(reduced, str):  # a name, which may lead nowhere
                pickle.dumps(item)
        except Exception as error:
            self.problem = describe(error)
            self.shared.append(item)
            return _shared, (len(self.shared) - 1,)
        return reduced

    def _namespace(self, scope: dict[str, Any]) -> "_Namespace":
        return self._namespaces.setdefault(id(scope), _Namespace(scope))


def _reduce_class(kind: type) -> tuple:
    make, (*arguments, _, extra), (own, slots), *rest = _dynamic_class_reduce(kind)
    # cloudpickle drops what equals the inherited value. But a class declares a theorem by repeating `limit`.
    for name, value in attributes(kind).items():
        if any(name in vars(base) and vars(base)[name] is value for base in kind.__mro__[1:]):
            own[name] = value
    # In place of None would be the id by which cloudpickle finds the original.
    return make, (*arguments, None, extra), (own, slots), *rest


class _Namespace:
    """Thaws as an empty module, which the copies of that module's functions share as their globals."""

    def __init__(self, scope: dict[str, Any]) -> None:
        self._scope = scope

    def __reduce__(self) -> tuple:
        return _module, ({name: self._scope.get(name) for name in ("__name__", "__package__", "__file__")},)


class _Unpickler(pickle.Unpickler):
    def __init__(self, frozen: bytes, shared: list[Any]) -> None:
        super().__init__(io.BytesIO(frozen))
        self._shared = shared

    def find_class(self, module: str, name: str) -> Any:
        found = super().find_class(module, name)
        return self._shared.__getitem__ if found is _shared else found


def _shared(place: int) -> None:
    """Only a marker, which `_Unpickler` replaces."""


def _same(value: Value) -> Value:
    return value


def _module(identity: dict[str, Any]) -> types.ModuleType:
    module = types.ModuleType(identity["__name__"] or "")
    vars(module).update(identity, __name__=module.__name__, __builtins__=builtins)
    return module


def _function(code: types.CodeType, home: types.ModuleType | str, closure: tuple | None) -> types.FunctionType:
    module = importlib.import_module(home) if isinstance(home, str) else home
    return types.FunctionType(code, vars(module), closure=closure)


def _fill_function(function: types.FunctionType, state: tuple[dict[str, Any], dict[str, Any]]) -> None:
    own, used = state
    for name, value in own.items():
        setattr(function, name, value)
    function.__globals__.update(used)


def _fill_cell(cell: types.CellType, contents: tuple) -> None:
    if contents:
        cell.cell_contents = contents[0]


def _cached(function: types.FunctionType, parameters: dict[str, Any]) -> object:
    return functools.lru_cache(**parameters)(function)
