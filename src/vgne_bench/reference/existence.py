"""Games without an equilibrium: telling a point that ran away from one that is far, and the direction of escape.

If u can move along d for ever, and F(u).d + l1.|d| < 0 at every feasible u, then every point can be improved on, so
none is an equilibrium. This is the certificate of dual infeasibility that OSQP and SCS give for convex programs.
"""

import numpy as np
from scipy import sparse

from ..base.linalg import EPS, row_norms, scaled
from ..base.types import Array, Matrix
from ..games.affine import equilibration
from ..games.game import Game
from .check import PROBE, Field, KKTCheck, directions, is_bounded
from .failures import Escape
from .projection import linear_constraints, projector

FAR = 1e3  # a point is far where the terms of F are this many times the forces at the feasible point nearest to 0
UNEXPLAINED_SHARE = 1e-4  # of the gain of going there, that its KKT errors may be worth
VISIBLE_GAIN = 1e-9  # of its terms. A rotation does no work, so a smaller gain says nothing
FADED = 1e4  # times its rounding: a force below this is about to vanish
RAY_SHARES = 2.0 ** np.linspace(-9, 1, 161)  # of the way to a point, at which the force is looked at
LINGERING_POINTS = 4  # a force that ends in a zero of order 10 or less is that small at fewer
CERTIFICATE_ERROR = 1e-12  # relative, in the equations of a proof
DIRECTION_ERROR = 1e-6  # relative, in a direction that is read off a runaway search
DISTANCES = np.r_[0, np.logspace(-10, 30, 21)]  # along such a direction, at which F is tried


def has_run_away(game: Game, F: Field, check: KKTCheck, u: Array, multiplier: Array) -> bool:
    """Whether a point passes the KKT check only by being far out, where any force is small beside slope times size.

    Going to a true equilibrium uses up the force that led there. So what is left of it, with all that rounding may
    hide, must be worth far less than the way there would gain at the first force. Neither grows looser with distance.
    """

    def is_far(home: Array, at_home: Array) -> bool:
        force = np.abs(at_home) + game.local.l1
        travel = np.abs(u - home)
        # A variable that stayed near counts as large in the check, if it shares a row with one that went far.
        share = min(1, (travel / check.length)[force > 0].max(initial=0))
        way = np.maximum(travel, share * check.length)
        return bool(check.slope @ way**2 > FAR * force @ way)

    home = game.local.nearest_to_zero()[:, 0]
    at_home = F(home[:, None])[:, 0]
    if not is_far(home, at_home):
        return False

    home = _feasible(game, home[:, None])[:, 0]  # which costs more, so it waits until here
    at_home = F(home[:, None])[:, 0]
    travel = np.abs(u - home)
    gain = at_home @ (home - u) + game.local.l1 @ (np.abs(home) - np.abs(u))
    if not (is_far(home, at_home) and gain > VISIBLE_GAIN * np.abs(at_home) @ travel):
        return False
    return bool(check.unexplained_work(u, multiplier, travel) > UNEXPLAINED_SHARE * gain)


def only_fades(game: Game, F: Field, check: KKTCheck, u: Array, way_on: Array) -> bool:
    """Whether the force along `way_on` is small at u only because it dies away, as that of log(u) or exp(-u) does.

    Past a true equilibrium, the force turns round or is 0. One that fades still pushes there, or else it lingers
    just above its rounding for a good part of the way.
    """
    home = game.local.nearest_to_zero()[:, 0]
    direction = way_on / np.linalg.norm(way_on)
    distances = np.linalg.norm(u - home) * (RAY_SHARES - 1)
    ray = game.local.project(u[:, None] + np.outer(direction, distances))
    forces = F(ray) + game.local.l1[:, None] * np.sign(ray)
    push = -direction @ forces
    terms = np.abs(forces) + game.local.l1[:, None] + check.slope[:, None] * np.abs(ray)
    rounding = 4 * EPS * np.abs(direction) @ terms
    if not (push >= -rounding).all():
        return False
    least_visible = rounding + EPS * push.max()  # F may itself be a difference of terms as large as that
    lingers = (least_visible < push) & (push < FADED * least_visible)
    return bool(push[-1] > rounding[-1] or lingers.sum() >= LINGERING_POINTS)


def find_escape(game: Game, drift: Array | None) -> Escape | None:
    """A direction that shows that there is no equilibrium, if one is found. `drift` is that of a failed search."""
    if is_bounded(game) or game.local.black_box:  # a user's prox may hide a cost that grows
        return None
    is_provable = game.oracle.matrix is not None and game.local.polyhedra().complete
    direction = _by_linear_program(game) if is_provable else _by_trial(game, drift)
    return None if direction is None else Escape(direction / np.abs(direction).max() + 0.0, is_provable)


def _feasible(game: Game, points: Array) -> Array:
    project = projector(game)
    return project(points, np.zeros((len(game.limits), points.shape[1])))


def _inequalities(game: Game) -> tuple[Matrix, Array]:
    """A and b such that Au <= b on the feasible set, with every bound and each side of an equality as a row."""
    rows, limits, is_equality, lower, upper = linear_constraints(game)
    identity = sparse.eye_array(game.size, format="csr")
    A = sparse.vstack([rows, -rows[is_equality], identity, -identity], format="csr")
    b = np.concatenate([limits, -limits[is_equality], upper, -lower])
    return A[b < np.inf], b[b < np.inf]


def _by_linear_program(game: Game) -> Array | None:
    """For F(u) = Mu + q on Au <= b. If M'd = A'y with y >= 0, then F(u).d <= q.d + b.y at every feasible u.

    So minimise q.d + l1.|d| + b.y over Ad <= 0. A monotone game has no equilibrium exactly if that can be negative.
    """
    from scipy.optimize import linprog  # slow to import, and most runs never get here

    # HiGHS's tolerances are absolute, so M and the rows get entries of size 1.
    size = game.size
    curvature = equilibration(game.oracle.matrix)
    unit = np.where(curvature > 0, curvature, curvature.max() or 1) ** -0.5
    transposed = scaled(unit, game.oracle.matrix, unit).T.tocsr()
    q = unit * game.oracle.value(np.zeros(size))
    l1 = unit * game.local.l1
    A, b = _inequalities(game)
    A = scaled(np.ones(len(b)), A, unit)
    norms = np.where(row_norms(A) > 0, row_norms(A), 1)
    A = scaled(1 / norms, A, np.ones(size))

    # The unknowns are the positive and negative parts of d, and y.
    cost = np.concatenate([l1 + q, l1 - q, b / norms])
    inequalities = sparse.hstack([A, -A, sparse.csr_array((len(b), len(b)))], format="csr")
    equalities = sparse.hstack([transposed, -transposed, -A.T], format="csr")
    if not np.isfinite(cost).all():
        return None
    answer = linprog(
        cost / (np.abs(q).max() or np.abs(cost).max() or 1),
        inequalities,
        np.zeros(len(b)),
        equalities,
        np.zeros(size),
        [(0, 1)] * (2 * size) + [(0, None)] * len(b),
        options={"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10},
    )
    if not answer.success:
        return None

    # Those tolerances would pass a game whose equilibrium is merely far away, so the proof is checked again.
    x = answer.x.clip(0)
    direction = x[:size] - x[size : 2 * size]
    terms = np.maximum(x, np.abs(direction).max())
    holds = (
        (inequalities @ x <= CERTIFICATE_ERROR * (abs(inequalities) @ terms)).all()
        and (np.abs(equalities @ x) <= CERTIFICATE_ERROR * (abs(equalities) @ terms)).all()
        and cost @ x < -CERTIFICATE_ERROR * np.abs(cost) @ x
    )
    return unit * direction if holds and direction.any() else None


def _by_trial(game: Game, drift: Array | None) -> Array | None:
    """The way that the search went, if F pushes along it on rays from several feasible points."""
    if drift is None:
        return None
    lower, upper = game.local.bounding_box()
    direction = np.where(np.isfinite(np.where(drift > 0, upper, lower)), 0, drift)
    if not 0 < np.abs(direction).max() < np.inf:
        return None
    direction /= np.abs(direction).max()
    direction[np.abs(direction) < DIRECTION_ERROR] = 0
    A, _ = _inequalities(game)
    if (A @ direction > DIRECTION_ERROR * (abs(A) @ np.abs(direction))).any():
        return None

    home = _feasible(game, game.local.nearest_to_zero())
    local_cost = game.local.l1 @ np.abs(direction)
    if not direction @ game.oracle.tolerant(home)[:, 0] + local_cost < 0:
        return None
    offsets = max(np.abs(home).max(), 1) * np.kron([1e-3, 1, 1e3], directions(game.size)[:, ::3])
    for origin in np.hstack([home, _feasible(game, home + offsets)]).T:
        ray = origin[:, None] + np.outer(direction, DISTANCES)
        F = game.oracle.tolerant(ray)
        # The push is a difference of terms, within F or between its entries. The direction's error leaves a part.
        nearby = game.oracle.tolerant(ray * (1 + PROBE * directions(game.size)[:, :1]))
        terms = np.abs(direction) @ np.nan_to_num(np.abs(F) + np.abs(nearby - F) / PROBE, posinf=0)
        if (direction @ F + local_cost > DIRECTION_ERROR**2 * terms).any():
            return None
    return direction
