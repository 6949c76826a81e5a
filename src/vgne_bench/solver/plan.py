"""Everything that a run needs, checked before it starts."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .errors import InputError, unknown
from .games.feasibility import infeasibility
from .games.game import Game, check_game
from .games.monotonicity import descent
from .inputs import MAX_SAMPLES, Array, check_size, integer, number, vector
from .methods import RISFBF, as_method, name_of
from .methods.base import Method
from .schedules import PAPER_BATCH, Constant, Schedule, as_schedule, batch_sizes, summable
from .steps import Steps, common_step, given_steps

STEP_RULES = ("balanced", "theorem", "common")
DEFAULT_ITERATIONS = 100_000
EXACT_TOLERANCE, NOISY_TOLERANCE = 1e-6, 1e-2
ONE_BY_ONE_BUDGET = 1_000_000  # about ten seconds of calls to a Python sampler
MAX_REPLICATIONS = 100_000
MAX_STREAMS = 2_000_000  # a generator takes about a kilobyte


@dataclass(frozen=True, eq=False)
class Plan:
    game: Game
    method: Method
    steps: Steps
    rule: str
    batch: Schedule
    noisy: bool
    seed: int
    replications: int
    start: Array
    iterations: int
    tol: float
    max_samples: int
    max_rounds: int

    def first_state(self, columns: int) -> Array:
        x = np.zeros((self.game.state_size, columns))
        x[: self.game.size] = self.start[:, None]
        return x

    def batches(self, first: int, stop: int) -> Array:
        """S_k for first <= k < stop. An exact evaluation counts as one sample."""
        k = np.arange(first, stop)
        return batch_sizes(self.batch, k) if self.noisy else np.ones_like(k, dtype=np.int64)

    def violations(self) -> list[str]:
        found = self.method._violations(self.game, self.steps, self.noisy)
        if self.noisy and not summable(self.batch):
            found.append("batch condition fails: the sum of 1/S_k must be finite")
        if descent(self.game) is not None:
            found.append("monotonicity fails: F is not monotone, so no method is proven; `verify` gives a witness")
        return found

    def parameters(self) -> dict[str, Any]:
        sizes = {name: getattr(self.steps, name) for name in ("gamma", "sigma", "tau", "weight")}
        return {
            "method": name_of(self.method),
            **self.method._parameters(),
            "steps": self.rule,
            "L": self.steps.L,
            "step_ranges": {name: [float(a.min()), float(a.max())] for name, a in sizes.items() if a.size},
            "batch": repr(self.batch) if self.noisy else "exact",
            "seed": self.seed,
            "replications": self.replications,
            "tol": self.tol,
        }


def make_plan(
    game: Game, method: Any = "risfbf", *, iterations: Any = None, tol: Any = None, seed: Any = 0,
    replications: Any = 1, exact: bool = False, steps: str = "balanced", step: Any = None, step_factor: Any = 1.0,
    inertia: Any = None, relaxation: Any = None, batch: Any = None, start: Any = None, max_samples: Any = None,
    max_rounds: Any = None,
) -> Plan:  # fmt: skip
    """See `solve` for the arguments."""
    check_game(game)
    method = as_method(method, inertia, relaxation)
    if exact and not game.oracle.exact:
        raise InputError("exact needs the exact F, and this game has only sample; give it a pseudogradient")
    if not isinstance(steps, str) or steps not in STEP_RULES:
        raise unknown("step rule", steps, STEP_RULES)
    noisy = game.oracle.noisy and not exact
    replications = integer("replications", replications, 1, MAX_REPLICATIONS)
    check_size(f"the states of {replications:,} replications", game.state_size * replications)
    check_size("the random streams (agents x replications)", noisy * game.agents * replications, MAX_STREAMS)
    if batch is None:
        batch = PAPER_BATCH
    if max_samples is None:
        max_samples = ONE_BY_ONE_BUDGET if noisy and game.oracle.draws_one_by_one else MAX_SAMPLES
    checked: dict[str, Any] = {
        "batch": as_schedule("batch", batch) if callable(batch) else Constant(integer("batch", batch, 1)),
        "seed": integer("seed", seed, 0, 2**128),
        "start": vector("start", 0 if start is None else start, game.size, "variable", fill=True),
        "iterations": integer("iterations", DEFAULT_ITERATIONS if iterations is None else iterations),
        "tol": (NOISY_TOLERANCE if noisy else EXACT_TOLERANCE) if tol is None else number("tol", tol),
        "max_samples": integer("max_samples", max_samples),
        "max_rounds": integer("max_rounds", MAX_SAMPLES if max_rounds is None else max_rounds),
    }
    factor = number("step_factor", step_factor, above=True)
    check_solvable(game)
    if step is not None:
        chosen, steps = given_steps(game, step), "given"
    else:
        chosen = common_step(game, RISFBF.limit) if steps == "common" else method._steps(game, steps)
    return Plan(game, method, chosen.times(factor), steps, noisy=noisy, replications=replications, **checked)


def check_solvable(game: Game) -> None:
    if problem := game.graph.disconnection() or infeasibility(game):
        raise InputError(problem)
