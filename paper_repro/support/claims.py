"""Effect sizes, and the rule that turns them into a verdict on each of the paper's empirical claims."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from IPython.display import Markdown
from matplotlib.figure import Figure
from scipy import stats

from .instances import CHOICES, DEFAULTS, INERTIAS, LIMIT, STEPS, ZERO_SUM, Arrival, Arrivals
from .settings import COLORS, legend, panels, table

RIVALS = (("sfbf", "iterations"), ("sfb", "iterations"), ("sfb", "samples"))


class Effect(NamedTuple):
    """The baseline's cost over the method's: its geometric mean over instances, and a 95% interval."""

    ratio: float
    low: float
    high: float
    unfinished: int  # instances on which either of the two did not arrive

    @property
    def is_gain(self) -> bool:
        return self.low > 1

    def __str__(self) -> str:
        if np.isnan(self.ratio):
            return "diverges"
        text = f"{self.ratio:.3f} [{self.low:.3f}, {self.high:.3f}]"
        return f"{text} ({self.unfinished}†)" if self.unfinished else text


def effect(method: Sequence[Arrival], baseline: Sequence[Arrival], cost: str = "iterations") -> Effect:
    """The bootstrap resamples instances, and keeps each one's pair of runs together."""
    pairs = list(zip(method, baseline, strict=True))
    unfinished = sum(not (ours.reached and theirs.reached) for ours, theirs in pairs)
    if any(run.diverged for run in (*method, *baseline)):  # it stopped early, so what it spent would flatter it
        return Effect(np.nan, np.nan, np.nan, unfinished)
    logs = np.log([getattr(theirs, cost) / getattr(ours, cost) for ours, theirs in pairs])
    interval = stats.bootstrap((logs,), np.mean, method="percentile", rng=0).confidence_interval
    return Effect(*np.exp([logs.mean(), *interval]).tolist(), unfinished)


def against(found: Arrivals, rival: str, cost: str) -> dict[str, dict[str, Effect]]:
    return {
        steps: {choice: effect(found[choice, steps, "risfbf"], found[choice, steps, rival], cost) for choice in CHOICES}
        for steps in STEPS
    }


def verdict(groups: Mapping[str, Sequence[Effect]]) -> str:
    """A claim holds in a setting if its whole interval is above 1."""
    gains = {name: sum(e.is_gain for e in effects) for name, effects in groups.items()}
    if not any(gains.values()):
        return "does not hold"
    if all(gains[name] == len(effects) for name, effects in groups.items()):
        return "holds"
    places = []
    for name, count in gains.items():
        choices = len(groups[name])
        if count:
            places.append(f"{name} ({count} of {choices} choices)" if choices > 1 else name)
    return f"holds only at {'; '.join(places)}"


def claims_table(found: Arrivals) -> Markdown:
    rows = []
    for rival, cost in RIVALS:
        effects = against(found, rival, cost)
        judged = verdict({steps: list(own.values()) for steps, own in effects.items()})
        sizes = "<br>".join(f"{steps}: {own[DEFAULTS]}" for steps, own in effects.items())
        rows.append([f"RISFBF needs fewer {cost} than {rival.upper()}", judged, sizes])
    plain = found[DEFAULTS, LIMIT, "sfbf"]
    inertia = {f"abar = {abar}": effect(found[DEFAULTS, LIMIT, abar], plain) for abar in INERTIAS}
    sizes = "<br>".join(f"{name}: {e}" for name, e in inertia.items())
    rows.append(["Inertia at rho = 1 speeds up SFBF", verdict({name: [e] for name, e in inertia.items()}), sizes])
    ours = found[ZERO_SUM, LIMIT, "risfbf"]
    theirs = found[ZERO_SUM, LIMIT, "sfb"]
    we_solved = sum(run.reached for run in ours)
    they_solved = sum(run.reached for run in theirs)
    sizes = f"zero-sum games solved, of {len(ours)}: RISFBF {we_solved}, SFB {they_solved}<br>{effect(ours, theirs)}"
    rows.append(["RISFBF needs no cocoercivity", "holds" if we_solved == len(ours) else "does not hold", sizes])
    return table(["Claim", "Verdict", "Baseline's cost over RISFBF's, with our defaults"], rows)


def effects_table(found: Arrivals, rival: str, cost: str) -> Markdown:
    effects = against(found, rival, cost)
    return table(["Choice", *STEPS], ([choice, *(effects[steps][choice] for steps in STEPS)] for choice in CHOICES))


def forest(found: Arrivals) -> Figure:
    figure, axes = panels(len(RIVALS), size=(3.9, 4.2), sharey=True)
    looks = [{"color": color, "marker": marker, "linestyle": ""} for color, marker in zip(COLORS, "os^", strict=False)]
    for ax, (rival, cost) in zip(axes, RIVALS, strict=True):
        for place, own in enumerate(against(found, rival, cost).values()):
            ratio, low, high, _ = np.transpose(list(own.values()))
            heights = np.arange(len(CHOICES)) + 0.2 * (place - 1)
            ax.errorbar(ratio, heights, xerr=np.abs([ratio - low, high - ratio]), markersize=4, **looks[place])
        ax.axvline(1, color="k", linewidth=0.8)
        ax.set(xscale="log", xlabel=f"{cost}: {rival.upper()} / RISFBF")
        ax.xaxis.set_major_formatter("{x:g}")
        ax.set_xticks(
            [t for t in (0.01, 0.03, 0.1, 0.3, 0.5, 1, 2, 3, 10) if ax.dataLim.x0 / 1.6 < t < ax.dataLim.x1 * 1.6]
        )
        ax.set_xticks([], minor=True)
    axes[0].set_yticks(range(len(CHOICES)), CHOICES)
    axes[0].invert_yaxis()
    legend(figure, list(STEPS), looks)
    return figure
