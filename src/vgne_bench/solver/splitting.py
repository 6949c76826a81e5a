"""The paper's operators on x = (u, mu, lam). Arrays hold one state per column."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from .games.game import Game
from .inputs import Array
from .linalg import column_norms, columns
from .steps import Steps


class Splitting:
    """V, the resolvent J of Psi^-1 T, and the Psi-norm. They are fastest on states of `width` columns."""

    def __init__(self, game: Game, steps: Steps, width: int = 1) -> None:
        self.game, self.steps = game, steps
        d, agents, m = game.size, game.agents, len(game.limits)
        self.u, self.mu, self.lam = slice(0, d), slice(d, d + agents * m), slice(d + agents * m, game.state_size)
        self.step = columns(steps.diagonal(), width)
        self.step.flags.writeable = False
        local = game.local
        self._is_box = not (local.terms or local.l1.any())
        self._floor = columns(
            np.r_[local.lower, np.full(agents * m, -np.inf), np.tile(game.multiplier_floor, agents)], width
        )
        self._upper = columns(local.upper, width)
        self._share = columns(game.limits / agents, width)  # b_i = b/N
        self._weight = None if (steps.weight == 1).all() else columns(steps.weight, width)
        D, lap = game.block_rows.tocoo(), game.graph.laplacian
        lam_rows = D.row + self.lam.start
        position = np.array([np.r_[D.col, lam_rows], np.r_[lam_rows, D.col]], dtype=np.int32)
        self._constraints = sparse.csr_array((np.r_[D.data, -D.data], position), shape=(game.state_size,) * 2)
        self._consensus = sparse.block_array([[None, lap], [-lap, lap]], format="csr")

    def V(self, x: Array, F: Array | None = None) -> Array:
        """(F(u) + D'lam, Lap lam, b + Lap(lam - mu) - Du), with the exact F unless a value of it is given."""
        v = self.linear(x, self.game.oracle.mean(x[self.u]) if F is None else F)
        by_agent = v[self.lam].reshape(self.game.agents, -1, x.shape[1])
        by_agent += self._share
        return v

    def coupling(self, x: Array) -> Array:
        """(0, 0, Du + Lap mu): what the multipliers feel of the other two blocks."""
        others = x.copy()
        others[self.lam] = 0
        return -self.linear(others, np.zeros_like(x[self.u]))

    def linear(self, x: Array, F: Array) -> Array:
        """V without b, and with the given value in F's place."""
        rows, width = 2 * self.game.agents, x.shape[1]
        graph = self._consensus @ x[self.mu.start :].reshape(rows, -1)  # (Lap lam, Lap(lam - mu)), a row per agent
        if self._weight is not None:
            graph = graph.reshape(rows, -1, width) * self._weight
        v = np.concatenate((F, graph.reshape(-1, width)))
        del graph  # a state less at the peak
        v += self._constraints @ x  # (D'lam, 0, -Du)
        return v

    def J(self, x: Array, scale: Array | None = None) -> Array:
        """(prox of gamma g, mu, max(lam, 0)). `scale` multiplies the steps, with one factor per column."""
        y = np.maximum(x, self._floor)
        if self._is_box:
            y[self.u] = np.minimum(y[self.u], self._upper)
        else:
            y[self.u] = self.game.local.prox(x[self.u], self.step[self.u] * (1 if scale is None else scale))
        return y

    def norm(self, x: Array) -> Array:
        """The Psi-norm of each column."""
        return column_norms(x / np.sqrt(self.step))

    def dual_norm(self, v: Array) -> Array:
        """The Psi^-1-norm of each column."""
        return column_norms(v * np.sqrt(self.step))

    def zero(self, u: Array, multiplier: Array) -> Array:
        """The zero of V + T, as one column, that belongs to an equilibrium (Proposition 1)."""
        game = self.game
        slack = game.limits / game.agents - (game.block_rows @ u).reshape(game.agents, -1)
        mu = np.zeros_like(slack)
        if game.agents > 1 and slack.size:  # Lap mu = slack - its mean, with agent 0 grounded
            mu[1:] = splu(sparse.csc_array(game.graph.laplacian[1:, 1:])).solve((slack - slack.mean(axis=0))[1:])
        mu = (mu - mu.mean(axis=0)) / self.steps.weight
        return np.concatenate([u, mu.ravel(), np.tile(multiplier, game.agents)])[:, None]
