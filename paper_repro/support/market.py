"""The Cournot instance, drawn and tabulated."""

import numpy as np
from IPython.display import Markdown
from matplotlib.figure import Figure

from vgne_bench import Game, Result
from vgne_bench.output.figures import COLORS
from vgne_bench.paper.experiment import COMPARISON, Results, arrivals

from .settings import table


def diagram(game: Game, answer: Result) -> Figure:
    figure = Figure(figsize=(9, 3), layout="constrained")
    ax = figure.subplots()
    firms, markets = np.linspace(0, 1, game.agents), np.linspace(0.08, 0.92, len(game.limits))
    for firm, market, sold in zip(game.oracle.firm, game.oracle.market, answer.u, strict=True):
        look = (
            {"color": COLORS[0], "linewidth": 0.8 + 0.6 * sold} if sold > 1e-9 else {"color": "0.6", "linestyle": ":"}
        )
        ax.plot([firms[firm], markets[market]], [1, 0], zorder=1, **look)
    for height, places, letter, shape in ((1, firms, "C", "circle"), (0, markets, "M", "square")):
        for number, x in enumerate(places, 1):
            ax.text(x, height, f"{letter}{number}", ha="center", va="center", bbox={"boxstyle": shape, "fc": "white"})
    ax.set(ylim=(-0.15, 1.15), title="Firms and markets. Width: the amount sold at the equilibrium. Dotted: none.")
    ax.axis("off")
    return figure


def markets(game: Game, answer: Result) -> Markdown:
    oracle, rows = game.oracle, []
    for j, capacity in enumerate(game.limits):
        here = oracle.market == j
        columns = (oracle.cost[oracle.firm[here], j], oracle.limit[here], answer.u[here])
        listed = [
            ", ".join(f"{v:.{digits}f}" for v in values) for values, digits in zip(columns, (2, 0, 2), strict=True)
        ]
        sellers = ", ".join(f"C{firm + 1}" for firm in oracle.firm[here])
        rows.append([f"M{j + 1}", f"{capacity:.2f}", sellers, *listed, f"{answer.multiplier[j]:.2f}"])
    return table(["Market", "Capacity", "Firms", "Unit costs", "Production limits", "Sold", "Multiplier"], rows)


def costs(results: dict[str, Results]) -> Markdown:
    def median(result: Result, cost: str, form: str) -> str:
        value = np.median(arrivals(result, cost))
        return f"{value:{form}}" if value < np.inf else "not reached"

    forms = {"iterations": ",.0f", "samples": ".2e", "rounds": ",.0f"}
    rows = (
        [COMPARISON[panel].title, label, *(median(result, *form) for form in forms.items())]
        for panel, curves in results.items()
        for label, result in curves.items()
    )
    return table(["Steps", "Method", "Iterations", "Samples", "Rounds"], rows)
