"""The natural size of a game's costs, per variable."""

import numpy as np

from ..inputs import Array, Matrix
from .oracle import Oracle
from .prox import LocalTerms

FORCE_SHARE = 0.002


def cost_scale(oracle: Oracle, local: LocalTerms, rows: Matrix, limits: Array) -> Array:
    """A curvature h > 0 such that F/h is 1-Lipschitz. Multiplying the costs multiplies it alike."""
    own = oracle.curvature()
    norm = oracle.lipschitz(1 / np.where(own > 0, own, own.max() or 1))
    # Where costs are nearly linear, curvature says nothing about how far the multipliers must travel; F's size does.
    with np.errstate(all="ignore"):
        at_start = oracle.mean(local.project(np.zeros((len(own), 1))))[:, 0]
    force = np.abs(np.nan_to_num(at_start, posinf=0, neginf=0)) + local.l1
    matters = (np.bincount(rows.indices, minlength=len(own)) > 0) | (own == 0)
    scale = np.maximum(own * norm, matters * FORCE_SHARE * force / _widths(local, rows, limits))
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
