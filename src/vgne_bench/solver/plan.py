"""Everything that a run needs."""

from dataclasses import dataclass

import numpy as np

from ..base.types import Array, Fields, Seed
from ..games.game import Game
from ..games.monotonicity import descent
from .method import Method, declares_a_theorem, name_of
from .schedules import Constant, Schedule, batch_sizes
from .splitting import Network, StepSizes
from .steps import Rules


@dataclass(frozen=True, eq=False, kw_only=True)
class Plan:
    network: Network
    rules: Rules
    method: Method
    step_sizes: StepSizes
    step_rule: str
    batch: Schedule
    noisy: bool
    average: bool
    seed: Seed
    replications: int
    start: Array  # a whole state
    iterations: int
    tol: float | None  # None leaves the stop to the judge
    max_samples: int
    max_rounds: int

    @property
    def game(self) -> Game:
        return self.network.game

    def first_state(self, columns: int) -> Array:
        return np.repeat(self.start[:, None], columns, axis=1)

    def batches(self, first: int, stop: int) -> Array:
        """S_k for first <= k < stop. An exact evaluation counts as one sample."""
        k = np.arange(first, stop)
        return batch_sizes(self.batch, k) if self.noisy else np.ones_like(k, dtype=np.int64)

    def broken_conditions(self) -> list[str]:
        broken = list(self.method.broken_conditions(self.rules, self.step_sizes, self.batch if self.noisy else None))
        if descent(self.game) is not None:
            broken.append("monotonicity fails: F is not monotone, so no method is proven; `verify` gives a witness")
        return broken

    def broken_by_own_batches(self, iterations: Array, samples: Array) -> list[str]:
        """A method can pass V a constant batch in place of S_k, which only the counts at a run's records show."""
        if not (self.noisy and declares_a_theorem(self.method)) or len(iterations) < 10:
            return []
        drawn, first, last = np.diff(samples[1:]) / np.diff(iterations[1:]), iterations[1], iterations[-1] - 1
        if np.ptp(drawn) or self.batches(first, first + 1) == self.batches(last, last + 1):
            return []
        return list(self.method.broken_conditions(self.rules, self.step_sizes, Constant(max(int(drawn[0]), 1))))

    def parameters(self) -> Fields:
        sizes = {name: getattr(self.step_sizes, name) for name in ("gamma", "sigma", "tau", "weight")}
        return {
            "method": name_of(self.method),
            **self.method.reported_parameters(),
            "declares_a_theorem": declares_a_theorem(self.method),
            "splitting": self.network.splitting,
            "steps": self.step_rule,
            "L": self.step_sizes.L,
            "step_ranges": {name: [float(a.min()), float(a.max())] for name, a in sizes.items() if a.size},
            "batch": repr(self.batch) if self.noisy else "exact",
            "average": self.average,
            "seed": self.seed,
            "replications": self.replications,
        }
