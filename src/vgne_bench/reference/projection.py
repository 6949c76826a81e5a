"""The prox of g plus the indicator of the shared constraints: proj_C, when g is an indicator."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ..base.linalg import EPS, dense, row_norms, scaled
from ..base.types import Array, Matrix
from ..games.game import Game
from ..games.quadratic import QP_VARIABLES, QuadraticProgram
from .check import rows_of
from .newton import PROX_MARGIN, Problem, prox_error, prox_jacobian, solve_kkt

ROOT_ITERATIONS = 200  # enough to bisect down to rounding
DUAL_ITERATIONS = 60  # they cost about as much as the other route
# Of Newton's steps on the multipliers, beside rows of length 1. The least lets active rows depend on each other.
LEAST_DAMPING = 1e-11
FIRST_DAMPING = 0.01
LARGEST_MULTIPLIER = 1e4  # relative to the point, so that its rounding excuses an error of about 1e-10 at most
QP_ROWS = 10 * QP_VARIABLES


class LinearConstraints(NamedTuple):
    rows: Matrix  # the shared ones first, and then those of the local polyhedra
    limits: Array
    is_equality: Array
    lower: Array
    upper: Array


def linear_constraints(game: Game) -> LinearConstraints:
    is_equality = game.multiplier_floor < 0
    if not game.local.terms:
        return LinearConstraints(game.rows, game.limits, is_equality, game.local.lower, game.local.upper)
    sets = game.local.polyhedra()
    return LinearConstraints(
        sparse.vstack([game.rows, sets.D, sets.D_eq], format="csr"),
        np.concatenate([game.limits, sets.b, sets.b_eq]),
        np.concatenate([is_equality, np.zeros(len(sets.b), bool), np.ones(len(sets.b_eq), bool)]),
        sets.lower,
        sets.upper,
    )


def quadratic_program(game: Game, M: Array | None = None) -> QuadraticProgram | None:
    """For F(u) = Mu + q on the feasible set, with M positive definite or the identity. None if DAQP does not suit."""
    local = game.local
    if game.size > QP_VARIABLES or len(game.limits) > QP_ROWS or (M is not None and local.l1.any()):
        return None
    if local.terms and not local.polyhedra().complete:
        return None
    rows, limits, is_equality, lower, upper = linear_constraints(game)
    return QuadraticProgram(rows.toarray(), limits, is_equality, lower, upper, local.l1, M)


def projector(game: Game) -> Callable[[Array, Array], Array]:
    """A function of (points, guessed multipliers) in columns, by the fastest exact route."""
    if not game.rows.nnz:
        return lambda w, guess: game.local.prox(w, np.ones((game.size, 1)))
    if not game.local.terms and np.bincount(game.rows.indices).max() == 1:
        return _RowByRow(game)
    program = quadratic_program(game)  # on small polyhedra, up to 20 times as fast as the other routes
    by_multipliers = _DualNewton(game)

    def project(w: Array, guess: Array) -> Array:
        solution = program.solve(-w) if program else None
        u = solution.u if solution else by_multipliers(w, guess)
        return by_newton(game, w, guess) if u is None else u

    return lambda w, guess: np.stack(list(map(project, w.T, guess.T)), axis=1)


def by_newton(game: Game, w: Array, guess: Array) -> Array:
    """For any prox: the projection is the equilibrium for F(u) = u - w."""
    identity = sparse.eye_array(game.size, format="csr")
    start = game.local.prox((w - game.rows.T @ guess)[:, None], np.ones((game.size, 1)))[:, 0]
    return solve_kkt(Problem(game, lambda u: u - w[:, None], lambda u: identity), start, guess).u


class _DualNewton:
    """Newton's method on the multipliers alone: quick from a fair guess, and None if it does not settle.

    Where the prox is flat, as at a polyhedron's vertex, a full step is far too long, so steps are damped as needed.
    In games of hundreds of variables it is over ten times as fast as `by_newton`.
    """

    def __init__(self, game: Game) -> None:
        self.game = game
        self.norms = np.where(row_norms(game.rows) > 0, row_norms(game.rows), 1)
        self.rows = scaled(1 / self.norms, rows_of(game), np.ones(game.size))
        self.limits = game.limits / self.norms
        self.transposed = self.rows.T
        self.magnitudes = abs(self.rows)
        self._system = (b"", 0.0)  # the face and the damping that were last factorised
        self._solve_on_face: Callable[[Array], Array] = np.copy

    def __call__(self, w: Array, guess: Array) -> Array | None:
        floor = self.game.multiplier_floor

        def at(multiplier: Array) -> tuple[Array, Array, Array]:
            """The prox for this multiplier, the rows' excess there, and the error in complementarity."""
            u = self.game.local.prox((w - self.transposed @ multiplier)[:, None], np.ones((len(w), 1)))[:, 0]
            excess = self.rows @ u - self.limits
            return u, excess, np.maximum(excess, floor - multiplier)

        multiplier = np.maximum(guess * self.norms, floor)
        u, excess, error = at(multiplier)
        damping = LEAST_DAMPING
        P = None
        for _ in range(DUAL_ITERATIONS):
            if P is None:
                terms = self.magnitudes @ (np.abs(w) + np.abs(u)) + np.abs(multiplier)
                if (np.abs(error) <= 64 * EPS * terms).all():
                    break
                v = w - self.transposed @ multiplier
                inexact = prox_error(self.game, v, np.ones(len(v)), np.abs(u))
                if (np.abs(error) <= PROX_MARGIN * inexact * terms).all():
                    break  # as near as a user's inexact prox can get
                P = self._prox_slopes(v, u, inexact)

            direction = self._solver(P, error > floor - multiplier, damping)(error)
            trial = np.maximum(multiplier + direction, floor)
            trial_u, trial_excess, trial_error = at(trial)
            # The excess is the gradient of the concave dual function, so the trapezoid rule estimates its gain.
            gains = (trial - multiplier) @ (excess + trial_excess) > 0
            if gains or trial_error @ trial_error < error @ error / 4:
                multiplier = trial
                u = trial_u
                excess = trial_excess
                error = trial_error
                damping = max(damping / 10, LEAST_DAMPING)
                P = None
            else:
                damping = max(10 * damping, FIRST_DAMPING)
        else:
            return None

        # Without Slater's condition the multipliers can run away, until their rounding would excuse any error.
        ran_away = np.abs(multiplier).max() > LARGEST_MULTIPLIER * (np.abs(w) + np.abs(u)).max()
        return None if ran_away else u

    def _prox_slopes(self, v: Array, u: Array, inexact: float) -> Matrix:
        """A matrix or, on a box, its diagonal."""
        local = self.game.local
        return prox_jacobian(self.game, v, np.ones(len(v)), inexact) if local.terms else local.moving(u[:, None])[:, 0]

    def _solver(self, P: Matrix, active: Array, damping: float) -> Callable[[Array], Array]:
        """Late in a run the active set stays the same, and so does this factorisation."""
        is_matrix = sparse.issparse(P)
        face = active.tobytes() + (P.data.tobytes() + P.indices.tobytes() if is_matrix else P.tobytes())
        if (face, damping) != self._system:
            P = P if is_matrix else sparse.diags_array(1.0 * P)
            hessian = scaled(1.0 * active, self.rows, np.ones(self.game.size)) @ (P @ self.transposed)
            ridge = np.where(active, damping, 1)
            if sparse.issparse(hessian):
                self._solve_on_face = splu(sparse.csc_array(hessian + sparse.diags_array(ridge))).solve
            else:
                self._solve_on_face = np.linalg.inv(dense(hessian) + np.diag(ridge)).__matmul__
            self._system = (face, damping)
        return self._solve_on_face


class _RowByRow:
    """No variable is in two rows, so each multiplier is the root of its own decreasing, piecewise linear function.

    Newton's step is taken where it stays between `low` and `high`. Otherwise they are bisected, or moved apart.
    """

    def __init__(self, game: Game) -> None:
        self.game = game
        self.transposed = game.rows.T.tocsr()
        self.magnitudes = abs(game.rows)
        self.squares = game.rows * game.rows
        self.steepest = np.maximum(self.squares.sum(axis=1), 1e-300)[:, None]

    def __call__(self, w: Array, guess: Array) -> Array:
        game = self.game
        b = game.limits[:, None]
        floor = game.multiplier_floor[:, None]
        tolerance = 8 * EPS * (self.magnitudes @ np.abs(w) + np.abs(b))

        result = np.empty_like(w)
        pending = np.arange(w.shape[1])
        nu = np.maximum(guess, floor)
        low = np.full_like(nu, -np.inf)
        high = np.full_like(nu, np.inf)
        stride = np.zeros_like(nu)
        for _ in range(ROOT_ITERATIONS):
            u = game.local.prox(w - self.transposed @ nu, np.ones((game.size, 1)))
            result[:, pending] = u
            excess = game.rows @ u - b
            low = np.where(excess > 0, nu, low)
            high = np.where(excess < 0, nu, high)
            found = (np.abs(excess) <= tolerance) | (high <= floor) | (high - low < 4 * EPS * np.abs(nu))
            going = ~found.all(axis=0)
            if not going.any():
                break
            stride = 4 * stride + np.abs(excess) / self.steepest
            with np.errstate(divide="ignore", invalid="ignore"):
                newton = nu + excess / (self.squares @ game.local.moving(u).astype(float))
                cautious = np.where(np.isfinite(high - low), (low + high) / 2, nu + np.sign(excess) * stride)
            nu = np.where(found, nu, np.maximum(np.where((low < newton) & (newton < high), newton, cautious), floor))
            if not going.all():
                w, nu, low, high, stride, tolerance = (a[:, going] for a in (w, nu, low, high, stride, tolerance))
                pending = pending[going]
        return result
