from dataclasses import replace
from typing import Any

import numpy as np

from ..balance import balanced_steps
from ..games.game import Game
from ..inputs import Array
from ..operators import Operators
from ..steps import Steps, block_bound, coupling_norms, per_agent_steps
from .base import Recurrence, State

MARGIN = 1.01  # the conditions are strict inequalities
PROPORTIONS = ((0.87, 0.1), (0.68, 1.29), (0.13, 0.69))  # as in `balance`
LARGEST_PRIMAL = 1.8  # gamma/theta must stay below 2, where the fastest mode stops contracting


def sfb(ops: Operators, state: State, coefficients: Any) -> State:
    (x,) = state
    forward = x - ops.step * ops.V(x)
    y = ops.J(forward)  # u+ and mu+; lam+ then sees 2u+ - u and 2mu+ - mu in place of u and mu
    return (ops.J(forward + 2 * ops.step * ops.coupling(y - x)),)


class SFB(Recurrence):
    """Preconditioned stochastic forward-backward (Yi and Pavel; Franci and Grammatico). Needs a cocoercive F.

        u+   = prox(u - gamma (F(u) + D'lam))
        mu+  = mu - sigma Lap lam
        lam+ = max(0, lam + tau (D(2u+ - u) - b + Lap(2mu+ - mu) - Lap lam))

    This is forward-backward in the metric Phi = Psi - [[0, 0, D'], [0, 0, Lap], [D, Lap, 0]]. It converges if
    Phi > diag(1/theta, 0, |Lap|)/2 and the sum of 1/S_k is finite.
    """

    name = "sfb"
    rule = staticmethod(sfb)

    def _steps(self, game: Game, rule: str) -> Steps:
        if rule == "theorem":
            return per_agent_steps(game, *_dominant_steps(game, MARGIN))
        steps = balanced_steps(game, PROPORTIONS)
        primal = _inverse_theta(game, steps.gamma)
        if primal > 1:  # this method's primal step is limited by 1/theta, not l; the old L stays valid
            steps, primal = replace(steps, gamma=steps.gamma / primal), 1
        return steps.times(1 / (max(MARGIN * _load(game, steps, primal), primal / LARGEST_PRIMAL) or 1))

    def _violations(self, game: Game, steps: Steps, noisy: bool) -> list[str]:
        primal = game.oracle.inverse_cocoercivity(steps.gamma)
        if primal == np.inf:
            return ["cocoercivity fails: sfb needs a cocoercive F, and this one is not"]
        dominant = per_agent_steps(game, *_dominant_steps(game, 1))
        if (steps.weight == 1).all() and (steps.diagonal() < dominant.diagonal()).all():
            return []
        load = _load(game, steps, primal)
        if load < 1:
            return []
        return [f"step condition Phi > diag(1/theta, 0, |Lap|)/2 fails: steps are {load:.3g} times its bound"]


def _inverse_theta(game: Game, gamma: Array) -> float:
    """If F is not cocoercive no step is proven, and l stands in so that the failure can be shown."""
    inverse = game.oracle.inverse_cocoercivity(gamma)
    return inverse if inverse < np.inf else game.oracle.lipschitz(gamma)


def _load(game: Game, steps: Steps, primal: float) -> float:
    """Below 1, the condition on Phi holds."""
    lam_u, lam_mu, lam_lam = coupling_norms(game, steps)
    return block_bound(primal / 2, lam_u, lam_mu, lam_lam / 2)


def _dominant_steps(game: Game, margin: float) -> tuple[Array, Array, Array]:
    """The per-agent steps that make Phi - delta I diagonally dominant, for delta = margin / (2 beta)."""
    degrees, D = game.graph.degrees, abs(game.block_rows)
    delta = margin * (max(_inverse_theta(game, np.ones(game.size)), 2 * degrees.max()) or 1) / 2
    column_sums = np.maximum.reduceat(D.sum(axis=0), [block.start for block in game.blocks])
    row_sums = D.sum(axis=1).reshape(game.agents, -1).max(axis=1, initial=0)
    return 1 / (delta + column_sums), 1 / (delta + 2 * degrees), 1 / (delta + 2 * degrees + row_sums)
