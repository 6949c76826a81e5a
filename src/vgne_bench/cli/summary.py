"""A result as readable text."""

from collections import Counter
from typing import Any

import numpy as np

from ..output.escape import aligned
from ..solver.games.game import Game
from ..solver.metrics import NAMES
from ..solver.record import COSTS
from ..solver.result import Result

MOST_ENTRIES = 30


def summarise(game: Game, result: Result) -> str:
    settings, replications = result.parameters, result.parameters.get("replications", 1)
    method = settings["method"]
    if "steps" in settings:
        label = ", from an estimated Lipschitz constant" * ("lipschitz" in result.estimated)
        noise = "no noise" if settings["batch"] == "exact" else f"seed {settings['seed']}"
        method += f", {settings['steps']} steps (L = {settings['L']:.3g}{label}), {noise}, {settings['engine']} engine"
    rows = [("game", f"{game.name} (agents: {game.agents}, variables: {game.size}, shared rows: {len(game.limits)})")]
    rows.append(("method", method))
    endings = Counter(zip(np.atleast_1d(result.status), np.atleast_1d(result.reason), strict=True))
    for (status, reason), count in endings.most_common(5):
        rows.append(("status", f"{status}{f' in {count} of {replications}' * (replications > 1)}: {reason}"))
    rows += [(name, _span(getattr(result, name), ",d")) for name in COSTS]
    rows.append(("seconds", f"{result.seconds:.3g}"))
    for name in NAMES:
        estimated = name in ("residual", "kkt") and "residual" in result.estimated
        rows.append((name, _span(getattr(result, name), ".2e") + " (estimated from samples)" * estimated))
    for name in ("u", "multiplier"):
        mean = np.atleast_2d(getattr(result, name)).mean(axis=0)
        shown = " ".join(f"{value + 0:.6g}" for value in mean[:MOST_ENTRIES]) or "none"
        more = f" ... (--json has all {len(mean):,})" * (len(mean) > MOST_ENTRIES)
        rows.append((f"mean {name}" if replications > 1 else name, shown + more))
    return aligned(rows)


def _span(values: Any, form: str) -> str:
    low, high = format(np.min(values), form), format(np.max(values), form)
    return low if low == high else f"{low} to {high}"
