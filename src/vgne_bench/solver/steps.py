"""The theorems' step sizes, and the norms that convergence conditions put limits on."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from ..base.errors import InputError
from ..base.inputs import floats, vector
from ..base.linalg import dense, scaled, spectral_norm
from ..base.types import Array, Matrix
from ..games.game import Game
from .network import Network
from .splitting import StepSizes

STEP_NAMES = ("gamma", "sigma", "tau")
EXACT_NORM_LIMIT = 400  # the largest state for which a dense norm is cheap
STRICT_MARGIN = 1.01  # for conditions that are strict inequalities


class Rules(ABC):
    """The step sizes of the theorems. The public `StepRules` adds what is fitted to the game."""

    share: float  # the part of its limit that a method's balanced L takes

    def __init__(self, game: Game, splitting: str, information: str, consensus_gain: float | None) -> None:
        self.game = game
        self.splitting = splitting
        self.information = information
        self._network = Network(game, splitting, information)
        self._chosen_gain = consensus_gain

    def given(self, step: ArrayLike | Mapping[str, ArrayLike]) -> StepSizes:
        """From one number, one per agent, or such gamma, sigma and tau: by name, or as three rows."""
        return self._per_agent(_three_rows(step, self.game.agents), None)

    def uniform(self, L: float) -> StepSizes:
        """One step size for everything, as large as `L` allows."""
        unit = self._per_agent(np.ones((3, self.game.agents)), self.theorem_gain)
        return unit.times(L / (unit.L or 1))

    @abstractmethod
    def balanced(self, L: float) -> StepSizes:
        """Step sizes and graph weights that suit each block of V, as large as `L` allows."""

    def measured(self, sizes: StepSizes) -> StepSizes:
        """The same step sizes, with the least L that can be shown cheaply."""
        network = self._network
        is_small = max(network.size, network.holders) <= EXACT_NORM_LIMIT
        M = self.game.oracle.matrix
        if M is not None and is_small and not network.partial:
            return replace(sizes, L=self._exact_norm(sizes, M))
        return replace(sizes, L=self.block_bound(sizes, self.lipschitz(sizes.gamma)))

    def block_bound(self, sizes: StepSizes, primal: float, damping: float = 1.0) -> float:
        """A bound on Psi^-1 V from its blocks' norms, with `primal` as F's, and Lap lam's times `damping`."""
        network = self._network
        if sizes.consensus_gain is not None:  # c Lap E is a symmetric term, as Lap lam is
            primal += damping * network.graph.norm * (sizes.consensus_gain * sizes.gamma).max()
        sigma = sizes.sigma.max(axis=0)
        tau = sizes.tau.max(axis=0)
        lap = network.graph.norm * sizes.weight
        pull = spectral_norm(scaled(sizes.tau.ravel() ** 0.5, network.D, sizes.gamma**0.5))
        mixing = np.sqrt(sigma * tau * (lap if network.on_edges else lap**2)).max(initial=0)
        damping *= (tau * lap).max(initial=0)
        return float(np.linalg.norm([[primal, 0, pull], [0, 0, mixing], [pull, mixing, damping]], 2))

    @abstractmethod
    def lipschitz(self, gamma: ArrayLike) -> float:
        """A Lipschitz constant of gamma F, in the norm weighted by 1/gamma."""

    @abstractmethod
    def inverse_cocoercivity(self, gamma: ArrayLike) -> float:
        """1/theta for gamma F in the same norm; infinite if F is not cocoercive."""

    def absolute_sums(self) -> tuple[Array, Array, Array]:
        """Per agent: the largest absolute column sum of D_i, its largest absolute row sum, and the agent's degree."""
        game = self.game
        D = abs(sparse.csr_array(game.block_rows))
        column_sums = np.maximum.reduceat(D.sum(axis=0), [block.start for block in game.blocks])
        row_sums = D.sum(axis=1).reshape(game.agents, -1).max(axis=1, initial=0)
        return column_sums, row_sums, game.graph.degrees

    @cached_property
    def theorem_gain(self) -> float | None:
        """With partial information, a consensus gain c at which V is monotone against points of consensus.

        There is none unless F is strongly monotone, with a modulus m. Then c lambda_2(Lap) > l^2/m + l serves.
        """
        game = self.game
        modulus = game.oracle.strong_monotonicity() if self._network.partial else 0
        if modulus <= 0:
            return None
        bound = game.lipschitz**2 / modulus + game.lipschitz
        if game.oracle.matrix is None:
            # F is taken at the projection on U, and is monotone on U alone. So the proof compares E with the actions
            # in place of the mean estimate, and they are up to sqrt(N) times further from it.
            bound = max(bound, game.agents * game.lipschitz**2 / (4 * modulus))
        lambda_2 = game.graph.connectivity * game.graph.norm
        return STRICT_MARGIN * bound / lambda_2 if lambda_2 else 0.0

    def _gain(self, slopes: Array, wanted: float | None = None) -> Array | None:
        """The consensus gain per variable: the user's, else `wanted`, else one with which c Lap is as steep as F."""
        if not self._network.partial:
            return None
        for gain in (self._chosen_gain, wanted):
            if gain is not None:
                return np.full(self.game.size, gain)
        return slopes / (self._network.graph.norm or 1)

    def _per_agent(self, steps: Array, wanted_gain: float | None) -> StepSizes:
        """From the rows gamma, sigma and tau. L is the paper's: l_V times the largest step."""
        game = self.game
        network = self._network
        gamma, sigma, tau = steps
        if (self.splitting != "paper" and np.ptp(sigma)) or (self.splitting == "coordinator" and np.ptp(tau)):
            shared = "sigma" if network.on_edges else "sigma and tau"
            raise InputError(f"step must give all agents the same {shared} in the {self.splitting} splitting")

        lap = network.graph.norm
        l_V = game.lipschitz + lap + (lap**0.5 if network.on_edges else lap) + spectral_norm(network.D)  # Lemma 1
        gain = self._gain(np.full(game.size, game.lipschitz or 1), wanted_gain)
        if gain is not None:
            l_V += gain.max() * lap
        largest = steps.max() if len(game.limits) else gamma.max()
        return StepSizes(
            gamma=gamma[game.owner],
            sigma=np.broadcast_to(sigma[: network.holders, None], network.dual_shape),
            tau=np.broadcast_to(tau[: network.holders, None], network.dual_shape),
            weight=np.ones(len(game.limits)),
            L=float(l_V * largest),
            consensus_gain=gain,
        )

    def _exact_norm(self, sizes: StepSizes, M: Matrix) -> float:
        network = self._network
        D = dense(network.D)
        lap = np.kron(network.graph.laplacian.toarray(), np.diag(sizes.weight))
        K: Array = np.kron(network.graph.root(), np.diag(sizes.weight**0.5)) if network.on_edges else lap
        V = np.block([[dense(M), 0 * D.T, D.T], [0 * D, 0 * K, K], [-D, -K, lap]])
        root = np.sqrt(sizes.diagonal())
        return float(np.linalg.norm(scaled(root, V, root), 2))


def _three_rows(step: ArrayLike | Mapping[str, ArrayLike], agents: int) -> Array:
    """gamma, sigma and tau, for each agent."""
    if isinstance(step, Mapping):
        if set(step) != set(STEP_NAMES):
            raise InputError(f"step must name exactly gamma, sigma and tau; got {', '.join(map(str, step)) or 'none'}")
        step = [vector(f"step's {name}", step[name], agents, "agent", fill=True) for name in STEP_NAMES]
    sizes = floats("step", step)
    if sizes.shape not in {(), (1,), (agents,), (3, 1), (3, agents)}:
        raise InputError(
            f"step has shape {sizes.shape}; give one number, {agents} of them, or 3 x {agents};"
            ' or name them, as in {"gamma": 0.1, "sigma": 0.2, "tau": 0.3}'
        )
    if not (sizes > 0).all():
        raise InputError(f"step must be above 0; got {sizes.min():g}")
    return np.broadcast_to(sizes, (3, agents))
