"""The NumPy engine: any method and any game, with the replications in columns."""

import time
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from ..base.errors import InputError
from ..base.types import Array, Scalars, State
from ..solver.engine import Snapshot
from ..solver.method import name_of
from ..solver.operators import BudgetSpent, Meter
from ..solver.plan import Plan


def needs_numpy(plan: Plan) -> str | None:
    """What a run has that no other engine can give it."""
    if plan.network.partial:
        return "partial information needs the NumPy engine"
    if plan.links is not None:
        return "failing links need the NumPy engine"
    return None


class Batched:
    def __init__(self, plan: Plan) -> None:
        self.plan = plan
        self.meter = Meter(plan.max_samples, plan.max_rounds)
        self.parameters = {"engine": "numpy"}
        self.ops, x = self._operators_and_start()
        self.state: State = (x,)
        self._total = np.zeros(x.shape if plan.average else (0, plan.replications))
        self._k = 0
        self._seconds = 0.0
        self._weight = 0.0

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
            x = self._reported(self.state[0])
            total = self._reported(self._total) if self.plan.average else self._total
            yield Snapshot(self._k, x, samples, rounds, self._seconds, total, self._weight, numbers_sent=sent)
            del x, total  # two copies of the state, which would live through the next iterations
            if ending:
                raise ending

    def iterate(self, k: int, batch: int, running: Array) -> None:
        """Take iteration k, or raise and leave the state as it was."""
        shape = self.state[0].shape
        self.ops._batch = batch
        self.ops._wanted = running
        state = self._step(k)
        if not (isinstance(state, tuple) and state and isinstance(state[0], np.ndarray) and state[0].shape == shape):
            name = name_of(self.plan.method)
            raise InputError(f"{name}.step must return a tuple that starts with the iterate, as in (x,)")
        self.state = state
        if self.plan.average:
            self._total += float(batch) * state[0]

    def _costs(self) -> tuple[int, Scalars, Scalars]:
        return self.meter.samples, self.meter.rounds, self.meter.numbers_sent

    # The agents engine differs in these three.

    def _operators_and_start(self) -> tuple[Any, Array]:
        return self.plan.operators(self.meter), self.plan.first_state(self.plan.replications)

    def _step(self, k: int) -> State:
        method = self.plan.method
        return method.step(self.ops, self.state if k else method.init(self.ops, self.state[0].copy()), k)

    def _reported(self, x: Array) -> Array:
        return x.copy()
