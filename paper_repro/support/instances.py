"""The comparison, repeated over instances and over the choices that the paper leaves open."""

import math
from collections import defaultdict
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from vgne_bench import Game, Polynomial, compare, load_game

from .settings import WHERE

METHODS = ("risfbf", "sfbf", "sfb")
INERTIAS = (0.1, 0.3, 0.5, 0.7, 0.9)
TOLERANCE = 0.01
DEFAULTS = "our defaults"
LIMIT = "Theorem 1's limit"
ZERO_SUM = "zero-sum"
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
MARGIN = 2.5  # the short budget over the usual arrival: twice it to see that a run stays, and some to spare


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
        races = [(DEFAULTS, games[DEFAULTS], rivals | inertial)]
        races += [(choice, game, rivals) for choice, game in games.items() if choice != DEFAULTS]
        for choice, batch in BATCHES.items():
            races.append((choice, games[DEFAULTS], {key: own | {"batch": batch} for key, own in rivals.items()}))
        races.append((ZERO_SUM, load_game("zero-sum", seed=n), {(LIMIT, m): rivals[LIMIT, m] for m in METHODS}))
        for choice, game, methods in races:
            for steps in STEPS:
                own = {key: options for key, options in methods.items() if key[0] == steps}
                usual = [np.median([run.iterations for run in found.get((choice, *key), [])] or [0]) for key in own]
                for key, run in race(game, own, n, usual, iterations).items():
                    found[choice, *key].append(run)
    return found


def race(game: Game, methods: dict, seed: int, usual: list[float], iterations: int) -> dict[Any, Arrival]:
    """A short budget comes first. A run that has by then stayed for as long as it took to arrive is not repeated."""
    found: dict[Any, Arrival] = {}
    short = RECORD_EVERY * math.ceil(MARGIN * max(usual, default=0) / RECORD_EVERY)
    budgets = [short, iterations] if 0 < short < iterations else [iterations]
    for budget in budgets:
        due = [key for key in methods if key not in found]
        if not due:
            break
        labelled = {str(key): methods[key] for key in due}
        study = compare(game, labelled, seeds=[seed], iterations=budget, record_every=RECORD_EVERY, **WHERE)
        for key, run in zip(due, map(arrival, study.runs), strict=True):
            if budget == iterations or (run.reached and 2 * run.iterations <= budget):
                found[key] = run
    return found


def arrival(run: Any) -> Arrival:
    """Of one of a study's runs."""
    if run.status == "failed":
        raise RuntimeError(run.reason)
    residuals = run.history["residual"]
    diverged = run.status == "diverged"
    first = np.flatnonzero(~(residuals <= TOLERANCE)).max(initial=-1) + 1  # NaN counts as above
    reached = bool(first < len(residuals) and not diverged)
    record = first if reached else -1
    return Arrival(run.history["iterations"][record], run.history["samples"][record], reached, diverged)
