"""One function per command. Each returns its text and its exit status."""

import inspect
import json
from typing import Any

import numpy as np

from ..files.disk import as_path, writable_folder
from ..files.games import load_game
from ..files.scripts import load_method
from ..library import CASES, FAMILIES
from ..output.escape import aligned, one_line
from ..solver.methods import METHODS
from ..solver.plan import DEFAULT_ITERATIONS
from ..solver.solve import solve as solve_game
from ..study import tables
from ..study.compare import compare as compare_methods
from ..study.runs import BUDGET_USED
from ..study.study import Study, load_study
from ..verification.verify import verify as verify_game
from .progress import progress_bar
from .summary import summarise

Outcome = tuple[str, int]


def solve(game: str, method: str = "risfbf", as_json: bool = False, **options: Any) -> Outcome:
    def load() -> tuple[Any, Any]:
        return load_game(game), load_method(method)

    on_ranks = options.get("engine") == "mpi"
    if on_ranks:
        from ..solver.engines.mpi import together
    loaded, chosen = together(load) if on_ranks else load()
    total = options.get("iterations", DEFAULT_ITERATIONS)
    with progress_bar("iterations", shown=not on_ranks) as update:
        result = solve_game(loaded, chosen, **options, progress=lambda k: update(k, total))
    statuses = set(np.atleast_1d(result.status))
    ran_as_told = options.get("tol") == 0 and method.lower() != "reference" and statuses <= set(BUDGET_USED)
    status = 130 if "interrupted" in statuses else 0 if statuses == {"converged"} or ran_as_told else 1
    return json.dumps(result.to_dict()) if as_json else summarise(loaded, result), status


def verify(game: str, method: str | None = None, as_json: bool = False, **options: Any) -> Outcome:
    found = verify_game(load_game(game), load_method(method), **options)
    text = "\n".join(map(one_line, str(found).split("\n")))
    return json.dumps(found.to_dict()) if as_json else text, 0 if found.passed else 1


def compare(out: str, **options: Any) -> Outcome:
    if "methods" in options:
        options["methods"] = [name.strip() for name in options["methods"].split(",") if name.strip()]
    with progress_bar("runs") as update:
        study = compare_methods(**options, out=out, progress=update)
    # Diverging is a finding about a method; failing means that there is no finding.
    return _reported(study, out), int(any(run.status == "failed" for run in study.runs))


def report(folder: str, out: str | None = None, **view: Any) -> Outcome:
    return _reported(load_study(folder), folder if out is None else out, **view), 0


def _reported(study: Study, out: str, cost: Any = None, metric: Any = None, tol: Any = None) -> str:
    study.report(out, cost, metric, tol)
    failed = {f"{r.method} on {r.game} failed: {r.reason}": None for r in study.runs if r.status == "failed"}
    place = f"Report: {as_path('out', out) / 'report.html'}"
    return "\n".join([tables.as_text(study._view(cost, metric, tol)), "", *map(one_line, [*failed, place])])


def reproduce(out: str, quick: bool) -> Outcome:
    folder = writable_folder(out)
    from ..paper.reproduce import reproduce as write_figures

    with progress_bar("iterations") as update:
        summary = write_figures(folder, quick, update)
    rows = [["panel", "curve", f"iterations until the residual stays under {summary['tolerance']} (median)"]]
    for panel, curves in summary["panels"].items():
        for label, curve in curves.items():
            median = curve["median_iterations_to_tolerance"]
            missed = "diverged" if "diverged" in curve["status"] else f"over {curve['iterations'].max():,}"
            rows.append([panel, label, f"{median:,.0f}" if median < np.inf else missed])
    return f"{aligned(rows)}\n\nFigures, data and summary.json: {one_line(str(folder))}", 0


def games() -> Outcome:
    lines = ["Families. Set parameters in the name, as in cournot:firms=100,markets=20"]
    for name, family in FAMILIES.items():
        defaults = ",".join(f"{p.name}={p.default}" for p in inspect.signature(family).parameters.values())
        lines += [f"  {name}:{defaults}", f"      {inspect.getdoc(family)}", f"      Source: {family().source}"]
    cases = aligned([[f"  {name}", load_game(name).source] for name in CASES])
    return "\n".join([*lines, "", "Cases with known equilibria", cases]), 0


def methods() -> Outcome:
    described = {name: inspect.getdoc(method) or "" for name, method in METHODS.items()}
    described["reference"] = "Centralised semismooth Newton, to a KKT residual of 1e-10. For solve only."
    return "\n\n".join(name + "\n    " + text.replace("\n", "\n    ") for name, text in described.items()), 0
