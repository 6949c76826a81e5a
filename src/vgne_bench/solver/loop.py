"""The one loop that drives every method on every engine."""

import traceback
from collections.abc import Callable, Iterator

import numpy as np

from ..base.errors import describe
from .averaging import RECORDS_PER_E_FOLD, TailAverage
from .engine import Engine, Snapshot
from .operators import BudgetSpent
from .record import Record
from .result import Result

LONGEST_GAP = 10_000
PENDING_NUMBERS = 2**18  # in the states that wait to be measured
LOOK_AHEAD = 1.3  # how far a run may go past the record at which it turns out to have converged


def drive(
    record: Record,
    engine: Engine,
    record_every: int | None = None,
    callback: Callable[[Result], object] | None = None,
    progress: Callable[[int], object] | None = None,
) -> Result:
    plan, tail = record.plan, TailAverage(record.plan.iterations, record.plan.network.size)
    for marks in _groups(record, record_every, one_by_one=callback is not None):
        try:
            with np.errstate(all="ignore"):  # a blow-up is reported by the status
                snapshots = engine.advance(tail.stops(marks) if plan.average else marks, record.running)
                _add(record, tail.attach(snapshots, marks) if plan.average else snapshots, progress)
        except BudgetSpent as spent:
            status = spent.args[0]
            record.end(status, f"one more iteration would go over {status} = {getattr(plan, status):,}")
        except KeyboardInterrupt:
            record.end("interrupted", "the run was interrupted")
        except Exception as error:
            record.traceback = "".join(traceback.format_exception(error))
            record.end("failed", describe(error))
        else:
            if callback:
                _consult(callback, record, engine)
        if not record.running.any():
            break
    record.end("max_iterations", f"all {plan.iterations:,} iterations were run")
    return record.result(engine.parameters)


def _add(record: Record, snapshots: Iterator[Snapshot], progress: Callable[[int], object] | None) -> None:
    """Whatever ends the iterations, the snapshots before it are measured and kept."""
    taken = []
    try:
        for snapshot in snapshots:
            taken.append(snapshot)
            if progress:
                progress(snapshot.iterations)
    finally:
        record.add(taken)


def _consult(callback: Callable[[Result], object], record: Record, engine: Engine) -> None:
    try:
        answer = callback(record.result(engine.parameters))
    except StopIteration:
        answer = True
    except KeyboardInterrupt:
        return record.end("interrupted", "the run was interrupted")
    if isinstance(answer, bool | np.bool_) and answer:
        record.end("stopped", "the callback asked to stop")


def _groups(record: Record, every: int | None, one_by_one: bool) -> Iterator[list[int]]:
    """The iterations to record, in groups: measuring many small states costs little more than measuring one."""
    plan, judge = record.plan, record.judge
    most = 1 if one_by_one or judge.one_by_one else max(1, PENDING_NUMBERS // (plan.network.size * plan.replications))
    group, k = [0], 0
    while k < plan.iterations:
        k = min(k + (every or max(judge.least_gap, min(k // RECORDS_PER_E_FOLD, LONGEST_GAP))), plan.iterations)
        if len(group) >= most or k > group[0] + 10 * LONGEST_GAP or (plan.tol != 0 and k > LOOK_AHEAD * group[0] + 32):
            yield group
            group = []
        group.append(k)
    yield group
