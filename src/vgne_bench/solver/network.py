"""Who holds which part of the state x = (u, mu, lam), and what the agents send each other.

With partial information the state has a fourth part: each agent's estimates of the other agents' actions.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..base.types import Array
from ..games.game import Game
from ..games.graph import Graph

SPLITTINGS = ("paper", "edge", "coordinator")
INFORMATION = ("full", "partial")


class Traffic(NamedTuple):
    """How many numbers all agents send together."""

    per_V: int
    per_coupling: int
    per_edge: int  # the part of `per_V` that each edge of the graph carries, both ways together
    per_sum: int  # to add up one number over the network, and to spread the result


class Network:
    """The layout of the state in a splitting, and the graph that ties the copies of the multiplier together."""

    def __init__(self, game: Game, splitting: str, information: str = "full") -> None:
        self.game = game
        self.splitting = splitting
        self.on_edges = splitting == "edge"
        self.partial = information == "partial"
        if splitting == "coordinator":
            self.holders = 1
            self.graph = Graph("path", 1)
            self.D = game.rows
        else:
            self.holders = game.agents
            self.graph = game.graph
            self.D = game.block_rows

        self.dual_shape = (self.holders, len(game.limits))
        duals = self.holders * len(game.limits)
        estimates = (game.agents - 1) * game.size if self.partial else 0
        self.u = slice(0, game.size)
        self.mu = slice(self.u.stop, self.u.stop + duals)
        self.lam = slice(self.mu.stop, self.mu.stop + duals)
        self.others = slice(self.lam.stop, self.lam.stop + estimates)
        self.size = self.others.stop

    @cached_property
    def estimate_positions(self) -> Array:
        """Where the state keeps agent i's estimate of variable j. Its estimate of its own action is that action."""
        agent, variable = np.indices((self.game.agents, self.game.size), sparse=True)
        owner = self.game.owner
        rank_among_others = agent - (agent > owner)
        return np.where(agent == owner, variable, self.others.start + rank_among_others * self.game.size + variable)

    def estimates(self, x: Array) -> Array:
        """Each agent's estimate of u, with shape (agents, variables, columns)."""
        return x[self.estimate_positions]

    def with_estimates(self, u: Array, duals: Array) -> Array:
        """The flat state in which every estimate of u is right."""
        copies = self.game.agents - 1 if self.partial else 0
        return np.concatenate([u, duals, np.tile(u, copies)])

    def state_at(self, u: Array, multiplier: Array, weight: Array | float = 1.0) -> Array:
        """The flat state whose holders agree and share the slack evenly. At an equilibrium, a zero (Proposition 1)."""
        slack = self.game.limits / self.holders - (self.D @ u).reshape(self.dual_shape)
        mu = slack - slack.mean(axis=0)
        if not self.on_edges and mu.any():
            mu = self.graph.solver()(mu) / weight
        return self.with_estimates(u, np.concatenate([mu.ravel(), np.tile(multiplier, self.holders)]))

    def per_agent(self, x: Array) -> Array:
        """(u, mu, lam) in the paper's layout, where every agent has a copy of the duals."""
        copies = (self.game.agents // self.holders, 1)
        return np.concatenate([x[self.u], np.tile(x[self.mu], copies), np.tile(x[self.lam], copies)])

    @cached_property
    def rounds_for_a_sum(self) -> int:
        """To a coordinator and back, or across the graph."""
        return 2 if self.splitting == "coordinator" else self.graph.diameter

    @cached_property
    def traffic(self) -> Traffic:
        game = self.game
        # With full information, actions go straight to the agents whose costs depend on them.
        actions = 0 if self.partial else game.actions_sent
        if self.splitting == "coordinator":
            # D_i u_i goes in and lam comes back, for the rows that agent i is in.
            duals = 2 * int(np.count_nonzero(np.diff(game.block_rows.indptr)))
            return Traffic(per_V=actions + duals, per_coupling=duals, per_edge=0, per_sum=2 * game.agents)

        lam = len(game.limits)
        mu = 0 if self.on_edges else lam
        estimates = game.size if self.partial else 0
        edges = self.graph.weights.nnz // 2
        per_edge = 2 * (lam + mu + estimates)
        return Traffic(
            per_V=actions + edges * per_edge,
            per_coupling=edges * 2 * mu,
            per_edge=per_edge,
            per_sum=2 * (game.agents - 1),  # up a spanning tree, and down again
        )
