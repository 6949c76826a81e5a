"""How large the notebooks' runs are, where they run, and how results are shown."""

import os
from collections.abc import Iterable
from typing import Any

from IPython.display import Image, Markdown
from loky import get_reusable_executor
from matplotlib.figure import Figure

from vgne_bench.output.figures import rendered

QUICK = bool(os.environ.get("NOTEBOOKS_QUICK"))
JOBS, SCHEDULER = int(os.environ.get("NOTEBOOKS_JOBS") or 1), os.environ.get("NOTEBOOKS_SCHEDULER") or None
# Arguments of `compare`. One pool serves all sweeps, where `jobs` would start one for each.
WHERE: dict[str, Any] = {"scheduler": SCHEDULER, "executor": get_reusable_executor(JOBS) if JOBS > 1 else None}


def picture(figure: Figure) -> Image:
    return Image(rendered(figure, "png", dpi=90))


def table(header: list[str], rows: Iterable[Iterable[Any]]) -> Markdown:
    lines = [f"| {' | '.join(map(str, row))} |" for row in (header, *rows)]
    return Markdown("\n".join([lines[0], "|" + "---|" * len(header), *lines[1:]]))
