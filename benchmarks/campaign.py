"""How often the reference and the default `solve` arrive on generated games, by axis, and whether they ever lie.

Usage: python -m benchmarks.campaign reference|solve [CASES] [FIRST_SEED]
"""

import sys
import time
import warnings

import numpy as np

from property_tests.campaign import AXES, planted
from vgne_bench import solve

from .timing import print_table


def outcome(seed: int, by_reference: bool) -> tuple[dict[str, str], bool, bool, float] | None:
    """A case's labels, whether it arrived, whether "converged" was false, and the CPU seconds."""
    case = planted(seed)
    if by_reference and not case.game.oracle.exact:
        return None
    started = time.process_time()
    result = solve(case.game, "reference") if by_reference else solve(case.game, seed=seed)
    seconds = time.process_time() - started
    converged = result.status == "converged"
    near = case.is_near(result.u, exact=by_reference)
    if not (converged and near) or result.reason.endswith("one of many"):
        print(f"seed {seed} ({', '.join(case.labels.values())}) is {case.error(result.u):.1e} off: {result.reason}")
    return case.labels, converged and near, converged and not near, seconds


def main(which: str, cases: str = "300", first: str = "0") -> None:
    warnings.simplefilter("ignore")
    tried = [outcome(int(first) + seed, which == "reference") for seed in range(int(cases))]
    outcomes = list(filter(None, tried))
    rows = []
    for axis, value in [("all", ""), *((axis, value) for axis, values in AXES.items() for value in values)]:
        own = [figures for labels, *figures in outcomes if labels.get(axis, "") == value]
        if own:
            arrived, false, seconds = np.array(own).T
            cells = f"{arrived.mean():.1%}", f"{false.sum():.0f}", f"{np.median(seconds):.3f}"
            rows.append([axis, value, str(len(own)), *cells])
    print_table(["Axis", "Value", "Games", "Arrived", 'False "converged"', "Median CPU seconds"], rows)


if __name__ == "__main__":
    main(*sys.argv[1:])
