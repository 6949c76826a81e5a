"""The size of a game's costs per variable, for the metric `kkt`. Runs with named steps stop on it, so it is frozen."""

import weakref

import numpy as np

from ..base.types import Array, Matrix
from ..games.functions import Functions
from ..games.game import Game
from ..games.oracle import Oracle
from ..games.probing import spread_values
from ..games.prox import LocalTerms

FORCE_SHARE = 0.2
OVERSHOOT = 100  # how many times its feasible range a variable may go past a row, while the multiplier catches up

_error_scales: weakref.WeakKeyDictionary[Game, Array] = weakref.WeakKeyDictionary()


def slopes_of(oracle: Oracle) -> Array:
    """An h >= 0 such that F/h is 1-Lipschitz on U. Multiplying the costs multiplies it."""
    own = oracle.curvature()
    return own * oracle.lipschitz(1 / np.where(own > 0, own, own.max() or 1))


def error_scale(game: Game) -> Array:
    """What the metric `kkt` divides small costs by. A function's one Lipschitz constant would hide an agent's."""
    game = game.fresh()
    if game not in _error_scales:
        scale = _scale(game, slopes_of(game.oracle))
        if isinstance(game.oracle, Functions):
            scale = np.minimum(scale, _scale(game, _mean_slopes(game)))
        _error_scales[game] = scale
    return _error_scales[game]


def _mean_slopes(game: Game) -> Array:
    """Per variable, how much its entry of F varies over U, per unit of its own range."""
    points, values = spread_values(game.oracle.as_given().tolerant, game.local)
    if not points.size:
        return np.zeros(game.size)
    ranges = np.ptp(points, axis=1)
    return np.ptp(values, axis=1) / np.where(ranges > 0, ranges, np.inf)


def _scale(game: Game, slopes: Array) -> Array:
    """A curvature h > 0 that is at least `slopes`."""
    oracle, local, rows, limits = game.oracle, game.local, game.rows, game.limits
    mean = oracle.as_given().tolerant if isinstance(oracle, Functions) else oracle.mean

    def F(u: Array) -> Array:
        with np.errstate(all="ignore"):
            return np.nan_to_num(mean(u[:, None])[:, 0], posinf=0, neginf=0)

    # Where costs are nearly linear, curvature says nothing about how far the multipliers must travel; F's size does.
    start = local.nearest_to_zero()[:, 0]
    at_start, shared = F(start), np.bincount(rows.indices, minlength=len(slopes)) > 0
    force = np.abs(at_start) + local.l1
    ranges = OVERSHOOT * _widths(local, rows, limits)
    scale = np.maximum(slopes, (shared | (slopes == 0)) * FORCE_SHARE * force / ranges)
    if shared.any():
        # A multiplier grows only as fast as its row is violated, and the local sets may keep that violation small.
        greedy = local.project(
            (start - at_start / np.where(scale > 0, scale, scale.max() or force.max() or 1))[:, None]
        )[:, 0]
        lasting = np.clip(F(greedy) * np.sign(at_start), 0, np.abs(at_start)) + local.l1
        scale = np.maximum(scale, FORCE_SHARE * lasting / _violations(game, start, greedy))
    scale = np.where((scale > 0) | shared, scale, force)
    return local.uniform_on_terms(np.where(scale > 0, scale, scale.max() or force.max() or 1))


def _widths(local: LocalTerms, rows: Matrix, limits: Array) -> Array:
    """How far each variable can range, given its bounds and any one shared row. Infinite if fixed or free."""
    lower, upper = local.bounding_box()
    entries = rows.tocoo()
    least = entries.data * np.where(entries.data > 0, lower[entries.col], upper[entries.col])
    slack = limits - np.bincount(entries.row, least, len(limits))
    room = np.where(slack > 1e-9 * np.abs(limits), slack, np.inf)
    widths = upper - lower
    np.minimum.at(widths, entries.col, room[entries.row] / np.abs(entries.data))
    return np.where(widths > 1e-9 * np.abs(np.nan_to_num(upper, posinf=0)), widths, np.inf)


def _violations(game: Game, start: Array, greedy: Array) -> Array:
    """In each variable's units, the most that `greedy` breaks one of its rows by. Infinite if it breaks none."""
    entries, gap = game.rows.tocoo(), np.abs(game.rows @ start - game.limits)
    excess = np.abs(np.maximum(game.rows @ greedy - game.limits, game.multiplier_floor))
    sizes = (excess > 1e-9 * gap) * np.where(gap > 0, np.clip(excess, gap, OVERSHOOT * gap), excess)
    largest = np.zeros(len(start))
    np.maximum.at(largest, entries.col, sizes[entries.row] / np.abs(entries.data))
    return np.where(largest > 0, largest, np.inf)
