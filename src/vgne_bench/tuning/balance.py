"""The `balanced` rule: step sizes and a first multiplier from the game's data, whatever its units.

Each variable's gamma is the inverse of F's slope there, so that gamma F has norm 1. The dual steps then give the other
three blocks of Psi^-1 V fixed norms beside it:

    pull      between u and lam, through D
    mixing    between mu and lam, which carries the agents' imbalances over the graph
    damping   of lam by Lap lam

Scaling a shared row by s has the same effect as scaling its tau by s^2, with sigma and the graph's weight to match. So
the rule evens out the rows without touching D, and every result stays in the user's units.
"""

import numpy as np

from ..base.types import Array
from ..games.game import Game
from ..solver.splitting import Network, StepSizes
from ..tuning.forward import bring_back, dual_steps

DUAL_ITERATIONS = 30
LEAST_FLATNESS = 0.03


def balanced_sizes(network: Network, gamma: Array, flatness: float) -> StepSizes:
    """In the right proportions to `gamma`, and without their L."""
    (holders, m), (pull, mixing, damping) = network.dual_shape, _block_norms(network)
    pull *= max(flatness, LEAST_FLATNESS) ** 0.5  # F is what damps u, so where it is flat a full pull would make u ring
    tau = pull**2 * dual_steps(network.D, gamma, holders)
    weight = damping / (tau * (network.graph.norm or 1))
    sigma = np.full(m, mixing**2 / damping) if network.on_edges else tau * (mixing / damping) ** 2
    return StepSizes(gamma, np.broadcast_to(sigma, (holders, m)), np.broadcast_to(tau, (holders, m)), weight, np.nan)


def first_multiplier(game: Game, u: Array, gamma: Array) -> Array:
    """A least-squares guess: the multiplier that brings one forward step from u back to the shared constraints.

    Like the step sizes, it uses global data once. It is 0 for the rows that the step does not break.
    """
    forward, zero = u - gamma * game.oracle.finite_mean(u), np.zeros(len(game.limits))
    return bring_back(game, forward, gamma, dual_steps(game.rows, gamma), zero, DUAL_ITERATIONS)[1]


def _block_norms(network: Network) -> tuple[float, float, float]:
    """Pull, mixing and damping. docs/methods.md says where the numbers come from."""
    connectivity = network.graph.connectivity
    if network.splitting == "paper":
        ease = connectivity**0.5
        return 0.17 + 0.53 * ease, 1.35 - 0.55 * ease, 0.2
    # Disagreement travels in waves, the slowest with frequency sqrt(connectivity). The pull damps them where agents
    # respond to the multiplier, best if its square is near that frequency. Elsewhere only Lap lam does.
    ease = connectivity**0.28
    return min(0.8 * ease, 1.4 * connectivity**0.37), 0.7 + 0.3 * ease, min(0.27 / ease, 1.6)
