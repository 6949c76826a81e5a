"""Forget what an object has cached, without altering it."""

import copy
from functools import cached_property
from typing import TypeVar

T = TypeVar("T")


def without_caches(original: T) -> T:
    """A shallow copy whose cached properties will be computed again."""
    twin = copy.copy(original)
    for name in list(vars(twin)):
        if isinstance(getattr(type(twin), name, None), cached_property):
            delattr(twin, name)
    return twin
