"""What a method may use, and the counting of what it costs."""

import reprlib
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..base.errors import InputError, NotApplicable
from ..base.inputs import integer
from ..base.streams import stream
from ..base.types import Array, Scalars, Seed
from ..games.game import Game
from ..games.oracle import Oracle
from ..games.samplers import Drawn, Sampler
from .links import Links
from .splitting import Laplacian, Splitting

METHOD_STREAM = (0, 0, 0, 1)  # beside that of the links, and independent of it and of the noise


class NeedsOneReplication(BaseException):
    """A method that was given several replications at once asked for the stream of one. It is no error."""


class BudgetSpent(Exception):
    """The iteration under way would go over a budget, so it is dropped."""


class BatchUse(NamedTuple):
    size: int
    is_shared: bool  # by several points


class Meter:
    """What one replication has used so far. Where links fail, rounds and numbers have an entry per replication."""

    def __init__(self, max_samples: int, max_rounds: int) -> None:
        self.max_samples = max_samples
        self.max_rounds = max_rounds
        self.samples = 0
        self.rounds: Scalars = 0
        self.numbers_sent: Scalars = 0
        # The two kinds of message that may reach an agent from beyond its neighbours.
        self.has_summed = False
        self.samples_when_told: int | None = None  # those used when actions were last sent
        self.has_tracked = False  # whether the method has asked for the terms of a total
        self.batches: list[BatchUse] | None = None  # given a list, it notes each noisy batch that is asked for

    def charge(self, samples: int, rounds: Scalars, numbers_sent: Scalars = 0) -> None:
        rounds = self.rounds + rounds
        if self.samples + samples > self.max_samples:
            raise BudgetSpent("max_samples")
        if (rounds.max() if isinstance(rounds, np.ndarray) else rounds) > self.max_rounds:
            raise BudgetSpent("max_rounds")
        self.samples += samples
        self.rounds = rounds
        self.numbers_sent = self.numbers_sent + numbers_sent


@dataclass(frozen=True)
class Batch:
    """Samples that have been drawn, to be used at points that are found later."""

    size: int
    drawn: Drawn = None
    rows: Oracle | None = None  # in its place: F on the chosen rows of a table
    is_exact: bool = False  # it has each row once


class Randomness:
    """What both kinds of method draw from: batches of samples, and a stream of their own."""

    def __init__(self, game: Game, sampler: Sampler | None, meter: Meter, seed: "Seed | None") -> None:
        self._game = game
        self._sampler = sampler
        self._meter = meter
        self._seed = seed  # None if there are several replications
        self._rng: np.random.Generator | None = None
        # Before each iteration, the engine sets S_k and which replications still run.
        self._batch = 1
        self._wanted = np.array(True)

    @property
    def rng(self) -> np.random.Generator:
        """This replication's own stream, for random steps and agents that sleep. Its noise and links stay the same.

        A sleeping agent's messages are still sent and counted. To silence edges, use the option `links`.
        """
        if self._seed is None:
            raise NeedsOneReplication
        if self._rng is None:
            self._rng = stream(self._seed, 0, *METHOD_STREAM)
        return self._rng

    @property
    def scenarios(self) -> int:
        """The number of rows in the table of a game from `Game.from_scenarios`."""
        count = self._game.oracle.scenarios
        if count is None:
            raise NotApplicable(
                f"this method needs a table of scenarios, and the game {self._game.name!r} has none;"
                " build the game with Game.from_scenarios"
            )
        return count

    def draw(self, batch: int | None = None, *, rows: ArrayLike | None = None) -> Batch:
        """A fresh batch of S_k or `batch` samples, or exactly those `rows` of the table, to use at any later points.

        Each use costs its samples. Without noise, every batch gives the exact F.
        """
        if rows is None:
            size = self._size(batch, is_shared=True)
            return Batch(size, self._sampler.draw(size) if self._sampler else None)
        if batch is not None:
            raise InputError("draw takes a size or rows, not both; write ops.draw(10) or ops.draw(rows=[0, 3])")
        chosen = _row_numbers(rows, self.scenarios)
        oracle = self._game.oracle.on_rows(chosen) if self._sampler else None
        is_exact = len(chosen) == self.scenarios == len(np.unique(chosen))
        return Batch(len(chosen), rows=oracle, is_exact=is_exact)

    def _size(self, batch: int | Batch | None, is_shared: bool = False) -> int:
        if isinstance(batch, Batch):
            if batch.is_exact:
                return batch.size
            size = batch.size
            is_shared = True
        else:
            size = self._batch if batch is None else integer("batch", batch, 1)
        if self._meter.batches is not None:
            self._meter.batches.append(BatchUse(size, is_shared))
        return size

    def _sampled(self, sampler: Sampler, known: Array, batch: int | Batch | None, size: int) -> Array:
        if isinstance(batch, Batch):
            return sampler.at(known, batch.drawn, self._wanted)
        return sampler(known, size, self._wanted)


def _row_numbers(rows: ArrayLike, count: int) -> Array:
    chosen = np.ravel(rows)
    if chosen.dtype.kind not in "iu" or not chosen.size or chosen.min() < 0 or chosen.max() >= count:
        raise InputError(
            f"rows must be one or more whole numbers from 0 to {count - 1}, as in ops.draw(rows=range(ops.scenarios));"
            f" got {reprlib.repr(rows)}"
        )
    return chosen


class Operators(Randomness):
    """A method's view of the game. States have shape (state size, replications); treat them as read-only.

    Attributes
    ----------
    step : ndarray
        The diagonal of Psi^-1, ready to multiply a state.
    L : float
        A Lipschitz constant of ``step * V`` in the Psi-norm.
    sum_rounds : int
        The rounds that a sum over all agents takes while every link is up.

    Examples
    --------
    >>> from vgne_bench import Method, load_game, solve
    >>> class ThreeSamples(Method):
    ...     def step(self, ops, state, k):
    ...         return (ops.J(state[0] - ops.step * ops.V(state[0], batch=3)),)
    >>> solve(load_game("harker"), ThreeSamples, iterations=10, tol=0).samples
    30
    """

    def __init__(
        self,
        splitting: Splitting,
        sampler: Sampler | None,
        meter: Meter,
        links: Links | None = None,
        seed: "Seed | None" = 0,
    ) -> None:
        super().__init__(splitting.game, sampler, meter, seed)
        self.step = splitting.psi_inverse
        self.L = splitting.step_sizes.L
        self._splitting = splitting
        self._network = splitting.network
        self._traffic = splitting.network.traffic
        self._links = links

    @property
    def sum_rounds(self) -> int:
        return self._network.rounds_for_a_sum

    def V(self, x: Array, batch: int | Batch | None = None) -> Array:
        """The operator at x, on a fresh batch of S_k or `batch` samples, or on a batch from `draw`.

        It costs those samples, or 1 without noise, and a round.
        """
        size = self._size(batch)
        laplacian = self._exchange(size, points=1)
        F = None
        if isinstance(batch, Batch) and batch.rows is not None:
            oracle = batch.rows.on_estimates(self._game.blocks) if self._network.partial else batch.rows
            F = oracle.mean(self._splitting.known_actions(x))
        elif self._sampler:
            F = self._sampled(self._sampler, self._splitting.known_actions(x), batch, size)
        return self._splitting.V(x, F, laplacian)

    def V_pair(self, x: Array, y: Array, batch: int | None = None) -> tuple[Array, Array]:
        """The operator at two points on one fresh batch. It costs its samples twice, and one round."""
        if isinstance(batch, Batch):
            raise InputError("V_pair draws its own batch; give a drawn one to V, at each point")
        splitting = self._splitting
        size = self._size(batch, is_shared=True)
        laplacian = self._exchange(size, points=2)
        at_x = at_y = None
        if self._sampler:
            at_x, at_y = self._sampler.pair(splitting.known_actions(x), splitting.known_actions(y), size, self._wanted)
        return splitting.V(x, at_x, laplacian), splitting.V(y, at_y, laplacian)

    def J(self, x: Array, scale: Array | float | None = None) -> Array:
        """The resolvent for the steps ``scale * step``. It is local, so it costs nothing."""
        return self._splitting.J(x, scale)

    def coupling(self, x: Array) -> Array:
        """(0, 0, Du + Lap mu), for preconditioned methods. It costs a round, but on edges it is local: Du + mu."""
        if not self._network.on_edges:
            self._meter.charge(0, 1, self._traffic.per_coupling)
        return self._splitting.coupling(x)

    def norms(self, *states: Array) -> list[Array]:
        """The Psi-norm of each state, per replication. It costs one sum over all agents."""
        self._sum_over_agents(len(states))
        return [self._splitting.norm(x) for x in states]

    def inner(self, x: Array, y: Array) -> Array:
        """<x, Psi y>, per replication; multiply a value of V by `step` first. It costs one sum over all agents."""
        self._sum_over_agents(1)
        return self._splitting.inner(x, y)

    def gram(self, *states: Array) -> Array:
        """Every <x, Psi y> among the states, with shape (states, states, replications). It costs one sum."""
        count = len(states)
        self._sum_over_agents(count * (count + 1) // 2)
        # With the replications first and apart in memory, each is rounded as it would be alone.
        plain = np.array([x.T for x in states]).transpose(1, 0, 2).copy()
        weighted = np.array([self._splitting.psi(x).T for x in states]).transpose(1, 2, 0).copy()
        products = plain @ weighted
        return (products.transpose(1, 2, 0) + products.transpose(2, 1, 0)) / 2

    def _exchange(self, size: int, points: int) -> Laplacian | None:
        """Charge one round of messages about that many points. Where links fail, return that round's Laplacian."""
        samples = size if self._sampler else 1
        numbers = self._traffic.per_V
        laplacian = None
        if self._links:
            laplacian, edges_up = self._links.next_round()
            numbers = numbers - self._traffic.per_edge * (len(self._network.graph.edges) - edges_up)
        self._meter.charge(points * samples, 1, points * numbers)
        return laplacian

    def _sum_over_agents(self, numbers: int) -> None:
        rounds = self._links.rounds_for_a_sum() if self._links else self.sum_rounds
        self._meter.charge(0, rounds, numbers * self._traffic.per_sum)
        self._meter.has_summed = True
