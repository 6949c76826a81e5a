"""Race methods on games."""

import contextlib
import os
from collections.abc import Callable, Sequence
from concurrent.futures import Executor

from threadpoolctl import threadpool_limits

from ..base.disk import writable_folder
from ..base.errors import InputError, unknown
from ..base.inputs import check_functions, check_size, integer, number, vector
from ..base.plain import jsonable
from ..base.types import Fields, Numbers, Scalars
from ..output.provenance import provenance
from ..solver.schedules import Schedule
from . import store
from .arrival import ArrivalRule
from .entrants import Games, Methods, Pairing, enter_games, enter_methods, pair
from .facts import about_game, about_method, shown
from .ledger import Ledger, search_steps
from .study import Study, check_axes
from .workers import runner

ENGINES = ("auto", "numpy", "numba")
DEFAULT_ITERATIONS = 10_000
SEARCH_FACTORS = tuple(2 ** (power / 2) for power in range(-4, 7))
MAX_RUNS, MAX_JOBS = 1_000_000, 1024


def compare(
    games: Games,
    methods: Methods = ("risfbf", "sfbf", "sfb"),
    *,
    seeds: int | Sequence[int] = 10,
    iterations: int | None = None,
    max_samples: int | None = None,
    max_rounds: int | None = None,
    metric: str = "residual",
    tol: float | None = None,
    exact: bool = False,
    steps: str = "balanced",
    splitting: str | None = None,
    batch: int | Schedule | None = None,
    average: bool | None = None,
    start: Numbers = None,
    search: bool | Sequence[float] = False,
    engine: str = "auto",
    record_every: int | None = None,
    out: str | os.PathLike[str] | None = None,
    jobs: int = 1,
    scheduler: str | None = None,
    executor: Executor | None = None,
    progress: Callable[[int, int], object] | None = None,
) -> Study:
    """Run every method on every game, with the same seeds and to the end of the same budget.

    Parameters
    ----------
    games : list, or dict by label
        Each is a `Game`, what `load_game` takes, or the name of a suite.
    methods : list, or dict by label
        Each is a name, ``"file.py:Class"``, a `Method`, or a dict of `solve`'s method, steps, step, step_factor,
        inertia, relaxation, splitting, batch, average and start.
    seeds : int or sequence of int
        How many seeds, or which. A game without noise is run once.
    iterations, max_samples, max_rounds : int, optional
        The budget of each run; 10,000 iterations if none is given.
    metric, tol : optional
        What tables and the search count as arriving. The default `tol` follows each game's units. For a large game, one
        without an exact F, or a race that names its steps, it is 0.01, or 1e-6 without noise.
    exact, steps, splitting, batch, average, start, engine, record_every
        As in `solve`. A method's own dict overrides them.
    search : bool or sequence of float
        A tuned race: first try these multiples of each method's steps on two other seeds. True is 11, from 1/4 to 8.
    out : path, optional
        A folder to store each run in as it ends. Runs that it already holds are not repeated.
    jobs, scheduler, executor : optional
        At most one of: a number of local processes, a Dask scheduler's address, a `concurrent.futures` executor.
    progress : callable, optional
        Gets the numbers of finished and of planned runs.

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
    budgets = {"iterations": iterations, "max_samples": max_samples, "max_rounds": max_rounds}
    given = {name: integer(name, value, 1) for name, value in budgets.items() if value is not None}
    cost = next(iter(given), "iterations").removeprefix("max_")
    check_axes(cost, metric)
    check_functions(progress=progress)
    if executor is not None and not hasattr(executor, "submit"):
        raise InputError(f"executor must be a concurrent.futures.Executor; got {type(executor).__name__}")
    # An iteration that costs anything costs a sample and a round, so this cap never binds before they do.
    budgets |= given | {"iterations": given.get("iterations") or min(given.values(), default=DEFAULT_ITERATIONS)}
    if engine not in ENGINES:
        raise unknown("engine of compare", engine, ENGINES)
    every = None if record_every is None else integer("record_every", record_every, 1)
    common: Fields = budgets | {"exact": bool(exact), "steps": steps, "engine": engine, "record_every": every}
    common |= {"splitting": splitting, "batch": batch, "average": average, "start": start}
    seeds, factors, jobs = _seeds(seeds), _factors(search), integer("jobs", jobs, 1, MAX_JOBS)
    tol = None if tol is None else number("tol", tol, above=True)
    places = (jobs > 1) + (scheduler is not None) + (executor is not None)
    if places > 1:
        raise InputError("jobs, scheduler and executor each say where to run; give only one")

    with threadpool_limits(1), contextlib.ExitStack() as held:
        settings = common | {"cost": cost, "metric": metric, "seeds": seeds, "search": factors}
        index, pairings = _line_up(games, methods, common, settings, tol, sent_away=places > 0)
        folder = None if out is None else writable_folder(writable_folder(out) / "runs").parent
        if folder:
            held.enter_context(store.locked(folder))
        ledger = Ledger(held.enter_context(runner(jobs, scheduler, executor)), folder, progress)
        literal = index["settings"]["arrival"] == "literal"
        targets = {game["label"]: ArrivalRule(cost, metric, game["tol"], literal) for game in index["games"]}
        trials = search_steps(ledger, pairings, factors, targets) if factors else []
        chosen = {(t["game"], t["method"]): t["step_factor"] for t in trials if t["chosen"]}
        index["runs"] = [run for p in pairings for run in ledger.add(p, seeds, chosen.get((p.game, p.method), 1.0))]
        index["search"] = jsonable(trials)
        if folder:
            store.write_index(folder, index)
        ledger.finish()
    return Study(index, ledger.outcomes)


def _line_up(
    games: Games, methods: Methods, common: Fields, settings: Fields, tol: float | None, sent_away: bool
) -> tuple[Fields, list[Pairing]]:
    """The index without its runs, and a plan for each method on each game."""
    players, rivals = enter_games(games), enter_methods(methods, common)
    check_size("the sweep (games x methods x seeds)", len(players) * len(rivals) * len(settings["seeds"]), MAX_RUNS)
    literal = any(method.names_its_steps for method in rivals)
    settings = settings | {"arrival": "literal" if literal else "steady"}
    index: Fields = {"settings": settings | {name: shown(common[name]) for name in common}, "provenance": provenance()}
    index |= {"games": [], "methods": [about_method(method, literal) for method in rivals]}
    pairings = []
    for game in players:
        about, equilibrium = about_game(game, settings, tol)
        index["games"].append(about)
        pairings += [pair(game, method, equilibrium, sent_away) for method in rivals]
    return index, pairings


def _seeds(seeds: Scalars) -> list[int]:
    if not hasattr(seeds, "__len__") or isinstance(seeds, str) or getattr(seeds, "ndim", 1) == 0:
        return list(range(integer("seeds", seeds, 1, MAX_RUNS)))
    integer("the number of seeds", len(seeds), 1, MAX_RUNS)
    checked = [integer("a seed", seed) for seed in seeds]
    if len(set(checked)) < len(checked):
        raise InputError("seeds has a repeat, which would count one run twice; remove it")
    return checked


def _factors(search: Numbers) -> list[float]:
    if search is None or isinstance(search, bool):
        return list(SEARCH_FACTORS) if search else []
    return sorted(
        {number("a factor in search", factor, above=True) for factor in vector("search", search, None, "factor")}
    )
