"""The yardstick: RISFBF on a Cournot game as a careful NumPy user writes it, one replication at a time.

Its linear part is one dense matrix, and a batch is one scaled draw. It records nothing.
"""

import math

import numpy as np
from scipy.linalg import block_diag

from vgne_bench import Game
from vgne_bench.base.types import Array
from vgne_bench.games.cournot import Cournot

NU = 0.01
ABAR = 0.1


class PlainLoop:
    def __init__(self, game: Game) -> None:
        assert isinstance(game.oracle, Cournot)
        self.oracle = game.oracle
        D = block_diag(*(game.rows.toarray()[:, block] for block in game.blocks))
        lap = np.kron(game.graph.laplacian.toarray(), np.eye(len(game.limits)))
        d = game.size
        m = len(lap)
        self.linear = np.block([[np.zeros((d, d + m)), D.T], [np.zeros((m, d + m)), lap], [-D, -lap, lap]])
        self.shift = np.r_[self.oracle.offset, np.zeros(m), np.tile(game.limits / game.agents, game.agents)]
        self.lower = np.r_[np.zeros(d), np.full(m, -np.inf), np.zeros(m)]
        self.upper = np.r_[self.oracle.limit, np.full(2 * m, np.inf)]
        self.L = (1 - NU) / 2
        self.step = self.L / (game.lipschitz + 2 * np.linalg.norm(lap, 2) + np.linalg.norm(D, 2))

    def run(self, iterations: int, seed: int = 0, noise: float = 1.0) -> Array:
        rng = np.random.default_rng(seed)
        step = self.step
        market = self.oracle.market
        limit = self.oracle.limit
        sigma = self.oracle.exponent
        slope = self.oracle.slope[market]
        deviation = noise * self.oracle.slope_std[market]
        d = len(market)

        def V(x: Array, batch: int) -> Array:
            sold = np.minimum(np.maximum(x[:d], 0), limit)
            total = np.bincount(market, sold)[market]
            drawn = slope + deviation / math.sqrt(batch) * rng.standard_normal(d)
            v = self.linear @ x + self.shift
            v[:d] += drawn * total ** (sigma - 1) * (total + sigma * sold)
            return v

        x = x_before = np.zeros(len(self.shift))
        for k in range(iterations):
            batch = math.ceil((k + 1) ** 1.1)
            alpha = ABAR * (1 - 1 / (k + 1))
            rho = (3 - NU) * (1 - ABAR) ** 2 / (2 * (2 * alpha**2 - alpha + 1) * (1 + self.L))
            z = x + alpha * (x - x_before)
            a = V(z, batch)
            y = np.minimum(np.maximum(z - step * a, self.lower), self.upper)
            b = V(y, batch)
            x_before = x
            x = (1 - rho) * z + rho * (y - step * (b - a))
        return x
