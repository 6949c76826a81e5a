"""Algorithm 1 learns only what its neighbours send."""

from dataclasses import replace

import numpy as np
import pytest

from vgne_bench import RISFBF, Game, InputError, Method, load_game, solve
from vgne_bench.engines import make_engine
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
    actions = sum(len(PAPER_MARKETS[i]) for i, _ in RIVALS)
    duals = 2 * 7 * len(RING)
    if method == "sfb":  # one round for V, and one in which only mu is sent
        assert transport.messages == 3 * (len(RING | RIVALS) + len(RING))
        assert transport.bytes == 3 * 8 * (actions + duals + duals // 2)
    else:
        assert transport.messages == 3 * 2 * len(RING | RIVALS)
        assert transport.bytes == 3 * 2 * 8 * (actions + duals)


@pytest.mark.parametrize(("method", "rounds"), [("risfbf", 2), ("sfb", 1)])
def test_on_edges_only_lam_crosses_the_graph(method, rounds):
    transport = Tapped()
    run(make_plan(load_game("cournot"), method, iterations=3), transport)
    assert transport.routes == {"u": RIVALS, "mu": set(), "lam": RING}
    assert transport.messages == 3 * rounds * len(RING | RIVALS)


@pytest.mark.parametrize("splitting", ["paper", "edge"])
@pytest.mark.parametrize("method", ["risfbf", "sfb", "vreg"])
@pytest.mark.parametrize("name", ["cournot", "river-basin", "oligopoly", "rotation"])
def test_the_numbers_that_an_engine_reports_are_those_that_agents_send(name, method, splitting):
    plan = make_plan(load_game(name), method, splitting=splitting, iterations=3)
    transport = Transport()
    run(plan, transport)
    (reported,) = make_engine("auto", plan).advance([3], np.array([True]))
    assert transport.bytes / 8 == reported.numbers_sent > 0


class StartsAfterAStep(RISFBF):
    def init(self, ops, x):
        return ops.J(x - ops.step * ops.V(x)), x


class SameSample(Method):
    def step(self, ops, state, k):
        (x,) = state
        at_x, at_y = ops.V_pair(x, ops.J(x - ops.step * ops.V(x)), batch=1 + k % 3)
        return (ops.J(x - ops.step * (at_x + at_y) / 2),)


@pytest.mark.parametrize("method", [StartsAfterAStep, SameSample])
def test_agents_run_a_users_method_on_a_users_game(method):
    game = Game([1, 2], lambda u: u - 1, lambda u, rng: u - rng.normal(1, 1, 3), lipschitz=1, D=[1, 1, 1], b=1)
    plan = make_plan(game, method, iterations=9, batch=2)
    (expected,) = make_engine("numpy", plan).advance([9], np.array([True]))
    np.testing.assert_allclose(run(plan), expected.x[:, 0], atol=1e-12)


class NormalizesLate(Method):
    def step(self, ops, state, k):
        move = ops.step * ops.V(state[0])
        return (ops.J(state[0] - (move if k < 3 else move / np.abs(move).max())),)


def test_agents_refuse_a_step_that_is_not_local(monkeypatch):
    with pytest.raises(InputError, match=r"cannot run agraal: it .*; use engine 'numpy'"):
        solve(load_game("harker"), "agraal", exact=True, engine="agents")
    monkeypatch.setattr("vgne_bench.engines.agents.TRACED_AT_ONCE", 3)
    result = solve(load_game("harker"), NormalizesLate, engine="agents")
    assert (result.status, result.iterations) == ("failed", 3)
    assert "cannot run NormalizesLate" in result.reason


@pytest.mark.parametrize("engine", ["numba", "agents"])
@pytest.mark.parametrize(("option", "value"), [("information", "partial"), ("link_loss", 0.1)])
def test_what_only_numpy_can_run_is_refused_elsewhere(engine, option, value):
    plan = make_plan(load_game("harker"), **{option: value})
    with pytest.raises(InputError, match="the NumPy engine; use engine 'numpy'"):
        make_engine(engine, plan)
    assert "the NumPy engine" in make_engine("auto", plan).parameters["not_compiled"]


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
