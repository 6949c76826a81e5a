"""What one agent knows and computes: its rows of V and J, and the paper's Algorithm 1.

Algorithm 1 is the deliberate second form of RISFBF, kept to be compared with the first. Arrays hold one replication
per column.
"""

from collections.abc import Generator, Iterator, Mapping, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from ..base.streams import BLOCK_CALLS, stream
from ..base.types import Array, Matrix
from ..solver.plan import Plan

Message: TypeAlias = dict[str, Array]  # "u", "mu" or "lam" -> its value
Inbox: TypeAlias = Mapping[int, Message]  # by sender


class Part(NamedTuple):
    """An agent's part of a state."""

    u: Array
    mu: Array
    lam: Array


def stored(matrix: Matrix, row: int) -> list[int]:
    """The columns in which a row of a CSR matrix has entries."""
    return sorted(matrix.indices[matrix.indptr[row] : matrix.indptr[row + 1]].tolist())


class Agent:
    """It copies its own data out of the plan, and learns all else from messages."""

    def __init__(self, plan: Plan, index: int, rivals: list[int]) -> None:
        game = plan.game
        sizes = plan.step_sizes
        block = game.blocks[index]
        self.index = index
        self.gradient = _Gradient(plan, index, rivals)
        self.local = game.local.of_agent(block)
        self.sends_projection = game.oracle.matrix is None  # such an F is evaluated on U, and only this agent knows U_i
        self.D = game.rows[:, block]  # sparse, since a dense product rounds differently for each number of columns
        self.D_T = self.D.T  # SciPy takes longer to transpose it than to apply it
        self.b = game.limits[:, None] / game.agents
        self.floor = game.multiplier_floor[:, None]
        self.on_edges = plan.network.on_edges  # mu then enters lam's update as it is, and is never sent
        neighbours = stored(game.graph.weights, index) if len(game.limits) else []
        self.weights = {j: game.graph.weights[index, j] * sizes.weight[:, None] for j in neighbours}  # w_ij, per row
        self.gamma = sizes.gamma[block, None].copy()
        self.sigma = sizes.sigma[index, :, None].copy()
        self.tau = sizes.tau[index, :, None].copy()

    def message(self, x: Part) -> Message:
        """What the others need for V at x."""
        message = {"u": self.local.project(x.u) if self.sends_projection else x.u, "lam": x.lam}
        if not self.on_edges:
            message["mu"] = x.mu
        return message

    def lam_gap(self, lam: Array, inbox: Inbox) -> Array:
        """This agent's rows of Lap lam."""
        return sum((w * (lam - inbox[j]["lam"]) for j, w in self.weights.items()), 0 * lam)

    def mu_gap(self, mu: Array, inbox: Inbox) -> Array:
        """Its rows of Lap mu, or on edges mu itself."""
        if self.on_edges:
            return mu
        return sum((w * (mu - inbox[j]["mu"]) for j, w in self.weights.items()), 0 * mu)

    def V(self, x: Part, F: Array, inbox: Inbox) -> Part:
        lam_gap = self.lam_gap(x.lam, inbox)
        return Part(F + self.D_T @ x.lam, lam_gap, self.b + lam_gap - self.mu_gap(x.mu, inbox) - self.D @ x.u)

    def J(self, x: Part, scale: float) -> Part:
        return Part(self.local.prox(x.u, scale * self.gamma), x.mu, np.maximum(x.lam, self.floor))

    def coupling(self, x: Part, inbox: Inbox) -> Part:
        return Part(np.zeros_like(x.u), np.zeros_like(x.mu), self.D @ x.u + self.mu_gap(x.mu, inbox))

    def algorithm_1(
        self, now: Part, before: Part, alpha: float, rho: float, batch: int, wanted: Array
    ) -> Generator[Message | Part, Inbox, None]:
        """It yields a message and gets the others', twice, and then yields its next iterate."""
        # (1) Inertia.
        u_in, mu_in, lam_in = (x + alpha * (x - x_before) for x, x_before in zip(now, before, strict=True))

        # (2) Forward and backward.
        inbox = yield self.message(Part(u_in, mu_in, lam_in))
        (F_in,) = self.gradient([inbox], batch, wanted)
        mu_gap_in = self.mu_gap(mu_in, inbox)
        lam_gap_in = self.lam_gap(lam_in, inbox)
        u_md = self.local.prox(u_in - self.gamma * (F_in + self.D_T @ lam_in), self.gamma)
        mu_md = mu_in - self.sigma * lam_gap_in
        lam_md = np.maximum(lam_in + self.tau * (self.D @ u_in - self.b + mu_gap_in - lam_gap_in), self.floor)

        # (3) Forward again, and relaxation.
        inbox = yield self.message(Part(u_md, mu_md, lam_md))
        (F_md,) = self.gradient([inbox], batch, wanted)
        mu_gap_md = self.mu_gap(mu_md, inbox)
        lam_gap_md = self.lam_gap(lam_md, inbox)
        u = u_md + self.gamma * (F_in - F_md + self.D_T @ (lam_in - lam_md))
        mu = mu_md + self.sigma * (lam_gap_in - lam_gap_md)
        lam = lam_md + self.tau * (self.D @ (u_md - u_in) + (mu_gap_md - mu_gap_in) + (lam_gap_in - lam_gap_md))
        yield Part((1 - rho) * u_in + rho * u, (1 - rho) * mu_in + rho * mu, (1 - rho) * lam_in + rho * lam)


class _Gradient:
    """An agent's rows of F, on its own noise."""

    def __init__(self, plan: Plan, index: int, rivals: list[int]) -> None:
        game = plan.game
        self._index = index
        self._heard = sorted([index, *rivals])
        self._block = game.blocks[index]
        variables = np.concatenate([np.arange(game.blocks[j].start, game.blocks[j].stop) for j in self._heard])
        self._own_rows = game.oracle.agent_gradient(self._block, variables)
        self._normals = _normals(plan, index)
        # A user's function cannot be cut up. Each agent calls all of it, on its own copy of the stream.
        if self._own_rows is None:
            self._mean = game.oracle.mean
            self._sampler = game.oracle.sampler(plan.seed, plan.replications, game.blocks) if plan.noisy else None

    def __call__(self, inboxes: Sequence[Inbox], batch: int, wanted: Array) -> list[Array]:
        """On one batch, at one or two points. An inbox holds the agent's own message too."""
        points = [np.concatenate([inbox[j]["u"] for j in self._heard]) for inbox in inboxes]
        if self._own_rows is not None:
            normals = next(self._normals) / batch**0.5
            own = [inbox[self._index]["u"] for inbox in inboxes]
            return [self._own_rows(*actions, normals) for actions in zip(points, own, strict=True)]
        if self._sampler is None:
            values: Sequence[Array] = [self._mean(u) for u in points]
        elif len(points) == 1:
            values = [self._sampler(points[0], batch, wanted)]
        else:
            values = self._sampler.pair(points[0], points[1], batch, wanted)
        return [F[self._block] for F in values]


def _normals(plan: Plan, agent: int) -> Iterator[Array]:
    """The agent's rows of `normal_draws`, or zeros without noise."""
    size = plan.game.sizes[agent]
    streams = [stream(plan.seed, replication, agent) for replication in range(plan.replications)]
    while True:
        ahead = np.stack([rng.standard_normal((BLOCK_CALLS, size)) for rng in streams], axis=2)
        yield from ahead if plan.noisy else np.zeros_like(ahead)
