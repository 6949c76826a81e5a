"""Noisy oracles, with a random stream per column. Columns that are not `wanted` may hold anything."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator

import numpy as np

from ..base.linalg import columns
from ..base.streams import stream
from ..base.types import Array, Seed

# (points, standard normals, the oracle's constants) -> one draw of F
Perturbed = Callable[[Array, Array | float, list[Array]], Array]
# (points, a stream per column, the batch size, the columns wanted) -> the mean of a batch for each column
Batches = Callable[[Array, list[np.random.Generator], int, Array], Array]


class Sampler(ABC):
    @abstractmethod
    def __call__(self, u: Array, size: int, wanted: Array) -> Array:
        """The mean of `size` fresh draws of F."""

    @abstractmethod
    def pair(self, u: Array, v: Array, size: int, wanted: Array) -> tuple[Array, Array]:
        """The same at two points, on the same draws."""

    @abstractmethod
    def draw(self, size: int) -> Callable[[Array, Array], Array]:
        """One fresh batch, as a function of (u, wanted) that can be called any number of times."""


class GaussianSampler(Sampler):
    """For noise that enters linearly: the mean of S draws is one draw, its deviation over sqrt(S)."""

    def __init__(self, perturbed: Perturbed, constants: list[Array], normals: Iterator[Array], width: int) -> None:
        self._perturbed = perturbed
        self._normals = normals
        self._widened = [columns(values[:, 0], width) for values in constants]

    def __call__(self, u: Array, size: int, wanted: Array) -> Array:
        return self._perturbed(u, next(self._normals) * size**-0.5, self._widened)

    def pair(self, u: Array, v: Array, size: int, wanted: Array) -> tuple[Array, Array]:
        batch = self.draw(size)
        return batch(u, wanted), batch(v, wanted)

    def draw(self, size: int) -> Callable[[Array, Array], Array]:
        normals = next(self._normals) * size**-0.5
        return lambda u, wanted: self._perturbed(u, normals, self._widened)


class StreamSampler(Sampler):
    """For a user's code, which is handed the streams themselves."""

    def __init__(self, batches: Batches, seed: Seed, replications: int) -> None:
        self._batches = batches
        self._streams = [stream(seed, r) for r in range(replications)]

    def __call__(self, u: Array, size: int, wanted: Array) -> Array:
        return self._batches(u, self._streams, size, wanted)

    def pair(self, u: Array, v: Array, size: int, wanted: Array) -> tuple[Array, Array]:
        return self._batches(u, copy.deepcopy(self._streams), size, wanted), self(v, size, wanted)

    def draw(self, size: int) -> Callable[[Array, Array], Array]:
        seeds = [int(rng.integers(2**63)) for rng in self._streams]
        return lambda u, wanted: self._batches(u, [stream(seed) for seed in seeds], size, wanted)
