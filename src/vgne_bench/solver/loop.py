"""The one loop that drives every method on every engine."""

import traceback
from collections.abc import Callable, Iterator
from pathlib import PurePath
from typing import Any

import numpy as np

from .engines.base import Engine, Snapshot
from .games.functions import Functions
from .operators import BudgetSpent
from .plan import Plan
from .record import Record
from .result import Result

RECORDS_PER_E_FOLD = 32  # records are 3% apart, so a run has a few hundred however long it is
LONGEST_GAP = 10_000
PENDING_NUMBERS = 2**18  # in the states that wait to be measured
LOOK_AHEAD = 1.3  # how far a run may go past the record at which it turns out to have converged


def drive(
    record: Record,
    engine: Engine,
    record_every: int | None,
    callback: Callable[[Result], Any] | None,
    progress: Callable[[int], Any] | None,
) -> Result:
    plan = record.plan
    at_once = callback is not None or isinstance(plan.game.oracle, Functions)
    pending: list[Snapshot] = []
    ending = ("max_iterations", f"all {plan.iterations:,} iterations were run")
    for marks in _groups(plan, record_every, at_once):
        try:
            with np.errstate(all="ignore"):  # a blow-up is reported by the status
                _collect(engine.advance(marks, record.running), pending, progress)
                record.add(pending)
            pending = []
            if callback and _asks_to_stop(callback, record.result(engine.name)):
                record.end("stopped", "the callback asked to stop")
        except _CallbackError as wrapped:
            raise wrapped.args[0] from None
        except BudgetSpent as spent:
            status = spent.args[0]
            ending = (status, f"one more iteration would go over {status} = {getattr(plan, status):,}")
        except KeyboardInterrupt:
            ending = ("interrupted", "the run was interrupted")
        except Exception as error:
            ending = ("failed", describe(error))
        if ending[0] != "max_iterations" or not record.running.any():
            break
    try:
        with np.errstate(all="ignore"):
            record.add(pending)
    except Exception as error:
        ending = ("failed", describe(error))
    record.end(*ending)
    return record.result(engine.name)


def _collect(snapshots: Iterator[Snapshot], pending: list[Snapshot], progress: Callable[[int], Any] | None) -> None:
    """One by one, so that an error loses none of those before it."""
    for snapshot in snapshots:
        pending.append(snapshot)
        if progress:
            progress(snapshot.iterations)


def describe(error: BaseException) -> str:
    """An exception in one line, with the last place outside this package that it passed through."""
    frames = traceback.extract_tb(error.__traceback__)
    outside = [frame for frame in frames if not {"vgne_bench", "site-packages"} & set(PurePath(frame.filename).parts)]
    place = ""
    if outside:  # code that was sent to a worker has no file name, only that of its function
        file = PurePath(outside[-1].filename).name
        place = f" ({f'in {outside[-1].name}' if file.startswith('<') else file}, line {outside[-1].lineno})"
    return f"{type(error).__name__}: {error}{place}"


class _CallbackError(Exception):
    """Carries a callback's own exception past the handlers meant for the game and the method."""


def _asks_to_stop(callback: Callable[[Result], Any], so_far: Result) -> bool:
    try:
        answer = callback(so_far)
    except StopIteration:
        return True
    except Exception as error:
        raise _CallbackError(error) from None
    return isinstance(answer, bool | np.bool_) and bool(answer)


def _groups(plan: Plan, every: int | None, at_once: bool) -> Iterator[list[int]]:
    """The iterations to record, in groups that are measured together."""
    most = 1 if at_once else max(1, PENDING_NUMBERS // (plan.game.state_size * plan.replications))
    group, k = [0], 0
    while k < plan.iterations:
        k = min(k + (every or min(max(1, k // RECORDS_PER_E_FOLD), LONGEST_GAP)), plan.iterations)
        if len(group) >= most or k > group[0] + 10 * LONGEST_GAP or (plan.tol and k > LOOK_AHEAD * group[0] + 32):
            yield group
            group = []
        group.append(k)
    yield group
