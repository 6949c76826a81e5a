"""Check `solve`'s arguments, and fill in its defaults."""

import inspect
import warnings
from collections.abc import Sequence
from numbers import Real

import numpy as np

from .base.errors import InputError, unknown
from .base.inputs import MAX_SAMPLES, check_size, integer, number, vector
from .base.types import Numbers
from .games.feasibility import infeasibility
from .games.game import Game, check_game
from .methods import MethodLike, as_method
from .solver.method import Method, name_of
from .solver.plan import Plan
from .solver.risfbf import RISFBF
from .solver.schedules import PAPER_BATCH, Constant, Polynomial, Schedule, as_schedule
from .solver.splitting import SPLITTINGS, Network, StepSizes
from .tuning.outlook import usable_start
from .tuning.rules import StepRules

STEP_RULES = ("balanced", "theorem", "common")
DEFAULT_ITERATIONS = 100_000
ONE_BY_ONE_BUDGET = 1_000_000  # about ten seconds of calls to a Python sampler
# Where samples are what is spent, many iterations on small batches beat few on large ones. The size of the budget plays
# no part, or else the cost of a target would depend on it.
SLOW_BATCH = Polynomial(PAPER_BATCH.power, 0.001)
MAX_REPLICATIONS = 100_000
MAX_STREAMS = 2_000_000  # a generator takes about a kilobyte


def make_plan(
    game: Game,
    method: MethodLike = "risfbf",
    *,
    iterations: int | None = None,
    tol: float | None = None,
    seed: int = 0,
    seeds: Sequence[int] = (),
    replications: int = 1,
    exact: bool = False,
    splitting: str | None = None,
    steps: str = "balanced",
    step: Numbers = None,
    step_factor: float = 1.0,
    inertia: float | Schedule | None = None,
    relaxation: float | Schedule | None = None,
    batch: int | Schedule | None = None,
    average: bool | None = None,
    start: Numbers = None,
    max_samples: int | None = None,
    max_rounds: int | None = None,
) -> Plan:
    """See `solve` for the arguments. A run that names its steps gets the paper's choice for all that it leaves open.

    `seeds` runs several seeds as one batch, in place of `seed` and `replications`.
    """
    check_game(game)
    method = as_method(method, inertia, relaxation)
    if exact and not game.oracle.exact:
        raise InputError("exact needs the exact F, and this game has only sample; give it a pseudogradient")
    step_rule = _choice("step rule", steps, STEP_RULES)
    step_rule = step_rule if step is None else "given"
    balanced, noisy = step_rule == "balanced", game.oracle.noisy and not exact
    network = Network(game, _choice("splitting", splitting or ("edge" if balanced else "paper"), SPLITTINGS))
    if not isinstance(average, bool | np.bool_ | None):
        raise InputError(f"average must be True, False or None; got {average!r}")
    replications = integer("replications", len(seeds) or replications, 1, MAX_REPLICATIONS)
    check_size(f"the states of {replications:,} replications", game.state_size * replications)
    check_size("the random streams (agents x replications)", noisy * game.agents * replications, MAX_STREAMS)
    if max_samples is None and noisy and game.oracle.draws_one_by_one:
        max_samples = ONE_BY_ONE_BUDGET
    budget = integer("max_samples", MAX_SAMPLES if max_samples is None else max_samples)
    if batch is None:
        batch = _declared_batch(method)
    if batch is None:
        batch = SLOW_BATCH if balanced and max_samples is not None else PAPER_BATCH
    factor = number("step_factor", step_factor, above=True)
    default = game.local.nearest_to_zero() if balanced else 0
    u = vector("start", default if start is None else start, game.size, "variable", fill=True)
    u = usable_start(game, u, may_move=balanced and start is None)
    check_solvable(game, network.splitting)
    rules = StepRules(game, network.splitting, u if balanced else None, noisy)
    sizes = _step_sizes(method, rules, step_rule, step).times(factor)
    at_zero = np.r_[u, np.zeros(network.size - game.size)]
    return Plan(
        network=network,
        rules=rules,
        method=method,
        step_sizes=sizes,
        step_rule=step_rule,
        batch=as_schedule("batch", batch) if callable(batch) else Constant(integer("batch", batch, 1)),
        noisy=noisy,
        average=bool(balanced and noisy and not method.averages_itself if average is None else average),
        seed=tuple(seeds) or integer("seed", seed, 0, 2**128),
        replications=replications,
        start=network.state_at(u, rules.first_multiplier(), sizes.weight) if balanced else at_zero,
        iterations=integer("iterations", DEFAULT_ITERATIONS if iterations is None else iterations),
        tol=None if tol is None else number("tol", tol),
        max_samples=budget,
        max_rounds=integer("max_rounds", MAX_SAMPLES if max_rounds is None else max_rounds),
    )


def check_solvable(game: Game, splitting: str) -> None:
    if problem := (splitting != "coordinator" and game.graph.disconnection()) or infeasibility(game):
        raise InputError(problem)


def check_history(plan: Plan, record_every: int | None, trajectory: bool = False) -> None:
    records = 1000 if record_every is None else plan.iterations / integer("record_every", record_every, 1)
    if record_every is not None:
        check_size("the history (records x replications)", records * plan.replications)
    if trajectory:
        numbers = min(records, plan.iterations) * plan.replications * plan.network.size
        check_size("the trajectory (records x replications x state)", numbers)


def _choice(what: str, value: object, choices: tuple[str, ...]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise unknown(what, value, choices)
    return value


def _step_sizes(method: Method, rules: StepRules, step_rule: str, given: Numbers) -> StepSizes:
    if step_rule == "given":
        return rules.given(given)
    sizes = rules.uniform(RISFBF.limit) if step_rule == "common" else method.choose_steps(rules, step_rule)
    if not isinstance(sizes, StepSizes):
        raise InputError(f"{name_of(method)}.choose_steps must return StepSizes, such as rules.uniform(L)")
    return sizes


def _declared_batch(method: Method) -> int | Schedule | None:
    """Python binds ``batch = lambda k: ...`` in a class as if k were self."""
    batch = method.batch
    if isinstance(batch, bool) or not (batch is None or callable(batch) or isinstance(batch, Real)):
        warnings.warn(f"{name_of(method)}.batch is neither a size nor a schedule, so it is ignored", stacklevel=2)
        return None
    return batch.__func__ if inspect.ismethod(batch) and not inspect.signature(batch).parameters else batch
