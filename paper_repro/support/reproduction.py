"""Run `vgne-bench reproduce`, and read what it writes."""

import csv
import json
import shutil
import subprocess
import sys
from collections import defaultdict
from pathlib import Path
from typing import NamedTuple

import numpy as np
from IPython.display import Markdown
from matplotlib.figure import Figure

from .settings import FIGURES, finite, legend, panels, style, table

PANELS = {"quarter": "1/4 of Theorem 1's limit", "limit": "Theorem 1's limit", "own": "each method's own limit"}
COSTS = {"iterations": ",.0f", "samples": ".2e", "rounds": ",.0f"}  # with their formats


class Curve(NamedTuple):
    costs: dict[str, np.ndarray]  # at each record
    residuals: np.ndarray  # (replications, records)
    arrivals: list[int | None]  # per replication, the iterations until the residual stays under the tolerance

    def median_cost(self, cost: str) -> float:
        at = dict(zip(self.costs["iterations"], self.costs[cost], strict=True))
        return float(np.median([np.inf if count is None else at[count] for count in self.arrivals]))


Curves = dict[str, dict[str, Curve]]  # by panel and method


def run(folder: Path, quick: bool) -> None:
    if FIGURES:
        shutil.copytree(FIGURES, folder, dirs_exist_ok=True)
        return
    command = [sys.executable, "-m", "vgne_bench", "reproduce", "--out", str(folder)]
    if quick:
        command.append("--quick")
    subprocess.run(command, check=True, stdout=subprocess.DEVNULL)


def read(folder: Path) -> Curves:
    summary = json.loads((folder / "summary.json").read_text())
    records = defaultdict(list)
    for panel, label, *numbers in list(csv.reader((folder / "comparison.csv").read_text().splitlines()))[1:]:
        records[panel, label].append(numbers)
    curves: Curves = defaultdict(dict)
    for (panel, label), rows in records.items():
        columns = np.array(rows, dtype=float).T
        arrivals = summary["panels"][panel][label]["iterations_to_tolerance"]
        curves[panel][label] = Curve(dict(zip(COSTS, columns, strict=False)), columns[len(COSTS) :], arrivals)
    return curves


def against(curves: Curves, cost: str) -> Figure:
    figure, axes = panels(len(curves), sharey=True)
    for ax, (panel, own) in zip(axes, curves.items(), strict=True):
        for place, curve in enumerate(own.values()):
            x = curve.costs[cost][1:]  # the first record costs nothing, which a logarithmic axis cannot show
            runs = curve.residuals[:, 1:]
            look = style(place)
            ax.fill_between(x, runs.min(axis=0), runs.max(axis=0), color=look["color"], alpha=0.15, linewidth=0)
            ax.plot(x, runs.mean(axis=0), **look)
        ax.set(title=PANELS[panel], xlabel=cost, xscale="log" if cost == "samples" else "linear", yscale="log")
    axes[0].set_ylabel("residual")
    legend(figure, list(own), [style(place) for place in range(len(own))])
    return figure


def costs(curves: Curves) -> Markdown:
    rows = (
        [PANELS[panel], label, *(finite(curve.median_cost(cost), form) for cost, form in COSTS.items())]
        for panel, own in curves.items()
        for label, curve in own.items()
    )
    return table(["Steps", "Method", "Iterations", "Samples", "Rounds"], rows)
