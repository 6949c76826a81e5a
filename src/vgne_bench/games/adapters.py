"""Build a pseudogradient from what researchers have: costs, gradients, or a table of scenarios."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..base.inputs import returned
from ..base.linalg import EPS
from ..base.types import Array, Function
from .prox import LocalTerms

SHIFT = EPS ** (1 / 3)  # balances the truncation and rounding errors of a second-order difference
RUNG, RUNGS = 8, 12  # a shift that does not suit a cost changes by this factor, at most so often
BEND = (3e3, 1e8)  # a shift suits if the cost's second difference is this many roundings


@dataclass(frozen=True, eq=False)
class StackedGradients:
    """F from each agent's gradient where it has one, and from differences of its cost elsewhere."""

    blocks: Sequence[slice]
    costs: Sequence[Function | None]
    gradients: Sequence[Function | None]
    local: LocalTerms

    @cached_property
    def lower(self) -> Array:
        return self.local.bounding_box()[0]

    @cached_property
    def upper(self) -> Array:
        return self.local.bounding_box()[1]

    def __call__(self, u: Array) -> Array:
        return self._evaluate(u)[0]

    def error(self, u: Array) -> Array:
        """An estimate of how far each entry of F is off."""
        return self._evaluate(u)[1]

    def _evaluate(self, u: Array) -> Array:
        result = np.zeros((2, len(u)))
        for i, (block, gradient) in enumerate(zip(self.blocks, self.gradients, strict=True)):
            if gradient is not None:
                result[0, block] = returned(f"gradients[{i}]", gradient(u.copy()), u[block].shape)
                continue
            here, own = self._cost(i, u.copy()), self.local.of_agent(block) if self.local.terms else self.local
            try:
                with np.errstate(all="ignore"):
                    result[:, block] = np.array(
                        [self._partial(i, u, k, here) for k in range(block.start, block.stop)]
                    ).T
            except Exception:
                if not own.terms:
                    raise
                result[0, block] = np.nan
            if own.terms and not np.isfinite(result[0, block]).all():
                result[:, block] = self._within(i, u, own, here)
        return result

    def _cost(self, agent: int, u: Array) -> float:
        value = self.costs[agent](u)  # type: ignore[misc]
        return float(value if isinstance(value, float) else returned(f"costs[{agent}]", value, ()))

    def _partial(self, agent: int, u: Array, k: int, here: float) -> tuple[float, float]:
        x, lower, upper = float(u[k]), float(self.lower[k]), float(self.upper[k])
        if lower == upper:
            return 0.0, 0.0  # the variable is fixed, so its derivative has no effect

        def cost(value: float) -> float:
            moved = u.copy()
            moved[k] = value
            return self._cost(agent, moved)

        return _derivative(cost, x, here, lower, upper)

    def _within(self, agent: int, u: Array, own: LocalTerms, here: float) -> tuple[Array, Array]:
        """For a cost that is defined only on its set: the gradient that fits its slopes along chords of that set."""
        block = self.blocks[agent]
        axes = np.diag(np.minimum((self.upper - self.lower)[block] / 2, np.maximum(np.abs(u[block]).max(), 1)))
        chords = own.project(u[block, None] + np.hstack([axes, -axes])) - u[block, None]

        def slope(chord: Array) -> tuple[float, float]:
            move = np.pad(chord, (block.start, len(u) - block.stop))
            return _derivative(lambda t: self._cost(agent, u + t * move), 0, here, 0, 1)

        (slopes, errors), fit = np.array([slope(chord) for chord in chords.T]).T, np.linalg.pinv(chords.T, 1e-6)
        return fit @ slopes, np.abs(fit) @ errors


def _derivative(
    cost: Callable[[float], float], x: float, here: float, lower: float, upper: float
) -> tuple[float, float]:
    """A derivative and its error. The first shift is a guess, and moves while that makes the quotient surer."""

    def difference(h: float) -> tuple[float, float, float]:
        """The quotient, its rounding error, and the second difference in roundings."""
        h = (x + h) - x
        if lower <= x - h and x + h <= upper:
            ahead, behind = cost(x + h), cost(x - h)
            rounding = EPS * max(abs(ahead), abs(behind)) + 1e-300
            return (ahead - behind) / (2 * h), rounding / h, abs(ahead - 2 * here + behind) / rounding
        h = h if x - h < lower else -h  # one-sided, since a cost may be undefined outside its box
        near, far = cost(x + h), cost(x + 2 * h)
        rounding = EPS * max(abs(here), abs(far)) + 1e-300
        return (4 * near - 3 * here - far) / (2 * h), 4 * rounding / abs(h), abs(far - 2 * near + here) / rounding

    least, most = 1e3 * EPS * abs(x), max((upper - lower) / 4, 2 * EPS * abs(x))
    h = min(SHIFT * max(abs(x), min(upper - lower, 1)), most)
    slope, rounding, bend = difference(h)
    change = np.inf
    for _ in range(RUNGS):
        if bend < BEND[0] and rounding > 1e-10 * abs(slope) and h < most:
            h = min(h * RUNG, most)
            wider = difference(h)
            if not abs(wider[0] - slope) <= 2 * rounding:
                break
            slope, rounding, bend = wider
        elif not bend <= BEND[1] and h > least and change > 100 * rounding:
            h /= RUNG
            closer = difference(h)
            if abs(closer[0] - slope) >= change:  # the cost is rougher than its size suggests
                return slope, change
            change = abs(closer[0] - slope) if np.isfinite(slope) else np.inf
            slope, rounding, bend = closer
        else:
            break
    return slope, rounding + (change / RUNG**2 if change < np.inf else 0)


def is_differenced(oracle: object) -> bool:  # TEMPORARY: use oracle.differenced
    F = getattr(oracle, "pseudogradient", None)
    return isinstance(F, StackedGradients) and None in F.gradients


@dataclass(frozen=True, eq=False)
class Scenarios:
    """An oracle that draws rows of a table with replacement."""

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
