"""What ``solve(game, "reference")`` returns."""

import time
from typing import Any

import numpy as np

from ..base.errors import InputError
from ..base.types import Array
from ..games.game import Game
from ..solver.network import Network
from ..solver.result import COSTS, Result
from .equilibrium import (
    DIFFERENCED_ERROR,
    KKT_TOLERANCE,
    LOOSEST_ERROR,
    MANY,
    ROUNDING_LEVEL,
    USABLE_ERROR,
    Equilibrium,
    equilibrium,
    is_unique,
    offer_of_tol,
    problem_of,
)
from .metrics import Metrics


def reference_result(game: Game, tol: float | None = None, start: Array | None = None) -> Result:
    """`parameters` says if the equilibrium is "unique" (None if unknown), or the "direction" that rules one out."""
    if not game.oracle.exact:
        raise InputError("reference needs the exact F, and this game has only sample; give it a pseudogradient")
    game = game.fresh()
    started = time.perf_counter()
    found = equilibrium(game, start)
    seconds = time.perf_counter() - started

    with np.errstate(all="ignore"):
        point = found.u[:, None], found.multiplier[None, :, None], found.check.value[:, None]
        metrics = Metrics(game, np.ones(game.size)).measure(*point)
        status, reason = _verdict(found, metrics["kkt"].item(), tol)
        unique = is_unique(problem_of(game), found) if status == "converged" else None
    parameters: dict[str, Any] = {"method": "reference", "tol": tol or KKT_TOLERANCE, "unique": unique}
    if found.escape:
        parameters["direction"] = found.escape.direction.tolist()
    figures: dict[str, Any] = dict.fromkeys(COSTS, 0) | {"iterations": found.iterations}
    figures |= {name: value.item() for name, value in metrics.items()}
    return Result(
        status=status,
        reason=reason + MANY if unique is False else reason,
        u=found.u,
        multiplier=found.multiplier,
        state=Network(game, "paper").state_at(found.u, found.multiplier),
        seconds=seconds,
        history={name: np.array([value]) for name, value in figures.items()},
        estimated=(),
        warnings=(),
        parameters=parameters,
        **figures,
    )


def _verdict(found: Equilibrium, kkt: float, tol: float | None) -> tuple[str, str]:
    if found.escape:
        return "no_equilibrium", found.failure
    if found.error <= USABLE_ERROR and found.uncertainty > max(DIFFERENCED_ERROR, tol or 0):
        return "max_iterations", found.failure

    # A search that strayed without settling may be following a force that only fades.
    is_rough_answer = found.error <= LOOSEST_ERROR and (found.prox_error > 0 or not found.strayed)
    bound = tol or KKT_TOLERANCE
    if kkt <= bound and (found.error <= USABLE_ERROR or (tol and is_rough_answer)):
        return "converged", f"the KKT residual is within {bound:g}"
    if found.error <= (USABLE_ERROR if tol is None else ROUNDING_LEVEL):
        limit = "at rounding level for numbers of this size"
        if found.uncertainty:
            limit = "as small as differenced costs can show"
        elif found.prox_error:
            limit = "as small as an inexact prox allows"
        return "converged", f"the KKT residual {kkt:.1e} is {limit}"

    reason = f"the KKT residual stayed at {kkt:.1e}: "
    if found.converged:
        return "max_iterations", reason + "F is too inexact for this tol; leave out tol (--tol)"
    reason += found.failure
    if found.prox_error and is_rough_answer:
        reason += f", or {offer_of_tol(kkt)}"
    return "max_iterations", reason
