"""A forward step that is brought back to the shared constraints, roughly and without calling F."""

import numpy as np

from ..base.linalg import row_norms, scaled, spectral_norm
from ..base.types import Array, Matrix
from ..games.game import Game


def dual_steps(D: Matrix, gamma: Array, holders: int = 1) -> Array:
    """A tau per shared row, set by the holder that weighs most in it, such that |tau^1/2 D gamma^1/2| = 1."""
    strength = row_norms(scaled(np.ones(D.shape[0]), D, gamma**0.5)).reshape(holders, -1).max(axis=0)
    tau = 1 / np.where(strength > 0, strength**2, gamma.max())
    return tau / (spectral_norm(scaled(np.tile(tau**0.5, holders), D, gamma**0.5)) or 1) ** 2


def bring_back(
    game: Game, forward: Array, gamma: Array, tau: Array, multiplier: Array, iterations: int
) -> tuple[Array, Array]:
    """Towards the feasible point nearest to `forward`, and its multiplier, by dual ascent from a guess.

    Momentum would overshoot, and a multiplier comes down slowly once it has pushed all its variables to their bounds.
    """
    transposed = game.rows.T
    for _ in range(iterations if len(multiplier) else 1):
        u = game.local.prox((forward - gamma * (transposed @ multiplier))[:, None], gamma[:, None])[:, 0]
        multiplier = np.maximum(multiplier + tau * (game.rows @ u - game.limits), game.multiplier_floor)
    return u, multiplier
