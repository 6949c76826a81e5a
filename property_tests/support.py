"""Shared set-up for the property tests. The dense model here is written from the paper, not from the solver."""

from collections import Counter
from dataclasses import replace
from functools import lru_cache, wraps

import numpy as np
from hypothesis import settings
from hypothesis import strategies as st

from vgne_bench import Ball, Simplex, StepRules
from vgne_bench.base.linalg import column_norms
from vgne_bench.engines.batched import Batched
from vgne_bench.solver.network import SPLITTINGS, Network
from vgne_bench.solver.plan import Plan
from vgne_bench.solver.schedules import PAPER_BATCH
from vgne_bench.solver.splitting import Splitting
from vgne_bench.verification.inequalities import Inequality, inner

# For tests that run a solver to the end: a quarter as many examples, in every profile.
costly = settings(max_examples=settings.default.max_examples // 4)
step_rules = st.sampled_from(["balanced", "theorem"])
splittings = st.sampled_from(SPLITTINGS)


_reached = Counter()


def reached(branch):
    """Count one pass through a conditional assertion, for `must_reach`."""
    _reached[branch] += 1


def must_reach(**least):
    """Fail a test that called `reached(branch)` fewer times than this, over all its examples. Put it above `@given`."""

    def decorate(test):
        @wraps(test)
        def counted(*arguments, **keywords):
            _reached.clear()
            test(*arguments, **keywords)
            for branch, count in least.items():
                assert _reached[branch] >= count, f"{branch!r} was reached {_reached[branch]} times, and needs {count}"

        return counted

    return decorate


@lru_cache(maxsize=4)
def rules_for(game, splitting):
    """One example's game is measured once, however many methods and plans it serves."""
    return StepRules(game, splitting)


@lru_cache(maxsize=4)
def network_of(game, splitting):
    return Network(game, splitting)


def plan_for(game, method, sizes, splitting="paper", start=0, **changes):
    """A plan without `make_plan`'s checks: a planted game is feasible, and the check would dominate the time."""
    network = network_of(game, splitting)
    first = np.zeros(network.size)
    first[network.u] = start
    run = {"noisy": False, "average": False, "seed": 0, "replications": 1, "start": first, "batch": PAPER_BATCH}
    budgets = {"iterations": 10, "tol": 0.0, "max_samples": 10**18, "max_rounds": 10**18}
    return Plan(
        network=network,
        rules=rules_for(game, splitting),
        method=method,
        step_sizes=sizes,
        step_rule="given",
        **run | budgets | changes,
    )


def sizes_for(game, method, rule, splitting="paper"):
    return method.choose_steps(rules_for(game, splitting), rule)


def any_steps(game, rng, splitting="paper"):
    """Steps from 0.01 to 100, per agent as far as the splitting allows, and a graph weight for each row."""
    step = 10 ** rng.uniform(-2, 2, (3, game.agents))
    shared = {"paper": [], "edge": [1], "coordinator": [1, 2]}[splitting]
    step[shared] = step[shared, :1]
    return replace(rules_for(game, splitting).given(step), weight=10 ** rng.uniform(-1, 1, len(game.limits)), L=np.nan)


def splitting_of(game, sizes, splitting="paper", width=1):
    return Splitting(network_of(game, splitting), sizes, width)


def states(game, rng, count=8, splitting="paper"):
    network = network_of(game, splitting)
    x = rng.standard_normal((network.size, count)) * 10 ** rng.uniform(-1, 1, count)
    if network.on_edges:  # the mu_i sum to 0
        mu = x[network.mu].reshape(*network.dual_shape, count)
        mu -= mu.mean(axis=0)
    return x


def in_domain(splitting, x):
    """Points of dom T."""
    x = x.copy()
    x[splitting.u] = splitting.game.local.project(x[splitting.u])
    x[splitting.lam] = np.abs(x[splitting.lam])
    return x


def iterates(plan, first=None, engine=Batched):
    """X_0, X_1, ... of one replication, in columns."""
    runner = engine(plan)
    if first is not None:
        runner.state = (first,)
    snapshots = runner.advance(range(plan.iterations + 1), np.ones(plan.replications, dtype=bool))
    return np.hstack([snapshot.x for snapshot in snapshots])


def zero_of(planted, sizes, splitting="paper"):
    operators = splitting_of(planted.game, sizes, splitting)
    return operators, operators.zero(planted.u, planted.multiplier)


def dense_blocks(game, weight):
    """The paper's bold D, tensorised Laplacian and stacked b_i."""
    m = len(game.limits)
    D = game.rows.toarray()
    W = game.graph.weights.toarray()
    bold_D = np.zeros((game.agents * m, game.size))
    for i, block in enumerate(game.blocks):
        bold_D[i * m : (i + 1) * m, block] = D[:, block]
    return bold_D, np.kron(np.diag(W.sum(axis=1)) - W, np.diag(weight)), np.tile(game.limits / game.agents, game.agents)


def dense_F(game, u):
    oracle = game.oracle
    if oracle.kind == "affine":
        return oracle.M.toarray() @ u + oracle.q
    present = oracle.production_limit > 0
    sigma = oracle.exponent
    sold = np.zeros(present.shape)
    sold[present] = np.clip(u, 0, oracle.production_limit[present])
    S = sold.sum(axis=0)
    return (oracle.cost - oracle.intercept + oracle.slope * S ** (sigma - 1) * (S + sigma * sold))[present]


def local_cost(game, u):
    """The sum of the g_i at a point of U. The strategies' own prox is that of |u|^2 / 2 on u >= 0."""
    own = [block for block, term in game.local.terms if not isinstance(term, Simplex | Ball)]
    return game.local.l1 @ np.abs(u) + sum(u[block] @ u[block] / 2 for block in own)


def is_in_U(game, u, slack=1e-12):
    inside = (game.local.lower <= u).all() and (u <= game.local.upper).all()
    for block, term in game.local.terms:
        if isinstance(term, Ball):
            inside &= np.linalg.norm(u[block] - term.center) <= term.radius + slack
        else:
            inside &= (u[block] >= 0).all() and (
                not isinstance(term, Simplex) or abs(u[block].sum() - term.total) <= slack
            )
    return inside


def assert_same(x, y, roundings=1e4):
    """Equal but for that many roundings of the largest number involved."""
    assert x.shape == y.shape
    assert np.isfinite(y).all()  # or the bound below would be infinite
    assert np.abs(x - y).max(initial=0) <= roundings * np.finfo(float).eps * max(1, np.abs(y).max(initial=0))


def _terms(x, y, at_x, at_y, constant):
    """The size of what goes into a map's values at two points, given its Lipschitz constant."""
    return column_norms(at_x) + column_norms(at_y) + constant * (column_norms(x) + column_norms(y))


def monotone(x, y, at_x, at_y, constant):
    """0 <= <A(x) - A(y), x - y>."""
    product = inner(at_x - at_y, x - y)
    return Inequality(np.zeros_like(product), product, _terms(x, y, at_x, at_y, constant) * column_norms(x - y))


def lipschitz(x, y, at_x, at_y, constant):
    """|A(x) - A(y)| <= constant |x - y|."""
    return Inequality(column_norms(at_x - at_y), constant * column_norms(x - y), _terms(x, y, at_x, at_y, constant))


def cocoercive(x, y, at_x, at_y, constant):
    """|A(x) - A(y)|^2 <= constant <A(x) - A(y), x - y>. With constant 1, A is firmly nonexpansive."""
    change = at_x - at_y
    scale = _terms(x, y, at_x, at_y, constant) * (constant * column_norms(x - y) + column_norms(change))
    return Inequality(inner(change, change), constant * inner(change, x - y), scale)
