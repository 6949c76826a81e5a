"""The paper's two figures. Lines are means over the replications, and bands run from their least to their largest."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ..output.figures import AXIS_LABELS, COLORS, band, legend, panels, style
from ..solver.result import Result
from .experiment import COMPARISON, INERTIA, TOLERANCE, Results

RESIDUAL = r"residual $\|u - \mathrm{proj}_C(u - F(u))\|$"


def comparison_figure(results: dict[str, Results], cost: str = "iterations") -> Figure:
    figure, axes = panels(len(results), sharey=True)
    for ax, letter, (name, curves) in zip(axes, "abc", results.items(), strict=False):
        for place, result in enumerate(curves.values()):
            _curve(ax, result, cost, style(place))
        ax.set_title(f"({letter}) {COMPARISON[name].title}", fontsize="medium")
    axes[0].set_ylabel(RESIDUAL)
    legend(figure, list(curves), [style(place) for place in range(len(curves))])
    return figure


def inertia_figure(results: Results) -> Figure:
    figure, (ax,) = panels(1, size=(7.8, 3.7))
    for place, (label, result) in enumerate(results.items()):
        if label.startswith("abar"):
            look, text = {"color": COLORS[place - 2], "linewidth": 1.3}, rf"$\bar\alpha = {label[5:]}$, $\rho = 1$"
        else:
            look = {"color": "k", "linewidth": 1.3, "linestyle": "--" if label == "RISFBF" else ":", "zorder": 3}
            text = (
                r"$\bar\alpha = 0.1$, Theorem 1's $\rho_k$" if label == "RISFBF" else r"SFBF: $\alpha = 0$, $\rho = 1$"
            )
        diverged = result.status.count("diverged")
        _curve(ax, result, "iterations", look | {"label": text + " (diverges)" * bool(diverged)})
    ax.set(ylabel=RESIDUAL, title=INERTIA.title)
    figure.legend(loc="outside right center", frameon=False)
    return figure


def _curve(ax: Any, result: Result, cost: str, look: dict[str, Any]) -> None:
    x, residuals = result.history[cost], result.history["residual"]
    band(ax, x, residuals.mean(axis=0), residuals, look)
    ax.axhline(TOLERANCE, color="0.6", linewidth=0.6, zorder=1)
    ax.set_xlabel(AXIS_LABELS[cost])
    if cost == "samples":
        ax.set_xscale("log")
    else:
        ax.xaxis.set_major_formatter("{x:,.0f}")
        ax.locator_params(axis="x", nbins=4)
        ax.set_xlim(0, max(np.max(x), ax.dataLim.x1))
