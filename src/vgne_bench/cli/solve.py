"""Seek the equilibrium of one game."""

import json
from collections import Counter

import numpy as np

from .._solve import solve
from ..base.types import Fields, Scalars
from ..engines import ENGINES
from ..files.games import load_game
from ..files.scripts import load_method
from ..games.game import Game
from ..methods import MethodLike
from ..output.escape import aligned
from ..planning import DEFAULT_ITERATIONS
from ..solver.result import COSTS, METRICS, Result
from .flags import GAME, METHOD, AddFlag, Outcome, add_budgets, add_noise, add_parameters, count, numbers
from .progress import progress_bar

MOST_ENTRIES = 30


def add_flags(add: AddFlag) -> None:
    add("game", metavar="GAME", help=GAME)
    add("--method", metavar="M", default="risfbf", help=f"reference, {METHOD} (default: risfbf)")
    add_budgets(add, "the most to run (default: 100,000)")
    add("--tol", type=float, metavar="T", help="an absolute bound; 0 runs all K iterations (default: stop when near)")
    add("--replications", type=count, metavar="R", help="runs that differ in their noise (default: 1)")
    add("--start", type=numbers, metavar="U,V", help="the first u: one number, or one per variable")
    add("--engine", choices=ENGINES, help="(default: auto)")
    add_noise(add)
    add_parameters(add)


def run(options: Fields) -> Outcome:
    game_name, method_name, as_json = options.pop("game"), options.pop("method"), options.pop("as_json", False)

    def load() -> tuple[Game, MethodLike]:
        return load_game(game_name), load_method(method_name)

    if on_ranks := options.get("engine") == "mpi":
        from ..engines.mpi import together
    game, method = together(load) if on_ranks else load()
    total = options.get("iterations", DEFAULT_ITERATIONS)
    with progress_bar("iterations", shown=not on_ranks) as update:
        result = solve(game, method, **options, progress=lambda k: update(k, total))
    statuses = set(np.atleast_1d(result.status))
    used_up = all(status.startswith("max_") for status in statuses)
    ran_as_told = options.get("tol") == 0 and method_name.lower() != "reference" and used_up
    status = 130 if "interrupted" in statuses else 0 if statuses == {"converged"} or ran_as_told else 1
    return json.dumps(result.to_dict()) if as_json else summarise(game, result), status


def summarise(game: Game, result: Result) -> str:
    settings, replications = result.parameters, result.parameters.get("replications", 1)
    method = settings["method"]
    if "steps" in settings:
        label = ", from an estimated Lipschitz constant" * ("lipschitz" in result.estimated)
        noise = "no noise" if settings["batch"] == "exact" else f"seed {settings['seed']}"
        method += f", {settings['steps']} steps (L = {settings['L']:.3g}{label}), {noise}, {settings['engine']} engine"
    rows = [("game", f"{game.name} (agents: {game.agents}, variables: {game.size}, shared rows: {len(game.limits)})")]
    rows.append(("method", method))
    endings = Counter(zip(np.atleast_1d(result.status), np.atleast_1d(result.reason), strict=True))
    for (status, reason), ended in endings.most_common(5):
        rows.append(("status", f"{status}{f' in {ended} of {replications}' * (replications > 1)}: {reason}"))
    rows += [(name, _span(getattr(result, name), ",d")) for name in COSTS]
    rows.append(("seconds", f"{result.seconds:.3g}"))
    for name in METRICS:
        estimated = name in ("residual", "kkt") and "residual" in result.estimated
        rows.append((name, _span(getattr(result, name), ".2e") + " (estimated from samples)" * estimated))
    for name in ("u", "multiplier"):
        mean = np.atleast_2d(getattr(result, name)).mean(axis=0)
        shown = " ".join(f"{value + 0:.6g}" for value in mean[:MOST_ENTRIES]) or "none"
        more = f" ... (--json has all {len(mean):,})" * (len(mean) > MOST_ENTRIES)
        rows.append((f"mean {name}" if replications > 1 else name, shown + more))
    return aligned(rows)


def _span(values: Scalars, form: str) -> str:
    low, high = format(np.min(values), form), format(np.max(values), form)
    return low if low == high else f"{low} to {high}"
