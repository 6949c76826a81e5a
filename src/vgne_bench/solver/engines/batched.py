"""The NumPy engine: any method and any game, with the replications in columns."""

import numpy as np

from ..errors import InputError
from ..inputs import Array
from ..methods import name_of
from ..methods.base import State
from ..operators import Operators
from ..plan import Plan
from ..splitting import Splitting
from .base import Interpreted


class Batched(Interpreted):
    name = "numpy"

    def __init__(self, plan: Plan) -> None:
        super().__init__(plan)
        game, columns = plan.game, plan.replications
        sampler = game.oracle.sampler(plan.seed, columns, game.blocks) if plan.noisy else None
        self.ops = Operators(Splitting(game, plan.steps, columns), sampler, self.meter)
        self.state: State = (plan.first_state(columns),)

    def iterate(self, k: int, batch: int, running: Array) -> None:
        method, ops, shape = self.plan.method, self.ops, self.state[0].shape
        ops._batch, ops._wanted = batch, running
        state = method.step(ops, self.state if k else method.init(ops, self.state[0].copy()), k)
        if not isinstance(state, tuple) or not isinstance(state[0], np.ndarray) or state[0].shape != shape:
            raise InputError(f"{name_of(method)}.step must return a tuple that starts with the iterate, as in (x,)")
        self.state = state

    def iterate_now(self) -> Array:
        return self.state[0].copy()
