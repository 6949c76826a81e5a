"""The `balanced` rule: steps and graph weights from the problem data alone, whatever its units.

Scaling a shared row by s is the same as scaling its tau by s^2, and its sigma and graph weight by 1/s^2. So the
rule scales rows without touching D, and every result stays in the user's units.
"""

from dataclasses import replace

import numpy as np

from .games.affine import Affine
from .games.game import Game
from .inputs import Array
from .linalg import row_norms, scaled, spectral_norm
from .splitting import Splitting
from .steps import Steps, block_bound, coupling_norms

# Norms of the scaled blocks lam-u, lam-mu and lam-lam, when F's is 1. Each has a value for a complete graph, and one
# that it tends to as consensus gets harder. Together they keep L within 1.5 times F's own share, which bounds the
# loss on a game that only F slows down. docs/methods.md says how they were fitted.
Proportions = tuple[tuple[float, float], ...]
PROPORTIONS: Proportions = ((0.7, 0.17), (0.8, 1.35), (0.2, 0.2))
EXACT_NORM_LIMIT = 400  # states up to this size get the exact L, if F is affine
SPREAD = 6.0  # the most that the primal steps within one shared row may differ


def balanced_steps(game: Game, proportions: Proportions = PROPORTIONS) -> Steps:
    """Steps in the right proportions; a method scales them to its limit."""
    agents, m = game.agents, len(game.limits)
    gamma = 1 / _evened(game, game.cost_scale)
    hardness = 1 - game.graph.connectivity**0.5
    lam_u, lam_mu, lam_lam = (easy + hardness * (hard - easy) for easy, hard in proportions)
    # A function's Lipschitz constant can far exceed its usual slope; too strong a multiplier then makes u ring.
    lam_u *= max(np.exp(np.log(game.error_scale / game.cost_scale).mean()), 0.01) ** 0.5
    # One row's strongest agent sets that row's scale.
    strength = row_norms(scaled(np.ones(agents * m), game.block_rows, gamma**0.5)).reshape(agents, m).max(axis=0)
    tau = 1 / np.where(strength > 0, strength**2, gamma.max())
    tau *= (lam_u / (spectral_norm(scaled(np.tile(tau**0.5, agents), game.block_rows, gamma**0.5)) or 1)) ** 2
    weight = lam_lam / (tau * (game.graph.norm or 1))
    sigma = tau * (lam_mu / lam_lam) ** 2
    steps = Steps(gamma, np.broadcast_to(sigma, (agents, m)), np.broadcast_to(tau, (agents, m)), weight, np.nan)
    return replace(steps, L=tight_lipschitz(game, steps))


def tight_lipschitz(game: Game, steps: Steps) -> float:
    """An L for any diagonal steps and graph weights."""
    if isinstance(game.oracle, Affine) and game.state_size <= EXACT_NORM_LIMIT:
        splitting = Splitting(game, steps)
        root = np.sqrt(splitting.step)
        basis = np.diag(root[:, 0])
        return float(np.linalg.norm(root * splitting.linear(basis, game.oracle.M @ basis[splitting.u]), 2))
    return block_bound(game.oracle.lipschitz(steps.gamma), *coupling_norms(game, steps))


def _evened(game: Game, scale: Array) -> Array:
    """A long step for one variable would shorten its row's dual step, even while that variable sits at a bound."""
    entries, steepest, evened = game.rows.tocoo(), np.zeros(len(game.limits)), scale.copy()
    np.maximum.at(steepest, entries.row, scale[entries.col])
    np.maximum.at(evened, entries.col, steepest[entries.row] / SPREAD)
    return game.local.uniform_on_terms(evened)
