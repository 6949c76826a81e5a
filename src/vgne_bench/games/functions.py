"""A pseudogradient given by a user's Python functions. They are only ever called at points of U."""

import contextlib
import copy
import dataclasses
from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from ..base.errors import InputError
from ..base.inputs import check_functions, number, returned
from ..base.linalg import inverse_cocoercivity
from ..base.streams import stream
from ..base.types import Array, Function, Matrix, Seed
from .adapters import Scenarios, StackedGradients
from .caches import without_caches
from .oracle import Oracle, Sampler
from .probing import linearise, spread_points, steepest_between
from .prox import LocalTerms

ESTIMATE_MARGIN = 1.1
ESTIMATE_POINTS = 16
ESTIMATE_DIRECTIONS = 100
SURROGATE_DRAWS = 16
JUST_INSIDE = 1e-9  # of the way to the centre of U


class Functions(Oracle):
    kind = "python"
    black_box = True
    _steps_inside = True

    def __init__(
        self,
        local: LocalTerms,
        pseudogradient: Function | None,
        sample: Function | None,
        sample_mean: Function | None,
        vectorized: bool,
        lipschitz: float | None,
    ) -> None:
        given = {"pseudogradient": pseudogradient, "sample": sample, "sample_mean": sample_mean}
        if all(function is None for function in given.values()):
            raise InputError("a game needs pseudogradient=F(u), sample=f(u, rng), or both")
        check_functions(**given)
        self.local, self.vectorized = local, vectorized
        self.pseudogradient, self.sample, self.sample_mean = pseudogradient, sample, sample_mean
        self.stated_lipschitz = None if lipschitz is None else number("lipschitz", lipschitz)
        self.exact = pseudogradient is not None
        self.noisy = sample is not None or sample_mean is not None
        self.estimated = lipschitz is None
        self.draws_one_by_one = sample is not None and sample_mean is None
        if isinstance(pseudogradient, StackedGradients) and None in pseudogradient.gradients:
            self.differenced = True
            self.calls_per_value = 3.0 * len(local.lower)
        elif isinstance(pseudogradient, Scenarios):
            self.calls_per_value = float(len(pseudogradient.table))
        elif pseudogradient is None:
            self.calls_per_value = SURROGATE_DRAWS
        self._try_once()

    def fresh(self, local: LocalTerms) -> "Functions":
        twin = without_caches(self)
        twin.local = local
        if isinstance(self.pseudogradient, StackedGradients):
            twin.pseudogradient = dataclasses.replace(self.pseudogradient, local=local)
        return twin

    def error(self, u: Array) -> Array:
        if isinstance(self.pseudogradient, StackedGradients):
            return self.pseudogradient.error(u)
        return np.zeros_like(u)

    def _try_once(self) -> None:
        """Find a wrong shape or signature now, not in the middle of a run."""
        try:
            u = self.local.nearest_to_zero()
            with np.errstate(all="ignore"):
                if self.exact:
                    self.mean(u)
                draws = [self.batch(u[:, 0], stream(0), 1) for _ in range(2 * self.noisy)]
        except (InputError, MemoryError):
            raise
        except Exception as error:
            raise InputError(
                f"the game's functions raised {error!r} at the point of U nearest to 0; they must work on all of U"
            ) from error
        if draws and not np.array_equal(draws[0], draws[1], equal_nan=True):
            raise InputError("sample gave two answers for one seed; draw all its noise from the rng that it is given")

    def batch(self, u: Array, rng: np.random.Generator, size: int) -> Array:
        """The mean of `size` draws at one flat point of U, in constant memory."""
        return self._where_defined(self._batch, u, rng, size)

    def value(self, u: Array) -> Array:
        """The exact F at one flat point of U."""
        return self._where_defined(self._value, u)

    def mean(self, u: Array) -> Array:
        """F(u). Without an exact F, a fixed sample average: good for step sizes, not for residuals."""
        if self.pseudogradient is None:
            return self.by_column(u, lambda v, r: self.batch(v, stream(0), SURROGATE_DRAWS))
        if self.vectorized and u.shape[1] > 1:
            with contextlib.suppress(ArithmeticError):
                values = returned("pseudogradient", self.pseudogradient(self.local.project(u)), u.shape)
                if np.isfinite(values).all():
                    return values
        return self.by_column(u, lambda v, r: self.value(v))

    def as_given(self) -> "Functions":
        """The same functions, which fail on the boundary if the user's do."""
        twin = copy.copy(self)
        twin._steps_inside = False
        return twin

    def _where_defined(self, evaluate: Function, u: Array, *noise: object) -> Array:
        """A logarithm or a price in 1/sum(u) fails on the boundary of U. There, a point just inside stands in."""
        try:
            values = evaluate(u, *noise)
            if values.dot(values) < np.inf or not self._steps_inside:
                return values
        except (ArithmeticError, ValueError) as error:
            if isinstance(error, InputError) or not self._steps_inside:
                raise
        return evaluate(u + JUST_INSIDE * (self.centre - u), *noise)

    def _batch(self, u: Array, rng: np.random.Generator, size: int) -> Array:
        if self.sample_mean is not None:
            return returned("sample_mean", self.sample_mean(u.copy(), rng, size), u.shape)
        assert self.sample is not None
        total = returned("sample", self.sample(u.copy(), rng), u.shape)
        for _ in range(size - 1):
            total += returned("sample", self.sample(u.copy(), rng), u.shape)
        return total / size

    def _value(self, u: Array) -> Array:
        assert self.pseudogradient is not None
        if self.vectorized:
            return returned("pseudogradient", self.pseudogradient(u[:, None].copy()), (len(u), 1))[:, 0]
        return returned("pseudogradient", self.pseudogradient(u.copy()), u.shape)

    @cached_property
    def centre(self) -> Array:
        """A point well inside U. The bounding box's centre alone may project on U's boundary."""
        return spread_points(self.local, stream(0), 3).mean(axis=1)

    def by_column(self, u: Array, function: Callable[[Array, int], Array], wanted: Array | bool = True) -> Array:
        points = self.local.project(u)
        result = np.full(u.shape, np.nan)
        for r in np.flatnonzero(np.isfinite(points).all(axis=0) & wanted):
            result[:, r] = function(points[:, r], int(r))
        return result

    def sampler(self, seed: Seed, replications: int, blocks: Sequence[slice]) -> Sampler:
        return _Streams(self, [stream(seed, r) for r in range(replications)])

    def jacobian(self, u: Array) -> Matrix:
        basis, image = linearise(self.mean, self.local, u)
        return image @ basis.T

    def tolerant(self, points: Array) -> Array:
        """F, or NaN where it fails. If a run gets to such a point, it reports the error there."""
        with contextlib.suppress(Exception), np.errstate(all="ignore"):
            return self.mean(points)
        values = np.full(points.shape, np.nan)
        for k in range(points.shape[1] if points.shape[1] > 1 else 0):
            values[:, [k]] = self.tolerant(points[:, [k]])
        return values

    @cached_property
    def _spread(self) -> tuple[Array, Array]:
        """Points spread over U where F is finite, and F there."""
        points = spread_points(self.local, stream(0), ESTIMATE_POINTS)
        values = self.as_given().tolerant(points)
        finite = np.isfinite(values).all(axis=0)
        return points[:, finite], values[:, finite]

    def mean_slopes(self) -> Array:
        """Per variable, how much its entry of F varies over U, per unit of its own range."""
        if not self._spread[0].size:
            return np.zeros(len(self.local.lower))
        ranges, changes = (np.ptp(side, axis=1) for side in self._spread)
        return changes / np.where(ranges > 0, ranges, np.inf)

    @cached_property
    def _estimates(self) -> tuple[float, float]:
        """The largest norm, and the largest 1/theta, of F's derivative at points spread over U."""
        found, (points, values), given = [], self._spread, self.as_given()
        for u in [*points.T, *steepest_between(given.tolerant, points, values).T]:
            try:
                with np.errstate(all="ignore"):
                    basis, image = linearise(given.mean, self.local, u, ESTIMATE_DIRECTIONS)
            except Exception:
                continue
            if np.isfinite(image).all():
                norm = np.linalg.norm(image, 2) if image.size else 0.0
                found.append((norm, inverse_cocoercivity(basis.T @ image, image, slack=1e-5)))
        if not found:
            raise InputError("lipschitz cannot be estimated: F failed or was not finite at every point tried in U")
        lipschitz, inverse_theta = ESTIMATE_MARGIN * np.array(found).max(axis=0)
        return float(lipschitz), float(inverse_theta)

    def curvature(self) -> Array:
        return np.full(len(self.local.lower), self._estimates[0] if self.estimated else self.stated_lipschitz)

    def lipschitz(self, gamma: Array) -> float:
        return float((gamma * self.curvature()).max())

    def inverse_cocoercivity(self, gamma: Array) -> float:
        return max(float(gamma.max()) * self._estimates[1], self.lipschitz(gamma))


class _Streams(Sampler):
    def __init__(self, oracle: Functions, streams: list[np.random.Generator]) -> None:
        self._oracle, self._streams = oracle, streams

    def __call__(self, u: Array, size: int, wanted: Array) -> Array:
        return self._oracle.by_column(u, lambda v, r: self._oracle.batch(v, self._streams[r], size), wanted)

    def pair(self, u: Array, v: Array, size: int, wanted: Array) -> tuple[Array, Array]:
        return _Streams(self._oracle, copy.deepcopy(self._streams))(u, size, wanted), self(v, size, wanted)
