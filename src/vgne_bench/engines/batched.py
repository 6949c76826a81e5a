"""The NumPy engine: any method and any game, with the replications in columns."""

import numpy as np

from ..base.errors import InputError
from ..base.types import Array, State
from ..solver.method import name_of
from ..solver.plan import Plan
from .interpreted import Interpreted


def needs_numpy(plan: Plan) -> str | None:
    """What a run has that no other engine can give it."""
    if plan.network.partial:
        return "partial information needs the NumPy engine"
    if plan.links is not None:
        return "failing links need the NumPy engine"
    return None


class Batched(Interpreted):
    def __init__(self, plan: Plan) -> None:
        super().__init__(plan, "numpy")
        self.ops = plan.operators(self.meter)
        self.state: State = (plan.first_state(plan.replications),)
        self._total = np.zeros(self.state[0].shape if plan.average else 0)

    def iterate(self, k: int, batch: int, running: Array) -> None:
        method = self.plan.method
        shape = self.state[0].shape
        self.ops._batch = batch
        self.ops._wanted = running
        state = self.state if k else method.init(self.ops, self.state[0].copy())
        state = method.step(self.ops, state, k)
        if not (isinstance(state, tuple) and state and isinstance(state[0], np.ndarray) and state[0].shape == shape):
            raise InputError(f"{name_of(method)}.step must return a tuple that starts with the iterate, as in (x,)")
        self.state = state
        if self.plan.average:
            self._total += float(batch) * state[0]

    def now(self) -> tuple[Array, Array]:
        return self.state[0].copy(), self._total.copy()
