from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from ..base.types import Array, State
from .method import Method, declared_limit
from .operators import Operators
from .schedules import Schedule
from .splitting import StepSizes
from .steps import STRICT_MARGIN, Rules

if TYPE_CHECKING:
    from ..tuning.rules import StepRules


class SFB(Method):
    """Preconditioned stochastic forward-backward, with one oracle call per iteration.

        u^+ = prox(u - gamma (F(u) + D'lam))
        mu^+ = mu - sigma Lap lam
        lam^+ = max(0, lam + tau (D (2 u^+ - u) - b/N + K (2 mu^+ - mu) - Lap lam))

    It converges almost surely if F is theta-cocoercive, Phi > diag(1/theta, 0, |Lap|)/2, and the sum of 1/S_k is
    finite. Phi is the metric in which this is forward-backward: on the paper's splitting, where K = Lap, it is
    Psi - [[0, 0, D'], [0, 0, Lap], [D, Lap, 0]].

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
        if rule == "theorem" and _is_as_published(rules):
            sizes = _diagonally_dominant(rules, STRICT_MARGIN)
        elif rule == "theorem":
            sizes = _at_load(rules, rules.uniform(1), 1 / STRICT_MARGIN)
        else:
            sizes = _at_load(rules, rules.balanced(1), rules.share)
        # This theorem puts no limit on L, but that of a subclass may.
        largest = declared_limit(self) * (1 if rule == "theorem" else rules.share)
        return sizes.times(largest / sizes.L) if largest < sizes.L else sizes

    def broken_conditions(self, rules: "StepRules", sizes: StepSizes, batch: Schedule | None) -> list[str]:
        broken = super().broken_conditions(rules, replace(sizes, L=0), batch)  # only the batches count there
        inverse_theta = rules.inverse_cocoercivity(sizes.gamma)
        if inverse_theta == np.inf:
            return ["cocoercivity fails: sfb needs a cocoercive F, and this one is not", *broken]
        load = _load(rules, sizes, inverse_theta)
        if load < 1 or _is_diagonally_dominant(rules, sizes):
            return broken
        return [f"step condition Phi > diag(1/theta, 0, |Lap|)/2 fails: steps are {load:.3g} times its bound", *broken]


def _inverse_theta(rules: Rules, gamma: Array) -> float:
    """If F is not cocoercive no step is proven, and l stands in so that the failure can be shown."""
    inverse = rules.inverse_cocoercivity(gamma)
    return inverse if inverse < np.inf else rules.lipschitz(gamma)


def _load(rules: Rules, sizes: StepSizes, inverse_theta: float) -> float:
    """A bound on Psi - Phi + diag(1/theta, 0, Lap)/2, relative to Psi. Below 1, the condition on Phi holds."""
    return rules.block_bound(sizes, inverse_theta / 2, damping=1 / 2)


def _at_load(rules: Rules, sizes: StepSizes, wanted: float) -> StepSizes:
    load = _load(rules, sizes, _inverse_theta(rules, sizes.gamma))
    return sizes.times(wanted / (load or 1))


def _is_as_published(rules: Rules) -> bool:
    return rules.splitting == "paper" and rules.information == "full"


def _diagonally_dominant(rules: Rules, margin: float) -> StepSizes:
    """The published steps: they make Phi - delta I diagonally dominant, for delta = margin / (2 beta)."""
    column_sums, row_sums, degrees = rules.absolute_sums()
    inverse_beta = max(_inverse_theta(rules, np.ones(rules.game.size)), 2 * degrees.max())
    delta = margin * (inverse_beta or 1) / 2
    gamma = 1 / (delta + column_sums)
    sigma = 1 / (delta + 2 * degrees)
    tau = 1 / (delta + (2 * degrees + row_sums))
    return rules.given({"gamma": gamma, "sigma": sigma, "tau": tau})


def _is_diagonally_dominant(rules: Rules, sizes: StepSizes) -> bool:
    if not _is_as_published(rules) or (sizes.weight != 1).any():
        return False
    return bool((sizes.diagonal() < _diagonally_dominant(rules, 1).diagonal()).all())
