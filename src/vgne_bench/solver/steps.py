"""Step sizes, and the norms that the convergence conditions put limits on."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .errors import InputError
from .games.game import Game
from .inputs import Array, floats
from .linalg import scaled, spectral_norm


@dataclass(frozen=True, eq=False)
class Steps:
    """The diagonal of Psi^-1, and the graph's weight for each shared row."""

    gamma: Array  # (variables,)
    sigma: Array  # (agents, rows)
    tau: Array  # (agents, rows)
    weight: Array  # (rows,); the paper's V has all ones
    L: float  # a Lipschitz constant of Psi^-1 V in the Psi-norm

    def diagonal(self) -> Array:
        return np.concatenate([self.gamma, self.sigma.ravel(), self.tau.ravel()])

    def times(self, factor: float) -> "Steps":
        def multiplied(sizes: Array) -> Array:  # a step that all agents or all rows share is still stored once
            distinct = sizes[tuple(slice(None if stride else 1) for stride in sizes.strides)]
            return np.broadcast_to(factor * distinct, sizes.shape)

        return Steps(factor * self.gamma, multiplied(self.sigma), multiplied(self.tau), self.weight, factor * self.L)


def operator_lipschitz(game: Game) -> float:
    """Lemma 1's l_V = l + 2|Lap| + |D|."""
    return game.lipschitz + 2 * game.graph.norm + spectral_norm(game.block_rows)


def per_agent_steps(game: Game, gamma: Array, sigma: Array, tau: Array) -> Steps:
    """The paper's gamma_i, sigma_i and tau_i, with the paper's L = l_V * (largest step)."""
    shape = (game.agents, len(game.limits))
    largest = max(gamma.max(), sigma.max(), tau.max()) if shape[1] else gamma.max()
    sigma, tau = (np.broadcast_to(step[:, None], shape) for step in (sigma, tau))
    return Steps(gamma[game.owner], sigma, tau, np.ones(shape[1]), float(operator_lipschitz(game) * largest))


def given_steps(game: Game, step: Any) -> Steps:
    """From one number, one per agent, or three rows (gamma, sigma, tau) of one per agent."""
    sizes = floats("step", step)
    if sizes.shape not in {(), (1,), (game.agents,), (3, 1), (3, game.agents)}:
        raise InputError(f"step has shape {sizes.shape}; give one number, {game.agents} of them, or 3 x {game.agents}")
    if not (sizes > 0).all():
        raise InputError(f"step must be above 0; got {sizes.min():g}")
    return per_agent_steps(game, *np.broadcast_to(sizes, (3, game.agents)))


def common_step(game: Game, L: float) -> Steps:
    """One step size for everything, as large as L allows."""
    unit = given_steps(game, 1.0)
    return unit.times(L / (unit.L or 1))


def coupling_norms(game: Game, steps: Steps) -> tuple[float, float, float]:
    """Norms of the blocks of Psi^-1/2 V Psi^-1/2 that join lam to u, lam to mu, and lam to itself."""
    sigma, tau = steps.sigma.max(axis=0), steps.tau.max(axis=0)
    return (
        spectral_norm(scaled(steps.tau.ravel() ** 0.5, game.block_rows, steps.gamma**0.5)),
        game.graph.norm * (steps.weight * np.sqrt(sigma * tau)).max(initial=0),
        game.graph.norm * (steps.weight * tau).max(initial=0),
    )


def block_bound(u_u: float, lam_u: float, lam_mu: float, lam_lam: float) -> float:
    """An operator on (u, mu, lam) has at most the norm of the 3 x 3 matrix of its blocks' norms."""
    return float(np.linalg.norm([[u_u, 0, lam_u], [0, 0, lam_mu], [lam_u, lam_mu, lam_lam]], 2))
