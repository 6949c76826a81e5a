"""Runs of one plan, as they are sent to a worker and as they come back."""

import functools
import io
import marshal
import pickle
import sys
import traceback
import types
from dataclasses import dataclass, replace
from typing import Generic, TypeVar

import cloudpickle
import numpy as np
from threadpoolctl import ThreadpoolController

from ..base.errors import describe
from ..base.plain import jsonable
from ..base.types import Array, Fields
from ..engines import make_engine
from ..output.provenance import provenance, solver_digest
from ..reference.judge import Judge
from ..solver.loop import drive
from ..solver.plan import Plan
from ..solver.record import Record
from ..solver.result import PER_REPLICATION, Result

KEPT = ("status", "reason", "u", "multiplier", "history", "seconds", "estimated", "warnings", "parameters")
CHECKED_SHARE, LEAST_CHECKED = 0.2, 300  # of a batch's iterations, which one seed repeats alone; all, if it diverged
Value = TypeVar("Value")


class _Pickler(cloudpickle.Pickler):
    def reducer_override(self, item: object) -> object:
        """cloudpickle would drop the file names from a user's code, and so from its tracebacks."""
        if isinstance(item, types.CodeType):
            return marshal.loads, (marshal.dumps(item),)
        return super().reducer_override(item)


class Parcel(Generic[Value]):
    """A value, frozen once. Each task thaws its own copy, so no run can leave state for the next."""

    def __init__(self, value: Value) -> None:
        self.problem: str | None = None
        try:
            _Pickler(buffer := io.BytesIO()).dump(value)
            self._frozen = buffer.getvalue()
        except Exception as error:  # it can still run in this process
            self._value, self.problem = value, describe(error)

    def open(self) -> Value:
        return self._value if self.problem else pickle.loads(self._frozen)


@dataclass(frozen=True)
class Task:
    seeds: dict[str, int]  # by the key of each run; several run as one batch
    parcel: Parcel[tuple[Plan, Array | None]]  # with the equilibrium, if distances are wanted
    engine: str
    record_every: int | None
    step_factor: float
    solver_digest: str


def perform(task: Task) -> list[Fields]:
    """The stored form of each run. An error in it is a result like any other."""
    seeds = list(task.seeds.values())
    if task.solver_digest != solver_digest():
        return [failure("the worker has another version of vgne-bench; install the same one everywhere")] * len(seeds)
    if len(seeds) > 1 and _is_as_alone(task, seeds[-1], (together := _attempt(task, seeds))[-1]):
        return together
    return [_attempt(task, [seed])[0] for seed in seeds]


def failure(reason: str, status: str = "failed") -> Fields:
    nothing: Fields = {"u": [], "multiplier": [], "history": {}, "seconds": 0.0, "parameters": {}}
    return {"status": status, "reason": reason, "estimated": [], "warnings": [], "provenance": provenance()} | nothing


def _is_as_alone(task: Task, seed: int, batched: Fields) -> bool:
    """A method may mix its columns, say by a norm of the whole array. Then a batch is not its seeds' runs."""
    if batched["status"] == "failed":
        return False
    counts, share = batched["history"]["iterations"], 1 if batched["status"] == "diverged" else CHECKED_SHARE
    checked = np.searchsorted(counts, max(LEAST_CHECKED, share * counts[-1])) + 2
    # A run's last records have another averaging window, so this one goes a little further than is compared.
    alone = _attempt(task, [seed], int(counts[checked + 1]) if checked + 2 < len(counts) else None)[0]["history"]
    pairs = [(values[:checked], alone.get(name, [])[:checked]) for name, values in batched["history"].items()]
    return all(len(a) == len(b) and np.allclose(a, b, rtol=1e-9, atol=0) for a, b in pairs)


def _attempt(task: Task, seeds: list[int], iterations: int | None = None) -> list[Fields]:
    try:
        plan, equilibrium = task.parcel.open()
        plan = replace(plan, seed=tuple(seeds) if seeds[1:] else seeds[0], replications=len(seeds))
        plan = replace(
            plan, step_sizes=plan.step_sizes.times(task.step_factor), iterations=iterations or plan.iterations
        )
        # Parallel runs would oversubscribe the cores, and BLAS rounds by thread count.
        with _thread_pools(len(sys.modules)).limit(limits=1):
            record = Record(plan, Judge(plan, equilibrium), plan.broken_conditions())
            result = drive(record, make_engine(task.engine, plan), task.record_every)
    except (Exception, SystemExit) as error:
        return [failure(describe(error)) | {"traceback": traceback.format_exc()}] * len(seeds)
    if "interrupted" in np.atleast_1d(result.status):
        raise KeyboardInterrupt
    return [_outcome(result, record.clock, seeds, column) for column in range(len(seeds))]


def _outcome(result: Result, clock: list[float], seeds: list[int], column: int) -> Fields:
    """One seed's part of a result. The seeds of a batch share its time evenly."""
    outcome, together = {name: getattr(result, name) for name in KEPT}, len(seeds)
    if together > 1:
        outcome |= {name: outcome[name][column] for name in KEPT if name in PER_REPLICATION}
        own = result.history["iterations"] <= result.iterations[column]
        outcome["history"] = {k: (v[column] if v.ndim > 1 else v)[own] for k, v in result.history.items()}
        outcome["parameters"] = result.parameters | {
            "seed": seeds[column],
            "replications": 1,
            "seeds_at_once": together,
        }
    outcome |= {name: jsonable(outcome[name]) for name in ("estimated", "warnings", "parameters")}
    seconds = np.array(clock or [0.0])[: len(outcome["history"]["iterations"])] / together
    outcome |= {"seconds": float(seconds[-1]), "clock": seconds}  # not in the history, which is reproducible
    return outcome | {"traceback": result.traceback, "provenance": provenance()}


@functools.lru_cache(maxsize=1)
def _thread_pools(modules_loaded: int) -> ThreadpoolController:
    """Looking for them takes as long as a short run, and only an import can add one."""
    return ThreadpoolController()
