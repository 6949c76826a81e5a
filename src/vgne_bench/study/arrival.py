"""What a run paid to reach an accuracy, and how well its records show that."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..base.types import Array
from .runs import BUDGET_USED, Run, first_to_stay, is_noisy, spent

HOVERING = 1.25  # an arrival this many times later than the first pass of tol may not be the last
LATE = 0.9  # nor may one after this share of the run
LONG_STAY = 3  # a run that goes on for this many times its arrival has shown that it stays
LARGEST_SPIKE = 10  # times tol; the running median overlooks no more
WIDE_GAP = 1 / 16  # of the iterations so far: twice the default gap between records


class Arrival(NamedTuple):
    cost: float  # infinite if the run did not arrive
    least: float  # the true cost lies between these two, whatever happened between records or after the last
    most: float
    unsettled: bool = False
    smoothed: bool = False


@dataclass(frozen=True)
class ArrivalRule:
    """What counts as arriving. A `literal` rule, for a race that names its steps, takes the records as they are."""

    cost: str
    metric: str
    tol: float
    literal: bool

    def arrival(self, run: Run) -> Arrival:
        if run.status == "diverged":
            return Arrival(np.inf, np.inf, np.inf)
        costs = spent(run, self.cost) if run.status in BUDGET_USED and self.metric in run.history else None
        if costs is None:  # the run shows nothing
            return Arrival(np.inf, 0, np.inf)
        counts = run.history["iterations"]
        values = run.history[self.metric]

        after_spikes = first_to_stay(values <= self.tol)
        first = after_spikes
        if not self.literal and is_noisy(run) and not run.parameters.get("average"):
            first = min(first, first_to_stay(_mostly_within(counts, values, self.tol)))
        if first == len(counts):
            return Arrival(np.inf, float(costs[-1]), np.inf)
        if first == 0:
            return Arrival(0.0, 0.0, 0.0)
        smoothed = first < after_spikes

        # The run crossed the tolerance somewhere between two records, so its true cost is known only within them.
        gap = counts[first] - counts[first - 1]
        most = float(costs[first])
        least = float(costs[first - 1]) if gap > 1 else most
        cost = most
        if not self.literal and not smoothed and gap > max(1, WIDE_GAP * counts[first - 1]):
            cost = least + _crossing(values[first - 1], values[first], self.tol) * (most - least)

        first_pass = counts[1:][values[1:] <= self.tol].min(initial=np.inf)
        stayed_long = not self.literal and LONG_STAY * counts[first] <= counts[-1]
        hovered = bool(counts[first] > HOVERING * first_pass and not stayed_long)
        late = bool(counts[first] > LATE * counts[-1])
        # Without noise, passing tol early is the swing of a spiral, and says nothing against the arrival.
        if late or (hovered and is_noisy(run)):
            most = np.inf
        return Arrival(cost, least, most, late or hovered, smoothed)


def _crossing(before: float, after: float, tol: float) -> float:
    """The share of the way between two records at which a geometric fall meets `tol`."""
    above, below = np.log(np.maximum([before / tol, after / tol], np.finfo(float).eps))
    return float(np.nan_to_num(above / (above - below), nan=1))


def _mostly_within(counts: Array, values: Array, tol: float) -> Array:
    """At each record k, whether the median from k/2 to 3k/2 is within `tol`.

    A noisy last iterate has spikes for ever, and a longer run or denser records show later ones. The median does not
    depend on either, and leaves a falling curve as it is.
    """
    outside = np.cumsum(~(values <= tol) * np.diff(counts, prepend=0))
    start = counts / 2
    end = np.minimum(1.5 * counts, counts[-1])
    mostly = np.interp(end, counts, outside) - np.interp(start, counts, outside) < (end - start) / 2
    return mostly & (values <= LARGEST_SPIKE * tol)


def final_value(run: Run, metric: str) -> float:
    known = run.status in BUDGET_USED and metric in run.history and np.isfinite(run.history[metric][-1])
    return float(run.history[metric][-1]) if known else np.inf
