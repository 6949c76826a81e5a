"""The mean of the last half of the iterates, each weighted by its batch size."""

from collections import deque
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from ..base.types import Array
from .engine import Snapshot

RECORDS_PER_E_FOLD = 32  # default records are 3% apart, and blocks end where they fall
# Each block holds a copy of the state, so a large game gets longer blocks.
LARGE_STATE = 10_000
MERGED_BLOCKS = 8


class _RunningSum(NamedTuple):
    iterations: int
    before_mu: Array | float
    after_mu: Array | float
    weight: float


class TailAverage:
    """Running sums are kept only at the ends of blocks, and the window starts at the last one before half-way.

    The blocks do not depend on when we record, and so neither does the average. Nothing reports `mu`, which is half of
    a large state, so it is not averaged.
    """

    def __init__(self, iterations: int, state_size: int, mu: slice = slice(0, 0)) -> None:
        ends = [0]
        while ends[-1] < iterations // 2:
            ends.append(ends[-1] + max(1, ends[-1] // RECORDS_PER_E_FOLD))
        self._ends = set(ends[:: MERGED_BLOCKS if state_size > LARGE_STATE else 1])
        self._ends.add(iterations // 2)  # a run to the end averages exactly its last half
        self._sums = deque([_RunningSum(0, 0.0, 0.0, 0.0)])
        self._mu = mu

    def stops(self, marks: Sequence[int]) -> list[int]:
        """Where the engine must report: at the marks, and at the ends of the blocks on the way."""
        reached = self._sums[-1].iterations
        return sorted({*marks, *(end for end in self._ends if reached < end < marks[-1])})

    def attach(self, snapshots: Iterator[Snapshot], marks: Sequence[int]) -> Iterator[Snapshot]:
        """The snapshots with their averages, without those that were taken only to end a block."""
        unasked = set(self.stops(marks)).difference(marks)
        for snapshot in snapshots:
            count = snapshot.iterations
            while len(self._sums) > 1 and self._sums[1].iterations <= count // 2:
                self._sums.popleft()
            if count in self._ends and count > self._sums[-1].iterations:
                self._sums.append(self._running_sum(snapshot))
            if count in unasked:
                unasked.remove(count)  # if it comes again, a budget ended the run there
            elif count == 0:
                yield snapshot
            else:
                yield snapshot._replace(total=None, average=self._average(snapshot))
            del snapshot  # so that a large state is freed before the engine goes on

    def _running_sum(self, snapshot: Snapshot) -> _RunningSum:
        total = snapshot.total
        assert total is not None
        before_mu = total[: self._mu.start].copy()
        after_mu = total[self._mu.stop :].copy()
        return _RunningSum(snapshot.iterations, before_mu, after_mu, snapshot.weight)

    def _average(self, snapshot: Snapshot) -> Array:
        """It takes the place of the snapshot's total, which saves a copy of the state."""
        average = snapshot.total
        assert average is not None
        start = self._sums[0]
        average[: self._mu.start] -= start.before_mu
        average[self._mu.stop :] -= start.after_mu
        average /= snapshot.weight - start.weight
        average[self._mu] = snapshot.x[self._mu]
        return average
