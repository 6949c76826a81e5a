from dataclasses import replace

import numpy as np

from ..base.types import Array, State
from .method import Method
from .operators import Operators
from .schedules import Schedule
from .splitting import StepSizes
from .steps import Rules

MARGIN = 1.01  # the conditions are strict inequalities


class SFB(Method):
    """Preconditioned stochastic forward-backward. Needs a theta-cocoercive F.

        u+   = prox(u - gamma (F(u) + D'lam))
        mu+  = mu - sigma Lap lam
        lam+ = max(0, lam + tau (D(2u+ - u) - b + Lap(2mu+ - mu) - Lap lam))

    This is forward-backward in the metric Phi = Psi - [[0, 0, D'], [0, 0, Lap], [D, Lap, 0]]. It converges if
    Phi > diag(1/theta, 0, |Lap|)/2 and the sum of 1/S_k is finite.

    References
    ----------
    Yi and Pavel, Automatica 102 (2019); Franci and Grammatico, IEEE Trans. Automat. Control 66 (2021).

    Examples
    --------
    >>> from vgne_bench import SFB, load_game, solve
    >>> solve(load_game("harker"), SFB()).status
    'converged'
    """

    name = "sfb"

    def step(self, ops: Operators, state: State, k: int) -> State:
        (x,) = state
        forward = x - ops.step * ops.V(x)
        y = ops.J(forward)  # u+ and mu+; lam+ then sees 2u+ - u and 2mu+ - mu in place of u and mu
        return (ops.J(forward + 2 * ops.step * ops.coupling(y - x)),)

    def choose_steps(self, rules: Rules, rule: str) -> StepSizes:
        if rule == "theorem" and rules.splitting == "paper":
            return _diagonally_dominant(rules, MARGIN)
        sizes = rules.uniform(1) if rule == "theorem" else rules.balanced(1)
        share = 1 / MARGIN if rule == "theorem" else rules.share
        return sizes.times(share / (_load(rules, sizes, _inverse_theta(rules, sizes.gamma)) or 1))

    def broken_conditions(self, rules: Rules, sizes: StepSizes, batch: Schedule | None) -> list[str]:
        broken = super().broken_conditions(rules, replace(sizes, L=0), batch)  # this theorem puts no limit on L
        if (inverse_theta := rules.inverse_cocoercivity(sizes.gamma)) == np.inf:
            return ["cocoercivity fails: sfb needs a cocoercive F, and this one is not", *broken]
        as_published = rules.splitting == "paper" and (sizes.weight == 1).all()
        dominant = as_published and (sizes.diagonal() < _diagonally_dominant(rules, 1).diagonal()).all()
        if dominant or (load := _load(rules, sizes, inverse_theta)) < 1:
            return broken
        return [f"step condition Phi > diag(1/theta, 0, |Lap|)/2 fails: steps are {load:.3g} times its bound", *broken]


def _inverse_theta(rules: Rules, gamma: Array) -> float:
    """If F is not cocoercive no step is proven, and l stands in so that the failure can be shown."""
    inverse = rules.inverse_cocoercivity(gamma)
    return inverse if inverse < np.inf else rules.lipschitz(gamma)


def _load(rules: Rules, sizes: StepSizes, inverse_theta: float) -> float:
    """A bound on Psi - Phi + diag(1/theta, 0, Lap)/2, relative to Psi. Below 1, the condition on Phi holds."""
    return rules.block_bound(sizes, inverse_theta / 2, damping=1 / 2)


def _diagonally_dominant(rules: Rules, margin: float) -> StepSizes:
    """The published steps: they make Phi - delta I diagonally dominant, for delta = margin / (2 beta)."""
    column_sums, row_sums, degrees = rules.absolute_sums()
    delta = margin * (max(_inverse_theta(rules, np.ones(rules.game.size)), 2 * degrees.max()) or 1) / 2
    return rules.given(1 / (delta + np.array([column_sums, 2 * degrees, 2 * degrees + row_sums])))
