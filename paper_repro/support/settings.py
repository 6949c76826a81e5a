"""How large the notebooks' runs are, where they run, and how results are shown."""

import io
import math
import os
from collections.abc import Iterable, Sequence

from IPython.display import Image, Markdown
from loky import get_reusable_executor
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

QUICK = bool(os.environ.get("NOTEBOOKS_QUICK"))
JOBS = int(os.environ.get("NOTEBOOKS_JOBS") or 1)
FIGURES = os.environ.get("NOTEBOOKS_FIGURES")  # a folder that `vgne-bench reproduce` has already filled
SCHEDULER = os.environ.get("NOTEBOOKS_SCHEDULER") or None
# Arguments of `compare`. One pool serves all sweeps, where `jobs` would start one for each.
WHERE: dict = {"scheduler": SCHEDULER, "executor": get_reusable_executor(JOBS) if JOBS > 1 else None}
COLORS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")  # Okabe and Ito's palette


def style(index: int) -> dict:
    return {"color": COLORS[index % len(COLORS)], "linestyle": ("-", "--", ":", "-.")[index % 4]}


def panels(count: int, size: tuple[float, float] = (3.7, 3.3), **shared: bool) -> tuple[Figure, Sequence[Axes]]:
    figure = Figure(figsize=(size[0] * count, size[1]), layout="constrained")
    axes = figure.subplots(1, count, squeeze=False, **shared)[0]
    for ax in axes:
        ax.spines[["top", "right"]].set_visible(False)
    return figure, axes


def legend(figure: Figure, labels: Sequence[str], looks: Sequence[dict]) -> None:
    handles = [Line2D([], [], **look) for look in looks]
    figure.legend(handles, labels, loc="outside lower center", ncols=len(labels), frameon=False)


def picture(drawing: Figure | Axes, width: int = 640) -> Image:
    """A figure made for a paper's column is enlarged to `width` pixels."""
    figure = drawing.figure
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=max(90, width / figure.get_figwidth()), bbox_inches="tight")
    return Image(buffer.getvalue())


def finite(cost: float, form: str) -> str:
    return format(cost, form) if cost < math.inf else "not reached"


def table(header: list[str], rows: Iterable[Iterable[object]]) -> Markdown:
    lines = [f"| {' | '.join(map(str, row))} |" for row in (header, *rows)]
    return Markdown("\n".join([lines[0], "|" + "---|" * len(header), *lines[1:]]))
