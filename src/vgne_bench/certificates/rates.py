"""Linear rates for a strongly monotone V: the best that can be proved at one L, and the L that gives the best."""

import functools
import itertools
from collections.abc import Callable
from decimal import ROUND_DOWN, Context
from fractions import Fraction

import numpy as np
from scipy.optimize import minimize_scalar

from ..base.bisection import bisect
from .assumptions import Hypotheses
from .linear import worst_rate
from .lyapunov import Proof
from .recurrence import Recurrence
from .search import Program, programs, with_schedule

# Rates near 1 differ in their gap, 1 - rate, so that is what is searched and rounded.
FINE = 15  # halvings of the gap, for the rate that is reported
COARSE = 8  # and for comparing values of L
GAP_DIGITS = Context(prec=4, rounding=ROUND_DOWN)
RETREATS = (1, 0.999, 0.99, 0.9, 0.5)  # shares of the gap, since at its very edge a proof may not survive rounding
FIRST_STEPS = 6  # values of L among which the best is bracketed
STEP_ACCURACY = 0.005  # as a share of the range of L; the rate is flat near its best


def rate_proof(recurrence: Recurrence, hypotheses: Hypotheses) -> Proof | None:
    settled = settled_rate_proof(recurrence, hypotheses)
    return with_schedule(settled, recurrence) if settled else None


def settled_rate_proof(recurrence: Recurrence, hypotheses: Hypotheses) -> Proof | None:
    """For the limits of the coefficients, with the shortest history that gives the best rate."""
    gap = largest_gap(recurrence, hypotheses, FINE)
    if not gap:
        return None
    for share, program in itertools.product(RETREATS, _programs(recurrence, hypotheses)):
        proof = program.proof(rate=1 - Fraction(GAP_DIGITS.create_decimal(share * gap)))
        if proof:
            return proof
    return None


def largest_gap(recurrence: Recurrence, hypotheses: Hypotheses, halvings: int = COARSE) -> float:
    """By the solver alone, without the exact check. It is 0 if no rate is found."""
    possible = 1 - worst_rate(recurrence, hypotheses)
    if possible <= 0:
        return 0.0
    candidates = _programs(recurrence, hypotheses)
    if not candidates:
        return 0.0
    return bisect(lambda gap: candidates[-1].solve(1 - gap) is not None, 0.0, possible, halvings)


@functools.lru_cache(maxsize=4)
def _programs(recurrence: Recurrence, hypotheses: Hypotheses) -> list[Program]:
    """A rate takes many searches, and those with two steps of history would take too long."""
    return list(itertools.islice(programs(recurrence, hypotheses), 2))


def best_step(gap_at: Callable[[float], float], widest: float) -> float | None:
    """The L below `widest` with the largest gap, to three digits. None if no L that was tried has one."""
    for _ in range(3):
        steps = np.linspace(0, widest, FIRST_STEPS + 2)
        gaps = [gap_at(_rounded(L)) for L in steps[1:-1]]
        if max(gaps) > 0:
            break
        widest = steps[1]  # what can be proved may end long before a linear game diverges
    else:
        return None

    best = int(np.argmax(gaps)) + 1
    refined = minimize_scalar(
        lambda L: -gap_at(_rounded(L)),
        bounds=(steps[best - 1], steps[best + 1]),
        options={"xatol": STEP_ACCURACY * widest},
    )
    return _rounded(refined.x if -refined.fun > max(gaps) else steps[best])


def _rounded(L: float) -> float:
    return float(f"{L:.3g}")
