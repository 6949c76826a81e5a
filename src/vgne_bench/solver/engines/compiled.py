"""The Numba engine: each replication runs on its own, so any number of threads gives the same bits."""

import time
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numba
import numpy as np

from ..games.affine import Affine
from ..games.cournot import Cournot
from ..inputs import Array
from ..methods.base import Recurrence
from ..noise import stream
from ..operators import BudgetSpent
from ..plan import Plan
from . import kernels
from .base import Snapshot

STRETCH_WORK = 10**8  # numbers touched between returns to Python, where Ctrl-C and progress bars are served
STRETCH_ITERATIONS = 50_000
THREADED_WORK = 10**5
NORMALS_AHEAD = 2048  # numbers: small enough for the first-level cache


class Compiled:
    name = "numba"

    def __init__(self, plan: Plan) -> None:
        assert isinstance(plan.method, Recurrence)
        self.plan, self._method = plan, plan.method
        shared = _shared_fields(plan)
        self._counts = [np.zeros(16, dtype=np.int64) for _ in range(plan.replications)]  # padded to a cache line
        self._ops = [_operators(plan, shared, r, counts) for r, counts in enumerate(self._counts)]
        no_operators: Any = None  # the compiled methods' init does not use them
        self._states = [np.stack(self._method.init(no_operators, plan.first_state(1)[:, 0])) for _ in self._ops]
        self._loop = kernels.loop_for(self._method.rule, len(self._states[0]))
        self._k, self._seconds = 0, 0.0
        self._cost = plan.game.state_size + len(shared["entries"]) + int(shared["run_length"].sum())
        list(self._stretch(0, [], [0]))  # compile now, outside the clock
        self._seconds = 0.0

    def advance(self, marks: Sequence[int], running: Array) -> Iterator[Snapshot]:
        columns = np.flatnonzero(running).tolist()
        if marks[0] == 0:
            yield Snapshot(0, self.plan.first_state(len(running)), 0, 0, 0.0)
        length = int(np.clip(STRETCH_WORK // (self._cost * len(columns)), 1, STRETCH_ITERATIONS))
        while self._k < marks[-1]:
            stop = min(self._k + length, marks[-1])
            yield from self._stretch(stop, [mark for mark in marks if self._k < mark <= stop], columns)

    def _stretch(self, stop: int, marks: list[int], columns: list[int]) -> Iterator[Snapshot]:
        plan, first, started = self.plan, self._k, time.perf_counter()
        scalars = self._method.coefficients(np.arange(first, stop), plan.steps.L)
        coefficients = np.empty((stop - first, len(scalars)))
        for place, values in enumerate(scalars):
            coefficients[:, place] = values
        schedule = (coefficients, plan.batches(first, stop), np.array(marks, dtype=np.int64) - first)
        states = np.zeros((plan.replications, len(marks), plan.game.state_size))
        costs = np.zeros((plan.replications, len(marks), 2), dtype=np.int64)

        def run(r: int) -> tuple[int, int, int]:
            return self._loop(
                self._ops[r], self._states[r], *schedule, states[r], costs[r], plan.max_samples, plan.max_rounds
            )

        threads = min(numba.config.NUMBA_NUM_THREADS, len(columns))
        if threads > 1 and (stop - first) * self._cost >= THREADED_WORK:
            with ThreadPoolExecutor(threads) as pool:
                (done, samples, rounds), *_ = pool.map(run, columns)
        else:
            (done, samples, rounds), *_ = map(run, columns)
        before, elapsed = self._seconds, time.perf_counter() - started
        self._k, self._seconds = first + done, before + elapsed
        for place, mark in enumerate(mark for mark in marks if mark <= self._k):
            seconds = before + elapsed * (mark - first) / done
            spent = costs[columns[0], place].tolist()
            yield Snapshot(mark, states[:, place].T, spent[0], spent[1], seconds)
        if self._k < stop:
            yield Snapshot(self._k, np.stack([s[0] for s in self._states], axis=1), samples, rounds, self._seconds)
            over_samples = self._counts[columns[0]][kernels.SAMPLES] > plan.max_samples
            raise BudgetSpent("max_samples" if over_samples else "max_rounds")


def _operators(plan: Plan, shared: dict[str, Any], replication: int, counts: Array) -> Any:
    game, streams = plan.game, kernels.no_streams()
    for agent in range(game.agents if plan.noisy else 0):
        kernels.add_stream(streams, stream(plan.seed, replication, agent))
    normals = np.zeros((max(8, NORMALS_AHEAD // game.size), game.size))
    counts[kernels.CURSOR] = len(normals)
    own = {"streams": streams, "normals": normals, "counts": counts, "scratch": np.empty((0, 0)), "calls": 0}
    own |= {name: np.zeros(len(game.limits)) for name in ("totals", "powers")}
    return kernels.make_operators(tuple((shared | own)[name] for name in kernels.FIELDS))


def _shared_fields(plan: Plan) -> dict[str, Any]:
    game, steps, oracle = plan.game, plan.steps, plan.game.oracle
    agents, D = game.agents, game.block_rows.tocoo()
    free = np.full(game.size + agents * len(game.limits), -np.inf)
    fields = {
        "steps": steps.diagonal(), "floor": np.r_[free, np.tile(game.multiplier_floor, agents)],
        "share": np.tile(game.limits / agents, agents), "weight": np.tile(steps.weight, agents),
        "lower": game.local.lower, "upper": game.local.upper, "threshold": steps.gamma * game.local.l1,
        "D_row": D.row, "D_column": D.col, "D_value": D.data, "agent_start": np.r_[0, np.cumsum(game.sizes)],
        **_laplacian_runs(game.graph.laplacian, len(game.limits)),
    }  # fmt: skip
    if isinstance(oracle, Cournot):
        fields |= {
            "family": kernels.COURNOT, "offset": oracle.offset, "deviation": oracle.slope_std[oracle.market],
            "entries": oracle.slope[oracle.market], "column": oracle.market, "row_start": [],
            "exponent": oracle.exponent,
        }  # fmt: skip
    else:
        assert isinstance(oracle, Affine)
        M, is_dense = oracle.M, oracle.M.nnz > game.size**2 / 4
        fields |= {
            "family": kernels.DENSE if is_dense else kernels.AFFINE, "offset": oracle.q, "deviation": oracle.noise,
            "entries": M.toarray().ravel("F") if is_dense else M.data, "column": [] if is_dense else M.indices,
            "row_start": M.indptr, "exponent": 1.0,
        }  # fmt: skip
    return {
        name: value if np.isscalar(value) else np.ascontiguousarray(value, dtype=str(kernels.FIELDS[name].dtype))
        for name, value in fields.items()
    }


def _laplacian_runs(laplacian: Any, width: int) -> dict[str, Array]:
    """The Laplacian as runs of equal entries along its diagonals, in units of a flat (agents, width) array."""
    entries = laplacian.tocoo()
    order = np.lexsort((entries.row, entries.col - entries.row))
    row, column, value = entries.row[order].astype(int), entries.col[order].astype(int), entries.data[order]
    continues = (np.diff(row) == 1) & (np.diff(column) == 1) & (np.diff(value) == 0)
    starts = np.flatnonzero(np.r_[True, ~continues][: len(row)])
    return {
        "run_target": row[starts] * width,
        "run_source": column[starts] * width,
        "run_length": np.diff(np.r_[starts, len(row)]) * width,
        "run_weight": value[starts],
    }
