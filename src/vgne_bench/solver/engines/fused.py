"""Vectors for Numba on which +, - and * only build an expression. `store` then runs it as one loop.

Numba's own array arithmetic allocates and counts references at each line of an update rule, which is slow on small
games. These vectors are bare pointers, so their arrays must outlive them.
"""

import operator
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numba import carray, types
from numba.extending import intrinsic, overload, register_jitable

from ..inputs import Array

INLINED = {"forceinline": True, "error_model": "numpy"}


class Vector(NamedTuple):
    data: Any


class Sum(NamedTuple):
    left: Any
    right: Any


class Difference(NamedTuple):
    left: Any
    right: Any


class Product(NamedTuple):
    left: Any
    right: Any


OPERATIONS: dict[Any, Callable[[Any, Any], Any]] = {Sum: operator.add, Difference: operator.sub, Product: operator.mul}


def _node(numba_type: Any) -> Any:
    return getattr(numba_type, "instance_class", None)


def _defer(node: Any) -> None:
    @overload(OPERATIONS[node], jit_options=INLINED)
    def build(left, right):  # type: ignore[no-untyped-def]  # Numba compares this signature with the lambda's
        if {_node(left), _node(right)} & {Vector, *OPERATIONS}:
            return lambda left, right: node(left, right)


for _operation in OPERATIONS:
    _defer(_operation)


def entry(expression: Any, k: int) -> float:
    """Entry k of an expression, in compiled code."""
    raise NotImplementedError


@overload(entry, jit_options=INLINED)
def _entry(expression, k):  # type: ignore[no-untyped-def]
    if _node(expression) is Vector:
        return lambda expression, k: expression.data[k]
    if operation := OPERATIONS.get(_node(expression)):
        return lambda expression, k: operation(entry(expression.left, k), entry(expression.right, k))
    return lambda expression, k: expression


@intrinsic
def _pointer(typing_context: Any, array: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return context.make_array(array)(context, builder, arguments[0]).data

    return types.CPointer(array.dtype)(array), generate


@register_jitable(**INLINED)
def vector(array: Array) -> Vector:
    return Vector(_pointer(array))


@register_jitable(**INLINED)
def row(array: Array, index: int) -> Array:
    """A view that counts no references."""
    return carray(_pointer(array), array.shape)[index]


@register_jitable(**INLINED)
def store(expression: Any, array: Array) -> None:
    for k in range(np.uint64(len(array))):
        array[k] = entry(expression, k)
