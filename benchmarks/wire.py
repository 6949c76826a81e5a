"""What MPI itself carries per iteration on the paper's game. Run it as `mpiexec -n P python -m benchmarks.wire`."""

from typing import Any

import numpy as np
from mpi4py import MPI

from vgne_bench import load_game
from vgne_bench.engines.agents import Agents
from vgne_bench.engines.mpi import RankTransport
from vgne_bench.planning import make_plan

ITERATIONS = 100


class Counting(MPI.Intracomm):
    sent = np.zeros(2)  # messages and bytes

    def isend(self, content: Any, peer: int) -> Any:
        self.sent += (1, len(MPI.pickle.dumps(content)))
        return super().isend(content, peer)


if __name__ == "__main__":
    plan = make_plan(load_game("cournot"))
    comm = Counting(MPI.COMM_WORLD)
    list(Agents(plan, RankTransport(plan, comm)).advance([ITERATIONS], np.array([True])))
    messages, size = comm.allreduce(comm.sent) / ITERATIONS
    if comm.rank == 0:
        print(f"{comm.size} ranks: {messages:.0f} MPI messages and {size:,.0f} bytes per iteration")
