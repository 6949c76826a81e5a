"""The leaderboard's page. Its prose is in `board_page.md`, and only numbers, lists and tables are filled in."""

import re
import textwrap
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from .board_tables import board_table, multiple, places
from .table import Table

if TYPE_CHECKING:
    from ..leaderboard.standings import Standings

TEMPLATE = Path(__file__).with_name("board_page.md")
SECTION = re.compile(r"<!-- (\w+) -->\n")  # each begins the part for a board, or for the entrants
FIELD = re.compile(r"\{(\w+) (\w+)([^}]*)\}")  # a figure, a board and arguments, as in {missed main sfb tuned}
LINE_LENGTH = 120


def _names(standings: "Standings") -> str:
    *games, last = (f"`{game}`" for game in standings.board.games)
    return f"{', '.join(games)} and {last}" if games else last


FIGURES: dict[str, Callable[..., object]] = {
    "ratio": lambda standings, *which: multiple(standings.ratio(*which)),
    "missed": lambda standings, *which: standings.missed(*which),
    "wins": lambda standings, *which: standings.wins(*which),
    "games": lambda standings: len(standings.board.games),
    "names": _names,
    "budget": lambda standings: f"{standings.board.budget:,}",
    "accuracy": lambda standings: standings.board.accuracy,
    "seeds": lambda standings: standings.board.seeds,
    "trials": lambda standings: len(standings.board.factors),
}


def page(stored: Mapping[str, "Standings"], shown: Sequence["Standings"]) -> str:
    """The prose is about the `stored` methods, by board. The tables are those of the boards `shown`, with entrants."""
    opening, *parts = SECTION.split(TEMPLATE.read_text(encoding="utf-8"))
    sections = dict(zip(parts[::2], parts[1::2], strict=True))
    entrants = places(shown)

    def filled(text: str, table: Table | None = None) -> str:
        text = FIELD.sub(lambda field: str(FIGURES[field[1]](stored[field[2]], *field[3].split())), text)
        text = "\n\n".join(map(_wrapped, text.strip().split("\n\n")))
        return text.replace("{table}", table.markdown()) if table else text

    blocks = [filled(opening)]
    if entrants:
        blocks.append(filled(sections["entrants"], entrants))
    blocks += [filled(sections["rules"]), filled(sections["verdict"])]
    blocks += [filled(sections[standings.board.name], board_table(standings)) for standings in shown]
    return "\n\n".join(blocks) + "\n"


def _wrapped(block: str) -> str:
    """Numbers and lists have changed the lengths of the lines."""
    if block.startswith(("#", "!", "```")):
        return block
    lines = []
    for item in re.split(r"\n(?=- )", block):
        indent = "  " if item.startswith("- ") else ""
        words = " ".join(item.split())
        lines += textwrap.wrap(
            words, LINE_LENGTH, subsequent_indent=indent, break_on_hyphens=False, break_long_words=False
        )
    return "\n".join(lines)
