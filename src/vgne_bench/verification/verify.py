"""Check the paper's standing assumptions on one game."""

import contextlib
from collections.abc import Callable
from dataclasses import replace
from functools import cache
from typing import cast

import numpy as np

from ..base.errors import describe, unknown
from ..base.inputs import integer
from ..base.types import Array, Numbers
from ..engines.batched import Batched
from ..games.functions import Functions
from ..games.game import Game, check_game
from ..methods import MethodLike, as_method
from ..planning import STEP_RULES, make_plan
from ..reference.equilibrium import Equilibrium, equilibrium
from ..solver.plan import Plan
from ..solver.risfbf import RISFBF
from ..solver.schedules import Schedule
from ..solver.splitting import SPLITTINGS
from .pseudogradient import check_pseudogradient
from .report import Check, Report, falsified, note, skipped
from .runs import check_batches, check_certificate, check_convergence, check_fixed_point, check_lyapunov, check_steps
from .sampling import check_noise
from .sets import check_bounded, check_constraints, check_graph, check_prox
from .windows import window_at

PATH_MARKS = [1, 4, 16, 64, 256]  # the iterations of a run around which F is searched
SHORTER = 0.03  # of the steps, in a second try
FARTHEST = 1e13  # a point beyond this has run off


def verify(
    game: Game,
    method: MethodLike | None = None,
    *,
    seed: int = 0,
    splitting: str | None = None,
    steps: str = "balanced",
    step: Numbers = None,
    inertia: float | Schedule | None = None,
    relaxation: float | Schedule | None = None,
    batch: int | Schedule | None = None,
) -> Report:
    """Check that a game, and the parameters that `solve` would use, meet the assumptions of the theory.

    Parameters
    ----------
    game : Game
    method : str or Method, optional
        Also check that it stays at a zero of V + T, that it converges without noise, and what `certify` says of it.
    seed : int
        Of the search and the draws.
    splitting, steps, step, inertia, relaxation, batch
        As in `solve`.

    Returns
    -------
    Report

    Examples
    --------
    >>> from vgne_bench import Game, verify
    >>> concave = Game([1, 1], lambda u: [1e4 * u[0], -1e-4 * u[1]], lower=0, upper=10)
    >>> [check.name for check in verify(concave).checks if not check.passed]
    ['monotone']
    """
    check_game(game)
    own = as_method("risfbf" if method is None else method, inertia, relaxation)  # bad input first, before the search
    for what, given, choices in (("splitting", splitting or "edge", SPLITTINGS), ("step rule", steps, STEP_RULES)):
        if not isinstance(given, str) or given not in choices:
            raise unknown(what, given, choices)
    rng = np.random.default_rng(seed := integer("seed", seed))
    with np.errstate(all="ignore"):
        prox, constraints = check_prox(game, rng), check_constraints(game)
        solution = cache(lambda: _equilibrium(game) if prox.passed and constraints[0].passed else None)
        path, main = cache(lambda: _path(game, seed, solution())), window_at(game.local, rng)
        checks = [prox, *check_pseudogradient(game, main, path), check_bounded(game), *constraints]
        checks += [check_graph(game, splitting), *check_noise(game, main, path, seed)]
        names = ["batches", "steps", "lyapunov"] + ["certificate", "fixed point", "converges"] * (method is not None)
        blocking = [c.name for c in checks if not c.passed and c.name in ("prox", "monotone", "feasible", "connected")]
        if blocking:
            return Report((*checks, *(skipped(name, f"needs the check {blocking[0]!r} to pass") for name in names)))
        plan = make_plan(game, own, seed=seed, splitting=splitting, steps=steps, step=step, batch=batch)
        checks += [check_batches(plan), check_steps(plan)]
        by_running = [name for name in names[2:] if name != "certificate"]
        lyapunov, *of_method = _check_runs(plan, solution(), by_running, {check.name: check for check in checks})
    return Report((*checks, lyapunov, *([] if method is None else [check_certificate(plan)]), *of_method))


def _equilibrium(game: Game) -> Equilibrium | None:
    with contextlib.suppress(Exception):  # where F raises, the search reports it
        if game.oracle.exact and (found := equilibrium(game)).converged:
            return found
    return None


def _path(game: Game, seed: int, solution: Equilibrium | None) -> Array:
    """Actions along a short run, in columns, and then the equilibrium."""
    points = [np.empty((game.size, 0))]
    with contextlib.suppress(Exception):
        plan = make_plan(game, seed=seed, splitting="coordinator", exact=game.oracle.exact, batch=4, average=False)
        for snapshot in Batched(plan).advance(PATH_MARKS, np.array([True])):
            points.append(game.local.project(snapshot.x[: game.size]))
    path = np.hstack(points + ([solution.u[:, None]] if solution else []))
    return path[:, np.abs(path).max(axis=0) <= FARTHEST]


def _check_runs(plan: Plan, solution: Equilibrium | None, names: list[str], known: dict[str, Check]) -> list[Check]:
    game = plan.game
    if not game.oracle.exact:
        return [skipped(name, "needs the exact F") for name in names]
    if solution is None:
        missing = note("lyapunov", "an equilibrium exists, but the reference did not find it; F may be inexact")
        if known["bounded"].evidence == "note":
            detail = "no equilibrium was found, and with unbounded local sets there may be none"
            missing = falsified("lyapunov", detail, replay="vgne_bench.solve(game, 'reference')")
        return [missing, *(skipped(name, "needs an equilibrium") for name in names[1:])]
    theirs = plan
    if type(plan.method) is not RISFBF:
        theirs = make_plan(game, seed=cast(int, plan.seed), splitting=plan.network.splitting)

    def judged(check: Callable[[Plan, Equilibrium], Check], plan: Plan) -> Check:
        """Steps that our own estimate of l made too long say nothing against the game or the method."""
        found = check(plan, solution)
        if found.passed or not isinstance(game.oracle, Functions) or not known["steps"].passed:
            return found
        has_no_l = check is check_lyapunov and known["lipschitz"].evidence == "note"
        if has_no_l or check(replace(plan, step_sizes=plan.step_sizes.times(SHORTER)), solution).passed:
            return note(found.name, f"{found.detail}, as F is steeper than the steps allow; lower step_factor")
        return found

    try:
        checks = [judged(check_lyapunov, replace(theirs, noisy=plan.noisy and known["variance"].passed))]
    except Exception as error:
        checks = [falsified("lyapunov", f"along a run, the game raises {describe(error)}", seed=plan.seed)]
    return checks + ([check_fixed_point(plan, solution), judged(check_convergence, plan)] if names[1:] else [])
