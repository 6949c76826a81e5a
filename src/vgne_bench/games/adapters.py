"""Build a pseudogradient from what researchers have: costs, gradients, or a table of scenarios."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..base.inputs import returned
from ..base.linalg import EPS
from ..base.types import Array, Function
from .prox import LocalTerms

FIRST_SHIFT = EPS ** (1 / 3)  # balances the truncation and rounding errors of a second-order difference
SHIFT_FACTOR = 8  # by which a shift that does not suit a cost changes
MOST_SHIFT_CHANGES = 12
# A shift suits if the cost's second difference lies between these numbers of roundings. Below, rounding swamps the
# quotient; above, truncation does.
LEAST_BEND = 3e3
MOST_BEND = 1e8
GOOD_ENOUGH = 1e-10  # a relative error of a slope, at which a longer shift is not worth its calls


@dataclass(frozen=True, eq=False)
class StackedGradients:
    """F from each agent's gradient where it has one, and from differences of its cost elsewhere."""

    blocks: Sequence[slice]
    costs: Sequence[Function | None]
    gradients: Sequence[Function | None]
    local: LocalTerms

    def __call__(self, u: Array) -> Array:
        return np.concatenate([self._gradient(agent, u)[0] for agent in range(len(self.blocks))])

    def error(self, u: Array) -> Array:
        """An estimate of how far each entry of F is off."""
        return np.concatenate([self._gradient(agent, u)[1] for agent in range(len(self.blocks))])

    def of_agent(self, agent: int, u: Array) -> Array:
        """F with 0 in the other agents' blocks."""
        values = np.zeros_like(u)
        values[self.blocks[agent]] = self._gradient(agent, u)[0]
        return values

    @cached_property
    def _box(self) -> tuple[Array, Array]:
        return self.local.bounding_box()

    @cached_property
    def _own_terms(self) -> list[LocalTerms]:
        return [self.local.of_agent(block) for block in self.blocks]

    def _gradient(self, agent: int, u: Array) -> tuple[Array, Array]:
        """And its error."""
        block = self.blocks[agent]
        gradient = self.gradients[agent]
        if gradient is not None:
            values = returned(f"gradients[{agent}]", gradient(u.copy()), u[block].shape)
            return values, np.zeros_like(values)
        here = self._cost(agent, u.copy())
        has_own_set = bool(self._own_terms[agent].terms)
        try:
            with np.errstate(all="ignore"):
                slopes, errors = np.array([self._partial(agent, u, k, here) for k in range(block.start, block.stop)]).T
            if not has_own_set or np.isfinite(slopes).all():
                return slopes, errors
        except Exception:
            if not has_own_set:
                raise
        return self._along_chords(agent, u, here)

    def _cost(self, agent: int, u: Array) -> float:
        cost = self.costs[agent]
        assert cost is not None
        value = cost(u)
        return float(value if isinstance(value, float) else returned(f"costs[{agent}]", value, ()))

    def _partial(self, agent: int, u: Array, k: int, here: float) -> tuple[float, float]:
        lower, upper = self._box
        if lower[k] == upper[k]:
            return 0.0, 0.0  # the variable is fixed, so its derivative has no effect

        def cost(value: float) -> float:
            moved = u.copy()
            moved[k] = value
            return self._cost(agent, moved)

        return _derivative(cost, float(u[k]), here, float(lower[k]), float(upper[k]))

    def _along_chords(self, agent: int, u: Array, here: float) -> tuple[Array, Array]:
        """For a cost that is defined only on its set: the gradient that fits its slopes along chords of that set."""
        block = self.blocks[agent]
        lower, upper = self._box
        axes = np.diag(np.minimum((upper - lower)[block] / 2, np.maximum(np.abs(u[block]).max(), 1)))
        chords = self._own_terms[agent].project(u[block, None] + np.hstack([axes, -axes])) - u[block, None]

        def slope(chord: Array) -> tuple[float, float]:
            move = np.pad(chord, (block.start, len(u) - block.stop))
            return _derivative(lambda t: self._cost(agent, u + t * move), 0, here, 0, 1)

        slopes, errors = np.array([slope(chord) for chord in chords.T]).T
        fit = np.linalg.pinv(chords.T, 1e-6)
        return fit @ slopes, np.abs(fit) @ errors


class _Difference(NamedTuple):
    slope: float
    rounding: float  # the slope's error from rounding
    bend: float  # the second difference, in roundings of the cost


def _derivative(
    cost: Callable[[float], float], x: float, here: float, lower: float, upper: float
) -> tuple[float, float]:
    """A derivative and its error. The first shift is a guess, and moves while that makes the quotient surer."""

    def difference(h: float) -> _Difference:
        h = (x + h) - x
        if lower <= x - h and x + h <= upper:
            ahead = cost(x + h)
            behind = cost(x - h)
            rounding = EPS * max(abs(ahead), abs(behind)) + 1e-300
            return _Difference((ahead - behind) / (2 * h), rounding / h, abs(ahead - 2 * here + behind) / rounding)
        h = h if x - h < lower else -h  # one-sided, since a cost may be undefined outside its box
        near = cost(x + h)
        far = cost(x + 2 * h)
        rounding = EPS * max(abs(here), abs(far)) + 1e-300
        slope = (4 * near - 3 * here - far) / (2 * h)
        return _Difference(slope, 4 * rounding / abs(h), abs(far - 2 * near + here) / rounding)

    shortest = 1e3 * EPS * abs(x)
    longest = max((upper - lower) / 4, 2 * EPS * abs(x))
    h = min(FIRST_SHIFT * max(abs(x), min(upper - lower, 1)), longest)
    best = difference(h)
    change = np.inf  # of the slope, when the shift last shrank
    for _ in range(MOST_SHIFT_CHANGES):
        if best.bend < LEAST_BEND and best.rounding > GOOD_ENOUGH * abs(best.slope) and h < longest:
            h = min(h * SHIFT_FACTOR, longest)
            wider = difference(h)
            if not abs(wider.slope - best.slope) <= 2 * best.rounding:
                break
            best = wider
        elif not best.bend <= MOST_BEND and h > shortest and change > 100 * best.rounding:
            h /= SHIFT_FACTOR
            closer = difference(h)
            if abs(closer.slope - best.slope) >= change:  # the cost is rougher than its size suggests
                return best.slope, change
            change = abs(closer.slope - best.slope) if np.isfinite(best.slope) else np.inf
            best = closer
        else:
            break
    truncation = change / SHIFT_FACTOR**2 if change < np.inf else 0
    return best.slope, best.rounding + truncation


@dataclass(frozen=True, eq=False)
class Scenarios:
    """F as the mean over the rows of a table, and samples that draw those rows with replacement."""

    function: Function
    table: Array

    def __call__(self, u: Array) -> Array:
        return self._average(u, np.ones(len(self.table)))

    def sample_mean(self, u: Array, rng: np.random.Generator, size: int) -> Array:
        """Only how often each row is drawn matters, so a batch never costs more than the whole table."""
        return self._average(u, rng.multinomial(size, np.full(len(self.table), 1 / len(self.table))))

    def _average(self, u: Array, counts: Array) -> Array:
        total = np.zeros_like(u)
        for row in np.flatnonzero(counts):
            total += counts[row] * returned("pseudogradient", self.function(u.copy(), self.table[row].copy()), u.shape)
        return total / counts.sum()
