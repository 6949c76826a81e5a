"""One counterexample for each line of docs/errata.md: the printed form fails, and the corrected one holds."""

from dataclasses import replace

import numpy as np
import pytest

from vgne_bench import Constant, Game, InputError, StepRules, TheoryWarning, load_game, solve
from vgne_bench.engines.agents import Agents, Transport
from vgne_bench.planning import make_plan
from vgne_bench.solver.risfbf import RISFBF
from vgne_bench.solver.schedules import theorem_relaxation
from vgne_bench.verification.lyapunov import Lyapunov, trace

from .support import dense_blocks, iterates, monotone

ROTATION = Game.affine([1, 1], [[0, 1], [-1, 0]], [0, 0])


def proof_along(game, resume=None, **options):
    path = trace(make_plan(game, **options), resume)
    return Lyapunov(path, np.zeros((game.state_size, 1)))


def test_theorem_1_must_bound_the_largest_step():
    bound = 0.99 / (2 * StepRules(ROTATION).given(1).L)
    step = 20
    assert 1 / step < bound  # lambda_min(Psi), as printed
    with pytest.warns(TheoryWarning, match="step condition"):
        assert solve(ROTATION, step=step, start=[1, 0], iterations=5000, engine="numpy").status == "diverged"
    assert solve(ROTATION, step=bound, start=[1, 0], engine="numpy").status == "converged"


def test_theorem_1_needs_non_decreasing_inertia():
    def descent_holds(inertia):
        game = Game.affine([1], [[1]], [0])
        return proof_along(game, inertia=inertia, step=0.01, start=1, iterations=20).descent().holds()

    assert not descent_holds(lambda k: 0.5 if k % 2 else 0.01)
    assert descent_holds(lambda k: 0.5 if k > 5 else 0.01)


def algorithm_1(game, x, x_before, alpha, rho, s, misprint):
    """One iteration as typeset, on stacked variables. Only `misprint` is kept; the rest is corrected."""
    D, lap, b = dense_blocks(game, np.ones(1))
    cuts = [game.size, game.size + len(b)]
    F = game.pseudogradient
    u, mu, lam = np.split(x + alpha * (x - x_before), cuts)
    u_md = u - s * (F(u) + D.T @ (np.split(x, cuts)[2] if misprint == "lam_k in u" else lam))
    lam_md = np.maximum(lam + s * (D @ u - b + lap @ mu - lap @ lam), 0)
    mu_md = mu + s * (game.graph.weights @ lam - game.graph.degrees * (lam_md if misprint == "lam_md in mu" else lam))
    D_sign, mu_sign = (-1 if misprint == name else 1 for name in ("sign of D", "sign of mu"))
    forward = np.r_[
        u_md + s * (F(u) - F(u_md) + D.T @ (lam - lam_md)),
        mu_md + s * lap @ (lam - lam_md),
        lam_md + s * (D_sign * D @ (u_md - u) + mu_sign * lap @ (mu_md - mu) + lap @ (lam - lam_md)),
    ]
    return (1 - rho) * np.r_[u, mu, lam] + rho * forward


@pytest.mark.parametrize("misprint", ["lam_k in u", "lam_md in mu", "sign of D", "sign of mu"])
def test_algorithm_1_as_printed_is_not_the_compact_form(misprint):
    game = load_game("two-targets")
    x, x_before = np.array([[1, 2, 0, 1, 3, 1], [0, 1, 1, 0, 1, 2.0]])
    plan = make_plan(game, exact=True, step=0.05, inertia=Constant(0.3), relaxation=0.5, iterations=1)
    compact = trace(plan, (1, x[:, None], x_before[:, None])).x_next[:, 0]
    assert np.abs(algorithm_1(game, x, x_before, 0.3, 0.5, 0.05, misprint) - compact).max() > 1e-3
    assert np.abs(algorithm_1(game, x, x_before, 0.3, 0.5, 0.05, None) - compact).max() < 1e-14


def test_the_residual_needs_the_psi_norm():
    proof = proof_along(Game.affine([1], [[0.01]], [0]), step=40, start=1, iterations=1)
    lemma = proof.residual_lemma()
    path = proof.path
    assert not lemma._replace(left=((path.z - path.y) ** 2 / 2)[0]).holds()  # without noise, r = |Z - Y|
    assert lemma.holds()


def test_delta_M_needs_the_inverse_psi_norm():
    game = Game.affine([1], [[0.01]], [0], noise=1)
    proof = proof_along(game, step=40, iterations=1, replications=200)
    descent = proof.descent()
    rho = proof.path.rho
    printed = 2.99 * rho / 1.4 * ((proof.W - proof.U) ** 2)[0] + 0.01 * rho * 40 * (proof.U**2)[0]
    assert not descent._replace(right=descent.right - proof.variance + printed).holds()
    assert descent.holds()


def test_the_coefficient_in_delta_vanishes_at_the_largest_inertia():
    proof = proof_along(ROTATION, inertia=Constant(0.3), start=[1, 0], iterations=2)
    assert np.abs(proof.damping).max() < 1e-14
    assert proof_along(ROTATION, inertia=0.3, start=[1, 0], iterations=2).damping.min() > 0.1


def test_the_price_must_fall_with_supply():
    game = Game.cournot([[2]], [[10]], [5], 400, 0.02, 0, 1.2)
    u = np.array([[1.0]])
    v = np.array([[2.0]])
    printed = [2 - 400 - 0.02 * 2.2 * w**1.2 for w in (u, v)]  # the derivative of 2w - (400 + 0.02 w^1.2) w
    assert not monotone(u, v, *printed, 1).holds()
    assert monotone(u, v, game.oracle.mean(u), game.oracle.mean(v), 1).holds()


def test_F_must_be_evaluated_on_U():
    game = Game.cournot([[500]], [[10]], [5], 400, 0.02, 0, 1.2)
    path = trace(make_plan(game, steps="theorem", start=1, iterations=10, inertia=0.5))
    with np.errstate(invalid="ignore"):
        assert np.isnan(path.z[0] ** 1.2).any()
    assert np.isfinite(path.a).all()


def test_sfbf_is_relaxation_one_not_zero():
    plan = make_plan(ROTATION, step_factor=1 / 0.95, start=[1, 0], iterations=20, inertia=0, relaxation=1)
    assert (iterates(replace(plan, method=RISFBF(0, Constant(0)))).T == [1, 0]).all()
    assert np.linalg.norm(iterates(plan)[:, -1]) < 0.5
    assert theorem_relaxation(0, 0, plan.step_sizes.L) == pytest.approx(1)
    with pytest.raises(InputError, match="relaxation"):
        solve(ROTATION, relaxation=0)


def test_actions_are_sent_too():
    class DualsOnly(Transport):
        def exchange(self, mail):
            return {route: {k: v for k, v in message.items() if k != "u"} for route, message in mail.items()}

    plan = make_plan(load_game("harker"), exact=True, iterations=3)
    with pytest.raises(KeyError):
        iterates(plan, engine=lambda plan: Agents(plan, DualsOnly()))
    assert np.abs(iterates(plan, engine=Agents) - iterates(plan)).max() < 1e-12
