"""What a study keeps about each game and method, apart from their runs."""

import contextlib
import warnings

from .._solve import solve
from ..base.inputs import vector
from ..base.types import Array, Fields
from ..certificates.certify import check_claim
from ..engines.purity import hidden_dependence
from ..files.games import load_game
from ..games.game import Game
from ..methods import as_method
from ..reference.equilibrium import reference_result
from ..reference.target import EXACT_TOLERANCE, NOISY_TOLERANCE, default_targets
from ..solver.method import ROUNDING, Method, declares_a_theorem
from ..tuning.rules import StepRules
from .entrants import METHOD_OPTIONS, EnteredGame, EnteredMethod
from .limit import statistical_limit

SMALL = 250  # variables and shared rows, up to which the reference costs about as much as a run
# Runs hover about a target that is near the noise floor, so the default is raised towards what these samples allow.
AFFORDABLE_SAMPLES, MOST_LOOSENING = 30_000, 5
TRIAL_ITERATIONS, RUNAWAY = 500, 100  # the second is a growth of the residual that no transient explains


def about_game(entered: EnteredGame, settings: Fields, tol: float | None) -> tuple[Fields, Array | None]:
    """Its entry in the index, and the equilibrium to measure distances from, if there is one to be had."""
    game, metric = entered.game, settings["metric"]
    noisy, small = game.oracle.noisy and not settings["exact"], game.size + len(game.limits) <= SMALL
    about: Fields = {"label": entered.label, "source": game.source}
    about |= {"agents": game.agents, "variables": game.size, "shared_rows": len(game.limits)}
    about |= {"tol": tol or (NOISY_TOLERANCE if noisy else EXACT_TOLERANCE), "fingerprint": entered.fingerprint}
    if not small and metric != "distance":
        return about | {"no_distance": "the game is large, so distances need compare's metric to be distance"}, None
    try:
        start = (
            None if settings["start"] is None else vector("start", settings["start"], game.size, "variable", fill=True)
        )
        result = reference_result(game, None, start)
        if result.status != "converged":
            return about | {"no_distance": f"the reference found no equilibrium: {result.reason}"}, None
        targets = default_targets(game, noisy, start)
    except Exception as error:  # the runs only lack their distance
        return about | {"no_distance": str(error)}, None
    if not (unique := result.parameters["unique"]):
        about["no_distance"] = f"it {'may have' if unique is None else 'has'} many equilibria; use the residual"
    elif noisy and small:
        with contextlib.suppress(Exception):
            about["statistical_limit"] = statistical_limit(game, result, targets["residual"])
    if tol is None and settings["arrival"] == "steady":
        floor = about.get("statistical_limit", {}).get("residual", 0) / AFFORDABLE_SAMPLES**0.5
        loosening = min(max(floor / targets["residual"], 1), MOST_LOOSENING)
        about["targets"] = {name: float(f"{loosening * target:.0e}") for name, target in targets.items()}
        about["tol"] = about["targets"][metric]
    return about, result.u if unique else None


def about_method(entered: EnteredMethod, literal: bool) -> Fields:
    options = entered.options.open()
    about = {name: shown(options[name]) for name in METHOD_OPTIONS if options.get(name) is not None}
    with contextlib.suppress(Exception):  # a fault in the method shows in its runs
        about |= _doubts(as_method(options["method"], options.get("inertia"), options.get("relaxation")), literal)
    return {"label": entered.label, **about, "fingerprint": entered.fingerprint}


def _doubts(method: Method, literal: bool) -> Fields:
    """What `certify` has against the longest steps that a method says its theorem covers."""
    rules = StepRules(load_game("harker"))
    sizes = method.choose_steps(rules, "theorem")
    if not declares_a_theorem(method) or method.broken_conditions(rules, sizes, None):
        return {}
    beyond = ROUNDING * method.limit < sizes.L
    found = check_claim(method, sizes.L if beyond else None)
    claim = f"it claims L up to {sizes.L if beyond else method.limit:.4g}"
    reason = found.reason.removeprefix("unknown: ")
    if found.traced:
        return {} if found.verdict == "proved" else {"unproved": f"{claim}; {reason}"}
    unchecked, long_steps = {"unchecked": f"{claim}; {reason}"}, bool(method.limit > Method.limit)
    if literal:  # a race that names its steps keeps its rows as they are
        return unchecked if long_steps else {}
    if _diverges_where_covered(method):
        return {"unproved": f"{claim}, but diverges without noise on a rotation game that its conditions cover"}
    return unchecked | {"long_steps": long_steps}


def _diverges_where_covered(method: Method) -> bool:
    """On the game that most unsafe methods fail. One with hidden state or effects is not run in this process."""
    if hidden_dependence(method):
        return False
    rotation = Game.affine([1, 1], [[0, 1], [-1, 0]], [-1, 1])
    with contextlib.suppress(Exception), warnings.catch_warnings(action="ignore"):
        run = solve(rotation, method, iterations=TRIAL_ITERATIONS, tol=EXACT_TOLERANCE, engine="numpy")
        residuals = run.history["residual"]
        return not run.warnings and (run.status == "diverged" or residuals[-1] > RUNAWAY * residuals[0])
    return False


def shown(value: object) -> object:
    """An option, as it is stored for a reader."""
    named = getattr(value, "__name__", None) or (" at 0x" in repr(value) and type(value).__name__)
    return named or (value if isinstance(value, str | int | float | None) else repr(value))
