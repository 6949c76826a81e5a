"""The stepping that the engines without a compiler share."""

import time
from collections.abc import Iterator, Sequence

from ..base.types import Array, Scalars
from ..solver.engine import Snapshot
from ..solver.operators import BudgetSpent, Meter
from ..solver.plan import Plan


class Interpreted:
    """An engine that takes one iteration at a time."""

    def __init__(self, plan: Plan, name: str) -> None:
        self.plan = plan
        self.meter = Meter(plan.max_samples, plan.max_rounds)
        self.parameters = {"engine": name}
        self._k = 0
        self._seconds = 0.0
        self._weight = 0.0

    def iterate(self, k: int, batch: int, running: Array) -> None:
        """Take iteration k, or raise and leave the iterate as it was."""
        raise NotImplementedError

    def now(self) -> tuple[Array, Array]:
        """The iterate, and if the plan averages, the iterates' sum weighted by batch size."""
        raise NotImplementedError

    def advance(self, marks: Sequence[int], running: Array) -> Iterator[Snapshot]:
        for mark in marks:
            started = time.perf_counter()
            costs = self._costs()  # of whole iterations only
            ending = None
            try:
                for batch in self.plan.batches(self._k, mark).tolist():
                    self.iterate(self._k, batch, running)
                    self._k += 1
                    self._weight += batch
                    costs = self._costs()
            except BudgetSpent as error:
                ending = error
            self._seconds += time.perf_counter() - started
            samples, rounds, sent = costs
            x, total = self.now()
            yield Snapshot(self._k, x, samples, rounds, self._seconds, total, self._weight, numbers_sent=sent)
            del x, total  # two copies of the state, which would live through the next iterations
            if ending:
                raise ending

    def _costs(self) -> tuple[int, Scalars, Scalars]:
        return self.meter.samples, self.meter.rounds, self.meter.numbers_sent
