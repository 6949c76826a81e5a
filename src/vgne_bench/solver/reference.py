"""The true equilibrium, from the centralised solver."""

import time

import numpy as np

from .errors import InputError
from .games.adapters import is_differenced
from .games.affine import Affine
from .games.game import Game
from .games.scale import cost_scale
from .inputs import Array
from .metrics import Metrics
from .newton import Solution, solve_kkt
from .noise import stream
from .result import Result
from .splitting import Splitting
from .steps import Steps

KKT_TOLERANCE = 1e-10
ROUNDING_LEVEL = 1e-14  # with large costs or actions, 1e-10 is below what doubles can resolve
USABLE_ERROR, DIFFERENCED_ERROR = 1e-9, 1e-5
RESCALINGS, SCALE_SLACK = 20, 30


def equilibrium(game: Game) -> Solution:
    """A nonlinear F may be far steeper somewhere else in U, which would make every error here look like rounding.

    So the solver goes again on the scale of F's tangent at its answer, until that scale settles.
    """
    oracle, scale = game.oracle, game.cost_scale
    with np.errstate(all="ignore"):
        found = solve_kkt(game, oracle.mean, oracle.jacobian, scale)
        for _ in range(0 if isinstance(oracle, Affine) else RESCALINGS):
            try:
                slope = oracle.jacobian(found.u)
                tangent = Affine(game.size, slope, oracle.mean(found.u[:, None])[:, 0] - slope @ found.u, None)
            except (InputError, np.linalg.LinAlgError):  # not finite there
                break
            scale, before = cost_scale(game, tangent), scale
            if (before < SCALE_SLACK * scale).all() and (
                found.error <= ROUNDING_LEVEL or (scale < SCALE_SLACK * before).all()
            ):
                break
            found = solve_kkt(game, oracle.mean, oracle.jacobian, scale, found)
    return found


def _jitter(game: Game, u: Array, F: Array) -> float:
    """How much F moves between points too close for its slope to matter, as a differenced cost does."""
    nearby = u + 1e-11 * np.abs(u) * stream(0).standard_normal((len(u), 8))
    return float(np.linalg.norm(game.oracle.mean(nearby) - F, axis=0).max())


def reference_result(game: Game, tol: float) -> Result:
    if not game.oracle.exact:
        raise InputError("reference needs the exact F, and this game has only sample; give it a pseudogradient")
    started = time.perf_counter()
    found = equilibrium(game)
    seconds = time.perf_counter() - started
    u, measures = found.u[:, None], Metrics(game)
    with np.errstate(all="ignore"):
        F = game.oracle.mean(u)
        metrics = measures.measure(u, found.multiplier[None, :, None], F)
    kkt = metrics["kkt"].item()
    # Without an equilibrium u runs off, until rounding hides an F that never changed.
    resolved = np.abs(u).max() * ROUNDING_LEVEL <= 1e-3 * max(np.abs(F[:, 0] / game.cost_scale).max(), 1)
    if kkt <= tol and resolved:
        status, reason = "converged", f"the KKT residual is within {tol:g}"
    elif found.error <= ROUNDING_LEVEL and resolved:
        status, reason = "converged", f"the KKT residual {kkt:.1e} is at rounding level for numbers of this size"
    elif resolved and is_differenced(game.oracle) and kkt <= min(10 * _jitter(game, u, F), DIFFERENCED_ERROR):
        status, reason = "converged", f"the KKT residual {kkt:.1e} is as small as differenced costs can show"
    else:
        status = "max_iterations"
        reason = f"the KKT residual stayed at {kkt:.1e}: F may be inexact or not monotone, or there is no equilibrium"
    unit = np.ones((game.agents, len(game.limits)))
    state = Splitting(game, Steps(np.ones(game.size), unit, unit, unit[0], np.nan)).zero(found.u, found.multiplier)
    costs = {"iterations": found.iterations, "samples": 0, "rounds": 0}
    return Result(
        status=status, reason=reason, u=found.u, multiplier=found.multiplier, state=state[:, 0], seconds=seconds,
        history={name: np.array([count]) for name, count in costs.items()} | metrics,
        estimated=(), warnings=(), parameters={"method": "reference", "tol": tol},
        **costs, **{name: value.item() for name, value in metrics.items()},
    )  # fmt: skip
