"""Is F's slope bounded near a point? It is measured over ever shorter distances, as far as rounding allows.

The slopes of a Lipschitz F settle, however steep it is. Those at a root, a logarithm, a cusp or a jump keep rising.
"""

import numpy as np

from ..base.linalg import EPS, column_norms
from ..base.types import Array
from .inequalities import SUM_ERROR
from .windows import ERROR_MARGIN, Evaluator, Window

DISTANCES = 0.1 ** np.arange(1, 31)  # shares of the window
SURE = 10  # a rise counts if it is this many times its error
SURE_RISES = 3  # with no later sign of settling, these make a slope unbounded
CLEAR = 1000  # one rise must be this many times its error, or that error could hide the settling
SETTLING = 0.99  # rises that shrink by this factor have a finite sum; those of u log u stay level, and a root's grow
ASIDE = 0.02  # of the window: F's error is measured this far off, since a singularity would pass for noise


class Approach:
    """Pairs of points of U, in the columns of `u` and `v`, that close in on a point from a random direction."""

    def __init__(self, F: Evaluator, point: Array, rng: np.random.Generator) -> None:
        local = F.game.local
        window = Window(local, rng, point[:, 0])
        direction = window.inwards(window.on_U(rng.random(point.shape)), 0.5) - point
        self.is_finite_there = bool(np.isfinite(F(point)).all())
        # The point lies between u and v, so that a jump shows. Where F has no value, both stay on one side.
        behind = -0.5 if self.is_finite_there else 0.25
        self.u = point + direction * DISTANCES
        self.v = local.project(point + direction * DISTANCES * behind)
        at_u = F(self.u)
        at_v = F(self.v)
        self.changes = np.abs(at_u - at_v)  # a row per entry of F, a column per pair

        self.errors = 2 * F.error(window, point + ASIDE * direction)[:, None] + SUM_ERROR * (abs(at_u) + abs(at_v))
        if F.game.oracle.differenced:  # their error grows near a singularity
            for k in np.flatnonzero(np.isfinite(self.changes).all(axis=0)):
                own = F.game.oracle.error(self.u[:, k]) + F.game.oracle.error(self.v[:, k])
                self.errors[:, k] += ERROR_MARGIN * own
        # The singularity's place is known only to a few roundings of u.
        unit = window.unit[:, None]
        resolution = 16 * EPS * np.abs(point / unit).max() / np.abs(direction / unit).max()
        self.errors += self.changes * resolution / DISTANCES

    def steepest(self) -> int:
        """The pair with the largest slope beyond rounding. It must have settled, since a small jump is no slope."""
        slopes = (column_norms(self.changes) - column_norms(self.errors)) / column_norms(self.u - self.v)
        has_settled = np.abs(np.diff(slopes)) < 0.1 * slopes[:-1]
        return int(np.where(has_settled, slopes[:-1], 0).argmax())

    def unbounded(self) -> list[tuple[int, int]]:
        """Each entry of F whose slope keeps rising, with the closest pair at which it surely does."""
        lengths = column_norms(self.u - self.v)
        slope_errors = self.errors / lengths
        rises = np.diff(self.changes / lengths)
        errors = slope_errors[:, 1:] + slope_errors[:, :-1]
        settles = np.zeros(rises.shape, dtype=bool)
        settles[:, 1:] = (rises + errors)[:, 1:] < SETTLING * (rises - errors)[:, :-1]
        settles_later = np.logical_or.accumulate(settles[:, ::-1], axis=1)[:, ::-1]
        is_sure = (rises > SURE * errors) & ~settles_later
        is_clear = is_sure & (rises > CLEAR * errors)
        entries = np.flatnonzero((is_sure.sum(axis=1) >= SURE_RISES) & is_clear.any(axis=1))
        return [(int(entry), int(np.flatnonzero(is_sure[entry])[-1]) + 1) for entry in entries]
