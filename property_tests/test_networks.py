"""Partial information and failing links: the theory, and a dense implementation written from the formulas alone."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from vgne_bench import RISFBF, Constant, Game, StepRules, solve
from vgne_bench.planning import make_plan
from vgne_bench.solver.network import Network
from vgne_bench.solver.splitting import Splitting
from vgne_bench.testing import affine_games, games
from vgne_bench.testing.strategies import rngs
from vgne_bench.verification.lyapunov import Lyapunov, trace

from .support import assert_same, costly, dense_blocks, dense_F, in_domain, iterates, must_reach, reached

on_a_graph = st.sampled_from(["paper", "edge"])


def with_rivals(strategy):
    return strategy.filter(lambda planted: planted.game.agents > 1)


strongly_monotone = with_rivals(affine_games(strongly_monotone=True))


def lifted(game, splitting, gain=None):
    rules = StepRules(game, splitting, information="partial", consensus_gain=gain)
    return Splitting(Network(game, splitting, "partial"), rules.uniform(0.495))


def worst_monotonicity(operators, u):
    """The least eigenvalue of <V(x) - V(p), x - p> as a form in the estimates, for an affine F and p at consensus."""
    network = operators.network
    p = network.with_estimates(u, np.zeros(network.lam.stop - network.mu.start))[:, None]
    positions = network.estimate_positions.ravel()
    moves = np.eye(network.size)[:, positions]
    form = (operators.V(p + moves) - operators.V(p))[positions]
    return np.linalg.eigvalsh(form + form.T)[0] / np.abs(form).max()


@must_reach(needs_the_gain=3)
@given(strongly_monotone, on_a_graph, rngs)
def test_V_is_monotone_against_consensus_at_the_theorems_gain(planted, splitting, rng):
    game = planted.game
    consensus = rng.standard_normal(game.size)
    assert worst_monotonicity(lifted(game, splitting), consensus) > -1e-12
    if worst_monotonicity(lifted(game, splitting, gain=1e-6), consensus) < -1e-6:
        reached("needs_the_gain")


@given(st.integers(2, 5), rngs)
def test_a_function_need_be_strongly_monotone_on_U_only(agents, rng):
    """Estimates far outside the box are projected on it, where F is flat, and still the gain suffices."""
    skew = rng.standard_normal((agents, agents))
    M = np.eye(agents) + skew - skew.T
    operators = lifted(Game([1] * agents, lambda u: M @ u, lower=-1, upper=1), "edge")
    p = operators.network.with_estimates(rng.uniform(-1, 1, agents), np.zeros(0))[:, None]
    agreed = operators.network.with_estimates(rng.uniform(-3, 3, agents), np.zeros(0))[:, None]
    x = in_domain(operators, agreed + rng.standard_normal((len(p), 30)) * np.geomspace(1e-3, 10, 30))
    assert (((operators.V(x) - operators.V(p)) * (x - p)).sum(axis=0) >= 0).all()


@given(with_rivals(games()), on_a_graph, rngs)
def test_an_equilibrium_is_a_zero_only_while_all_estimates_agree(planted, splitting, rng):
    operators = lifted(planted.game, splitting, gain=1.0)

    def natural_residual(x):
        return np.abs(x - operators.J(x - operators.psi_inverse * operators.V(x))).max()

    p = operators.zero(planted.u, planted.multiplier)
    assert_same(operators.network.estimates(p)[..., 0], np.tile(planted.u, (planted.game.agents, 1)))
    assert natural_residual(p) < 1e-10 * (1 + np.abs(p).max())
    others = operators.network.others
    p[rng.integers(others.start, others.stop)] += 1
    assert natural_residual(p) >= 0.29 * operators.psi_inverse.min()  # no edge weighs less than 0.3


@pytest.mark.filterwarnings("ignore::vgne_bench.TheoryWarning")
@costly
@given(with_rivals(affine_games(strongly_monotone=True, local=["box", "free"], rows=["active", "inactive"])))
def test_the_zero_that_a_run_finds_is_the_equilibrium(planted):
    result = solve(planted.game, "anderson", information="partial", exact=True, tol=1e-7)
    assert result.status == "converged"
    np.testing.assert_allclose(result.estimates, np.tile(planted.u, (planted.game.agents, 1)), atol=1e-4)


@given(strongly_monotone, on_a_graph, st.sampled_from([0, 0.1, 0.5]), st.booleans(), rngs)
def test_the_papers_inequality_holds_along_risfbf(planted, splitting, inertia, exact, rng):
    options = {"steps": "theorem", "information": "partial", "iterations": 25, "batch": Constant(1)}
    plan = make_plan(planted.game, RISFBF(inertia), splitting=splitting, exact=exact, **options)
    assert plan.broken_by_network() == []
    start = plan.start.copy()
    for block in (plan.network.u, plan.network.others):
        start[block] = 3 * rng.standard_normal(block.stop - block.start)
    path = trace(replace(plan, start=start))
    proof = Lyapunov(path, path.splitting.zero(planted.u, planted.multiplier))
    assert proof.descent().holds()
    assert proof.positivity().holds()


@must_reach(moved=5)
@given(with_rivals(games()), st.sampled_from(["risfbf", "sfb", "frb"]), st.sampled_from(["full", "partial"]), rngs)
def test_failures_keep_the_sum_of_mu_at_zero(planted, method, information, rng):
    options = {"link_loss": rng.uniform(0.1, 0.9), "seed": int(rng.integers(1000)), "iterations": 20}
    plan = make_plan(planted.game, method, information=information, **options)
    mu = iterates(plan)[plan.network.mu].reshape(*plan.network.dual_shape, 21)
    assert np.abs(mu.sum(axis=0)).max(initial=0) <= 1e-11 * np.abs(mu).max(initial=1)
    if np.ptp(mu, axis=2).max(initial=0) > 1e-6:
        reached("moved")


def dense_risfbf(game, splitting, step, gain, is_up, iterations):
    """On (E, mu, lam), where E has a row per agent. Without a gain, every row is u. `is_up` masks a round's weights."""
    agents, rows = game.agents, len(game.limits)
    own = game.owner == np.arange(agents)[:, None]
    D, _, b = dense_blocks(game, np.ones(rows))
    rounds = iter(range(2 * iterations))

    def split(x):
        E, mu, lam = np.split(x, [own.size, own.size + agents * rows])
        return E.reshape(own.shape), mu, lam

    def V(x):
        E, mu, lam = split(x)
        u = E[own]
        W = game.graph.weights.toarray() * is_up(next(rounds))
        lap = np.diag(W.sum(axis=1)) - W
        big_lap = np.kron(lap, np.eye(rows))
        gradients = np.array([dense_F(game, estimate if gain else u) for estimate in E])
        primal = own * (gradients + D.T @ lam) + (gain or 0) * lap @ E
        K = big_lap if splitting == "paper" else np.eye(len(mu))
        return np.concatenate([primal.ravel(), big_lap @ lam, b + big_lap @ lam - K @ mu - D @ u])

    def J(x):
        E, mu, lam = split(x)
        E = np.where(own, np.clip(E, game.lower, game.upper), E)
        return np.concatenate([E.ravel(), mu, np.maximum(lam, 0)])

    x = before = np.zeros(own.size + 2 * agents * rows)
    for _ in range(iterations):
        z = x + 0.2 * (x - before)
        a = V(z)
        y = J(z - step * a)
        before = x
        x = 0.3 * z + 0.7 * (y - step * (V(y) - a))
    E, mu, lam = split(x)
    return E, np.concatenate([E[own], mu, lam])


boxed = with_rivals(affine_games(local=["box", "free"], rows=["active", "inactive"]))
cournot = with_rivals(games().filter(lambda planted: planted.game.oracle.matrix is None))


@pytest.mark.parametrize(
    ("splitting", "gain", "loss"), [("paper", 2.0, 0), ("edge", 0.5, 0), ("edge", None, 0.4), ("edge", 2.0, 0.4)]
)
@given(st.one_of(boxed, cournot), rngs)
def test_a_dense_implementation_gives_the_same_iterates(splitting, gain, loss, planted, rng):
    game = planted.game
    up = np.triu(rng.random((24, game.agents, game.agents)) >= loss, 1)
    up = (up | up.transpose(0, 2, 1)) & (game.graph.weights.toarray() > 0)
    step = 0.3 / (game.lipschitz + 4 * game.graph.norm + 3)
    options = {"links": lambda t, _: up[t]} if loss else {}
    if gain:
        options |= {"information": "partial", "consensus_gain": gain}
    plan = make_plan(game, RISFBF(Constant(0.2), 0.7), splitting=splitting, step=step, exact=True, **options)
    x = iterates(replace(plan, iterations=12))[:, -1:]

    E, expected = dense_risfbf(game, splitting, step, gain, up.__getitem__, 12)
    assert_same(plan.network.per_agent(x)[:, 0], expected)
    if gain:
        assert_same(plan.network.estimates(x)[..., 0], E)
