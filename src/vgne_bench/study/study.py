"""The results of `compare`."""

import os
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from ..base.disk import as_path, writable_folder
from ..base.errors import InputError, unknown
from ..base.extras import require_extra
from ..base.inputs import number
from . import ranking, store
from .runs import ALL_COSTS, as_run
from .view import View

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from pandas import DataFrame

METRICS = ("residual", "kkt", "consensus", "violation", "disagreement", "distance")


class Study:
    """Runs of several methods on several games. Tables and plots are made from these alone.

    Its methods take a `cost`: "iterations", "samples", "rounds", "numbers_sent" or "seconds"; a `metric`: "residual",
    "kkt", "consensus", "violation", "disagreement" or "distance"; and a `tol`. These default to what `compare` was
    given.

    Attributes
    ----------
    runs : tuple
        Each has game, method, seed and step_factor; the `Result`'s status, reason, u, multiplier, history, seconds,
        estimated, warnings, parameters and traceback; its `clock`, the seconds at each record; and its provenance.

    Examples
    --------
    >>> from vgne_bench import compare
    >>> methods = {"full steps": "sfbf", "short steps": {"method": "sfbf", "step_factor": 0.5}}
    >>> study = compare("harker", methods, exact=True, tol=0.01)
    >>> [row["reached"] for row in study.table()]
    [1, 1]
    >>> pair = study.ranking(cost="rounds")[-1]
    >>> pair["method"], pair["high"] < 1
    ('full steps', True)
    """

    def __init__(self, index: dict[str, Any], outcomes: dict[str, dict[str, Any]]) -> None:
        self.runs = tuple(as_run(entry, outcomes[entry["key"]]) for entry in index["runs"])
        self._index = index
        self._view()  # refuses a stored cost, metric or tolerance that is not one

    def table(
        self, cost: str | None = None, metric: str | None = None, tol: float | None = None
    ) -> list[dict[str, Any]]:
        """Per game and method: the median cost until the metric stays within `tol`, with a 95% interval.

        Returns
        -------
        list of dict
            With game, method, cost, metric, tol, runs, reached, median, low, high, final and notes.
        """
        from ..report import tables

        return tables.rows(self._view(cost, metric, tol))

    def ranking(
        self, cost: str | None = None, metric: str | None = None, tol: float | None = None
    ) -> list[dict[str, Any]]:
        """Each pair of methods on each game, at 100, 10 and 1 times `tol`, and in `cost` or else in all costs.

        Returns
        -------
        list of dict
            With game, tol, cost, method and other; the `ratio` of method's cost to other's, paired by seed, with its
            95% interval from `low` to `high`; and the `conclusion` in words.
        """
        view = self._view(cost, metric, tol)
        return [pair._asdict() for pair in ranking.comparisons(view, [cost] if cost else view.ranked_costs)]

    def statistical_limit(self, metric: str | None = None, tol: float | None = None) -> dict[str, float]:
        """The samples with which solving the sample-average game exactly reaches `tol` half of the time.

        The metric is the residual or the distance.

        Returns
        -------
        dict
            By game, for those that are small, noisy, and have an exact F and one equilibrium that the noise moves.
        """
        view = self._view(None, metric, tol)
        limits = {game: view.statistical_limit(game) for game in view.games}
        return {game: (limit / view.tolerances[game]) ** 2 for game, limit in limits.items() if limit}

    def plot(
        self,
        cost: str | None = None,
        metric: str | None = None,
        tol: float | None = None,
        *,
        game: str | None = None,
        ax: "Axes | Sequence[Axes] | None" = None,
        xscale: str = "log",
        labels: Mapping[str, str] | None = None,
    ) -> "Figure | Axes | Sequence[Axes]":
        """The metric against the cost: the median over seeds and their range, with a panel per game.

        Parameters
        ----------
        game : str, optional
            The label of the one game to draw.
        ax : Axes, or a sequence with one per game, optional
            Where to draw.
        xscale : {"log", "linear"}
            On a linear axis, a linear rate is a straight line. On a logarithmic one, a power of the cost is.
        labels : dict, optional
            A text to show for a method's or a game's name. It is passed on as it is, so it may hold $mathematics$.

        Returns
        -------
        `ax`, or without it a new Figure
        """
        from ..report.plots import convergence

        view = self._view(cost, metric, tol)
        if game is not None and game not in view.games:
            raise unknown("game", game, view.games)
        figure = convergence(view if game is None else view.of_game(game), ax, xscale, labels)
        return figure if ax is None else ax

    def profile(
        self,
        cost: str | None = None,
        metric: str | None = None,
        tol: float | None = None,
        *,
        ax: "Axes | None" = None,
        labels: Mapping[str, str] | None = None,
    ) -> "Figure | Axes":
        """Dolan and More's performance profile of the cost to tolerance. Returns `ax`, or without it a new Figure.

        It weighs every game alike. `labels` is as in `plot`.
        """
        from ..report.plots import profile

        figure = profile(self._view(cost, metric, tol), ax, labels)
        return figure if ax is None else ax

    def report(
        self,
        out: str | os.PathLike[str],
        cost: str | None = None,
        metric: str | None = None,
        tol: float | None = None,
        *,
        xscale: str = "log",
    ) -> None:
        """Write report.html, the table and the ranking as CSV and LaTeX, and both plots as PNG and PDF, into `out`.

        `xscale` is that of the convergence plots, as in `plot`.
        """
        from ..report.page import write_report

        write_report(self._view(cost, metric, tol), writable_folder(out), xscale)

    def to_latex(
        self,
        cost: str | None = None,
        metric: str | None = None,
        tol: float | None = None,
        *,
        labels: Mapping[str, str] | None = None,
        columns: Sequence[str] | None = None,
    ) -> str:
        """The table as a LaTeX tabular. The names of games and methods are escaped.

        Parameters
        ----------
        labels : dict, optional
            LaTeX to show for a method's or a game's name.
        columns : list of str, optional
            Which to show, in order, of game, method, steps, tol, reached, median, interval, final and notes.
        """
        from ..report import tables

        return tables.cost_latex(self._view(cost, metric, tol), labels, columns)

    def to_frame(self) -> "DataFrame":
        """A row per record: game, method, seed, step_factor, status, the costs, and the metrics.

        A run without records has one row, with NaN for these. It needs pandas, from the extra "tables".
        """
        require_extra("pandas", "tables", "Study.to_frame")
        import pandas

        frames = []
        for run in self.runs:
            columns = {name: getattr(run, name) for name in ("game", "method", "seed", "step_factor", "status")}
            if run.history:
                columns |= {cost: run.history[cost] for cost in ALL_COSTS if cost in run.history}
                columns |= {"seconds": run.clock} | run.history
            else:
                columns["iterations"] = [np.nan]
            frames.append(pandas.DataFrame(columns))
        return pandas.concat(frames, ignore_index=True)

    def __repr__(self) -> str:
        """Without the ranking in seconds, so that the same runs give the same text."""
        from ..report import tables
        from ..report.table import document_text

        view = self._view()
        return document_text(tables.summary(view, [cost for cost in view.ranked_costs if cost != "seconds"]))

    def _repr_html_(self) -> str:
        from ..report import tables
        from ..report.table import document_html

        view = self._view()
        summary = document_html(tables.summary(view, view.ranked_costs))
        return f'<div class="tex2jax_ignore mathjax_ignore">{summary}</div>'

    def _view(self, cost: str | None = None, metric: str | None = None, tol: float | None = None) -> View:
        cost = cost or self._index["settings"]["cost"]
        metric = metric or self._index["settings"]["metric"]
        check_axes(cost, metric)
        tolerances = {}
        for game in self._index["games"]:
            default = game.get("targets", {}).get(metric, game["tol"])
            tolerances[game["label"]] = number("tol", default if tol is None else tol, above=True)
        groups = defaultdict(list)
        for run in self.runs:
            groups[run.game, run.method].append(run)
        view = View(cost, metric, tolerances, groups, self._index)
        if cost not in view.recorded_costs:
            raise InputError(f"an older release stored these runs, and did not count {cost}; run compare again")
        return view


def check_axes(cost: str, metric: str) -> None:
    if cost not in ALL_COSTS:
        raise unknown("cost", cost, ALL_COSTS)
    if metric not in METRICS:
        raise unknown("metric", metric, METRICS)


def load_study(folder: str | os.PathLike[str]) -> Study:
    """Open what `compare` stored. Runs that a killed sweep did not finish have the status "missing".

    Parameters
    ----------
    folder : path
        The `out` of `compare`.

    Returns
    -------
    Study

    Raises
    ------
    InputError
        If the folder holds no study, or a damaged one.

    Examples
    --------
    >>> from vgne_bench import compare, load_study
    >>> import tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     _ = compare("harker", "sfbf", seeds=2, iterations=10, out=folder)
    ...     len(load_study(folder).runs)
    2
    """
    path = as_path("folder", folder)
    if not os.path.exists(path / "study.json"):
        raise InputError(f"{path} has no study.json; give the folder that compare wrote")
    index = store.read_index(path)
    missing = store.empty_run("the sweep stopped before this run; run compare again", "missing")
    missing["provenance"] = {}
    outcomes = {}
    for key in {entry["key"] for entry in index["runs"]}:
        outcomes[key] = store.read_run(path, key) if store.run_path(path, key).exists() else missing
    return Study(index, outcomes)
