"""The cost-to-tolerance table, for the terminal, CSV and LaTeX."""

import textwrap
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..output.escape import aligned, as_csv, for_latex
from .runs import Run, cost_to_tolerance, final_value, is_unsettled, median_interval, mishaps


@dataclass(frozen=True)
class View:
    """A study's runs, and the question that is asked of them."""

    cost: str
    budget: str  # the cost that runs were meant to use up
    metric: str
    tolerances: dict[str, float]  # by game
    methods: list[str]
    groups: dict[tuple[str, str], list[Run]]  # by game and method

    def costs(self, game: str, method: str) -> list[float]:
        tol = self.tolerances[game]
        return [cost_to_tolerance(run, self.cost, self.metric, tol) for run in self.groups[game, method]]

    def caption(self) -> str:
        return (
            f"{self.cost.capitalize()} until the {self.metric.replace('kkt', 'KKT residual')} stays within tol: the"
            " median over seeds, and its 95% interval (the range, for under 6 runs). A dash means not reached."
            " An unsettled run hovered about tol, or arrived at the very end, so its cost depends on the budget and"
            " the records: raise tol or the budget."
        )


def rows(view: View) -> list[dict[str, Any]]:
    table = []
    for (game, method), runs in view.groups.items():
        costs = view.costs(game, method)
        median, low, high = median_interval(costs)
        notes = mishaps(runs)
        notes += sorted(
            {
                f"stopped at {run.status}"
                for run in runs
                if run.status in {"max_samples", "max_rounds"} - {f"max_{view.budget}"}
            }
        )
        if shaky := sum(is_unsettled(run, view.metric, view.tolerances[game]) for run in runs):
            notes.append(f"{shaky} unsettled")
        notes += ["outside its theorem"] * any(run.warnings for run in runs)
        notes += [f"steps x {runs[0].step_factor:.3g}"] * (runs[0].step_factor != 1)
        notes += [f"{name} estimated" for name in sorted({name for run in runs for name in run.estimated})]
        notes += [f"no {view.metric} recorded"] * any(run.history and view.metric not in run.history for run in runs)
        table.append({
            "game": game, "method": method, "cost": view.cost, "metric": view.metric, "tol": view.tolerances[game],
            "runs": len(runs), "reached": int(np.isfinite(costs).sum()), "median": median, "low": low, "high": high,
            "final": float(np.median([final_value(run, view.metric) for run in runs])), "notes": ", ".join(notes),
        })  # fmt: skip
    return table


def cells(view: View) -> list[list[str]]:
    def count(value: float) -> str:
        return f"{value:,.0f}" if value < 1e7 else f"{value:.3g}" if value < np.inf else "-"

    table = [["game", "method", "tol", "reached", view.cost, "interval", f"final {view.metric}", "notes"]]
    for row in rows(view):
        interval = f"[{count(row['low'])}, {count(row['high'])}]" if row["runs"] > 1 and row["reached"] else ""
        final = f"{row['final']:.1e}" if row["final"] < np.inf else "-"
        reached = f"{row['reached']}/{row['runs']}"
        table.append(
            [
                row["game"],
                row["method"],
                f"{row['tol']:g}",
                reached,
                count(row["median"]),
                interval,
                final,
                row["notes"],
            ]
        )
    return table


def as_text(view: View) -> str:
    return f"{aligned(cells(view))}\n\n{textwrap.fill(view.caption(), 100)}"


def as_csv_text(view: View) -> str:
    table = rows(view)
    return as_csv([list(table[0]), *(list(row.values()) for row in table)])


def as_latex(view: View) -> str:
    header, *body = (" & ".join(map(for_latex, row)) + r" \\" for row in cells(view))
    lines = [f"% {view.caption()}", r"\begin{tabular}{llrrrrrl}", r"\hline", header, r"\hline", *body, r"\hline"]
    return "\n".join([*lines, r"\end{tabular}", ""])
