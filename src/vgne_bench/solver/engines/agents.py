"""The agent-by-agent engine: agents learn about each other only through a transport."""

from collections import defaultdict
from collections.abc import Sequence
from typing import TypeAlias

import numpy as np

from ..errors import InputError
from ..inputs import Array
from ..methods import RISFBF, SFB, SFBF, name_of
from ..plan import Plan
from .agent import Triple, Update
from .base import Interpreted
from .partition import interactions, make_agent, stored

Mail: TypeAlias = dict[tuple[int, int], dict[str, Array]]  # (sender, receiver) -> what it carries


class Transport:
    """Carries messages between agents. This one keeps them all in one process."""

    def __init__(self) -> None:
        self.messages = self.bytes = 0

    def resident(self, agents: int) -> Sequence[int]:
        return range(agents)

    def exchange(self, mail: Mail) -> Mail:
        """One round: take what the resident agents send, and return what is addressed to them."""
        self.messages += len(mail)
        self.bytes += sum(value.nbytes for message in mail.values() for value in message.values())
        return mail

    def gather(self, states: list[Triple]) -> list[Triple]:
        """Every agent's state, in order, for a stopping check."""
        return states


class Agents(Interpreted):
    name = "agents"

    def __init__(self, plan: Plan, transport: Transport | None = None) -> None:
        if type(plan.method) not in (RISFBF, SFBF, SFB):
            raise InputError(f"the agents and mpi engines run risfbf, sfbf and sfb, not {name_of(plan.method)}")
        super().__init__(plan)
        self.transport = transport or Transport()
        depends = interactions(plan.game)
        self.agents = [make_agent(plan, i, stored(depends, i)) for i in self.transport.resident(plan.game.agents)]
        needed_by = depends.T.tocsr()
        self._audience = {
            agent.index: {"u": stored(needed_by, agent.index), "mu": list(agent.weights), "lam": list(agent.weights)}
            for agent in self.agents
        }

    def iterate(self, k: int, batch: int, running: Array) -> None:
        method = self.plan.method
        updates: list[Update]
        if isinstance(method, SFB):
            self.meter.charge(batch, 2)
            updates = [agent.forward_backward(batch, running) for agent in self.agents]
        else:
            self.meter.charge(2 * batch, 2)
            alpha, rho = method.coefficients(k, self.plan.steps.L) if isinstance(method, RISFBF) else (0.0, 1.0)
            updates = [agent.forward_backward_forward(alpha, rho, batch, running) for agent in self.agents]
        inboxes = self._round([next(update) for update in updates])
        inboxes = self._round([update.send(inbox) for update, inbox in zip(updates, inboxes, strict=True)])
        for agent, update, inbox in zip(self.agents, updates, inboxes, strict=True):
            try:
                update.send(inbox)
            except StopIteration as finished:
                agent.before, agent.now = agent.now, finished.value

    def _round(self, sent: list[dict[str, Array]]) -> list[dict[int, dict[str, Array]]]:
        mail: Mail = defaultdict(dict)
        for agent, message in zip(self.agents, sent, strict=True):
            for name, value in message.items():
                for receiver in self._audience[agent.index][name]:
                    mail[agent.index, receiver][name] = value
        inboxes: dict[int, dict[int, dict[str, Array]]] = {agent.index: {} for agent in self.agents}
        for (sender, receiver), message in self.transport.exchange(mail).items():
            inboxes[receiver][sender] = message
        return list(inboxes.values())

    def iterate_now(self) -> Array:
        states = self.transport.gather([agent.now for agent in self.agents])
        return np.concatenate([state[part] for part in range(3) for state in states] or [np.empty((0, 0))])
