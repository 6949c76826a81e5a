"""Race all methods on one game of a board: at their longest steps, and at those that a search finds."""

import functools
import inspect
import re
import warnings
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from vgne_bench import Game, InputError, StepRules, Study, certify, compare, load_game, solve
from vgne_bench.games.library import FAMILIES
from vgne_bench.methods import METHODS
from vgne_bench.study.arrival import final_value
from vgne_bench.study.ranking import median_interval

from .boards import ACCURACIES, SEARCH_DIVISOR, Board

STEPS = ("longest", "tuned")
JUST_INSIDE = 0.999  # of a published limit, which may itself be excluded; certify finds its limits as closely
QUIETER = 1e-6  # the share of the noise that is left, in the test of whether it decides the error
SEARCH_RECORD_GAP = 25  # iterations; the default records would cost more than a compiled run
NEVER_REACHED = 1e-100  # a search that aims at this tolerance chooses by the final error


class Entry(NamedTuple):
    """A method on a game, with one of `STEPS`. A row of a board's CSV."""

    game: str
    method: str
    steps: str
    multiple: float  # of its longest step
    L: float | None
    certified_L: float | None  # the largest that certify proves, with full information and links that hold
    accuracy: float | None  # None with noise
    value: float  # the median over seeds: rounds to the accuracy, or with noise the error over the statistical limit
    low: float  # with `high`, a 95% interval; under six seeds, their range
    high: float
    value_without_noise: float | None
    notes: str


@functools.cache
def certified_limit(method: str) -> float | None:
    found = certify(method)
    return found.limit if found.verdict == "proved" else None


def longest_factor(method: str, noisy: bool) -> float:
    """The `step_factor` that takes a method to the largest L that certify proves, or else to its published limit."""
    share = StepRules(load_game("harker"), noisy=noisy).share  # of the published limit, which the default steps take
    limit = certified_limit(method)
    return (limit / METHODS[method]().limit if limit else JUST_INSIDE) / share


def takes_part(method: str, board: Board) -> bool:
    """A method stays out of a setting that it refuses, and out of noise if it warns of that."""
    try:
        with warnings.catch_warnings(action="ignore"):
            trial = solve(
                load_game("random-affine"),
                method,
                iterations=2,
                exact=not board.noisy,
                **board.options | {"engine": "numpy"},
            )
    except InputError:
        return False
    return not (board.noisy and trial.warnings)


def race(board: Board, name: str, store: Path, scheduler: str | None = None) -> list[Entry]:
    game = load_game(name)
    folder = store / board.name / re.sub(r"\W", "-", name)
    methods = [method for method in board.methods if takes_part(method, board)]
    options: dict[str, Any] = board.options | {"scheduler": scheduler}
    if board.noisy:
        options |= {"max_samples": board.budget, "metric": "distance", "tol": NEVER_REACHED}
        options["record_every"] = board.budget  # only the end counts
        search_options = options
    else:
        options |= {"max_rounds": board.budget, "exact": True}
        start = other_start(game)
        search_options = options | {"start": start, "tol": board.accuracy * first_residual(game, start)}
        search_options["max_rounds"] = board.budget // SEARCH_DIVISOR
        search_options["record_every"] = SEARCH_RECORD_GAP

    def entrant(method: str, multiple: float) -> dict[str, object]:
        return {"method": method, "step_factor": multiple * longest_factor(method, board.noisy)}

    longest = {method: entrant(method, 1) for method in methods}
    search = compare(game, longest, search=board.search, seeds=1, out=folder / "search", **search_options)
    multiples = {(method, "longest"): 1.0 for method in methods}
    multiples |= {(run.method, "tuned"): run.step_factor for run in search.runs}
    entrants = {f"{method}, {steps}": entrant(method, multiple) for (method, steps), multiple in multiples.items()}
    study = compare(game, entrants, seeds=board.seeds, out=folder / "race", **options)

    if board.noisy:
        quiet = compare(quieter(name), entrants, seeds=1, out=folder / "quiet", **options)
        figures = _errors(study, quiet, board.budget)
    else:
        figures = _rounds(study, first_residual(game))
    parameters = {run.method: run.parameters for run in study.runs}
    entries = []
    for label, *values in figures:
        method, _, steps = label.rpartition(", ")
        L = parameters[label].get("L")
        entries.append(Entry(name, method, steps, multiples[method, steps], L, certified_limit(method), *values))
    return entries


def other_start(game: Game) -> np.ndarray:
    """Without noise there are no other seeds to tune on, so the search starts from another point.

    It lies in a random direction from the equilibrium, as far away as the race's start, and is then projected on U.
    """
    equilibrium = solve(game, "reference").u
    distance = np.linalg.norm(_at_the_start(game).u - equilibrium)
    direction = np.random.default_rng(0).standard_normal(len(equilibrium))
    return _at_the_start(game, equilibrium + distance * direction / np.linalg.norm(direction)).u


def first_residual(game: Game, start: np.ndarray | None = None) -> float:
    return float(_at_the_start(game, start).residual)


def _at_the_start(game: Game, start: np.ndarray | None = None) -> Any:
    return solve(game, "sfbf", iterations=0, tol=0, exact=True, start=start, engine="numpy")


def quieter(name: str) -> Game:
    family = FAMILIES[name.partition(":")[0]]
    return load_game(name, noise=QUIETER * inspect.signature(family).parameters["noise"].default)


def _rounds(study: Study, residual: float) -> list[tuple]:
    return [
        (row["method"], accuracy, row["median"], row["low"], row["high"], None, row["notes"])
        for accuracy in ACCURACIES
        for row in study.table(tol=accuracy * residual)
    ]


def _errors(study: Study, quiet: Study, budget: int) -> list[tuple]:
    """The final distances to the equilibrium, as multiples of the statistical limit at the budget."""
    (samples_to_reach_1,) = study.statistical_limit("distance", tol=1).values()
    limit = np.sqrt(samples_to_reach_1 / budget)
    figures = []
    for row, quiet_row in zip(study.table(), quiet.table(), strict=True):
        errors = [final_value(run, "distance") / limit for run in study.runs if run.method == row["method"]]
        figures.append((row["method"], None, *median_interval(errors), quiet_row["final"] / limit, row["notes"]))
    return figures
