"""Race methods on games."""

import contextlib
import os
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from ..base.disk import writable_folder
from ..base.errors import InputError, unknown
from ..base.fingerprint import fingerprint
from ..base.inputs import check_functions, check_size, integer, number, vector
from ..base.plain import jsonable
from ..base.provenance import provenance
from ..base.types import Array
from ..options import check_names, options_of, takes_options
from ..solver.result import COSTS
from . import ownership, store
from .arrival import ArrivalRule
from .descriptions import describe_game, describe_methods, shown
from .entrants import Games, Methods, enter_games, enter_methods, pair, ready_to_send
from .run_queue import RunQueue
from .study import Study, check_axes
from .task import Pairing
from .trials import Tuner, tuned_race
from .variants import Tunable, tunable_of
from .workers import runner

ENGINES = ("auto", "numpy", "numba")
DEFAULT_ITERATIONS = 10_000
SEARCH_FACTORS = tuple(2 ** (power / 2) for power in range(-4, 7))
MAX_RUNS = 1_000_000
MAX_JOBS = 1024


@takes_options("race")
def compare(
    games: Games,
    methods: Methods = ("risfbf", "sfbf", "sfb"),
    *,
    seeds: int | Sequence[int] = 10,
    metric: str = "residual",
    tol: float | None = None,
    search: bool | Sequence[float] = False,
    engine: str = "auto",
    record_every: int | None = None,
    out: str | os.PathLike[str] | None = None,
    resume: bool = False,
    jobs: int = 1,
    scheduler: str | None = None,
    executor: Executor | None = None,
    progress: Callable[[int, int], object] | None = None,
    **options: Any,
) -> Study:
    """Run every method on every game, with the same seeds and to the end of the same budget.

    Parameters
    ----------
    games : list, or dict by label
        Each is a `Game`, what `load_game` takes, or the name of a suite.
    methods : list, or dict by label
        Each is a name, ``"file.py:Class"``, a `Method`, or a dict of `solve`'s method and its own options,
        such as steps, step, inertia or splitting. These override those of the race.
    seeds : int or sequence of int
        How many seeds, or which. A game without noise is run once.
    metric, tol : optional
        What tables and the search count as arriving. The default `tol` follows each game's units. For a large game, one
        without an exact F, or a race that names its steps, it is 0.01, or 1e-6 without noise.
    engine, record_every : optional
        As in `solve`.
    search : bool or sequence of float
        A tuned race. With True, each method first gets 11 trials on two other seeds, over its `tunable` parameters
        and its steps. A sequence tunes the steps alone, over these multiples and 1.
    out : path, optional
        A folder to store each run in as it ends. Runs that it already holds are not repeated. Where a game or a
        method has code of yours, one stored seed is run again, and the others are reused only if it matches.
    resume : bool
        Trust the runs in `out` without that replay, as after an interrupt.
    jobs, scheduler, executor : optional
        At most one of: a number of local processes, a Dask scheduler's address, a `concurrent.futures` executor.
        Give each Dask worker one thread. What a run changes on a worker, such as a global list, stays there.
    progress : callable, optional
        Gets the numbers of finished and of planned runs.
    {options}

    Returns
    -------
    Study

    Raises
    ------
    InputError
        If an argument cannot be used. This is found before any run.

    Examples
    --------
    >>> from vgne_bench import compare
    >>> study = compare("harker", ["sfbf", "sfb"], seeds=3, iterations=1000)
    >>> [(row["method"], row["reached"]) for row in study.table()]
    [('sfbf', 3), ('sfb', 3)]
    """
    check_names("race", options)
    common = {name: option.default for name, option in options_of("race").items()} | options
    common["exact"] = bool(common["exact"])
    cost = _settle_budget(common)
    check_axes(cost, metric)
    check_functions(progress=progress)
    if engine not in ENGINES:
        raise unknown("engine of compare", engine, ENGINES)
    if record_every is not None:
        record_every = integer("record_every", record_every, 1)
    if tol is not None:
        tol = number("tol", tol, above=True)
    if resume and out is None:
        raise InputError("resume needs out, the folder of the race to go on with")
    jobs = integer("jobs", jobs, 1, MAX_JOBS)
    sent_away = _is_sent_away(jobs, scheduler, executor)
    settings: dict[str, Any] = {"cost": cost, "metric": metric, "seeds": _seeds(seeds), "search": _factors(search)}
    settings |= {"engine": engine, "record_every": record_every}

    with threadpool_limits(1), contextlib.ExitStack() as held:
        index, pairings = _line_up(games, methods, common, settings, tol)
        tunables = {}
        if settings["search"] and index["settings"]["arrival"] != "literal":
            index["settings"]["search"] = sorted({1.0, *settings["search"]})  # the untuned setting is a candidate
            tunables = _tunables(pairings) if search is True else {}
        if sent_away:
            pairings = [ready_to_send(pairing) for pairing in pairings]
        folder = None
        if out is not None:
            folder = writable_folder(out)
            ownership.check_free(folder, [ownership.INDEX])
            writable_folder(folder / "runs")
            held.enter_context(store.locked(folder))
        queue = RunQueue(held.enter_context(runner(jobs, scheduler, executor)), folder, progress, bool(resume))
        queue.replay(pairings, settings["seeds"], index["settings"]["search"] or [1.0])
        index = _race(queue, pairings, index, tunables, folder)
    return Study(index, queue.finished)


def _line_up(
    games: Games, methods: Methods, common: dict[str, Any], settings: dict[str, Any], tol: float | None
) -> tuple[dict[str, Any], list[Pairing]]:
    """The index without its runs, and a plan for each method on each game."""
    by_label = enter_games(games)
    entrants = enter_methods(methods, common)
    check_size("the sweep (games x methods x seeds)", len(by_label) * len(entrants) * len(settings["seeds"]), MAX_RUNS)
    pairings = [
        pair(game_label, game, label, entrant, settings["engine"], settings["record_every"])
        for game_label, game in by_label.items()
        for label, entrant in entrants.items()
    ]
    literal = any(pairing.names_its_steps for pairing in pairings)

    about_games = []
    equilibria = {}
    for label, game in by_label.items():
        about, equilibria[label] = describe_game(label, game, common | settings, tol, literal)
        about_games.append(about)
    options = {name: shown(value) for name, value in common.items()}
    index = {
        "settings": options | settings | {"arrival": "literal" if literal else "steady"},
        "provenance": provenance(),
        "games": about_games,
        "methods": describe_methods(entrants, pairings, literal),
    }
    return index, [_measured_from(equilibria[pairing.game], pairing) for pairing in pairings]


def _measured_from(equilibrium: Array | None, pairing: Pairing) -> Pairing:
    """A run that records distances is not the one that does not."""
    return replace(
        pairing, equilibrium=equilibrium, fingerprint=fingerprint((pairing.fingerprint, equilibrium is None))
    )


def _race(
    queue: RunQueue,
    pairings: Sequence[Pairing],
    index: dict[str, Any],
    tunables: Mapping[str, Tunable],
    folder: Path | None,
) -> dict[str, Any]:
    """Make all runs, and return the whole index."""
    whole = index | _queue_runs(queue, pairings, index, tunables)
    if folder and not store.holds_a_finished_race(folder):  # which stays until this one has finished too
        store.write_index(folder, whole)
    queue.finish()

    findings = queue.examine(pairings)
    # A method may turn out to be random only as it runs. Then it needs the other seeds too.
    if any(found.get("is_random") for found in findings):
        marked = zip(pairings, findings, strict=True)
        pairings = [replace(each, is_random=True) if found.get("is_random") else each for each, found in marked]
        return _race(queue, pairings, index, tunables, folder)
    methods = {about["label"]: about for about in whole["methods"]}
    for pairing, found in zip(pairings, findings, strict=True):
        if "not_local" in found:
            methods[pairing.method].setdefault("not_local", {})[pairing.game] = found["not_local"]
    if folder and (queue.has_run or not store.holds_index(folder, whole)):
        store.write_index(folder, whole)
    return whole


def _queue_runs(
    queue: RunQueue, pairings: Sequence[Pairing], index: dict[str, Any], tunables: Mapping[str, Tunable]
) -> dict[str, Any]:
    """The rest of the index. A search is run at once, since the runs depend on it."""
    settings = index["settings"]
    if not settings["search"]:
        return {
            "runs": [run for pairing in pairings for run in queue.add(pairing, settings["seeds"], 1.0)],
            "search": [],
        }
    literal = settings["arrival"] == "literal"
    rules = {
        game["label"]: ArrivalRule(settings["cost"], settings["metric"], game["tol"], literal)
        for game in index["games"]
    }
    tuners = [Tuner(each, settings["search"], tunables.get(each.method, {}), rules[each.game]) for each in pairings]
    return jsonable(tuned_race(queue, tuners, settings["seeds"], literal))


def _tunables(pairings: Sequence[Pairing]) -> dict[str, Tunable]:
    """By method. One that is given its inertia or relaxation has only its step tuned."""
    entrants = {pairing.method: pairing.entrant for pairing in pairings}
    return {
        label: tunable_of(entrant["method"])
        for label, entrant in entrants.items()
        if entrant.get("inertia") is None and entrant.get("relaxation") is None
    }


def _settle_budget(options: dict[str, Any]) -> str:
    """Check the budgets and fill in the iterations. Returns the cost that the first given budget is in."""
    budgets = {}
    for cost in COSTS:
        name = cost if cost == "iterations" else f"max_{cost}"
        if options.get(name) is not None:
            options[name] = budgets[cost] = integer(name, options[name], 1)
    # An iteration that costs anything costs a sample and a round, so this cap never binds before they do.
    options["iterations"] = budgets.get("iterations") or min(budgets.values(), default=DEFAULT_ITERATIONS)
    return next(iter(budgets), "iterations")


def _is_sent_away(jobs: int, scheduler: str | None, executor: Executor | None) -> bool:
    if executor is not None and not hasattr(executor, "submit"):
        raise InputError(f"executor must be a concurrent.futures.Executor; got {type(executor).__name__}")
    places = [jobs > 1, scheduler is not None, executor is not None]
    if sum(places) > 1:
        raise InputError("jobs, scheduler and executor each say where to run; give only one")
    return any(places)


def _seeds(seeds: Any) -> list[int]:
    if not hasattr(seeds, "__len__") or isinstance(seeds, str) or getattr(seeds, "ndim", 1) == 0:
        return list(range(integer("seeds", seeds, 1, MAX_RUNS)))
    integer("the number of seeds", len(seeds), 1, MAX_RUNS)
    checked = [integer("a seed", seed) for seed in seeds]
    if len(set(checked)) < len(checked):
        raise InputError("seeds has a repeat, which would count one run twice; remove it")
    return checked


def _factors(search: bool | Sequence[float] | None) -> list[float]:
    if search is None or isinstance(search, bool):
        return list(SEARCH_FACTORS) if search else []
    given = vector("search", search, None, "factor")
    return sorted({number("a factor in search", factor, above=True) for factor in given})
