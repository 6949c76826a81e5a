"""Run a method on many seeds at once, in such a way that they cannot mix.

The method sees the arrays of a run with one replication. Each of these stands for one array per seed, and whatever the
method does to it is done to each seed's own. So a norm of a whole state is still one seed's norm. If the seeds would
take different paths through the method's code, the batch is given up, and each seed runs alone.
"""

import functools
import operator
from collections.abc import Callable
from typing import Any, NoReturn

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin
from numpy.lib.stride_tricks import as_strided

from ..base.types import Array
from ..solver.method import Method
from ..solver.operators import BudgetSpent, Operators

# Besides the ufuncs, with this many arguments.
ENTRY_BY_ENTRY: dict[object, int] = {np.where: 3, np.clip: 3, np.full_like: 2, np.zeros_like: 1, np.ones_like: 1}


class SeedsDiffer(BaseException):
    """What the method does cannot be done for all seeds at once. Its own `except Exception` must not swallow this."""


class SeedsApart(Method):
    """To an engine, a method with a column per seed. Its state is the iterates, and then the method's own state."""

    def __init__(self, method: Method, seeds: int) -> None:
        self._method = method
        self._seeds = seeds

    def init(self, ops: Operators, x: Array) -> Any:
        own_ops: Any = _Operators(ops, self._seeds)
        self._ops = own_ops
        return x, self._method.init(own_ops, _from_columns(x))

    def step(self, ops: Operators, state: Any, k: int) -> Any:
        own: Any = self._method.step(self._ops, state[1], k)
        if not isinstance(own, tuple):
            raise SeedsDiffer
        return _to_columns(own[0], self._seeds), own


class _Operators:
    """The engine's operators, which keep their columns apart. They do the costly work for all seeds in one call."""

    def __init__(self, ops: Operators, seeds: int) -> None:
        self._seeds = seeds
        for name in dir(ops):
            if not name.startswith("_"):
                value = getattr(ops, name)
                setattr(self, name, functools.partial(self._call, value) if callable(value) else _from_columns(value))

    def _call(self, function: Callable[..., object], *given: object, **named: object) -> object:
        arguments = [_to_columns(value, self._seeds) for value in given]
        keywords = {name: _to_columns(value, self._seeds) for name, value in named.items()}
        try:
            return _from_columns(function(*arguments, **keywords))
        except BudgetSpent:
            raise
        except Exception as error:  # which may concern one seed only
            raise SeedsDiffer from error


def _from_columns(value: Any) -> Any:
    if type(value) in (list, tuple):
        return type(value)(map(_from_columns, value))
    if type(value) is np.ndarray:
        return PerSeed(np.asfortranarray(value)[..., None, :])
    return value


def _to_columns(value: Any, seeds: int) -> Any:
    if type(value) is PerSeed:
        values = value.values
        return np.ascontiguousarray(values.squeeze(-2) if values.ndim > 1 else values)
    if isinstance(value, np.ndarray) and value.ndim:
        return np.repeat(value, seeds, axis=-1)
    return value


class PerSeed(NDArrayOperatorsMixin):
    """An array or a number for each seed. The last axis of `values` is the seeds', and the method cannot reach it."""

    def __init__(self, values: Array) -> None:
        self.values = values

    def _first(self) -> Any:
        return self.values[..., 0][()]

    def __array_ufunc__(self, ufunc: np.ufunc, how: str, *operands: object, **options: Any) -> object:
        if how != "__call__" or ufunc.signature or ufunc.nout > 1 or not options.keys() <= {"out", "where"}:
            return _for_each_seed(self, getattr(ufunc, how), *operands, **options)
        if options:
            (target,) = options.get("out", [None])
            if type(target) is not PerSeed:
                raise SeedsDiffer
            out = target.values if target.ndim else None  # += replaces a number
            options = {"out": out, "where": _with_seed_axis(options.get("where", True))}
        return _entry_by_entry(ufunc, operands, options)

    def __array_function__(self, function: Callable[..., Any], _: object, given: tuple, named: dict) -> object:
        if len(given) == ENTRY_BY_ENTRY.get(function) and not named and type(given[0]) is PerSeed:
            return _entry_by_entry(function, given, {})
        return _for_each_seed(self, function, *given, **named)

    def __getattr__(self, name: str) -> object:
        if name.startswith("__"):  # NumPy asks for these to get at the memory
            raise AttributeError(name)
        if callable(getattr(self._first(), name)):
            return functools.partial(_for_each_seed, self, getattr(self.__class__, name), self)
        return _for_each_seed(self, getattr, self, name)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.values.shape[:-1]

    @property
    def ndim(self) -> int:
        return self.values.ndim - 1

    @property  # type: ignore[misc]
    def __class__(self) -> type:
        """So that `isinstance` answers as it would for one seed."""
        return type(self._first())

    def __copy__(self, *_: object) -> "PerSeed":
        return PerSeed(self.values.copy(order="F"))

    __deepcopy__ = __copy__

    def __array__(self, *_: object, **__: object) -> NoReturn:
        raise SeedsDiffer


def _seed_by_seed(function: Callable[..., object]) -> Callable[..., object]:
    return lambda self, *given: _for_each_seed(self, function, self, *given)


for _function in (bool, float, int, len, repr, str, format, round, operator.index, operator.getitem, operator.setitem):
    setattr(PerSeed, f"__{_function.__name__}__", _seed_by_seed(_function))
PerSeed.__iter__ = lambda self: (self[row] for row in range(len(self)))  # type: ignore[attr-defined]


def _entry_by_entry(function: Callable[..., Array], operands: tuple, options: dict[str, object]) -> PerSeed:
    """All seeds can go at once. In Fortran's order each seed's entries lie together, as they would alone."""
    try:
        values = function(*map(_with_seed_axis, operands), **options)
    except Exception as error:  # which may concern one seed only
        raise SeedsDiffer from error
    return PerSeed(values if values is options.get("out") else np.asfortranarray(values))


def _with_seed_axis(operand: object) -> object:
    if type(operand) is PerSeed:
        return operand.values
    if operand is None or isinstance(operand, (int, float)):
        return operand
    return np.asarray(operand)[..., None]


def _for_each_seed(model: PerSeed, function: Callable[..., object], /, *given: object, **named: object) -> object:
    seeds = model.values.shape[-1]
    calls = zip(_split(given, seeds), _split(named, seeds), strict=True)
    try:
        return _joined([function(*arguments, **keywords) for arguments, keywords in calls])
    except Exception as error:
        raise SeedsDiffer from error


def _split(value: Any, seeds: int) -> list[Any]:
    """The value as each seed has it."""
    if type(value) is PerSeed:
        return list(value.values.transpose(-1, *range(value.ndim)))
    if type(value) in (list, tuple) and value:
        parts = [_split(part, seeds) for part in value]
        return list(map(type(value), zip(*parts, strict=True)))
    if type(value) is dict and value:
        return [dict(zip(value, own, strict=True)) for own in _split(tuple(value.values()), seeds)]
    if isinstance(value, np.ndarray):  # all seeds share it, so none may write to it
        value = np.broadcast_to(value, value.shape)
    return [value] * seeds


def _joined(results: list[Any]) -> object:
    first = results[0]
    if isinstance(first, list | tuple):
        return getattr(first, "_make", type(first))([_joined(list(parts)) for parts in zip(*results, strict=True)])
    if not isinstance(first, np.ndarray | np.generic):
        if any(result != first for result in results):
            raise SeedsDiffer
        return first
    if type(first) is np.ndarray and first.base is not None and first.base is results[-1].base:
        return _as_view(results)
    return PerSeed(np.array([result.T for result in results]).T)


def _as_view(views: list[Array]) -> PerSeed:
    """A slice or a transpose must stay a view, since the method may write through it."""
    first = views[0]
    gaps = set(np.diff([view.ctypes.data for view in views]).tolist())
    if len(gaps) > 1 or any(view.shape != first.shape or view.strides != first.strides for view in views):
        raise SeedsDiffer
    return PerSeed(as_strided(first, (*first.shape, len(views)), (*first.strides, *gaps)))
