"""The cost-to-tolerance table, and what a reader must know beside it."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..base.errors import InputError, unknown
from ..solver.schedules import PAPER_BATCH
from ..study import ranking
from ..study.arrival import final_value
from ..study.runs import ALL_COSTS, NOT_APPLICABLE, Run, is_noisy, mishaps
from ..study.view import View
from .escape import markup_by_name
from .table import Table, document_text

FAR_APART = 1.25  # the ratio of the costs at the records around an arrival
LONGEST_COUNT = 1e7  # from here a cost is written with an exponent
# Of the cost table, with their alignment in LaTeX.
COLUMNS = {
    "game": "l",
    "method": "l",
    "steps": "l",
    "tol": "r",
    "reached": "r",
    "median": "r",
    "interval": "r",
    "final": "r",
    "notes": "l",
}
ON_CHANCE = "Draw from ops.rng, or from the rng that your function is given. If nothing is random, race with one seed"
ORDER_KEY = (
    "Cheapest first. a < b: their paired 95% interval shows a difference. a ~ b: it does not. Intervals allow for"
    " the spacing of records and for runs that were cut off. Of the methods that did not arrive, those not reached"
    " are shown to be dearer than the first, and the undecided are not."
)


class Row(NamedTuple):
    """A method on a game: the median cost over its runs, with a 95% interval, and their median final metric."""

    game: str
    method: str
    cost: str
    metric: str
    tol: float
    runs: int
    reached: int
    median: float
    low: float
    high: float
    final: float
    notes: str


def row(view: View, game: str, method: str) -> Row:
    runs = view.groups[game, method]
    tol = view.tolerances[game]
    if not view.applies(game, method):
        return Row(game, method, view.cost, view.metric, tol, 0, 0, np.nan, np.nan, np.nan, np.nan, "not applicable")
    reached = sum(arrival.cost < np.inf for arrival in view.arrivals(game, method))
    median, low, high = ranking.median_interval(view.costs(game, method))
    if view.dependence(game, method):
        low = 0.0
        high = np.inf
    final = float(np.median([final_value(run, view.metric) for run in runs]))
    notes = ", ".join([*_notes_on_arrivals(view, game, method), *_notes_on_runs(view, runs)])
    return Row(game, method, view.cost, view.metric, tol, len(runs), reached, median, low, high, final, notes)


def rows(view: View) -> list[dict[str, Any]]:
    return [row(view, game, method)._asdict() for game, method in view.groups]


def _notes_on_arrivals(view: View, game: str, method: str) -> list[str]:
    runs = view.groups[game, method]
    notes = [f"{count} {status}" for status, count in mishaps(runs).items()]
    if view.never_paid(game, method):
        notes.append(f"counts no {' or '.join(view.never_paid(game, method))}")
    if view.not_local(game, method):
        notes.append("not local")
    if view.dependence(game, method):
        notes.append("seeds not independent")
    for cost in ("rounds", "samples"):
        if cost != view.index["settings"]["cost"] and any(run.status == f"max_{cost}" for run in runs):
            notes.append(f"stopped at max_{cost}")
    arrivals = view.arrivals(game, method)
    unsettled = sum(arrival.unsettled for arrival in arrivals)
    if unsettled:
        notes.append(f"{unsettled} unsettled")
    if any(arrival.smoothed for arrival in arrivals):
        notes.append("running median")
    if not view.literal and any(FAR_APART * least < most < np.inf for _, least, most, *_ in arrivals):
        notes.append("records far apart")
    return notes


def _notes_on_runs(view: View, runs: Sequence[Run]) -> list[str]:
    notes = []
    about = view.check_of_limit(runs[0].game, runs[0].method)
    if any(run.parameters.get("declares_a_theorem") is False for run in runs):
        notes.append("declares no theorem")
    elif any(run.warnings for run in runs):
        notes.append("outside its theorem")
    if "unproved" in about:
        notes.append("claims a limit above what is proved")
    if about.get("long_steps"):
        notes.append("limit not checked")
    tuned = view.tuned_parameters(runs[0].game, runs[0].method)
    if tuned:
        # Runs with a warning are already marked.
        is_unproved = any(not (run.parameters.get("proved") or run.warnings) for run in runs)
        notes.append(f"{tuned} (not certified)" if is_unproved else tuned)
    if runs[0].step_factor != 1:
        notes.append(f"steps x {runs[0].step_factor:.3g}")
    notes += sorted({f"{name} estimated" for run in runs for name in run.estimated})
    if any(run.history and view.metric not in run.history for run in runs):
        notes.append(f"no {view.metric} recorded")
    return notes


def cost_table(view: View) -> Table:
    def amount(cost: float) -> str:
        if not cost < np.inf:
            return "-"
        return f"{cost:,.0f}" if cost < LONGEST_COUNT and view.cost != "seconds" else f"{cost:.3g}"

    lines = []
    for pair in view.groups:
        own = row(view, *pair)
        about = view.about("methods", own.method)
        steps = "given" if "step" in about else about.get("steps", "balanced")
        if view.index["search"]:
            steps = f"{steps}, tuned"
        reached = f"{own.reached}/{own.runs}" if own.runs else "n/a"
        is_counted = view.cost not in view.miscounted(*pair)
        median = amount(own.median) if is_counted else "not counted"
        has_interval = own.runs > 1 and own.reached and is_counted and not view.dependence(*pair)
        interval = f"[{amount(own.low)}, {amount(own.high)}]" if has_interval else ""
        final = f"{own.final:.1e}" if own.final < np.inf else "-"
        lines.append(
            [
                own.game,
                own.method,
                steps,
                f"{own.tol:.3g}",
                reached,
                median if own.runs else "n/a",
                interval,
                final,
                own.notes,
            ]
        )
    return Table(
        lines, ["game", "method", "steps", "tol", "reached", view.cost, "interval", f"final {view.metric}", "notes"]
    )


def caption(view: View) -> str:
    cost = view.cost.replace("_", " ").capitalize()
    text = (
        f"{cost} until the {view.metric.replace('kkt', 'KKT residual')} stays within tol: the"
        " median over seeds, and its 95% interval (the range, for under 6 runs). A dash means not reached."
    )
    arrivals = [arrival for pair in view.groups for arrival in view.arrivals(*pair)]
    if any(arrival.unsettled for arrival in arrivals):
        text += " An unsettled run hovered about tol, or arrived at the very end: raise tol or the budget."
    if any(arrival.smoothed for arrival in arrivals):
        text += " A noisy last iterate has spikes, so there it is the running median that stays within tol."
    if view.index["search"]:
        tried = "had the same number of trials" if view.tunes_parameters else "tried the same multiples of its steps"
        text += f" Tuned: every method {tried}, under noise on two other seeds."
    return text


def settings(view: View) -> list[str]:
    """The choices that bear most on a ranking, with the methods that made each where they differ."""
    users: dict[str, dict[str, dict[str, None]]] = defaultdict(lambda: defaultdict(dict))  # by setting and value
    has_networks = any("guarantee" in run.parameters for run in view.runs)  # partial information, or failing links
    for run in view.runs:
        if not run.parameters:
            continue
        users["Splitting"][str(run.parameters.get("splitting", "paper"))][run.method] = None
        if has_networks:
            users["Information"][str(run.parameters.get("information"))][run.method] = None
            links = "by a schedule" if "links" in run.parameters else f"a loss of {run.parameters.get('link_loss', 0)}"
            users["Links"][links][run.method] = None
        if is_noisy(run):
            judged = "tail average" if run.parameters.get("average") else "the iterate"
            users["Judged under noise"][judged][run.method] = None
            users["Batches"][str(run.parameters.get("batch"))][run.method] = None
    sentences = []
    for setting, by_value in users.items():
        values = list(by_value)
        if len(values) > 1:
            values = [f"{value} ({', '.join(methods)})" for value, methods in by_value.items()]
        sentences.append(f"{setting}: {'; '.join(values)}.")
    return sentences


def caveats(view: View) -> list[str]:
    """What the runs cannot show."""
    found = [] if view.literal else _owed_to_the_setup(view)
    found += _not_ranked(view)
    methods = [about for about in view.index["methods"] if not set(view.games) <= set(about.get("proved_on", ()))]
    for about in methods:
        if "unproved" in about:
            where = f", other than on {', '.join(about['proved_on'])}" if about.get("proved_on") else ""
            found.append(f"{about['label']}'s limit is unproved{where}: {about['unproved']}.")
    unchecked = [about["label"] for about in methods if "unchecked" in about]
    if unchecked:
        found.append(f"Not checked by certify, which cannot trace them: the theorems of {', '.join(unchecked)}.")
    for method in view.methods:
        slow = [run.parameters for run in view.runs if run.method == method and "not_compiled" in run.parameters]
        if slow and "guarantee" not in slow[0]:  # on such a network every method runs on NumPy
            batched = ", its seeds as one batch" if any("seeds_at_once" in own for own in slow) else ""
            reason = slow[0]["not_compiled"].partition(": ")[2]
            found.append(f"{method} ran on NumPy{batched}, since it cannot be traced: {reason}.")
    for about in view.index["games"]:
        if view.metric == "distance" and "no_distance" in about:
            found.append(f"{about['label']} has no distances: {about['no_distance']}.")
    return found


def _not_ranked(view: View) -> list[str]:
    """Why a method has no place in a ranking, or no interval."""
    games = defaultdict(list)  # by the method and what is said of it
    for (game, method), runs in view.groups.items():
        if not view.applies(game, method):
            reason = next(run.reason for run in runs if run.status == NOT_APPLICABLE)
            games[method, f"is not applicable: {reason}"].append(game)
        barred = [cost.replace("_", " ") for cost in ALL_COSTS if cost in view.miscounted(game, method)]
        if barred:
            reason = view.not_local(game, method).get("reason", "it iterates without paying them")
            games[method, f"is not ranked by {' or '.join(barred)}: {reason}"].append(game)
        dependence = view.dependence(game, method)
        if dependence:
            games[method, f"has no interval, since its seeds {dependence.value}. {ON_CHANCE}"].append(game)
    found = [f"{method} on {', '.join(where)} {what}." for (method, what), where in games.items()]

    differing = ranking.unlike(view.runs)
    if differing and (differing != ["engine"] or view.cost == "seconds"):
        advice = "time a race in a new folder, on one installation, with --engine numpy"
        found.append(
            f"The runs differ in {', '.join(differing)}, and seconds are compared only between like runs; {advice}."
        )
    return found


def _owed_to_the_setup(view: View) -> list[str]:
    """Where a ranking may be owed to the budget's kind, or to the ends of the search."""
    found = []
    given = view.index["settings"]
    by_default = given.get("max_samples") is None and given.get("batch") is None
    grow_fast = any(run.parameters.get("batch") == repr(PAPER_BATCH) for run in view.runs)
    if by_default and grow_fast and len(view.methods) > 1:
        found.append("Under this budget batches grow fast, and the order in samples may reverse under --max-samples.")

    trials = view.index["search"]
    factors = given.get("search") or []
    at_an_end = [
        f"{trial['method']} on {trial['game']}"
        for trial in trials
        if trial["chosen"] and trial["step_factor"] in factors[:1] + factors[-1:]
    ]
    if at_an_end and len(factors) > 1:
        found.append(
            f"The search chose its first or last factor for {', '.join(at_an_end)}; a wider one may do better."
        )
    return found


def orders(view: View, costs: Sequence[str]) -> Table:
    """A row for each accuracy and order, naming the costs that give that order."""
    costs_by_order = defaultdict(list)
    for standings in ranking.all_standings(view, costs):
        costs_by_order[standings.game, f"{standings.tol:.3g}", standings.order()].append(standings.view.cost)
    rows = [[game, tol, ", ".join(names), order] for (game, tol, order), names in costs_by_order.items()]
    return Table(rows, ["game", "tol", "cost", "order"])


def ranking_section(view: View, costs: Sequence[str]) -> list[Table | str]:
    if len(view.methods) == 1:
        return []
    return [orders(view, costs), ORDER_KEY, "", *ranking.conclusions(view)]


def summary(view: View, costs: Sequence[str] = ()) -> list[Table | str]:
    """For a terminal or a notebook, with a ranking in each of `costs`, if there are any."""
    parts: list[Table | str] = [cost_table(view), caption(view), *settings(view), *caveats(view)]
    return [*parts, *ranking_section(view, costs)] if costs else parts


def cost_text(view: View) -> str:
    return document_text(summary(view))


def cost_latex(view: View, labels: object = None, columns: Sequence[str] | None = None) -> str:
    shown = markup_by_name(labels, view.names)
    table = cost_table(view)
    places = range(len(COLUMNS)) if columns is None else _places(columns, table.header)
    rows = []
    for game, method, *figures in table.rows:
        cells = [shown[str(game)], shown[str(method)], *figures]
        rows.append([cells[place] for place in places])
    alignments = list(COLUMNS.values())
    chosen = Table(rows, [table.header[place] for place in places])
    return chosen.latex("".join(alignments[place] for place in places), caption(view))


def _places(columns: Sequence[str], header: Sequence[str]) -> list[int]:
    """A column goes by its name in `COLUMNS`, or by its heading."""
    if not isinstance(columns, list | tuple) or not columns:
        raise InputError(f"columns must be a list with some of {', '.join(COLUMNS)}; got {columns!r}")
    known = {name: place for names in (COLUMNS, header) for place, name in enumerate(names)}
    for name in columns:
        if not isinstance(name, str) or name not in known:
            raise unknown("column", name, known)
    return [known[name] for name in columns]
