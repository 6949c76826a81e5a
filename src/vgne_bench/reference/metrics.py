"""How far a state is from an equilibrium, in the user's units."""

import numpy as np

from ..base.linalg import column_norms, row_norms
from ..base.streams import stream
from ..base.types import Array, Seed
from ..games.functions import Functions
from ..games.game import Game
from ..tuning.scale import error_scale
from .projection import projector

NAMES = ("residual", "kkt", "consensus", "violation")
GROUPS = 8  # of fresh draws, from which an estimated F gets its standard error
STANDARD_ERRORS = 3


class Metrics:
    """The residual |u - proj_C(u - F(u))|, the KKT residual, the multipliers' disagreement, and the violation."""

    def __init__(self, game: Game, scale: Array | None = None) -> None:
        self.game, (self._project, self.is_slow) = game, projector(game)
        # Tiny costs or rows would meet any tolerance anywhere, so the KKT residual scales them up to size 1.
        self._cost = np.maximum(1, 1 / (error_scale(game) if scale is None else scale))[:, None]
        norms = row_norms(game.rows)
        self._row = 1 / np.where(norms > 0, np.minimum(norms, 1), 1)[:, None]
        self._transposed = game.rows.T

    def measure(self, u: Array, lam: Array, F: Array) -> dict[str, Array]:
        game, floor = self.game, self.game.multiplier_floor[:, None]
        multiplier = sum(lam[1:], lam[0]) / len(lam)
        excess = game.rows @ u - game.limits[:, None]
        stationarity = u - game.local.prox(u - self._cost * (F + self._transposed @ multiplier), self._cost)
        complementarity = np.minimum(multiplier * self._cost.max() / self._row - floor, -self._row * excess)
        residual, finite = np.full(u.shape[1], np.nan), np.isfinite(F).all(axis=0)
        if finite.any():
            residual[finite] = column_norms(u[:, finite] - self._project((u - F)[:, finite], multiplier[:, finite]))
        return {
            "residual": residual,
            "kkt": np.hypot(column_norms(stationarity), column_norms(complementarity)),
            "consensus": column_norms((lam - multiplier).reshape(-1, u.shape[1])),
            "violation": column_norms(np.maximum(excess, floor)),
        }

    def estimate_F(self, u: Array, seed: Seed, key: tuple[int, int], batch: int) -> tuple[Array, float]:
        """For a sampled-only game: F at one flat point from fresh draws, and how much it may be off in a metric."""
        oracle, rng = self.game.oracle, stream(seed, *key, 0)
        assert isinstance(oracle, Functions)
        means = np.stack([oracle.batch(u, rng, max(8, batch // 2)) for _ in range(GROUPS)], axis=1)
        error = self._cost[:, 0] * means.std(axis=1, ddof=1) / GROUPS**0.5
        return means.mean(axis=1), STANDARD_ERRORS * float(np.linalg.norm(error))
