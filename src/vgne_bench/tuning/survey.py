"""How steep a black-box F is where a run will go.

One Lipschitz constant for all of U can exceed the slope that a run meets by many orders of magnitude, as for exp(u) on
a wide box, and it hides that agents count in different units. But the iterates stay about as near to an equilibrium as
they start. So a short walk without noise finds that neighbourhood, and secants across it measure each variable's
slope. Only the slopes are kept: a run does not start from where the walk ended.
"""

from dataclasses import dataclass

import numpy as np

from ..base.linalg import column_norms, inverse_cocoercivity
from ..base.streams import stream
from ..base.types import Array, Function
from ..games.functions import Functions
from ..games.game import Game
from ..games.probing import secant_basis, secants
from .forward import bring_back, dual_steps

STAGES, STRIDES, DUAL_ITERATIONS = 6, 8, 4
REACH = 0.3  # of a secant, as a share of the distance walked
MARGIN = 1.3
MOST_DIRECTIONS = 24


@dataclass(frozen=True, eq=False)
class Survey:
    """It stands in for the oracle's constants."""

    slopes: Array  # F / slopes is 1-Lipschitz in the norm weighted by them
    skewness: float  # 1/theta over the Lipschitz constant
    flatness: float  # F's slope where the walk ended, over the steepest on the way

    def lipschitz(self, gamma: Array) -> float:
        return float((gamma * self.slopes).max())

    def inverse_cocoercivity(self, gamma: Array) -> float:
        return self.skewness * self.lipschitz(gamma) if self.skewness < np.inf else np.inf


def survey(game: Game, oracle: Functions, start: Array) -> Survey:
    walk = _Walk(game, oracle, start)
    with np.errstate(all="ignore"):
        for _ in range(STAGES):
            walk.go_on()
            walk.even_out()
        first, last, reach = walk.visited[1], walk.visited[-1], walk.reach()
        steepest = max(walk.derivative(u, reach)[2] for u in (start, (start + last) / 2, first, last))
        basis, image, norm = walk.derivative(last, 1e-3 * reach)
    skewness = inverse_cocoercivity(basis.T @ image, image, slack=1e-3) / norm if norm else 1.0
    return Survey(MARGIN * max(steepest, norm) / walk.units**2, max(skewness, 1), norm / (max(steepest, norm) or 1))


def _known(changes: Array) -> Array:
    """0 where F failed, or was so large that its square would overflow."""
    return np.where(np.abs(changes) < 1e150, changes, 0)


class _Walk:
    """It measures u in `units`, which it adjusts until F is equally steep in every variable."""

    def __init__(self, game: Game, oracle: Functions, start: Array) -> None:
        self.game, self.F, self.visited = game, oracle.tolerant, [start]
        widths = np.ptp(game.local.bounding_box(), axis=0)
        known = (widths > 0) & (widths < np.inf)
        self.units = game.local.uniform_on_terms(np.where(known, widths, widths[known].max(initial=0) or 1))
        self._multiplier = np.zeros(len(game.limits))
        self._length = 1 / (np.linalg.norm(self.units * oracle.finite_mean(start)) or 1)

    def go_on(self) -> None:
        """Extragradient strides, which shorten where F changes much and lengthen where it does not."""
        u, units, tau = self.visited[-1], self.units, dual_steps(self.game.rows, self.units**2)
        at_u = self.F(u[:, None])[:, 0]
        for _ in range(STRIDES):
            y, at_y = self._stride(u, at_u, tau)
            moved, pushed = np.linalg.norm((y - u) / units), self._length * np.linalg.norm(units * at_u)
            if (change := self._change(y - u, at_y - at_u)) <= 0.9:
                end, at_end = self._stride(u, at_y, tau)
                change = np.maximum(change, self._change(end - u, at_end - at_u) / 2)  # it may have hit a pole
                u, at_u = (end, at_end) if change <= 0.9 else (u, at_u)
            held_back = 0 < 30 * (moved + self._walked(u)) < pushed  # by the constraints, so longer would not help
            self._length *= np.clip(0.5 / np.nan_to_num(change, nan=np.inf), 0.02, 1 if held_back else 10)
        self.visited.append(u)

    def even_out(self) -> None:
        size = self.game.size
        directions = np.eye(size) if size <= MOST_DIRECTIONS else stream(0).choice([-1, 1], (size, 8)) / size**0.5
        slopes = np.zeros(size)
        for u in (self.visited[0], self.visited[-1]):
            changes = secants(*self._around(u), np.zeros((size, 1)), self.reach() * directions)[1]
            slopes = np.maximum(slopes, column_norms(_known(changes).T))
        if slopes.any():  # a partial correction, since a longer secant may find a steeper F
            self.units /= np.maximum(self.game.local.uniform_on_terms(slopes / slopes.max()), 1e-3) ** 0.35

    def reach(self) -> float:
        """If the start is an equilibrium, a share of its size or of the sets' widths has to do."""
        start, walked = self.visited[0], self._walked(self.visited[-1])
        size = float(np.linalg.norm(start / self.units))
        return REACH * walked if walked > 1e-9 * size else 0.01 * max(size, 1)

    def derivative(self, u: Array, reach: float) -> tuple[Array, Array, float]:
        """Directions, F's secants along them and their norm, all in `units`. Where F fails, nothing is known."""
        shift = np.full((len(u), 1), reach)
        basis, image = secant_basis(*self._around(u), 0 * shift, shift, MOST_DIRECTIONS, least_strength=0.3)
        image = _known(image)
        return basis, image, float(np.linalg.norm(image, 2)) if image.size else 0.0

    def _stride(self, u: Array, F: Array, tau: Array) -> tuple[Array, Array]:
        gamma = self._length * self.units**2
        steps = (gamma, tau / self._length)
        end, multiplier = bring_back(self.game, u - gamma * F, *steps, self._multiplier, DUAL_ITERATIONS)
        self._multiplier = np.nan_to_num(multiplier, posinf=0, neginf=0)
        return end, self.F(end[:, None])[:, 0]

    def _change(self, move: Array, rise: Array) -> float:
        """The stride's length times F's slope along a move."""
        moved = np.linalg.norm(move / self.units)
        return float(self._length * np.linalg.norm(self.units * rise) / moved) if moved else 0.0

    def _walked(self, u: Array) -> float:
        return float(np.linalg.norm((u - self.visited[0]) / self.units))

    def _around(self, u: Array) -> tuple[Function, Function]:
        """F and the projection on U, in `units` and with u as the origin."""
        origin, units, project = u[:, None], self.units[:, None], self.game.local.project
        return lambda z: units * self.F(origin + units * z), lambda z: (project(origin + units * z) - origin) / units
