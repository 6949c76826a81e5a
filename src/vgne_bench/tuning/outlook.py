"""What a game looks like from the start of a run: how steep F is, and how long a step each variable can take."""

import weakref
from functools import cached_property

import numpy as np

from ..base.types import Array
from ..games.functions import Functions
from ..games.game import Game
from ..games.oracle import Oracle
from ..games.probing import centre_of
from .scale import slopes_of
from .survey import Survey, survey

FORCE_SHARE = 0.2
OVERSHOOT = 100  # how many times its feasible range a variable may go past a row, while the multiplier catches up
SPREAD = 6.0  # how much more than the typical variable one variable may weigh in a shared row
MOST_EVENING = 30  # the typical variable may have almost no room, and must not freeze the others
POLE = 3  # F is near one if it shrinks by this factor within a tenth of the way that the costs fall
CENTRE = 28  # its place among the points on that way, which are three to a decade

_surveys: weakref.WeakKeyDictionary[Game, tuple[Array, Survey]] = weakref.WeakKeyDictionary()


def usable_start(game: Game, u: Array, may_move: bool) -> Array:
    """`u`, unless F is undefined there or, with `may_move`, nearly so, as a price in 1/sum(u) is near 0.

    Then it is a point on the way to the centre of U, or on beyond it if U has no end that way,
    as far as the costs fall and the shared constraints allow.
    """
    oracle = game.oracle
    if not isinstance(oracle, Functions):
        return u
    defined = np.isfinite(oracle.as_given().tolerant(u[:, None])).all()
    if defined and not may_move:
        return u
    edge = game.local.project(u[:, None])
    inwards = centre_of(game.local)[:, None] - edge
    is_endless = np.allclose(game.local.project(far := edge + 1e9 * inwards), far, atol=0)
    shares = np.r_[0, 10 ** (np.arange(1 - CENTRE, 1 + (CENTRE - 1) * is_endless) / 3)]
    way = edge + inwards * shares
    falls = -(oracle.tolerant(way) * inwards).sum(axis=0)
    excess = np.abs(np.maximum(game.rows @ way - game.limits[:, None], game.multiplier_floor[:, None]))
    is_allowed = (excess <= excess[:, :1]).all(axis=0) | (excess[:, 1] > excess[:, 0]).any()
    last = max(np.flatnonzero((falls > 0) & is_allowed), default=0)
    last = last if last < len(shares) - 1 else min(last, CENTRE)
    if defined and not (last > 3 and falls[0] > POLE * falls[last - 3]):
        return u
    return (edge + inwards * (shares[last] or 1))[:, 0]


class Outlook:
    """Without a start, it is that from the point of U nearest to 0, with F's constants for all of U."""

    def __init__(self, game: Game, start: Array | None) -> None:
        game = game.fresh()
        self._game, self._surveyed = game, start is not None and game.oracle.estimated
        self.start = (game.local.nearest_to_zero() if start is None else game.local.project(start[:, None]))[:, 0]

    @cached_property
    def constants(self) -> Oracle | Survey:
        game = self._game
        if not (self._surveyed and isinstance(game.oracle, Functions)):
            return game.oracle
        if game not in _surveys or not np.array_equal(_surveys[game][0], self.start):
            _surveys[game] = self.start, survey(game, game.oracle, self.start)
        return _surveys[game][1]

    @cached_property
    def gamma(self) -> Array:
        """Steps with which F has a Lipschitz constant of at most 1."""
        slopes = self.constants.slopes if isinstance(self.constants, Survey) else slopes_of(self.constants)
        with np.errstate(all="ignore"):
            return 1 / self._game.local.uniform_on_terms(self._evened(self._raised(slopes)))

    @property
    def flatness(self) -> float:
        """The share of the slopes behind `gamma` that is left near an equilibrium, as far as is known."""
        return self.constants.flatness if isinstance(self.constants, Survey) else 1.0

    def _raised(self, slopes: Array) -> Array:
        """Where costs are nearly linear, slopes say nothing about a good step; F's size over a typical length does."""
        game, start = self._game, self.start
        at_start = game.oracle.finite_mean(start)
        force, (lower, upper) = np.abs(at_start) + game.local.l1, game.local.bounding_box()
        lengths = self._lengths(lower, upper)
        scale = np.maximum(slopes, FORCE_SHARE * force / (OVERSHOOT * lengths))
        scale = game.local.uniform_on_terms(np.where(scale > 0, scale, scale.max() or force.max() or 1))
        # A multiplier grows only as fast as its row is broken, and the local sets may keep that small.
        greedy = game.local.project((start - at_start / scale)[:, None])[:, 0]
        lasting = np.clip(game.oracle.finite_mean(greedy) * np.sign(at_start), 0, np.abs(at_start)) + game.local.l1
        return np.maximum(scale, FORCE_SHARE * lasting / self._violations(greedy))

    def _lengths(self, lower: Array, upper: Array) -> Array:
        """How far each variable can range, given its bounds and any one shared row. Infinite if fixed or free."""
        entries, limits = self._game.rows.tocoo(), self._game.limits
        least = entries.data * np.where(entries.data > 0, lower[entries.col], upper[entries.col])
        slack = limits - np.bincount(entries.row, least, len(limits))
        widths = np.where(upper > lower, upper - lower, np.inf)
        rounding = 1e-12 * np.bincount(entries.row, np.abs(least), len(limits))
        lengths, room = widths.copy(), np.where(slack > rounding, slack, np.inf)
        np.minimum.at(lengths, entries.col, room[entries.row] / np.abs(entries.data))
        return np.maximum(lengths, np.nan_to_num(widths, posinf=0) / OVERSHOOT)

    def _violations(self, greedy: Array) -> Array:
        """In each variable's units, the most that `greedy` breaks one of its rows by. Infinite if it breaks none."""
        game, entries = self._game, self._game.rows.tocoo()
        gap = np.abs(game.rows @ self.start - game.limits)
        excess = np.abs(np.maximum(game.rows @ greedy - game.limits, game.multiplier_floor))
        swing, rounding = (abs(game.rows) @ np.abs(move) for move in (greedy - self.start, 1e-9 * greedy))
        sizes = (excess > rounding) * np.maximum(np.maximum(excess, gap), 0.1 * swing)
        largest = np.zeros(game.size)
        np.maximum.at(largest, entries.col, sizes[entries.row] / np.abs(entries.data))
        return np.where(largest > 0, largest, np.inf)

    def _evened(self, scale: Array) -> Array:
        """One long step would shorten its rows' dual steps, even while that variable sat at a bound."""
        rows, evened = self._game.rows, scale.copy()
        entries = rows.tocoo()
        weights = entries.data**2 / scale[entries.col]
        middles = (rows.indptr[:-1] + rows.indptr[1:] - 1) // 2
        medians = weights[np.lexsort((weights, entries.row))][middles[entries.row]]
        np.maximum.at(evened, entries.col, entries.data**2 / (SPREAD * medians))
        return np.minimum(evened, MOST_EVENING * scale)
