"""Learn about a black-box F from its values on U."""

from collections.abc import Callable

import numpy as np

from ..base.linalg import column_norms
from ..base.types import Array, Function
from .prox import LocalTerms

RELATIVE_SHIFT = 1e-6
UNBOUNDED_REACH = 10.0
BISECTIONS, HALVINGS = 4, 20


def search_box(local: LocalTerms, reach: float = UNBOUNDED_REACH) -> tuple[Array, Array]:
    """U's bounding box, with each infinite side cut off `reach` beyond the point nearest to 0."""
    lower, upper = local.bounding_box()
    anchor = np.clip(0, lower, upper)
    span = reach * np.maximum(1, np.abs(anchor))
    return np.where(np.isfinite(lower), lower, anchor - span), np.where(np.isfinite(upper), upper, anchor + span)


def spread_points(local: LocalTerms, rng: np.random.Generator, count: int, reach: float = UNBOUNDED_REACH) -> Array:
    """Points of U, in columns: its centre, its lowest and highest corners, then corners and inner points in turn."""
    lower, upper = search_box(local, reach)
    fractions = rng.random((len(lower), count))
    fractions[:, 3::2] = fractions[:, 3::2].round()
    fractions[:, :3] = (0.5, 0, 1)
    return local.project(lower[:, None] + fractions * (upper - lower)[:, None])


def has_room(local: LocalTerms, direction: Array) -> bool:
    """Whether a short move that way from the middle of U stays in U. A set may be flat without saying so."""
    points = spread_points(local, np.random.default_rng(0), 16)
    move = 1e-4 * np.ptp(points, axis=1).max() * direction[:, None] / np.abs(direction).max()
    end = points.mean(axis=1, keepdims=True) + move
    return bool(np.abs(local.project(end) - end).max() < 1e-6 * np.abs(move).max())


def steeper_half(A: Callable[[Array], Array], v: Array, w: Array, at_v: Array, at_w: Array) -> tuple[Array, ...]:
    """Of each segment from a column of v to that of w, the half on which A changes more, and A at its ends."""
    middle = (v + w) / 2
    at_middle = A(middle)
    first = column_norms(at_middle - at_v) > column_norms(at_w - at_middle)
    v, at_v = np.where(first, v, middle), np.where(first, at_v, at_middle)
    return v, np.where(first, middle, w), at_v, np.where(first, at_middle, at_w)


def steepest_between(F: Callable[[Array], Array], points: Array, values: Array) -> Array:
    """From the first point to a few others, bisect towards where F changes most: it may be flat at all of them."""
    others = slice(1, BISECTIONS + 1)
    ends: tuple[Array, ...] = (points[:, :1], points[:, others], values[:, :1], values[:, others])
    for _ in range(HALVINGS - 1):
        ends = steeper_half(F, *ends)
    return (ends[0] + ends[1]) / 2


def linearise(F: Callable[[Array], Array], local: LocalTerms, u: Array, most: int | None = None) -> tuple[Array, Array]:
    """An orthonormal basis Q of directions that stay in U at `u`, and F's derivative along them, by differences.

    With more than `most` variables, Q spans a Krylov space of that size, where F changes fastest.
    """
    width = local.upper - local.lower
    shift = RELATIVE_SHIFT * np.maximum(np.abs(u), np.where(width > 0, np.minimum(width, 1), 1))[:, None]
    return secant_basis(F, local.project, u[:, None], shift, most)


def secant_basis(
    F: Function, project: Function, point: Array, shift: Array, most: int | None, least_strength: float = 0.01
) -> tuple[Array, Array]:
    """As `linearise`, for secants as long as `shift`. Directions that they span weakly are dropped."""
    value = F(point)
    if most is None or len(point) <= most:
        moves, changes = secants(F, project, point, shift * np.eye(len(point)), value)
    else:
        moves, changes = np.empty((len(point), 0)), np.empty((len(point), 0))
        direction = np.random.default_rng(0).standard_normal(point.shape)
        while moves.shape[1] < most and (length := np.linalg.norm(direction)) > 0:
            move, change = secants(F, project, point, direction * (shift.max() / length), value)
            moves, changes = np.hstack([moves, move]), np.hstack([changes, change])
            direction = change - moves @ (moves.T @ change)
    basis, strength, mix = np.linalg.svd(moves, full_matrices=False)
    kept = strength > least_strength
    return basis[:, kept], changes @ mix[kept].T / strength[kept]


def secants(
    F: Function, project: Function, point: Array, directions: Array, value: Array | None = None
) -> tuple[Array, Array]:
    """Unit moves within U, along each direction or against it, and F's change per unit moved."""
    ahead, behind = project(point + directions), project(point - directions)
    ends = np.where(column_norms(ahead - point) >= 0.999 * column_norms(behind - point), ahead, behind)
    lengths = column_norms(ends - point)
    lengths[lengths < 1e-3 * column_norms(directions)] = np.inf  # U has no room that way
    return (ends - point) / lengths, (F(ends) - (F(point) if value is None else value)) / lengths
