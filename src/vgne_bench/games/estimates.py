"""F under partial information: each agent computes its own block at its own estimate of all of u.

The estimates E have shape (agents, variables, columns), and a value has shape (variables, columns). Where all estimates
equal u, the mean and the samples are those of the ordinary oracle at u, on the same seed.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np
from scipy import sparse

from ..base.streams import normal_draws
from ..base.types import Array, Matrix, Seed
from .samplers import GaussianSampler, Perturbed, Sampler


class OnEstimates(ABC):
    @abstractmethod
    def mean(self, E: Array) -> Array:
        """Agent i's block of F(E[i]), for every i."""

    @abstractmethod
    def sampler(self, seed: Seed, replications: int, blocks: Sequence[slice]) -> Sampler:
        """A noisy oracle on fresh streams, which takes E in place of u."""


class GaussianOnEstimates(OnEstimates):
    def __init__(self, perturbed: Perturbed, constants: list[Array]) -> None:
        self._perturbed = perturbed
        self._constants = constants

    def mean(self, E: Array) -> Array:
        return self._perturbed(E, 0.0, self._constants)

    def sampler(self, seed: Seed, replications: int, blocks: Sequence[slice]) -> Sampler:
        return GaussianSampler(self._perturbed, self._constants, normal_draws(seed, replications, blocks), replications)


def owners(blocks: Sequence[slice]) -> Array:
    """The agent of each variable."""
    return np.repeat(np.arange(len(blocks)), [block.stop - block.start for block in blocks])


def on_own_estimate(matrix: Matrix, blocks: Sequence[slice]) -> Matrix:
    """A square matrix, widened so that each row acts on its owner's part of E.reshape(-1, columns)."""
    entries = sparse.coo_array(matrix)
    size = matrix.shape[0]
    places = owners(blocks)[entries.row] * size + entries.col
    return sparse.csr_array((entries.data, (entries.row, places)), shape=(size, len(blocks) * size))
