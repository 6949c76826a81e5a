"""The paper's two figures. Lines are means over the replications, and bands run from their least to their largest."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..output.figures import band, legend, panels, style
from ..output.names import AXIS_LABELS
from ..output.style import house_style
from ..solver.result import Result
from .experiment import COMPARISON, TOLERANCE, Results

RESIDUAL = r"residual $\|u - \mathrm{proj}_C(u - F(u))\|$"


@house_style()
def comparison_figure(results: dict[str, Results]) -> Figure:
    figure, axes = panels(len(results), sharey=True)
    for ax, letter, (name, curves) in zip(axes, "abc", results.items(), strict=False):
        for place, result in enumerate(curves.values()):
            _curve(ax, result, style(place))
        ax.set_title(f"({letter}) {COMPARISON[name].title}")
    axes[0].set_ylabel(RESIDUAL)
    legend(figure, list(curves), [style(place) for place in range(len(curves))])
    return figure


@house_style()
def inertia_figure(results: Results) -> Figure:
    figure, (ax,) = panels(1)
    texts = []
    for place, (label, result) in enumerate(results.items()):
        text = label
        if label.startswith("abar="):
            text = rf"$\bar\alpha = {label.removeprefix('abar=')}$, $\rho = 1$"
        if "diverged" in result.status:
            text += " (diverges)"
        texts.append(text)
        _curve(ax, result, style(place))
    ax.set_ylabel(RESIDUAL)
    legend(figure, texts, [style(place) for place in range(len(texts))], escaped=False)
    return figure


def _curve(ax: Axes, result: Result, look: dict[str, Any]) -> None:
    x = result.history["iterations"]
    residuals = result.history["residual"]
    band(ax, x, residuals.mean(axis=0), residuals, look)
    ax.axhline(TOLERANCE, color="0.6", linewidth=0.6, zorder=1)
    ax.set_xlabel(AXIS_LABELS["iterations"])
    ax.xaxis.set_major_formatter("{x:,.0f}")
    ax.locator_params(axis="x", nbins=4)
    ax.set_xlim(0, max(np.max(x), ax.dataLim.x1))
