"""A primal-dual interior point method for games on polyhedra.

Newton's method alone crawls where many bounds must change sides and costs are nearly linear. This gets it close.
Without it, the traffic and logistic games of benchmarks/reference.py take many times as long.
"""

import numpy as np
from scipy import sparse

from ..base.types import Array, Matrix
from .check import TINY
from .linear import Linearisation
from .newton import Problem, System
from .projection import linear_constraints

ITERATIONS = 80
HALVINGS = 8
SMALLEST_GAP = 1e-10  # of the first
TO_BOUNDARY = 0.99  # of the longest step that stays inside


def interior_point(problem: Problem, start: Array) -> tuple[Array, Array] | None:
    """A point and a multiplier near an equilibrium, or None if the method does not apply."""
    if not problem.game.local.polyhedra().complete:
        return None
    form = _SmoothForm(problem, start)
    if not (form.bounded.size and form.size):
        return None

    z, push, first_gap, units = form.first_point(start)
    residual, value = form.residual(z, push)
    # The residual may lag behind the complementarity gap by no more than this ratio.
    lag = 10 * max(np.abs(residual / units).max(), 1) / first_gap
    centring = 0.3
    for _ in range(ITERATIONS):
        slack = form.slack(z)
        gap = slack @ push / len(push)
        if not gap > SMALLEST_GAP * first_gap or not slack.all():
            break
        wanted = centring * gap / slack - push
        try:
            move = form.newton_step(z, value, form.total(form.sign * wanted) - residual, form.total(push / slack))
        except (np.linalg.LinAlgError, RuntimeError):
            break
        slack_move = form.sign * move[form.bounded]
        push_move = wanted - push / slack * slack_move

        length = TO_BOUNDARY / max(TO_BOUNDARY, (-slack_move / slack).max(), (-push_move / push).max())
        allowed = max(np.abs(residual / units).max(), lag * gap, 1e-4)
        for _ in range(HALVINGS):
            residual, value = form.residual(z + length * move, push + length * push_move)
            if np.abs(residual / units).max() <= allowed:
                break
            length /= 2
        else:
            break
        z = z + length * move
        push = push + length * push_move
        centring = max(0.05, (1 - length) ** 2)

    game = problem.game
    return game.local.project(form.actions(z)[:, None])[:, 0], z[form.size : form.size + len(game.limits)]


class _SmoothForm:
    """The game in x, with u = base + E x. Fixed variables are left out, and one with l1 has two parts, both >= 0.

    z = (x, multipliers) must keep sign * (z[bounded] - bound) >= 0, and `push` holds the multipliers of those bounds.
    """

    def __init__(self, problem: Problem, start: Array) -> None:
        game = problem.game
        self.problem = problem
        self.system = System(problem, start)
        rows, limits, is_equality, lower, upper = linear_constraints(game)

        has_l1 = game.local.l1 > 0
        variable = np.r_[np.arange(game.size), np.flatnonzero(has_l1)]
        signs = np.where(np.arange(len(variable)) < game.size, 1.0, -1.0)
        E = sparse.csc_array((signs, (variable, np.arange(len(variable)))))
        floor = np.where(has_l1[variable], 0, -np.inf)
        low = np.maximum(np.r_[lower, -upper[has_l1]], floor)
        high = np.maximum(np.r_[upper, -lower[has_l1]], floor)
        kept = np.flatnonzero(low < high)

        self.size = len(kept)
        self.variable = variable[kept]
        self.base = E @ np.where(low < high, 0, low)
        self.E = E[:, kept].tocsr()
        self.transposed = self.E.T.tocsr()
        self.is_identity = self.size == game.size and not has_l1.any()
        self.lower = low[kept]
        self.upper = high[kept]
        self.A = rows @ self.E
        self.b = limits - rows @ self.base

        self.inequalities = np.flatnonzero(~is_equality)
        below = np.flatnonzero(self.lower > -np.inf)
        above = np.flatnonzero(self.upper < np.inf)
        self.bounded = np.r_[below, self.size + self.inequalities, above]
        self.bound = np.r_[self.lower[below], np.zeros(len(self.inequalities)), self.upper[above]]
        self.sign = np.r_[np.ones(len(below) + len(self.inequalities)), -np.ones(len(above))]

    def actions(self, z: Array) -> Array:
        return self.base + self.E @ z[: self.size]

    def F(self, x: Array) -> Array:
        l1 = self.problem.game.local.l1[self.variable, None]
        return self.transposed @ self.problem.F(self.base[:, None] + self.E @ x) + l1

    def slack(self, z: Array) -> Array:
        return self.sign * (z[self.bounded] - self.bound)

    def total(self, per_bound: Array) -> Array:
        """The sum over the bounds of each entry of z."""
        return np.bincount(self.bounded, per_bound, self.size + len(self.b))

    def residual(self, z: Array, push: Array) -> tuple[Array, Array]:
        """Of the KKT equations; and F."""
        x = z[: self.size]
        value = self.F(x[:, None])[:, 0]
        return np.r_[value + self.A.T @ z[self.size :], self.b - self.A @ x] - self.total(self.sign * push), value

    def first_point(self, start: Array) -> tuple[Array, Array, float, Array]:
        """z well inside its bounds; `push` on the central path; their gap; and the size of each equation."""
        game = self.problem.game
        system = self._system_at(start)
        travel = np.median(system.step[: game.size] * (np.abs(self.problem.F(start[:, None])[:, 0]) + game.local.l1))
        row_sizes = abs(self.A) @ np.ones(self.size) + 1e-300
        if len(self.b):
            travel = max(travel, np.median(np.abs(self.b) / row_sizes))
        inset = np.minimum((self.upper - self.lower) / 4, travel or 1)

        x = (self.transposed @ start).clip(self.lower, self.upper)
        x += inset * (1.0 * (x - self.lower < 1e-6 * inset) - (self.upper - x < 1e-6 * inset))
        force = np.abs(self.F(x[:, None])).mean() + np.median(system.slope[self.variable] * inset)
        gap = force * inset.mean() + 1e-300
        room = np.maximum(np.abs(self.b - self.A @ x), abs(self.A) @ inset + TINY)
        z = np.r_[x, np.zeros(len(self.b))]
        z[self.size + self.inequalities] = gap / room[self.inequalities]
        return z, gap / self.slack(z), gap, np.r_[np.full(self.size, force), row_sizes * inset.mean() + TINY]

    def newton_step(self, z: Array, value: Array, right: Array, barrier: Array) -> Array:
        """`barrier` is the curvature that the bounds add to each entry of z."""
        u = self.actions(z)
        system = self._system_at(u)
        gamma = system.step[self.variable]
        step = np.r_[gamma, 1 / ((self.A * self.A) @ gamma + TINY)]

        jacobian: Matrix = self.problem.jacobian and self.problem.jacobian(u)
        diagonal = system.diagonal(jacobian)[self.variable]
        if jacobian is not None and not self.is_identity:
            jacobian = self.transposed @ jacobian @ self.E
        ridge = 1e-7 if jacobian is None else 1e-9  # above the error of the derivative
        shift = system.shift * system.reach[self.variable]
        linear = Linearisation(self.F, jacobian, self._clip, z[: self.size], value, shift, diagonal)
        identity = sparse.eye_array(self.size)
        return linear.solve(self.A, identity, np.ones(len(self.b)), step, step * barrier + ridge, step * right)

    def _system_at(self, u: Array) -> System:
        self.system.rescale(np.r_[u, np.zeros(len(self.problem.game.limits))])
        return self.system

    def _clip(self, x: Array) -> Array:
        return x.clip(self.lower[:, None], self.upper[:, None])
