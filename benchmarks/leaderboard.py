"""Race every built-in method on every suite, and write docs/leaderboard.md with its figures."""

import argparse
import os
import platform
import textwrap
import time
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from vgne_bench import compare, load_game
from vgne_bench.certificates.certify import certify
from vgne_bench.cli.progress import progress_bar
from vgne_bench.games.library import SUITES
from vgne_bench.methods import METHODS
from vgne_bench.output.figures import house_style, legend, panels, rendered, style
from vgne_bench.study import plots, ranking, tables
from vgne_bench.study.view import View

ROOT = Path(__file__).parents[1]
OURS = "risfbf"
SEEDS = 6  # the fewest whose range is a 95% interval for the median
QUICK_SHARE = 0.02  # of the budgets


@dataclass(frozen=True)
class Race:
    """The budgets are as large as a few minutes allow, and the same for all methods."""

    cost: str
    budget: int
    exact: bool
    loosening: int  # of each game's default target
    title: str
    about: str


RACES = (
    Race(
        "rounds",
        20_000,
        True,
        1,
        "Communication",
        "All games, without noise, so each method runs once on each. The targets ask for about six digits, which is"
        " out of reach for a method whose averaging, anchor or regularisation fades only like 1/k or slower.",
    ),
    Race(
        "samples",
        20_000,
        False,
        10,
        "Samples",
        "The games that have noise. Under a budget in samples, batches grow slowly, unless a method has its own.",
    ),
)


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--jobs", type=int, default=1, help="local processes")
    parser.add_argument("--scheduler", help="the address of a Dask scheduler")
    parser.add_argument("--quick", action="store_true", help="a trial of this script: a game per suite, tiny budgets")
    parser.add_argument("--out", type=Path, help="the page's folder (default: docs, or with --quick, the store)")
    parser.add_argument("--store", type=Path, default=ROOT / "results/leaderboard", help="where runs are kept")
    options, started = parser.parse_args(arguments), time.perf_counter()
    out = options.out or (options.store if options.quick else ROOT / "docs")
    out.mkdir(parents=True, exist_ok=True)
    suites = {name: members[:1] if options.quick else members for name, members in SUITES.items()}
    games = {member: load_game(member) for members in suites.values() for member in members}
    headlines, sections, reused = [], [], 0
    for race in RACES:
        race = replace(race, budget=int(QUICK_SHARE * race.budget)) if options.quick else race
        view, stored = run(
            race, {name: game for name, game in games.items() if race.exact or game.oracle.noisy}, options
        )
        reused += stored
        headlines.append(headline(view))
        sections += section(race, view, suites, out)
    page = ["# Leaderboard", *opening(len(games), options.quick), *(prose(line) for line in headlines)]
    page += [*sections, *certificates(), *closing(view, options, time.perf_counter() - started, reused)]
    (out / "leaderboard.md").write_text("\n\n".join(page) + "\n", encoding="utf-8")
    print(*headlines, f"Page: {out / 'leaderboard.md'}", sep="\n")


def run(race: Race, games: dict, options: argparse.Namespace) -> tuple[View, int]:
    """The race's results, and how many runs the store already held."""
    finished = []
    with progress_bar("runs") as update:
        study = compare(
            games,
            list(METHODS),
            seeds=2 if options.quick else SEEDS,
            exact=race.exact,
            **{f"max_{race.cost}": race.budget},
            out=options.store / race.cost,
            jobs=options.jobs,
            scheduler=options.scheduler,
            progress=lambda done, planned: (finished.append(done), update(done, planned)),
        )
    view = study._view(None, None, None)
    return replace(view, tolerances={game: race.loosening * tol for game, tol in view.tolerances.items()}), finished[0]


def medians(view: View) -> np.ndarray:
    """The costs, as (games, methods)."""
    return np.array([[np.median(view.costs(game, method)) for method in view.methods] for game in view.tolerances])


def standings(view: View) -> list[tuple[str, int, int, float]]:
    """Each method's games reached, games with the lowest median, and median multiple of the lowest; the best first."""
    costs = np.maximum(medians(view), 1)
    costs = costs[costs.min(axis=1) < np.inf]
    ratios = (costs / costs.min(axis=1, keepdims=True)).T
    rows = [
        (method, int((own < np.inf).sum()), int((own == 1).sum()), float(np.median(own)) if own.size else np.inf)
        for method, own in zip(view.methods, ratios, strict=True)
    ]
    return sorted(rows, key=lambda row: (row[3], -row[1]))


def headline(view: View) -> str:
    rows, games = standings(view), len(view.tolerances)
    place, (_, reached, won, ratio) = next((n, row) for n, row in enumerate(rows, 1) if row[0] == OURS)
    typical = (
        f"on the median game it needs {ratio:.2g} times the fewest" if ratio < np.inf else "it misses most targets"
    )
    return (
        f"In {view.cost}, on {games} games: {rows[0][0]} comes first, and reaches the target on {rows[0][1]}. {OURS} is"
        f" number {place} of {len(rows)}: it reaches the target on {reached}, is the cheapest on {won}, and {typical}."
    )


def section(race: Race, view: View, suites: dict[str, Sequence[str]], out: Path) -> list[str]:
    picture = f"leaderboard-{race.cost}.png"
    (out / picture).write_bytes(rendered(profiles(view, suites), "png"))
    target = "its default target" if race.loosening == 1 else f"{race.loosening} times its default target"
    seeds = "" if race.exact else f", as the median of {len(view.index['settings']['seeds'])} seeds"
    by_game = zip(view.tolerances.items(), medians(view), strict=True)
    return [
        f"## {race.title}",
        prose(
            f"{race.about} The budget is {race.budget:,} {race.cost}. A cost is the {race.cost} until a game's residual"
            f" stays within {target}{seeds}."
            " The last column leaves out games on which no method arrives, and a dash means a miss on half of the rest."
        ),
        table(
            ["Method", f"Targets reached, of {len(view.tolerances)}", "Cheapest on", "Median multiple of the fewest"],
            ([*row[:3], f"{row[3]:.2f}" if row[3] < np.inf else "-"] for row in standings(view)),
        ),
        prose("A profile shows the share of runs that are within a factor of the cheapest, so higher is better."),
        f"![Performance profiles in {race.cost}]({picture})",
        f"### {OURS} against each rival, in {race.cost}",
        prose("Games are counted by the [paired interval](compare.md#rankings) of the two methods' costs."),
        table(["Rival", f"{OURS} is cheaper", "No difference shown", "The rival is cheaper"], duels(view)),
        f"### Failures, in {race.cost}",
        prose(
            "Games on which half of a method's runs or more miss the target. A star marks those outside its theorem."
        ),
        table(["Method", "Out of budget", "Diverged or failed"], failures(view)),
        f"### All costs, in {race.cost}",
        table(
            ["Game", "Target", *view.methods],
            ([game, f"{tol:.2g}", *(amount(cost, row.min()) for cost in row)] for (game, tol), row in by_game),
        ),
    ]


@house_style()
def profiles(view: View, suites: dict[str, Sequence[str]]):
    groups = {"all games": list(view.tolerances)} | {
        name: own for name, members in suites.items() if (own := [game for game in members if game in view.tolerances])
    }
    figure, axes = panels(len(groups))
    for ax, (name, games) in zip(axes, groups.items(), strict=True):
        plots.profile(replace(view, tolerances={game: view.tolerances[game] for game in games}), ax)
        ax.get_legend().remove()
        ax.set(title=f"{name} ({len(games)})", xlabel=f"{view.cost} over the fewest", ylabel="share of runs")
    legend(figure, view.methods, [style(place) for place in range(len(view.methods))])
    return figure


def duels(view: View) -> list[list]:
    counts: dict[str, Counter] = {method: Counter() for method in view.methods if method != OURS}
    for row in ranking.comparisons(view, [view.cost]):
        pair = (row["method"], row["other"])
        if OURS in pair and row["tol"] == view.tolerances[row["game"]]:
            winner = pair[0] if row["high"] < 1 else pair[1] if row["low"] > 1 else None
            counts[pair[pair[0] == OURS]][winner] += 1
    return [[rival, own[OURS], own[None], own[rival]] for rival, own in counts.items()]


def failures(view: View) -> list[list[str]]:
    found: dict[str, tuple[list[str], list[str]]] = {method: ([], []) for method in view.methods}
    for row in tables.rows(view):
        runs = view.groups[row["game"], row["method"]]
        broke = sorted({run.status for run in runs} & {"diverged", "failed"})
        if broke or row["median"] == np.inf:
            mark = "\\*" * any(run.warnings for run in runs) + f" ({', '.join(broke)})" * bool(broke)
            found[row["method"]][bool(broke)].append(row["game"] + mark)
    return [[method, *(", ".join(games) or "none" for games in own)] for method, own in found.items()]


def certificates() -> list[str]:
    rows = []
    for name in METHODS:
        found = certify(name)
        rows.append([name, found.verdict, found.reason.removeprefix("unknown: ").replace("|", "\\|")])
    about = (
        "What `vgne-bench certify METHOD` finds in each method's own code. L is the Lipschitz constant of the steps"
        ' times V. "unknown" says nothing against a method: its published theorem is just not checked by machine.'
    )
    return ["## Certificates", prose(about), table(["Method", "Verdict", "Detail"], rows)]


def opening(games: int, quick: bool) -> list[str]:
    text = (
        f"All {len(METHODS)} built-in methods on the {games} games of the {len(SUITES)} suites, with the defaults of"
        " [`compare`](compare.md): balanced steps within each method's own limit, and the edge splitting. No method is"
        " tuned. The games are small, and many lack the structure that some methods are made for, so race on your own"
        " game before you choose. Methods are ordered by their median multiple of the fewest."
    )
    return [*["**A quick trial of the script. Its budgets are too small to rank anything.**"] * quick, prose(text)]


def closing(view: View, options: argparse.Namespace, seconds: float, reused: int) -> list[str]:
    versions = view.index["provenance"]
    libraries = ", ".join(f"{name} {versions[name]}" for name in ("vgne-bench", "python", "numpy", "scipy", "numba"))
    stored = f", with {reused:,} runs from the store" * bool(reused)
    where = "on Dask" if options.scheduler else f"with `--jobs {options.jobs}`"
    text = (
        f"`python -m benchmarks.leaderboard` wrote this page, in {seconds / 60:.1f} minutes {where} on a machine with"
        f" {os.cpu_count()} cores ({platform.machine()}; {libraries}){stored}. The runs stay in `results/leaderboard`,"
        " where `vgne-bench report` can rank them in other costs and accuracies."
    )
    return ["## How this was made", prose(text)]


def amount(cost: float, fewest: float) -> str:
    return "-" if cost == np.inf else f"**{cost:,.0f}**" if cost == fewest else f"{cost:,.0f}"


def prose(text: str) -> str:
    return textwrap.fill(text, 120, break_on_hyphens=False)


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    first, *rest = (f"| {' | '.join(map(str, row))} |" for row in (header, *rows))
    return "\n".join([first, "|" + "---|" * len(header), *rest])


if __name__ == "__main__":
    main()
