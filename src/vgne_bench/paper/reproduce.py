"""Write the paper's figures, their data and a summary."""

import json
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from ..base.disk import writable_folder, write_atomically
from ..base.plain import jsonable
from ..base.provenance import provenance
from ..files.games import load_game, save_game
from ..games.game import Game
from ..report.figures import save
from ..report.paper import comparison_figure, inertia_figure
from ..report.table import Table
from ..solver.result import Result
from .experiment import COMPARISON, INERTIA, REPLICATIONS, SEED, TOLERANCE, Results, arrivals, run_curve

CSV_COSTS = ("iterations", "samples", "rounds")  # readers find the residuals right after these columns
QUICK_REPLICATIONS = 3
QUICK_SHRINK = 4  # a quick run takes this many times fewer iterations


def reproduce(folder: Path, quick: bool, progress: Callable[[int, int], object]) -> dict[str, Any]:
    """Returns the summary. An interrupted run writes the data of the curves that it finished, and no figures."""
    game = load_game("cournot", seed=SEED)
    panels = COMPARISON | {"inertia": INERTIA}
    replications = QUICK_REPLICATIONS if quick else REPLICATIONS
    shrink = QUICK_SHRINK if quick else 1
    summary: dict[str, Any] = {
        "format_version": 1,
        "quick": quick,
        "game": game.name,
        "seed": SEED,
        "replications": replications,
        "tolerance": TOLERANCE,
        "provenance": provenance(),
        "complete": False,  # which stays after an interrupt
    }
    results: dict[str, Results] = {}
    total = sum(panel.iterations // shrink * len(panel.curves) for panel in panels.values())
    done = 0

    def tell(k: int) -> None:
        progress(done + k, total)

    try:
        for name, panel in panels.items():
            iterations = panel.iterations // shrink
            for label, options in panel.curves.items():
                if panel is INERTIA and label in results["limit"]:  # the two baselines are curves of the comparison
                    result = results["limit"][label]
                else:
                    result = run_curve(game, options, iterations, replications, tell)
                results.setdefault(name, {})[label] = result
                done += iterations
    except KeyboardInterrupt:
        if not results:
            raise
        if (folder / "comparison.pdf").exists():  # an earlier run's figures must stay with their own data
            folder = writable_folder(folder / "interrupted")
        _write_data(folder, game, results, summary)
        raise KeyboardInterrupt(f"the finished curves are in {folder}") from None
    summary["complete"] = True
    _write_data(folder, game, results, summary)
    by_title = {panel.title: results[name] for name, panel in COMPARISON.items()}
    save(comparison_figure(by_title, TOLERANCE), folder, "comparison")
    save(inertia_figure(results["inertia"], TOLERANCE), folder, "inertia")
    return summary


def _write_data(folder: Path, game: Game, results: dict[str, Results], summary: dict[str, Any]) -> None:
    summary["panels"] = {}
    for name, curves in results.items():
        summary["panels"][name] = {label: _summary_of(result) for label, result in curves.items()}
    for stem, names in (("comparison", COMPARISON), ("inertia", ["inertia"])):
        own = {name: results[name] for name in names if name in results}
        write_atomically(folder / f"{stem}.csv", _csv(own, summary["replications"]))
    save_game(game, folder / "game.json")
    write_atomically(folder / "summary.json", json.dumps(jsonable(summary), indent=1) + "\n")


def _summary_of(result: Result) -> dict[str, Any]:
    arrived = arrivals(result)
    return {
        "median_iterations_to_tolerance": float(np.median(arrived)),
        "iterations_to_tolerance": arrived,
        "mean_final_residual": float(result.residual.mean()),
        **{name: getattr(result, name) for name in ("status", "iterations", "warnings", "parameters")},
    }


def _csv(results: dict[str, Results], replications: int) -> str:
    rows: list[list[object]] = [["panel", "curve", *CSV_COSTS, *(f"residual_{r}" for r in range(replications))]]
    for name, own in results.items():
        for label, result in own.items():
            columns = [*(result.history[cost].tolist() for cost in CSV_COSTS), *result.history["residual"].tolist()]
            rows += [[name, label, *record] for record in zip(*columns, strict=True)]
    return Table(rows).csv()
