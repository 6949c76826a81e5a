"""What the paper's two figures plot. The choices that it leaves open are listed in docs/reproduction.md."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from .._solve import solve
from ..base.errors import TheoryWarning
from ..games.game import Game
from ..solver.result import Result

METHODS = ("risfbf", "sfbf", "sfb")
REPLICATIONS = 10
SEED = 0
TOLERANCE = 0.01
RECORD_EVERY = 20
INERTIAS = (0.1, 0.3, 0.5, 0.7, 0.9)


@dataclass(frozen=True)
class Panel:
    title: str
    iterations: int
    curves: dict[str, dict[str, Any]]  # options of `solve`, by label


def _three_methods(title: str, iterations: int, **steps: object) -> Panel:
    return Panel(title, iterations, {name.upper(): {"method": name, **steps} for name in METHODS})


# The paper gives no step sizes and the ranking depends on them, so three choices are fixed here, before any run.
COMPARISON = {
    "quarter": _three_methods("1/4 of Theorem 1's limit", 32_000, steps="common", step_factor=0.25),
    "limit": _three_methods("Theorem 1's limit", 12_000, steps="common"),
    "own": _three_methods("each method's own limit", 12_000, steps="theorem"),
}
INERTIA = Panel(
    "Theorem 1's limit",
    12_000,
    {"RISFBF": COMPARISON["limit"].curves["RISFBF"], "SFBF": COMPARISON["limit"].curves["SFBF"]}
    | {f"abar={a}": {"method": "risfbf", "steps": "common", "inertia": a, "relaxation": 1} for a in INERTIAS},
)

Results: TypeAlias = dict[str, Result]


def run_curve(
    game: Game, options: dict[str, Any], iterations: int, replications: int, progress: Callable[[int], object]
) -> Result:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", TheoryWarning)  # rho = 1 is meant to be outside; the results record it
        result = solve(
            game,
            **options,
            iterations=iterations,
            replications=replications,
            record_every=RECORD_EVERY,
            tol=0,
            seed=SEED,
            engine="numpy",
            progress=progress,
        )
    if "interrupted" in result.status:
        raise KeyboardInterrupt
    return result


def arrivals(result: Result) -> list[float]:
    """Per replication, the iterations until the residual stays under the tolerance."""
    iterations = np.append(result.history["iterations"], np.inf)
    arrived = []
    for residuals, status in zip(result.history["residual"], result.status, strict=True):
        last_above = np.flatnonzero(~(residuals <= TOLERANCE)).max(initial=-1)  # NaN counts as above
        arrived.append(np.inf if status == "diverged" else float(iterations[last_above + 1]))
    return arrived
