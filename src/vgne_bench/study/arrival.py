"""What a run paid to reach an accuracy, and how well its records show that."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..base.types import Array
from .runs import BUDGET_USED, Run, first_to_stay, is_noisy, spent

HOVERING, LATE = 1.25, 0.9  # an arrival, as a multiple of the first pass and of the whole run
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
    """A `literal` one takes the records as they are, as a race that names its steps always has."""

    cost: str
    metric: str
    tol: float
    literal: bool

    def arrival(self, run: Run) -> Arrival:
        if run.status not in BUDGET_USED or self.metric not in run.history:
            return Arrival(np.inf, np.inf if run.status == "diverged" else 0, np.inf)
        counts, costs, values = run.history["iterations"], spent(run, self.cost), run.history[self.metric]
        first = last_spike = first_to_stay(values <= self.tol)
        if not self.literal and is_noisy(run) and not run.parameters.get("average"):
            first = min(first, first_to_stay(_mostly_within(counts, values, self.tol)))
        if first == len(counts):
            return Arrival(np.inf, float(costs[-1]), np.inf)
        if first == 0:
            return Arrival(0.0, 0.0, 0.0)
        gap, cost, smoothed = counts[first] - counts[first - 1], float(costs[first]), first < last_spike
        least, most = float(costs[first - 1]) if gap > 1 else cost, cost
        if not self.literal and not smoothed and gap > max(1, WIDE_GAP * counts[first - 1]):
            before, after = np.log(np.maximum(values[first - 1 : first + 1] / self.tol, 1e-16))
            cost = least + float(np.nan_to_num(before / (before - after), nan=1)) * (most - least)
        hovered = counts[first] > HOVERING * counts[1:][values[1:] <= self.tol].min(initial=np.inf)
        late = counts[first] > LATE * counts[-1]
        unsettled = bool(late or (hovered and (self.literal or LONG_STAY * counts[first] > counts[-1])))
        # Without noise, passing tol early is the swing of a spiral, and says nothing against the arrival.
        doubtful = unsettled and (late or is_noisy(run))
        return Arrival(cost, least, np.inf if doubtful else most, unsettled, smoothed)


def _mostly_within(counts: Array, values: Array, tol: float) -> Array:
    """At each record k, whether the median from k/2 to 3k/2 is within `tol`.

    A noisy last iterate has spikes for ever, and a longer run or denser records show later ones. The median does not
    depend on either, and leaves a falling curve as it is.
    """
    outside = np.cumsum(~(values <= tol) * np.diff(counts, prepend=0))
    start, end = counts / 2, np.minimum(1.5 * counts, counts[-1])
    mostly = np.interp(end, counts, outside) - np.interp(start, counts, outside) < (end - start) / 2
    return mostly & (values <= LARGEST_SPIKE * tol)


def final_value(run: Run, metric: str) -> float:
    known = run.status in BUDGET_USED and metric in run.history and np.isfinite(run.history[metric][-1])
    return float(run.history[metric][-1]) if known else np.inf


Target = ArrivalRule  # TEMPORARY
