"""What a method may use, and the counting of what it costs."""

from functools import cached_property

import numpy as np
from scipy.sparse.csgraph import shortest_path

from .games.oracle import Sampler
from .inputs import Array
from .splitting import Splitting


class BudgetSpent(Exception):
    """The iteration under way would go over a budget, so it is dropped."""


class Meter:
    """Samples and communication rounds used so far, per replication."""

    def __init__(self, max_samples: int, max_rounds: int) -> None:
        self.max_samples, self.max_rounds = max_samples, max_rounds
        self.samples = self.rounds = 0

    def charge(self, samples: int, rounds: int) -> None:
        if self.samples + samples > self.max_samples:
            raise BudgetSpent("max_samples")
        if self.rounds + rounds > self.max_rounds:
            raise BudgetSpent("max_rounds")
        self.samples += samples
        self.rounds += rounds


class Operators:
    """A method's view of the game. States have shape (state size, replications); treat them as read-only.

    Attributes
    ----------
    step : ndarray
        The diagonal of Psi^-1, ready to multiply a state.
    L : float
        A Lipschitz constant of ``step * V`` in the Psi-norm.
    """

    def __init__(self, splitting: Splitting, sampler: Sampler | None, meter: Meter) -> None:
        self.step, self.L = splitting.step, splitting.steps.L
        self._splitting, self._sampler, self._meter = splitting, sampler, meter
        self._batch = 1
        self._wanted = np.array(True)

    def V(self, x: Array) -> Array:
        """The operator at x, on a fresh batch. Costs one round, and the batch's samples (one if noise is off)."""
        self._meter.charge(self._batch, 1)
        if self._sampler is None:
            return self._splitting.V(x)
        return self._splitting.V(x, self._sampler(x[self._splitting.u], self._batch, self._wanted))

    def J(self, x: Array, scale: Array | None = None) -> Array:
        """The resolvent for the steps ``scale * step``. It is local, so it costs nothing."""
        return self._splitting.J(x, scale)

    def coupling(self, x: Array) -> Array:
        """(0, 0, Du + Lap mu), for preconditioned methods. Costs one round."""
        self._meter.charge(0, 1)
        return self._splitting.coupling(x)

    def norms(self, *states: Array) -> list[Array]:
        """The Psi-norm of each state, per replication. Costs the rounds that a sum needs to cross the graph."""
        self._meter.charge(0, self._diameter)
        return [self._splitting.norm(x) for x in states]

    @cached_property
    def _diameter(self) -> int:
        """By two sweeps, which is exact on rings, trees and complete graphs, and never too high."""
        weights = self._splitting.game.graph.weights
        far_end = shortest_path(weights, unweighted=True, indices=0).argmax()
        return int(shortest_path(weights, unweighted=True, indices=far_end).max())
