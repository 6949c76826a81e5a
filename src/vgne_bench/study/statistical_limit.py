"""The statistical limit: the error that is left when a game is solved exactly on the mean of N samples."""

import numpy as np

from ..base.streams import stream
from ..base.types import Array
from ..games.game import Game
from ..reference.equilibrium import displacements, problem_of
from ..reference.metrics import Metrics
from ..reference.newton import Solution
from ..solver.result import Result

DRAWS = 512  # batches of noise, from which its covariance is estimated
BATCH = 4
PROBES = 16  # the most perturbed games to solve
BLENDS = 256  # of their answers, from which the median error is taken
NEGLIGIBLE = 1e-4  # of the perturbation: noise that moves the answer less sets no limit, as at a vertex


def statistical_limit(game: Game, answer: Result, size: float) -> dict[str, float]:
    """For the residual and the distance, the c for which that error's median is c / sqrt(N) at large N, if it has one.

    There the sample-average game is F plus a Gaussian shift, and its equilibrium is linear in the shift. So a few
    shifts are solved for, at the N that gives them the `size` of a target, and the rest are their blends.
    """
    u = answer.u[:, None]
    shifts = _root_of_covariance(game, u)
    root_of_samples = float(np.linalg.norm(shifts)) / size
    if not root_of_samples:
        return {}
    moves = displacements(problem_of(game), Solution(answer.u, answer.multiplier), shifts / root_of_samples)
    if not np.isfinite(moves).all():
        return {}
    points = game.local.project(u + moves @ stream(0).standard_normal((moves.shape[1], BLENDS)))
    multipliers = np.tile(answer.multiplier[:, None], (1, 1, BLENDS))
    residual = np.median(Metrics(game).measure(points, multipliers, game.oracle.mean(points))["residual"])
    if not residual > NEGLIGIBLE * size:
        return {}
    distance = np.median(np.linalg.norm(points - u, axis=0))
    return {"residual": float(residual) * root_of_samples, "distance": float(distance) * root_of_samples}


def _root_of_covariance(game: Game, u: Array) -> Array:
    """S with SS' the covariance of one draw. Beyond PROBES variables, it is a sketch with the same trace."""
    sampler = game.oracle.sampler(0, 1, game.blocks)
    wanted = np.array([True])
    F = game.oracle.mean(u)
    noise = np.hstack([sampler(u, BATCH, wanted) - F for _ in range(DRAWS)]) * (BATCH / DRAWS) ** 0.5
    axes, deviations, _ = np.linalg.svd(noise, full_matrices=False)
    columns = min(len(deviations), PROBES)
    return (axes * deviations) @ np.eye(columns)[np.arange(len(deviations)) % columns]
