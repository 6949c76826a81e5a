"""Does a sample's tail fall too slowly for a variance? A power law needs an index above 2."""

import numpy as np
from scipy.special import ndtri

from ..base.types import Array

TAIL_DRAWS = 200_000  # the counts and thresholds below are for this many


def deviations(values: Array) -> Array:
    """Distances from the median, sorted along the first axis."""
    return np.sort(np.abs(values - np.median(values, axis=0)), axis=0)


def tail_index(ordered: Array, count: int) -> Array:
    """Hill's estimate from the `count` largest deviations. Those at 0, as between rare events, are left out."""
    top = ordered[-count - 1 :]
    logs = np.log(np.where(top > 1e-12 * np.median(top[-5:], axis=0), top, np.nan))
    used = np.isfinite(logs).sum(axis=0) - 1
    spread = np.nansum(logs - np.fmin.reduce(logs, axis=0), axis=0)
    return np.where((spread > 0) & (used >= 5), used / spread, np.inf)


def is_heavy(ordered: Array) -> bool:
    """Whether the index is at most about 2, all the way out. Rare but bounded spikes have a light far tail."""
    if tail_index(ordered, 5) > 100:  # the largest are alike, as a jump of one size is; at index 2, a chance of 1e-7
        return False
    near, middle, far = (float(tail_index(ordered, count)) for count in (1000, 200, 40))
    return min(near, middle + 0.5) < 2.15 and far < min(3, 2.5 * middle) and not _fit(ordered, 4000)[0] < 0.455


def is_lognormal(ordered: Array) -> bool:
    """A lognormal has all moments, yet of shape 2 its index is below 2 in any sample that we can afford."""
    return _fit(ordered, 20_000)[1] > 0


def _fit(ordered: Array, count: int) -> tuple[float, float]:
    """Fit the excess over a threshold as s (exp(a E) - 1), with E exponential (a power law) or a normal's excess.

    Returns the power law's a, which is 1/index, and the lognormal's gain in log-likelihood. Each is at its best s.
    """
    excess = ordered[-count:] - ordered[-count - 1]
    share = count / len(ordered)
    z = -ndtri(share)  # where a normal has that share above it
    scales = np.geomspace(0.03, 30, 60) * np.median(excess)
    logs = np.log1p(excess / scales[:, None])
    mean = logs.mean(axis=1)
    square = (logs**2).mean(axis=1)
    a = (z * mean + np.sqrt((z * mean) ** 2 + 4 * square)) / 2
    power = -np.log(scales * mean) - mean - 1
    normal = -np.log(scales * a * share * np.sqrt(2 * np.pi)) - mean - (z**2 + 2 * z * mean / a + square / a**2) / 2
    return float(mean[power.argmax()]), float(count * (normal.max() - power.max()))
