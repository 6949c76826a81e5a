"""Turn what users pass into checked float arrays that share no memory with theirs."""

import numbers
import reprlib
from typing import Any

import numpy as np
from scipy import sparse

from .errors import InputError
from .types import Array, Matrix

MAX_STATE = 50_000_000  # numbers in the states of all replications together: 400 MB, and a run holds up to 35 copies
MAX_AGENTS = 1_000_000
MAX_SAMPLES = 10**18  # so that a count plus one more batch fits in 64 bits
MAX_MAGNITUDE = 1e100  # so that products of a game's numbers do not overflow


def check_size(what: str, count: float, limit: int = MAX_STATE) -> None:
    if count > limit:
        raise InputError(f"{what} would hold {count:,.0f} numbers, above the limit of {limit:,}; use a smaller problem")


def floats(name: str, value: Any, *, infinite: bool = False) -> Array:
    """A dense copy of `value`, free of NaN and, unless allowed, of infinities."""
    if sparse.issparse(value):
        check_size(name, np.prod(value.shape, dtype=float))
        value = value.toarray()
    try:
        raw = np.asarray(value)
        if raw.dtype.kind not in "biufO" or value is None:
            raise TypeError
        array = raw.astype(float)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{name} must be real numbers, in rows of equal length; got {reprlib.repr(value)}") from None
    bad = ~(np.abs(array) <= MAX_MAGNITUDE) & ~(np.isinf(array) & infinite)
    if bad.any():
        index = np.argwhere(bad)[0].tolist()
        raise InputError(f"{name}{index or ''} is {array[tuple(index)]}; give a finite number, below 1e100 in size")
    return array


def vector(name: str, value: Any, size: int | None, per: str, *, fill: bool = False, infinite: bool = False) -> Array:
    """A flat vector from a list, a row or a column. With `fill`, one number stands for all entries."""
    array = floats(name, value, infinite=infinite)
    if sum(extent > 1 for extent in array.shape) > 1:
        raise InputError(f"{name} has shape {array.shape}; give a vector with one entry per {per}")
    if size is not None and array.size != size:
        if fill and array.size == 1:
            return np.full(size, array.item())
        raise InputError(f"{name} has {array.size} entries; give {size}, one per {per}")
    return array.ravel()


def nonnegative(name: str, array: Array) -> Array:
    if (array < 0).any():
        raise InputError(f"{name} has the negative value {array.min():g}; it must be 0 or more")
    return array


def matrix(name: str, value: Any, columns: int, per: str = "variable", *, square: bool = False) -> Matrix:
    """A matrix that stays sparse if it was. A flat list is a single row."""
    if sparse.issparse(value):
        check_size(name, max(value.shape))
        result = value.reshape(1, -1) if value.ndim == 1 else value
    else:
        result = np.atleast_2d(floats(name, value))
    if result.ndim != 2 or result.shape[1] != columns or (square and result.shape[0] != columns):
        wanted = f"{columns} x {columns}" if square else f"rows of {columns}"
        raise InputError(f"{name} has shape {result.shape}; give {wanted} entries, one column per {per}")
    if sparse.issparse(result):
        result = sparse.csr_array(result, copy=True)
        result.data = floats(f"{name}'s stored entries", result.data)
        result.sum_duplicates()
    return result


def number(name: str, value: Any, low: float = 0, high: float = np.inf, *, above: bool = False) -> float:
    """One finite number in [low, high), or in (low, high) with `above`."""
    array = floats(name, value)
    if array.size != 1 or not (low <= array.item() < high) or (above and array.item() == low):
        bounds = f"{'above' if above else 'at least'} {low:g}" + (f" and below {high:g}" if high < np.inf else "")
        raise InputError(f"{name} must be one number, {bounds}; got {reprlib.repr(value)}")
    return float(array.item())


def integer(name: str, value: Any, low: int = 0, high: int = MAX_SAMPLES) -> int:
    whole = isinstance(value, numbers.Integral) or (isinstance(value, float) and value.is_integer())
    if not whole or isinstance(value, bool) or not low <= int(value) <= high:
        raise InputError(f"{name} must be a whole number from {low} to {high:,}; got {reprlib.repr(value)}")
    return int(value)


def check_functions(**functions: object) -> None:
    for name, value in functions.items():
        if value is not None and not callable(value):
            raise InputError(f"{name} must be a function, or None; got {reprlib.repr(value)}")


def returned(name: str, value: Any, shape: tuple[int, ...]) -> Array:
    """What a user's function returned, in the shape that it should have. NaN passes: the run reports it."""
    if type(value) is np.ndarray and value.shape == shape and value.dtype == float:
        return value.copy()
    try:
        array = np.asarray(value.toarray() if sparse.issparse(value) else value)
    except ValueError:
        array = np.asarray(None)
    if array.dtype.kind not in "biuf":
        raise InputError(f"{name} returned {reprlib.repr(value)}; it must return real numbers of shape {shape}")
    if array.shape != shape and np.squeeze(array).shape != tuple(extent for extent in shape if extent != 1):
        raise InputError(f"{name} returned shape {array.shape}; it must return shape {shape}")
    return array.astype(float).reshape(shape)
