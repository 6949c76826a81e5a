"""Standing Assumption 7. Each statistical assertion raises a false alarm with probability at most 1e-10."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from vgne_bench import RISFBF, Constant, Game, StepRules
from vgne_bench.testing import affine_games, games
from vgne_bench.testing.strategies import rngs
from vgne_bench.verification.lyapunov import trace

from .support import costly, plan_for, splittings

FALSE_ALARM = 1e-10
seeds = st.integers(0, 2**32)


def assert_standard_normal(z):
    """Rows are coordinates and columns are draws. Means are exactly normal and squares exactly chi-squared."""
    chance = FALSE_ALARM / (4 * len(z))
    assert np.abs(z.mean(axis=1)).max() <= stats.norm.isf(chance) / z.shape[1] ** 0.5
    squares = (z**2).sum(axis=1)
    assert stats.chi2.ppf(chance, z.shape[1]) <= squares.min() <= squares.max() <= stats.chi2.isf(chance, z.shape[1])


def assert_independent(z):
    """No two rows are correlated: under independence each correlation has a known beta distribution."""
    correlations, half = np.corrcoef(z)[np.triu_indices(len(z), 1)], z.shape[1] / 2 - 1
    assert np.abs(correlations).max() <= stats.beta.isf(FALSE_ALARM / (2 * len(correlations)), half, half, -1, 2)


@given(games(), seeds, st.sampled_from([1, 7, 10**6]), rngs)
def test_unbiased_with_variance_falling_as_one_over_S(planted, seed, size, rng):
    game, oracle = planted.game, planted.game.oracle
    if oracle.matrix is not None:
        u, deviation = rng.standard_normal(game.size), oracle.noise
    else:
        u = game.local.upper * rng.uniform(0.2, 1, game.size)
        S = (oracle.incidence @ u)[oracle.market]
        deviation = oracle.slope_std[oracle.market] * S ** (oracle.exponent - 1) * (S + oracle.exponent * u)
    sampler, columns = oracle.sampler(seed, 10, game.blocks), np.repeat(u[:, None], 10, axis=1)
    draws = np.hstack([sampler(columns, size, np.array(True)) for _ in range(100)])
    assert_standard_normal((draws - oracle.mean(u[:, None])) / deviation[:, None] * size**0.5)


@costly
@given(seeds, st.integers(1, 6))
def test_a_users_sampler_is_averaged_over_the_batch(seed, size):
    game = Game([1, 1], lambda u: u, lambda u, rng: u + rng.standard_normal(2), lipschitz=1)
    sampler = game.oracle.sampler(seed, 2, game.blocks)
    z = np.stack([sampler(np.ones((2, 2)), size, np.array(True)).ravel() - 1 for _ in range(400)], axis=1) * size**0.5
    assert_standard_normal(z)
    assert_independent(z)


@costly
@given(affine_games(local=["box"]), seeds, splittings)
def test_batches_agents_replications_and_iterations_are_independent(planted, seed, splitting):
    game = planted.game
    run = {"noisy": True, "seed": seed, "replications": 2, "iterations": 600, "batch": Constant(1)}
    plan = plan_for(game, RISFBF(), StepRules(game, splitting).uniform(0.4), splitting, **run)
    path = trace(plan)
    errors = np.vstack(
        [(heard - path.splitting.V(x))[: game.size] for heard, x in ((path.a, path.z), (path.b, path.y))]
    )
    assert_independent(np.vstack([errors[:, offset::4] for offset in range(4)]))  # 2 replications x 2 iterations
