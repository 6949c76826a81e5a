"""The mean of the last half of the iterates, each weighted by its batch size."""

from collections import deque
from collections.abc import Iterator, Sequence

import numpy as np

from .engine import Snapshot

RECORDS_PER_E_FOLD = 32  # default records are 3% apart, and blocks end where they fall
# Each block holds a copy of the state, so a large game gets longer blocks.
LARGE_STATE = 10_000
MERGED_BLOCKS = 8


class TailAverage:
    """Running sums are kept only at the ends of blocks, and the window starts at the last one before half-way.

    The blocks do not depend on when we record, and so neither does the average.
    """

    def __init__(self, iterations: int, state_size: int) -> None:
        ends = [0]
        while ends[-1] < iterations // 2:
            ends.append(ends[-1] + max(1, ends[-1] // RECORDS_PER_E_FOLD))
        self._ends = set(ends[:: MERGED_BLOCKS if state_size > LARGE_STATE else 1])
        self._ends.add(iterations // 2)  # a run to the end averages exactly its last half
        self._sums: deque[tuple] = deque([(0, 0.0, 0.0)])  # (count, total, weight)

    def stops(self, marks: Sequence[int]) -> list[int]:
        """Where the engine must report: at the marks, and at the ends of the blocks on the way."""
        return sorted({*marks, *(end for end in self._ends if self._sums[-1][0] < end < marks[-1])})

    def attach(self, snapshots: Iterator[Snapshot], marks: Sequence[int]) -> Iterator[Snapshot]:
        """The snapshots with their averages, without those that were taken only to end a block."""
        unasked = set(self.stops(marks)).difference(marks)
        for snapshot in snapshots:
            count = snapshot.iterations
            total = snapshot.total
            weight = snapshot.weight
            if count in self._ends and count > self._sums[-1][0]:
                self._sums.append((count, np.array(total), weight))  # a view would keep its whole record alive
            while len(self._sums) > 1 and self._sums[1][0] <= count // 2:
                self._sums.popleft()
            if count in unasked:
                unasked.remove(count)  # if it comes again, a budget ended the run there
            else:
                _, total_before, weight_before = self._sums[0]
                yield snapshot._replace(average=(total - total_before) / (weight - weight_before) if count else None)
            del snapshot, total  # so that a large state is freed before the engine goes on
