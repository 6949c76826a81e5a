"""The true equilibrium, from the centralised solver."""

import time

import numpy as np

from .errors import InputError
from .games.game import Game
from .metrics import Metrics
from .newton import Solution, solve_kkt
from .result import Result
from .splitting import Splitting
from .steps import Steps

KKT_TOLERANCE = 1e-10
ROUNDING_LEVEL = 1e-14  # with large costs or actions, 1e-10 is below what doubles can resolve
USABLE_ERROR = 1e-9  # leaves room for an F that is itself a finite difference


def equilibrium(game: Game) -> Solution:
    with np.errstate(all="ignore"):
        return solve_kkt(game, game.oracle.mean, game.oracle.jacobian, game.cost_scale)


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
