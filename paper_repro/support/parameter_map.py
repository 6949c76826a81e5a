"""RISFBF's speed over a grid of inertia and constant relaxation."""

from typing import NamedTuple

import numpy as np
from IPython.display import Markdown
from matplotlib.colors import ListedColormap, LogNorm
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from vgne_bench import RISFBF, Constant, compare

from .instances import arrival
from .settings import WHERE, table

Array = np.ndarray

TOO_SLOW = "0.85"
DIVERGED = "#7f2704"


class Grid(NamedTuple):
    abar: Array
    rho: Array
    iterations: Array  # the median; infinite if the tolerance was not reached
    diverged: Array

    @property
    def proven(self) -> Array:
        return self.rho <= largest_proven(self.abar)


@np.vectorize
def largest_proven(abar: float) -> float:
    """Theorem 1's relaxation once the inertia has reached abar."""
    return RISFBF(inertia=Constant(abar)).coefficients(0, RISFBF.limit)[1]


def sweep(inertias: Array, relaxations: Array, seeds: int, iterations: int) -> Grid:
    abar, rho = np.meshgrid(inertias, relaxations)
    methods = {f"{a}, {r}": {"inertia": a, "relaxation": r} for a, r in zip(abar.flat, rho.flat, strict=True)}
    study = compare("cournot", methods, steps="common", seeds=seeds, iterations=iterations, **WHERE)
    found = [arrival(run) for run in study.runs]
    shape = (*abar.shape, seeds)
    medians = np.median(np.reshape([run.iterations if run.reached else np.inf for run in found], shape), axis=2)
    return Grid(abar, rho, medians, np.reshape([run.diverged for run in found], shape).any(axis=2))


def draw(grid: Grid) -> Figure:
    figure = Figure(figsize=(7.5, 5.6), layout="constrained")
    ax = figure.subplots()
    ax.pcolormesh(grid.abar, grid.rho, grid.diverged, cmap=ListedColormap([TOO_SLOW, DIVERGED]), vmin=0, vmax=1)
    speed = ax.pcolormesh(grid.abar, grid.rho, np.ma.masked_invalid(grid.iterations), norm=LogNorm(), cmap="viridis_r")
    figure.colorbar(speed, label="iterations until the residual stays under 0.01")
    abar = np.linspace(0, grid.abar.max(), 200)
    marks = [
        *ax.plot(abar, largest_proven(abar), color="k", label="proven below this line"),
        *ax.plot(0.1, largest_proven(0.1), "*", color="w", mec="k", ms=14, label="the paper's choice"),
        *ax.plot(0, 1, "o", color="w", mec="k", label="SFBF"),
    ]
    ax.set(xlabel=r"largest inertia $\bar\alpha$", ylabel=r"relaxation $\rho$", ylim=(0, None))
    fills: list[Line2D | Patch] = [
        Patch(color=TOO_SLOW, label="not within the budget"),
        Patch(color=DIVERGED, label="diverges"),
    ]
    figure.legend(handles=[*marks, *fills], loc="outside lower center", ncols=3, frameon=False)
    return figure


def regions(grid: Grid) -> Markdown:
    rows = []
    for name, inside in (("proven", grid.proven), ("not proven", ~grid.proven)):
        best = np.where(inside, grid.iterations, np.inf).argmin()
        fastest = f"{grid.iterations.flat[best]:,.0f} at ({grid.abar.flat[best]:.2f}, {grid.rho.flat[best]:.2f})"
        rows.append([name, inside.sum(), grid.diverged[inside].sum(), fastest])
    return table(["Region", "Cells", "Diverge", "Fewest iterations, at (abar, rho)"], rows)
