"""The Cournot instance, drawn and tabulated from its game file."""

import numpy as np
from IPython.display import Markdown
from matplotlib.figure import Figure

from vgne_bench import Result

from .settings import COLORS, table

NOTHING_SOLD = 1e-9  # the reference's rounding of a zero


def sales(instance: dict, answer: Result) -> np.ma.MaskedArray:
    """Firms by markets, masked where a firm does not sell. u lists the others firm by firm."""
    sells = np.array(instance["production_limit"]) > 0
    sold = np.ma.masked_all(sells.shape)
    sold[sells] = answer.u
    return sold


def diagram(instance: dict, answer: Result) -> Figure:
    figure = Figure(figsize=(9, 3), layout="constrained")
    ax = figure.subplots()
    amounts = sales(instance, answer)
    firms = np.linspace(0, 1, len(amounts))
    markets = np.linspace(0.08, 0.92, amounts.shape[1])
    for (firm, market), sold in np.ma.ndenumerate(amounts):
        if sold > NOTHING_SOLD:
            look = {"color": COLORS[0], "linewidth": 0.8 + 0.6 * sold}
        else:
            look = {"color": "0.6", "linestyle": ":"}
        ax.plot([firms[firm], markets[market]], [1, 0], zorder=1, **look)
    for height, places, letter, shape in ((1, firms, "C", "circle"), (0, markets, "M", "square")):
        for number, x in enumerate(places, 1):
            ax.text(x, height, f"{letter}{number}", ha="center", va="center", bbox={"boxstyle": shape, "fc": "white"})
    ax.set(ylim=(-0.15, 1.15))
    ax.axis("off")
    return figure


def markets(instance: dict, answer: Result) -> Markdown:
    sold = sales(instance, answer)
    rows = []
    for j, capacity in enumerate(instance["market_capacity"]):
        here = np.flatnonzero(~np.ma.getmaskarray(sold)[:, j])
        costs = ", ".join(f"{instance['cost'][firm][j]:.2f}" for firm in here)
        limits = ", ".join(f"{instance['production_limit'][firm][j]:.0f}" for firm in here)
        amounts = ", ".join(f"{sold[firm, j]:.2f}" for firm in here)
        sellers = ", ".join(f"C{firm + 1}" for firm in here)
        rows.append([f"M{j + 1}", f"{capacity:.2f}", sellers, costs, limits, amounts, f"{answer.multiplier[j]:.2f}"])
    return table(["Market", "Capacity", "Firms", "Unit costs", "Production limits", "Sold", "Multiplier"], rows)
