"""Random streams. A draw depends on the seed, the replication and the agent, and on nothing else."""

from collections.abc import Iterator, Sequence

import numpy as np

from .inputs import Array

BLOCK_NUMBERS = 2**20
BLOCK_CALLS = 256


def stream(seed: int, *key: int) -> np.random.Generator:
    return np.random.Generator(np.random.SFC64(np.random.SeedSequence(seed, spawn_key=key)))


def normal_draws(seed: int, replications: int, blocks: Sequence[slice]) -> Iterator[Array]:
    """Standard normals of shape (variables, replications), one array per oracle call.

    They are drawn many calls ahead, which gives the same numbers as drawing them call by call.
    """
    streams = [(r, block, stream(seed, r, i)) for r in range(replications) for i, block in enumerate(blocks)]
    size = blocks[-1].stop
    calls = min(BLOCK_CALLS, max(1, BLOCK_NUMBERS // (size * replications)))
    while True:
        ahead = np.empty((size, replications, calls))  # filled along its last axis, which is the long one
        for r, block, rng in streams:
            ahead[block, r] = rng.standard_normal((calls, block.stop - block.start)).T
        yield from np.ascontiguousarray(ahead.transpose(2, 0, 1))
