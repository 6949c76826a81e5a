"""Which method is cheaper, as far as the runs show it."""

import itertools
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import bdtr, stdtrit

from ..base.provenance import differences
from ..base.types import Array
from .runs import Run, is_random
from .view import View

LOOSENINGS = (100, 10, 1)  # times tol: the accuracies of a ranking
TAIL = 0.025  # the chance on each side of a 95% interval
ENOUGH_SEEDS = 6  # with fewer, even the range does not cover the median with 95%
# A machine's load may move all timings by the first factor, a lone one by the second, and add this many seconds.
REPEATED_TIMING = 1.2
SINGLE_TIMING = 2
JITTER = 1e-3


class Comparison(NamedTuple):
    """The ratio of `method`'s cost to `other`'s, with its 95% interval. `method` has the lower median."""

    game: str
    tol: float
    cost: str
    method: str
    other: str
    ratio: float
    low: float
    high: float
    conclusion: str


class Standings:
    """The methods on a view's one game, the lowest median cost first.

    Those that do not apply to the game, or do not truly count the cost, have no place.
    """

    def __init__(self, view: View) -> None:
        self.view = view
        (self.game,) = view.games
        self.tol = view.tolerances[self.game]
        self.not_applicable = [method for method in view.methods if not view.applies(self.game, method)]
        self.not_counted = [method for method in view.methods if view.cost in view.miscounted(self.game, method)]
        entered = [method for method in view.methods if method not in self.not_applicable + self.not_counted]
        self.bounds = {method: self._bounds(method) for method in entered}
        self.dependence = {method: view.dependence(self.game, method) for method in entered}
        self.medians = {method: np.median(bounds[:, 0]) for method, bounds in self.bounds.items()}
        self.methods = sorted(entered, key=lambda method: self.medians[method])
        self.arrived = [method for method in self.methods if self.medians[method] < np.inf]

    def _bounds(self, method: str) -> Array:
        """A row (cost, least, most) for each seed, in the seeds' order."""
        runs = self.view.groups[self.game, method]
        bounds = np.array([arrival[:3] for arrival in self.view.arrivals(self.game, method)])
        if self.view.cost == "seconds":
            timed_once = len(runs) == 1 or "seeds_at_once" in runs[0].parameters
            factor = SINGLE_TIMING if timed_once else REPEATED_TIMING
            bounds = bounds * [1, 1 / factor, factor] + [0, 0, JITTER]
        return bounds[np.argsort([run.seed for run in runs])]

    def _unlike(self, *methods: str) -> list[str]:
        if self.view.cost != "seconds":
            return []
        return unlike([run for method in methods for run in self.view.groups[self.game, method]])

    def compare(self, method: str, other: str) -> Comparison:
        about = (self.game, self.tol, self.view.cost, method, other)
        differing = self._unlike(method, other)
        if differing:
            words = f"the seconds of {method} and {other} are not compared, since their runs differ in"
            return Comparison(*about, np.nan, 0.0, np.inf, f"{words} {', '.join(differing)}")

        # A method that draws nothing ran once, and that run stands for all seeds.
        first, second = np.broadcast_arrays(self.bounds[method], self.bounds[other])
        runs = [*self.view.groups[self.game, method], *self.view.groups[self.game, other]]
        ratio, low, high = paired_ratio(first, second, noisy=len(first) > 1 or any(map(is_random, runs)))
        share = f"of {other}'s {self.view.cost.replace('_', ' ')}"
        for name in (method, other):
            dependence = self.dependence[name]
            if dependence:
                words = f"no interval is stated for {method} against {other}, since {name}'s seeds {dependence.value}"
                return Comparison(*about, ratio, 0.0, np.inf, words)
        if low <= 1 <= high:
            words = f"no difference shown between {method} and {other}"
        elif high < 1 and other not in self.arrived:
            words = f"{method} arrives and {other} does not"
            if high > 0:
                words += f", so it needs at most {high:.2g} {share}"
        else:
            digits = 3 if high > 0.99 else 2  # an end of the interval must not be rounded to 1
            words = f"{method} needs {ratio:.{digits}g} ({low:.{digits}g} to {high:.{digits}g}) {share}"
        return Comparison(*about, ratio, low, high, words)

    def pairs(self) -> list[Comparison]:
        return [self.compare(*pair) for pair in itertools.combinations(self.methods, 2)]

    def order(self) -> str:
        """Cheapest first, with < where the paired interval shows a difference, and ~ where it does not."""
        groups: list[list[str]] = []  # of methods whose costs can be compared
        for method in self.methods:
            alike = [group for group in groups if not self._unlike(method, *group)]
            if alike:
                alike[0].append(method)
            else:
                groups.append([method])
        order = "; ".join(map(self._order_of, groups)) or "none ranked"
        if len(groups) > 1:
            order = f"apart by {', '.join(self._unlike(*self.methods))}: {order}"
        if self.not_counted:
            order += f" (not counted: {', '.join(self.not_counted)})"
        if self.not_applicable:
            order += f" (not applicable: {', '.join(self.not_applicable)})"
        return order

    def _order_of(self, methods: Sequence[str]) -> str:
        arrived = [method for method in methods if method in self.arrived]
        if not arrived:
            return "none arrived" if len(methods) == len(self.methods) else f"none of {', '.join(methods)} arrived"
        leader = arrived[0]
        order = leader
        for cheaper, dearer in itertools.pairwise(arrived):
            sign = "<" if self.compare(cheaper, dearer).high < 1 else "~"
            order += f" {sign} {dearer}"
        # A method that did not arrive may only have been cut off early, or be missing.
        absent = methods[len(arrived) :]
        not_reached = [method for method in absent if self.compare(leader, method).high < 1]
        undecided = [method for method in absent if method not in not_reached]
        if not_reached:
            order += f" (not reached: {', '.join(not_reached)})"
        if undecided:
            order += f" (undecided: {', '.join(undecided)})"
        return order


def unlike(runs: Sequence[Run]) -> list[str]:
    """What makes their seconds incomparable: the engine, a library's version, or the kind of machine."""
    processes = [run.provenance | {"engine": str(run.parameters.get("engine"))} for run in runs if run.history]
    return sorted({name for process in processes for name in differences(process, processes[0])})


def all_standings(view: View, costs: Sequence[str]) -> list[Standings]:
    """On each game, at each accuracy and in each cost. A loosened target that the start meets is left out."""
    found = []
    for game, loosening, cost in itertools.product(view.games, LOOSENINGS, costs):
        standings = Standings(replace(view.of_game(game, loosening), cost=cost))
        if loosening == 1 or min(standings.medians.values(), default=0) > 0:
            found.append(standings)
    return found


def comparisons(view: View, costs: Sequence[str]) -> list[Comparison]:
    return [pair for standings in all_standings(view, costs) for pair in standings.pairs()]


def conclusions(view: View) -> list[str]:
    """On each game: every method against the next at `tol`, and the first reversal that the intervals support."""
    sentences = []
    for game in view.games:
        accuracies = all_standings(view.of_game(game), [view.cost])
        final = accuracies[-1]
        for method, next_dearer in zip(final.arrived, final.methods[1:], strict=False):
            sentences.append(f"{game}, at {final.tol:.3g}: {final.compare(method, next_dearer).conclusion}.")
        lack = final.arrived and _lack_of_proof(view, game, final.arrived[0])
        if lack:
            sentences.append(f"{game}: {final.arrived[0]} has the lowest median, but {lack}.")
        reversal = _first_reversal(accuracies)
        if reversal:
            both = "; ".join(f"at {pair.tol:.3g}, {pair.conclusion}" for pair in reversal)
            sentences.append(f"{game}: the order changes with the accuracy: {both}.")
    return sentences


def _lack_of_proof(view: View, game: str, method: str) -> str | None:
    """None if the runs' own recurrence is proved. Older releases did not store that, and only the claims count."""
    runs = view.groups[game, method]
    if all(run.parameters.get("proved") for run in runs):
        return None
    is_claimed = all(run.parameters.get("declares_a_theorem", True) and not run.warnings for run in runs)
    if not is_claimed or "unproved" in view.check_of_limit(game, method):
        return "no proof covers its runs"
    if view.tuned_parameters(game, method):
        return "certify has not proved its runs, whose parameters were tuned"
    if not view.literal and any("proved" in run.parameters for run in runs):
        return "certify has not proved its runs, which rest on the theorem that it declares"
    return None


def _first_reversal(accuracies: Sequence[Standings]) -> tuple[Comparison, Comparison] | None:
    wins = {}  # by winner and loser
    for standings in accuracies:
        for pair in standings.pairs():
            if pair.high < 1:
                wins[pair.method, pair.other] = pair
            elif pair.low > 1:
                wins[pair.other, pair.method] = pair
    for (winner, loser), pair in wins.items():
        if (loser, winner) in wins:
            return pair, wins[loser, winner]
    return None


def median_interval(values: ArrayLike) -> tuple[float, float, float]:
    """The median, between order statistics that cover it with 95% or more; for under 6 values, the whole range.

    It needs no distribution, and keeps the runs that never arrived, as infinities.
    """
    ordered = np.sort(values)
    chances = bdtr(np.arange(len(ordered)), len(ordered), 0.5)  # that at most so many values are below the median
    skipped = max(int((chances <= TAIL).sum()) - 1, 0)
    return float(np.median(ordered)), float(ordered[skipped]), float(ordered[-1 - skipped])


@np.errstate(all="ignore")
def paired_ratio(first: Array, second: Array, noisy: bool) -> tuple[float, float, float]:
    """The median over seeds of one cost over another, with a 95% interval. Each has rows (cost, least, most).

    A seed gives both methods the same noise, so ratios are taken seed by seed. Each end of the interval uses the
    bounds that favour it, so that no conclusion rests on the spacing of records, or on a run that was cut off.
    """
    cost, least, most = first.T
    other_cost, other_least, other_most = second.T
    # 0/0 and inf/inf say nothing.
    ratios = np.nan_to_num(cost / other_cost, nan=1, posinf=np.inf)
    lows = np.nan_to_num(least / other_most, nan=0, posinf=np.inf)
    highs = np.nan_to_num(most / other_least, nan=np.inf, posinf=np.inf)
    highs[(cost < np.inf) & (other_least == np.inf)] = 0  # any arrival beats a run that diverged

    low = median_interval(lows)[1]
    high = median_interval(highs)[2]
    if noisy and len(ratios) < ENOUGH_SEEDS:
        low = min(low, 1 / _students_bound(1 / lows))
        high = max(high, _students_bound(highs))
    return float(np.median(ratios)), float(low), float(high)


def _students_bound(ratios: Array) -> float:
    """The upper end of Student's 95% interval for their geometric mean."""
    logs = np.log(np.maximum(ratios, 1e-300))
    if len(logs) < 2 or not np.isfinite(logs).all():
        return np.inf
    half_width = stdtrit(len(logs) - 1, 1 - TAIL) * logs.std(ddof=1) / np.sqrt(len(logs))
    return np.exp(logs.mean() + half_width)
