"""The rules that give step sizes, and the norms that convergence conditions put limits on."""

from abc import ABC, abstractmethod
from dataclasses import replace

import numpy as np
from scipy import sparse

from ..base.errors import InputError
from ..base.inputs import floats
from ..base.linalg import dense, scaled, spectral_norm
from ..base.types import Array, Numbers
from ..games.affine import Affine
from ..games.game import Game
from .splitting import Network, StepSizes

EXACT_NORM_LIMIT = 400  # states up to this size get the exact L, if F is affine


class Rules(ABC):
    """The step sizes of the theorems. The public `StepRules` adds what is fitted to the game."""

    share: float  # the part of its limit that a method's balanced L takes

    def __init__(self, game: Game, splitting: str) -> None:
        self.game = game
        self.splitting = splitting
        self._network = Network(game, splitting)

    def given(self, step: Numbers) -> StepSizes:
        """From one number, one per agent, or rows (gamma, sigma, tau) of them. L is the paper's: l_V x the largest."""
        game, network, sizes = self.game, self._network, floats("step", step)
        if sizes.shape not in {(), (1,), (game.agents,), (3, 1), (3, game.agents)}:
            agents = game.agents
            raise InputError(f"step has shape {sizes.shape}; give one number, {agents} of them, or 3 x {agents}")
        if not (sizes > 0).all():
            raise InputError(f"step must be above 0; got {sizes.min():g}")
        gamma, sigma, tau = sizes = np.broadcast_to(sizes, (3, game.agents))
        if (self.splitting != "paper" and np.ptp(sigma)) or (self.splitting == "coordinator" and np.ptp(tau)):
            shared = "sigma" if network.on_edges else "sigma and tau"
            raise InputError(f"step must give all agents the same {shared} in the {self.splitting} splitting")
        graph = network.graph.norm
        l_V = game.lipschitz + graph + (graph**0.5 if network.on_edges else graph) + spectral_norm(network.D)  # Lemma 1
        sigma, tau = (np.broadcast_to(row[: network.holders, None], network.dual_shape) for row in (sigma, tau))
        largest = (sizes if len(game.limits) else gamma).max()
        return StepSizes(gamma[game.owner], sigma, tau, np.ones(len(game.limits)), float(l_V * largest))

    def uniform(self, L: float) -> StepSizes:
        """One step size for everything, as large as `L` allows."""
        unit = self.given(1.0)
        return unit.times(L / (unit.L or 1))

    @abstractmethod
    def balanced(self, L: float) -> StepSizes:
        """Step sizes and graph weights that suit each block of V, as large as `L` allows."""

    def measured(self, sizes: StepSizes) -> StepSizes:
        """The same step sizes, with the least L that can be shown cheaply."""
        game, network = self.game, self._network
        if not isinstance(game.oracle, Affine) or max(network.size, network.holders) > EXACT_NORM_LIMIT:
            return replace(sizes, L=self.block_bound(sizes, self.lipschitz(sizes.gamma)))
        lap, D = np.kron(network.graph.laplacian.toarray(), np.diag(sizes.weight)), dense(network.D)
        K: Array = np.kron(network.graph.root(), np.diag(sizes.weight**0.5)) if network.on_edges else lap
        V = np.block([[game.oracle.M.toarray(), 0 * D.T, D.T], [0 * D, 0 * K, K], [-D, -K, lap]])
        root = np.sqrt(sizes.diagonal())
        return replace(sizes, L=float(np.linalg.norm(scaled(root, V, root), 2)))

    def block_bound(self, sizes: StepSizes, primal: float, damping: float = 1.0) -> float:
        """A bound on Psi^-1 V from its blocks' norms, with `primal` as F's, and Lap lam's times `damping`."""
        network, sigma, tau = self._network, sizes.sigma.max(axis=0), sizes.tau.max(axis=0)
        lap = network.graph.norm * sizes.weight
        pull = spectral_norm(scaled(sizes.tau.ravel() ** 0.5, network.D, sizes.gamma**0.5))
        mixing = np.sqrt(sigma * tau * (lap if network.on_edges else lap**2)).max(initial=0)
        damping *= (tau * lap).max(initial=0)
        return float(np.linalg.norm([[primal, 0, pull], [0, 0, mixing], [pull, mixing, damping]], 2))

    @abstractmethod
    def lipschitz(self, gamma: Numbers) -> float:
        """A Lipschitz constant of gamma F, in the norm weighted by 1/gamma."""

    @abstractmethod
    def inverse_cocoercivity(self, gamma: Numbers) -> float:
        """1/theta for gamma F in the same norm; infinite if F is not cocoercive."""

    def absolute_sums(self) -> tuple[Array, Array, Array]:
        """Per agent: the largest absolute column sum of D_i, its largest absolute row sum, and the agent's degree."""
        game, D = self.game, abs(sparse.csr_array(self.game.block_rows))
        column_sums = np.maximum.reduceat(D.sum(axis=0), [block.start for block in game.blocks])
        return column_sums, D.sum(axis=1).reshape(game.agents, -1).max(axis=1, initial=0), game.graph.degrees

    @abstractmethod
    def first_multiplier(self) -> Array:
        """The multiplier that a run with balanced steps starts from."""
