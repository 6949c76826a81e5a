"""Algorithm 1 learns only what its neighbours send."""

import warnings
from dataclasses import replace

import numpy as np
import pytest

from vgne_bench import Game, InputError, load_game, solve
from vgne_bench.engines.agents import Agents, Transport
from vgne_bench.games.library.families import PAPER_MARKETS
from vgne_bench.planning import make_plan

RING = {(i, j) for i in range(10) for j in range(10) if (i - j) % 10 in (1, 9)}
RIVALS = {(i, j) for i, a in enumerate(PAPER_MARKETS) for j, b in enumerate(PAPER_MARKETS) if i != j and {*a} & {*b}}


class Tapped(Transport):
    def __init__(self):
        super().__init__()
        self.routes = {"u": set(), "mu": set(), "lam": set()}

    def exchange(self, mail):
        for route, message in mail.items():
            for name in message:
                self.routes[name].add(route)
        return super().exchange(mail)


def run(plan, transport=None):
    return next(Agents(plan, transport).advance([plan.iterations], np.array([True]))).x[:, 0]


@pytest.mark.parametrize("method", ["risfbf", "sfbf", "sfb"])
def test_routes_and_counts_on_the_papers_game(method):
    transport = Tapped()
    run(make_plan(load_game("cournot"), method, splitting="paper", iterations=3), transport)
    assert transport.routes == {"u": RIVALS, "mu": RING, "lam": RING}
    actions, duals = sum(len(PAPER_MARKETS[i]) for i, _ in RIVALS), 2 * 7 * len(RING)
    if method == "sfb":
        assert (transport.messages, transport.bytes) == (
            3 * (len(RING | RIVALS) + len(RING)),
            3 * 8 * (actions + duals),
        )
    else:
        assert (transport.messages, transport.bytes) == (3 * 2 * len(RING | RIVALS), 3 * 2 * 8 * (actions + duals))


@pytest.mark.parametrize(("method", "rounds"), [("risfbf", 2), ("sfb", 1)])
def test_on_edges_only_lam_crosses_the_graph(method, rounds):
    transport = Tapped()
    run(make_plan(load_game("cournot"), method, iterations=3), transport)
    assert transport.routes == {"u": RIVALS, "mu": set(), "lam": RING}
    assert transport.messages == 3 * rounds * len(RING | RIVALS)


@pytest.mark.parametrize("splitting", ["paper", "edge"])
@pytest.mark.parametrize("method", ["risfbf", "sfb"])
@pytest.mark.parametrize("name", ["cournot", "river-basin", "oligopoly", "rotation"])
def test_the_numbers_that_a_result_reports_are_those_that_agents_send(name, method, splitting):
    transport, options = Transport(), {"splitting": splitting, "iterations": 3, "tol": 0}
    run(make_plan(load_game(name), method, **options), transport)
    with warnings.catch_warnings(action="ignore"):
        result = solve(load_game(name), method, **options)
    reported = 3 * result.parameters["numbers_sent_per_V"] * (2 if method == "risfbf" else 1)
    assert transport.bytes / 8 == reported


def test_a_coordinator_hears_each_action_once_and_answers_each_agent():
    """Besides the actions that rivals exchange: 22 go in, and the multiplier of each goes back."""
    actions = sum(len(PAPER_MARKETS[i]) for i, _ in RIVALS)
    result = solve(load_game("cournot"), splitting="coordinator", iterations=5, tol=0)
    assert (result.parameters["numbers_sent_per_V"], result.rounds) == (actions + 2 * 22, 10)
    with pytest.raises(InputError, match="no coordinator"):
        solve(load_game("cournot"), splitting="coordinator", engine="agents")


@pytest.mark.parametrize("splitting", ["paper", "edge"])
def test_news_travels_one_edge_per_round(splitting):
    """No side channel: on a chain, a change to agent 0's data is unseen further away than the rounds so far."""
    chain = 2 * np.eye(9) + np.eye(9, k=1) + np.eye(9, k=-1)
    plans = [
        make_plan(
            Game.affine([1] * 9, chain, [q] + [-1] * 8, D=np.ones(9), b=-1, graph="path"),
            splitting=splitting,
            step=0.1,
            iterations=2,
        )
        for q in (-1, -2)
    ]
    plans[1] = replace(plans[1], step_sizes=plans[0].step_sizes)
    changed = (run(plans[0]) != run(plans[1])).reshape(3, 9).any(axis=0)
    assert changed.tolist() == [True] * 4 + [False] * 5  # the change enters after the first of four rounds
