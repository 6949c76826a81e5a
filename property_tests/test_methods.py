"""What every method must do, and the inequality behind each one's theorem."""

import warnings

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from vgne_bench import Game, TheoryWarning, solve
from vgne_bench.baselines import AGRAAL, FRB, SEG
from vgne_bench.engines.batched import Batched
from vgne_bench.methods import METHODS
from vgne_bench.solver.risfbf import RISFBF
from vgne_bench.solver.sfb import SFB
from vgne_bench.solver.sfbf import SFBF
from vgne_bench.testing import affine_games, agent_steps, cournot_games, games
from vgne_bench.testing.strategies import rngs
from vgne_bench.verification.inequalities import Inequality, inner

from .support import (
    any_steps,
    assert_same,
    costly,
    dense_blocks,
    dense_F,
    in_domain,
    iterates,
    must_reach,
    plan_for,
    reached,
    rules_for,
    sizes_for,
    splittings,
    states,
    step_rules,
)


def run_from(planted, method, steps, name, iterations, choose_first):
    """The engine's own splitting, a zero, and the iterates from `choose_first(splitting, zero)`."""
    plan = plan_for(planted.game, method, steps, name, iterations=iterations)
    engine = Batched(plan)
    splitting = engine.ops._splitting
    p = splitting.zero(planted.u, planted.multiplier)
    return splitting, p, iterates(plan, choose_first(splitting, p), lambda plan: engine)


def path_from_anywhere(planted, method, rule, rng, name="paper"):
    """25 iterates from a random point of dom T, at the method's default steps."""
    steps = sizes_for(planted.game, method, rule, name)
    anywhere = states(planted.game, rng, 1, name)
    return run_from(planted, method, steps, name, 25, lambda splitting, p: in_domain(splitting, anywhere))


def size_of(splitting, p, x):
    """Rounding in a squared distance is about (size of the operands) x (distance)."""
    operands = splitting.norm(p) + splitting.norm(x).max() + splitting.dual_norm(splitting.V(x)).max()
    return operands * (splitting.norm(x - p).max() + 1e-12 * operands)


@given(games(), step_rules, splittings, st.integers(0, 2**32))
def test_risfbf_without_inertia_or_relaxation_is_sfbf(planted, rule, name, seed):
    steps = sizes_for(planted.game, SFBF(), rule, name)
    plain = iterates(plan_for(planted.game, SFBF(), steps, name, noisy=True, seed=seed))
    reduced = iterates(plan_for(planted.game, RISFBF(0, 1), steps, name, noisy=True, seed=seed))
    assert np.array_equal(plain, reduced)


@given(games(), step_rules, splittings)
def test_zeros_are_fixed_points(planted, rule, name):
    for method in (RISFBF(), SFBF(), SFB(), SEG(), FRB(), AGRAAL()):
        steps = sizes_for(planted.game, method, rule, name)
        splitting, p, x = run_from(planted, method, steps, name, 4, lambda splitting, p: p)
        assert splitting.norm(x - p).max() <= 1e-11 * (splitting.norm(p) + splitting.dual_norm(splitting.V(p) + 1))


@must_reach(relabelled=4)
@given(affine_games(local=["box", "l1", "free"]), st.data())
def test_relabelling_agents_changes_nothing(planted, data):
    game = planted.game
    k = game.inequalities
    order = np.array(data.draw(st.permutations(range(game.agents))))
    at = np.concatenate([np.arange(game.size)[game.blocks[i]] for i in order])
    D = game.rows.toarray()[:, at]
    local = game.local
    relabelled = Game.affine(
        game.sizes[order],
        game.oracle.M[at][:, at],
        game.oracle.q[at],
        lower=local.lower[at],
        upper=local.upper[at],
        l1=local.l1[at],
        D=D[:k],
        b=game.limits[:k],
        D_eq=D[k:],
        b_eq=game.limits[k:],
        graph=game.graph.weights[order][:, order],
    )
    method = METHODS[data.draw(st.sampled_from(["risfbf", "sfbf", "sfb", "seg", "frb"]))]()
    duals = game.size + np.arange(game.state_size - game.size).reshape(2, game.agents, -1)[:, order].ravel()
    if (order != np.arange(game.agents)).any():
        reached("relabelled")
    step = data.draw(agent_steps(game.agents))
    rule = data.draw(step_rules)
    given_steps = (rules_for(game, "paper").given(step), rules_for(relabelled, "paper").given(step[:, order]))
    for steps in (
        [sizes_for(g, method, rule) for g in (game, relabelled)],
        [s.times(0.4 / (s.L or 1)) for s in given_steps],
    ):
        x, y = (iterates(plan_for(g, method, s)) for g, s in zip((game, relabelled), steps, strict=True))
        assert_same(x[np.r_[at, duals]], y, roundings=1e8)  # the steps come from eigenvalues of ill-conditioned M


@given(games(), rngs)
def test_sfb_is_its_recurrence(planted, rng):
    game = planted.game
    steps = any_steps(game, rng)
    D, lap, b = dense_blocks(game, steps.weight)
    x = iterates(plan_for(game, SFB(), steps, iterations=1), states(game, rng, 1))
    u, mu, lam = np.split(x[:, 0], [game.size, game.size + len(b)])
    u_next = game.local.prox((u - steps.gamma * (dense_F(game, u) + D.T @ lam))[:, None], steps.gamma[:, None])[:, 0]
    mu_next = mu - steps.sigma.ravel() * (lap @ lam)
    lam_next = lam + steps.tau.ravel() * (D @ (2 * u_next - u) - b + lap @ (2 * mu_next - mu) - lap @ lam)
    floor = np.tile(game.multiplier_floor, game.agents)
    assert_same(x[:, 1], np.r_[u_next, mu_next, np.maximum(lam_next, floor)], roundings=1e7)


@given(
    affine_games(strongly_monotone=True) | cournot_games().filter(lambda c: c.game.oracle.exponent < 3),
    step_rules,
    rngs,
)
def test_sfb_is_fejer_monotone_in_its_own_norm(planted, rule, rng):
    game = planted.game
    splitting, p, x = path_from_anywhere(planted, SFB(), rule, rng)
    steps = splitting.step_sizes
    D, lap, b = dense_blocks(game, steps.weight)
    below = np.vstack([np.zeros((game.size + len(b), game.state_size)), np.hstack([D, lap, 0 * lap])])
    Phi = np.diag(1 / steps.diagonal()) - below - below.T
    squared = inner(x - p, Phi @ (x - p))
    assert Inequality(squared[1:], squared[:-1], size_of(splitting, p, x)).holds()
    # The condition itself, in variables scaled so that Psi = I.
    root = np.sqrt(steps.diagonal())
    scaled = root[:, None] * (Phi - np.pad(lap, (game.size + len(b), 0)) / 2) * root
    scaled[splitting.u, splitting.u] -= (
        game.oracle.inverse_cocoercivity(steps.gamma if rule == "balanced" else 0 * steps.gamma + 1)
        * (np.eye(game.size) if rule == "balanced" else np.diag(steps.gamma))
        / 2
    )
    assert np.linalg.eigvalsh(scaled)[0] > 0
    assert SFB().broken_conditions(rules_for(game, "paper"), steps, None) == []


@given(affine_games(strongly_monotone=True), step_rules, splittings, rngs)
def test_sfb_is_fejer_monotone_on_every_splitting(planted, rule, name, rng):
    splitting, p, x = path_from_anywhere(planted, SFB(), rule, rng, name)
    squared = splitting.norm(x - p) ** 2 - 2 * inner(x - p, splitting.coupling(x - p))
    assert Inequality(squared[1:], squared[:-1], size_of(splitting, p, x)).holds()


@given(games(), step_rules, rngs, splittings)
def test_two_call_methods_approach_every_zero(planted, rule, rng, name):
    """|X_{k+1} - p|^2 <= |X_k - p|^2 - (1 - L^2) |X_k - Y_k|^2."""
    for method in (SFBF(), SEG()):
        splitting, p, x = path_from_anywhere(planted, method, rule, rng, name)
        squared = splitting.norm(x - p) ** 2
        L = splitting.step_sizes.L
        gain = (1 - L**2) * splitting.norm(x - splitting.J(x - splitting.psi_inverse * splitting.V(x))) ** 2
        assert L < 1
        assert Inequality(squared[1:], (squared - gain)[:-1], size_of(splitting, p, x)).holds()


@given(games(), step_rules, rngs)
def test_frb_decreases_malitsky_and_tams_energy(planted, rule, rng):
    splitting, p, x = path_from_anywhere(planted, FRB(), rule, rng)
    before = np.hstack([x[:, :1], x[:, :-1]])
    L = splitting.step_sizes.L
    moved = splitting.norm(x - before) ** 2
    energy = splitting.norm(x - p) ** 2 + 2 * inner(splitting.V(x) - splitting.V(before), p - x) + moved / 2
    assert L < 0.5
    assert Inequality(energy[1:] + (0.5 - L) * moved[1:], energy[:-1], size_of(splitting, p, x)).holds()
    reflected = splitting.J(x - splitting.psi_inverse * (2 * splitting.V(x) - splitting.V(before)))
    assert_same(x[:, 1:], reflected[:, :-1], roundings=1e7)


@must_reach(adapted=30)
@given(games(), rngs, st.sampled_from([0.01, 1, 30]))
def test_agraal_is_malitskys_recurrence_from_any_step(planted, rng, factor):
    game = planted.game
    steps = sizes_for(game, AGRAAL(), "theorem").times(factor)
    splitting, _, x = run_from(planted, AGRAAL(), steps, "paper", 5, lambda splitting, p: states(game, rng, 1))
    v = splitting.psi_inverse * splitting.V(x)
    phi = 1.5
    scale = theta = 1.0
    average = x[:, 1:2]
    assert_same(x[:, 1:2], splitting.J(x[:, :1] - v[:, :1]))
    for k in range(1, 5):
        moved, changed = (splitting.norm(np.diff(a))[k - 1] ** 2 for a in (x, v))
        if changed < 1e-12 * splitting.norm(v)[k] ** 2 + 1e-200:  # the ratio would be rounding over rounding
            return
        reached("adapted")
        before = scale
        scale = min(10 / 9 * before, phi * theta / (4 * before) * moved / changed)
        theta = phi * scale / before
        average = ((phi - 1) * x[:, k : k + 1] + average) / phi
        assert_same(x[:, k + 1 : k + 2], splitting.J(average - scale * v[:, k : k + 1], np.array([scale])), 1e9)


@must_reach(converged=3)
@costly
@given(
    affine_games(strongly_monotone=True, local=["box", "free", "l1"], max_agents=3),
    st.sampled_from(["risfbf", "sfbf", "sfb", "seg", "frb", "agraal"]),
)
def test_converges_to_the_planted_equilibrium(planted, name):
    """Nearly parallel rows make a game arbitrarily slow, so a run that is not done must at least be much closer."""
    with warnings.catch_warnings():
        warnings.simplefilter("error", TheoryWarning)
        result = solve(planted.game, name, exact=True, tol=1e-5, iterations=2500, engine="numpy", equilibrium=planted.u)
    distance = result.history["distance"]
    if result.status == "converged":
        reached("converged")
        assert distance[-1] <= 5e-3
    else:
        assert result.status == "max_iterations"
        assert distance[-1] <= 0.5 * distance.max()


@given(affine_games(local=["box", "l1", "free"]), st.sampled_from(["risfbf", "sfbf", "sfb", "seg", "frb"]), rngs)
def test_balanced_iterates_do_not_depend_on_units(planted, name, rng):
    game = planted.game
    k = game.inequalities
    method = METHODS[name]()
    # Powers of 2, which change no rounding.
    cost = 2.0 ** (2 * rng.integers(-5, 6))
    row = 2.0 ** rng.integers(-10, 11, len(game.limits))
    D = row[:, None] * game.rows.toarray()
    b = row * game.limits
    local = game.local
    rescaled = Game.affine(
        game.sizes,
        cost * game.oracle.M,
        cost * game.oracle.q,
        lower=local.lower,
        upper=local.upper,
        l1=cost * local.l1,
        D=D[:k],
        b=b[:k],
        D_eq=D[k:],
        b_eq=b[k:],
        graph=game.graph.weights,
    )
    x, y = (iterates(plan_for(g, method, sizes_for(g, method, "balanced"))) for g in (game, rescaled))
    assert_same(x[: game.size], y[: game.size], roundings=1e8)
