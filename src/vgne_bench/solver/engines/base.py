"""What the loop asks of an engine, and the stepping that the interpreted engines share."""

import time
from collections.abc import Iterator, Sequence
from typing import NamedTuple, Protocol

from ..inputs import Array
from ..operators import BudgetSpent, Meter
from ..plan import Plan


class Snapshot(NamedTuple):
    iterations: int
    x: Array  # (state size, replications)
    samples: int
    rounds: int
    seconds: float


class Engine(Protocol):
    name: str

    def advance(self, marks: Sequence[int], running: Array) -> Iterator[Snapshot]:
        """Iterate, yielding the state at each mark. Columns that are not `running` may hold anything.

        When a budget runs out, yield the last whole iteration, even if a second time, and raise BudgetSpent.
        """


class Interpreted:
    """An engine that takes one iteration at a time."""

    def __init__(self, plan: Plan) -> None:
        self.plan, self.meter = plan, Meter(plan.max_samples, plan.max_rounds)
        self._k, self._seconds = 0, 0.0

    def iterate(self, k: int, batch: int, running: Array) -> None:
        """Take iteration k, or raise and leave the iterate as it was."""
        raise NotImplementedError

    def iterate_now(self) -> Array:
        raise NotImplementedError

    def advance(self, marks: Sequence[int], running: Array) -> Iterator[Snapshot]:
        meter = self.meter
        for mark in marks:
            spent, started = (meter.samples, meter.rounds), time.perf_counter()
            stop: BudgetSpent | None = None
            try:
                for batch in self.plan.batches(self._k, mark).tolist():
                    self.iterate(self._k, batch, running)
                    self._k, spent = self._k + 1, (meter.samples, meter.rounds)
            except BudgetSpent as error:
                stop = error
            self._seconds += time.perf_counter() - started
            yield Snapshot(self._k, self.iterate_now(), *spent, self._seconds)
            if stop is not None:
                raise stop
