"""The leaderboard's page. Every figure and verdict on it comes from the results, whoever wins."""

import textwrap
from collections.abc import Mapping, Sequence
from pathlib import Path
from string import Template

import numpy as np

from vgne_bench import __version__, load_game

from .boards import ACCURACIES, ITS_RIVALS, LINK_LOSS, THE_PAPERS
from .races import STEPS, certified_limit
from .scores import NOISE_DECIDES, Results

TEMPLATE = Path(__file__).with_name("page.md")
QUICK = "**This is a quick trial of the script. Its budgets are too small to rank anything.**"


def page(results: Mapping[str, Results], quick: bool) -> str:
    main = results["main"]
    agents = [load_game(game).agents for game in main.games]
    graphs = {load_game(game).graph.name or "given" for game in main.games}
    values = {
        "warning": QUICK if quick else "",
        "verdict": " ".join(verdict(results)),
        "fewest_agents": min(agents),
        "most_agents": max(agents),
        "graphs": len(graphs),
        "link_loss": LINK_LOSS,
        "noise_decides": NOISE_DECIDES,
        "noise_candidates": len(results["noise"].board.games),
        "certified": _listed([method for method in main.methods if certified_limit(method)]),
        "version": __version__,
    }
    for name, own in results.items():
        board = own.board
        values |= {f"{name}_games": len(own.games), f"{name}_budget": f"{board.budget:,}", f"{name}_seeds": board.seeds}
        values[f"{name}_accuracy"] = _power(board.accuracy)
        values[f"{name}_search"] = (
            f"{len(board.search)} multiples of the longest, from {board.search[0]:.2g} to {board.search[-1]:g}"
        )
        values[f"{name}_table"] = _table(own, ACCURACIES if name == "main" else [board.accuracy])
    text = Template(TEMPLATE.read_text(encoding="utf-8")).substitute(values)
    return "\n\n".join(_filled(block.strip()) for block in text.split("\n\n") if block.strip()) + "\n"


def verdict(results: Mapping[str, Results]) -> list[str]:
    main = results["main"]
    sentences = []
    for steps in STEPS:
        ranking = main.ranking(steps)
        medians = main.medians(steps)
        if medians[ranking[0]] == np.inf:
            sentences.append(f"With {steps} steps, no method arrives on most games.")
            continue
        leaders = [method for method in ranking if medians[method] == medians[ranking[0]]]
        place = 1 + sum(median < medians[THE_PAPERS] for median in medians.values())
        standing = f"is number {place} of {len(ranking)}" if medians[THE_PAPERS] < np.inf else "misses most games"
        duels = [f"{rival} on {main.wins(THE_PAPERS, rival, steps)}" for rival in ITS_RIVALS]
        sentences.append(
            f"With {steps} steps, {_listed(leaders)} {'leads' if len(leaders) == 1 else 'lead'} the main table at"
            f" {_power(main.board.accuracy)}. The paper's {THE_PAPERS} {standing}, and of the"
            f" {len(main.games)} games it beats {_listed(duels)}."
        )
    noise = results["noise"]
    if noise.games:
        errors = noise.medians("tuned")
        least = min(errors.values())
        best = [method for method in noise.ranking() if errors[method] == least]
        sentences.append(
            f"With noise and tuned steps, the least error is {least:.2f} times the statistical limit, by"
            f" {_listed(best)}, and that of {THE_PAPERS} is {errors[THE_PAPERS]:.2f} times."
        )
    return sentences


def _table(results: Results, accuracies: Sequence[float]) -> str:
    if not results.games:
        return "No game passed the test."
    header = ["Method"]
    rows = {method: [method] for method in results.ranking()}
    for steps in STEPS:
        for accuracy in accuracies:
            header.append(steps.capitalize() + (f", {_power(accuracy)}" if len(accuracies) > 1 else ""))
            medians = results.medians(steps, accuracy)
            misses = results.misses(steps, accuracy)
            for method, row in rows.items():
                row.append(_cell(medians[method], min(medians.values()), misses[method]))
    lines = [header, ["---"] + ["--:"] * (len(header) - 1), *rows.values()]
    return "\n".join(f"|{'|'.join(line)}|" for line in lines)


def _cell(median: float, lowest: float, misses: int) -> str:
    if median == np.inf:
        return "-"
    text = f"{median:.2f}" if median < 10 else f"{median:,.0f}"
    if median == lowest:
        text = f"**{text}**"
    return f"{text} ({misses})" if misses else text


def _power(accuracy: float) -> str:
    return f"1e{np.log10(accuracy):.0f}"


def _listed(items: Sequence[str]) -> str:
    return f"{', '.join(items[:-1])} and {items[-1]}" if len(items) > 1 else "".join(items)


def _filled(block: str) -> str:
    is_prose = not block.startswith(("|", "#", "!"))
    return textwrap.fill(" ".join(block.split()), 120, break_on_hyphens=False) if is_prose else block
