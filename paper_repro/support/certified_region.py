"""The relaxations for which RISFBF is allowed by Theorem 1, is proved by `certify`, and diverges; and its rates."""

import functools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from IPython.display import Markdown
from matplotlib.figure import Figure
from scipy.optimize import minimize

from vgne_bench import RISFBF, Certificate, Constant, certify

from .settings import legend, panels, style, table

ALLOWED = "#0072B2"
PROVED = "#9ED3F2"
OPEN = "0.93"
DIVERGES = "#F0B48A"
TOP = 2.1  # of the map's rho
WIDEST = 3  # times Theorem 1's formula: every edge lies below this


class Edges(NamedTuple):
    """Values of rho, with one row per L and one column per alpha."""

    L: np.ndarray
    alpha: np.ndarray
    theorem: np.ndarray  # its formula, which it covers only for L <= RISFBF.limit
    proved: np.ndarray
    proved_everywhere: np.ndarray  # if V is monotone outside dom T too
    refuted: np.ndarray


def settled_risfbf(alpha: float, rho: float) -> RISFBF:
    """With the inertia that the ramp rises to. What is proved for it holds for the ramp, and takes less time."""
    method = RISFBF(Constant(alpha), rho)
    method.limit = 0.01  # a declared limit that is not proved would make each verdict search for one that is
    return method


def find_edges(Ls: Sequence[float], alphas: Sequence[float], halvings: int) -> Edges:
    cells = np.array([[_edges_at(L, alpha, halvings) for alpha in alphas] for L in Ls])
    return Edges(np.array(Ls), np.array(alphas), *cells.transpose(2, 0, 1))


def _edges_at(L: float, alpha: float, halvings: int) -> tuple[float, ...]:
    """Each edge is a value of rho that itself got the verdict, or NaN if none did."""

    @functools.cache
    def verdict(rho: float, assume: str | None = None) -> str:
        return certify(settled_risfbf(alpha, rho), L, assume=assume).verdict

    def last(holds: Callable[[float], bool], inside: float, outside: float) -> float:
        for _ in range(halvings):
            middle = float(f"{(inside * outside) ** 0.5:.4g}")
            if holds(middle):
                inside = middle
            else:
                outside = middle
        return inside if holds(inside) else np.nan

    theorem = RISFBF(lambda k: alpha).coefficients(0, L)[1]
    return (
        theorem,
        last(lambda rho: verdict(rho) == "proved", theorem, WIDEST * theorem),
        last(lambda rho: verdict(rho, "monotone-everywhere") == "proved", theorem, WIDEST * theorem),
        last(lambda rho: verdict(rho) == "refuted", WIDEST * theorem, theorem),
    )


def region_figure(edges: Edges) -> Figure:
    figure = Figure(figsize=(2.9 * len(edges.L), 3.6), layout="constrained")
    axes = figure.subplots(1, len(edges.L), sharey=True, squeeze=False)[0]
    alpha = edges.alpha
    for ax, L, theorem, proved, everywhere, refuted in zip(axes, edges.L, *edges[2:], strict=True):
        ax.fill_between(alpha, 0, proved, color=PROVED, label="proved")
        ax.fill_between(alpha, 0, theorem * (RISFBF.limit >= L), color=ALLOWED, linewidth=0, label="Theorem 1")
        ax.fill_between(alpha, proved, refuted, color=OPEN, label="unknown")
        ax.fill_between(alpha, refuted, TOP, color=DIVERGES, label="diverges")
        ax.plot(alpha, everywhere, "k:", label="proved up to here if V is monotone everywhere")
        ax.set(title=f"L = {L:g}", xlabel=r"inertia $\alpha$", xlim=alpha[[0, -1]], ylim=(0, TOP))
    axes[0].set_ylabel(r"relaxation $\rho$")
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=5, frameon=False)
    return figure


def margin_table(edges: Edges) -> Markdown:
    """Each entry is the range over alpha."""

    def span(ratios: np.ndarray) -> str:
        return f"{ratios.min():.2f} to {ratios.max():.2f}"

    header = ["L", "Theorem 1 covers it", "proved / Theorem 1's rho", "diverges / proved"]
    rows = [
        [L, "yes" if RISFBF.limit >= L else "no", span(proved / theorem), span(refuted / proved), span(refuted / wide)]
        for L, theorem, proved, wide, refuted in zip(edges.L, *edges[2:], strict=True)
    ]
    return table([*header, "diverges / proved with V monotone everywhere"], rows)


def speed_table(edges: Edges) -> Markdown:
    """L rho / (1 - alpha), at the best L for each alpha."""
    reach = edges.L[:, None] / (1 - edges.alpha)
    allowed = edges.theorem * (RISFBF.limit >= edges.L)[:, None]
    speeds = [(reach * rho).max(axis=0) for rho in (allowed, edges.proved, edges.refuted)]
    rows = [[f"{alpha:g}", *(f"{x:.3f}" for x in row)] for alpha, *row in zip(edges.alpha, *speeds, strict=True)]
    return table(["alpha", "fastest in Theorem 1", "fastest proved", "diverges from"], rows)


class Setting(NamedTuple):
    L: float
    alpha: float
    rho: float


class BestRates(NamedTuple):
    """Proofs for one condition number, which is L over the modulus."""

    condition: float
    sfbf: Certificate  # at its best L
    paper: Certificate  # RISFBF as published: alpha = 0.1, Theorem 1's rho, and its largest L
    relaxed: tuple[Setting, Certificate]  # at the best L and rho that were found without inertia
    inertial: tuple[Setting, Certificate]  # and with it


def best_rates(condition: float, evaluations: int) -> BestRates:
    """The searches are local, so a better setting may exist."""
    ratio = 1 / condition

    @functools.cache
    def proof(setting: Setting) -> Certificate:
        return certify(settled_risfbf(setting.alpha, setting.rho), setting.L, strongly_monotone=ratio)

    def search(start: Setting, moves: list[list[float]]) -> tuple[Setting, Certificate]:
        """Among the settings that these moves span."""

        def setting_at(weights: np.ndarray) -> Setting:
            setting = np.clip(start + weights @ moves, [0.05, 0, 0.1], [0.99, 0.9, 2])
            return Setting(*setting.round(3).tolist())

        simplex = np.eye(len(moves) + 1, len(moves), k=-1)
        options = {"initial_simplex": simplex, "maxfev": evaluations * len(moves)}
        found = minimize(lambda x: -speed(proof(setting_at(x))), simplex[0], method="Nelder-Mead", options=options)
        return setting_at(found.x), proof(setting_at(found.x))

    sfbf = certify("sfbf", strongly_monotone=ratio)
    relaxed = search(Setting(sfbf.L, 0, 1), [[-0.1, 0, 0], [-0.1, 0, 0.2]])
    inertial = search(relaxed[0], [[-0.1, 0, 0], [0, 0.1, -0.1], [-0.1, 0.1, 0.1]])
    paper = certify("risfbf", RISFBF.limit, strongly_monotone=ratio)
    return BestRates(condition, sfbf, paper, relaxed, inertial)


def speed(proof: Certificate) -> float:
    """-log(rate): the number of iterations to any accuracy is inversely proportional to it."""
    return -np.log(proof.rate or 1)


def rate_table(rows: Sequence[BestRates]) -> Markdown:
    def cell(setting: Setting, proof: Certificate) -> str:
        return f"{proof.rate:.5f} ({proof.worst_rate:.5f}) at {', '.join(f'{value:g}' for value in setting)}"

    header = ["condition", "SFBF", "with relaxation", "with inertia and relaxation", "the paper's RISFBF"]
    lines = [
        [
            f"{row.condition:g}",
            cell(Setting(row.sfbf.L, 0, 1), row.sfbf),
            cell(*row.relaxed),
            cell(*row.inertial),
            f"{row.paper.rate:.5f} ({row.paper.worst_rate:.5f})",
        ]
        for row in rows
    ]
    return table(header, lines)


def rate_figure(rows: Sequence[BestRates]) -> Figure:
    """Each method calls the oracle twice per iteration, so a ratio of iterations is one of oracle calls."""
    proofs = {
        "with relaxation": [row.relaxed[1] for row in rows],
        "with inertia and relaxation": [row.inertial[1] for row in rows],
        "the paper's RISFBF": [row.paper for row in rows],
    }
    figure, (ax,) = panels(1, size=(6.2, 3.4))
    conditions = [row.condition for row in rows]
    looks = [style(index) | {"marker": marker, "fillstyle": "none"} for index, marker in enumerate("ox^")]
    for own, look in zip(proofs.values(), looks, strict=True):
        ax.plot(conditions, [speed(row.sfbf) / speed(proof) for row, proof in zip(rows, own, strict=True)], **look)
    ax.axhline(1, color="0.5", linewidth=0.8)
    ax.set(xscale="log", xlabel="condition number", ylabel="proved oracle calls / SFBF's")
    ax.set_xticks(conditions, [f"{condition:g}" for condition in conditions])
    ax.minorticks_off()
    legend(figure, list(proofs), looks)
    return figure
