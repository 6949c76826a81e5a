"""The comparison, repeated over instances and over the choices that the paper leaves open."""

from collections import defaultdict
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from vgne_bench import Polynomial, compare, load_game
from vgne_bench.paper.experiment import INERTIAS, METHODS, TOLERANCE
from vgne_bench.study.runs import Run, cost_to_tolerance

from .settings import WHERE

DEFAULTS, LIMIT, ZERO_SUM = "our defaults", "Theorem 1's limit", "zero-sum"
STEPS = {
    "a quarter of the limit": {"steps": "common", "step_factor": 0.25},
    LIMIT: {"steps": "common"},
    "each method's own limit": {"steps": "theorem"},
}
# One choice is changed at a time.
GAMES: dict[str, dict[str, Any]] = {
    DEFAULTS: {},
    **{f"{graph} graph": {"graph": graph} for graph in ("path", "star", "complete")},
    "no noise": {"noise": 0},
    "noise x 4": {"noise": 0.02},
}
BATCHES = {f"batch power {power}": Polynomial(power) for power in (1.01, 1.5)}
CHOICES = (*GAMES, *BATCHES)
RECORD_EVERY = 50


class Arrival(NamedTuple):
    """The costs until the residual stays under the tolerance. A run that never gets there is charged what it spent."""

    iterations: float
    samples: float
    reached: bool
    diverged: bool


Key: TypeAlias = tuple[str, str, Any]  # choice, steps, and a method's name or an abar at rho = 1
Arrivals: TypeAlias = dict[Key, list[Arrival]]


def sweep(instances: int, iterations: int) -> Arrivals:
    """Instance n has game seed n and noise seed n: instances are independent, and methods are paired on each."""
    found: Arrivals = defaultdict(list)
    rivals = {(steps, method): {"method": method, **options} for steps, options in STEPS.items() for method in METHODS}
    inertial = {(LIMIT, abar): {"inertia": abar, "relaxation": 1, **STEPS[LIMIT]} for abar in INERTIAS}
    for n in range(instances):
        games = {choice: load_game("cournot", seed=n, **options) for choice, options in GAMES.items()}
        races = [(choice, game, rivals | (inertial if choice == DEFAULTS else {})) for choice, game in games.items()]
        for choice, batch in BATCHES.items():
            races.append((choice, games[DEFAULTS], {key: own | {"batch": batch} for key, own in rivals.items()}))
        races.append((ZERO_SUM, load_game("zero-sum", seed=n), {(LIMIT, m): rivals[LIMIT, m] for m in METHODS}))
        for choice, game, methods in races:
            study = compare(game, methods, seeds=[n], iterations=iterations, record_every=RECORD_EVERY, **WHERE)
            for key, run in zip(methods, study.runs, strict=True):
                found[choice, *key].append(_arrival(run))
    return found


def _arrival(run: Run) -> Arrival:
    if run.status == "failed":
        raise RuntimeError(run.reason)
    costs = {cost: cost_to_tolerance(run, cost, "residual", TOLERANCE) for cost in ("iterations", "samples")}
    charged = [min(value, run.history[cost][-1]) for cost, value in costs.items()]
    return Arrival(*charged, reached=costs["iterations"] < np.inf, diverged=run.status == "diverged")
