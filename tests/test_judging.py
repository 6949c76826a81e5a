"""The judge on ordinary games whose KKT equations lose their terms, and what judging may cost."""

import re
import time
from functools import partial

import numpy as np
import pytest
from scipy import sparse
from scipy.linalg import block_diag

from vgne_bench import Ball, Game, Polyhedron, Simplex, load_game, solve, verify
from vgne_bench.base import stages
from vgne_bench.games.feasibility import infeasibility
from vgne_bench.planning import make_plan
from vgne_bench.reference import projection
from vgne_bench.reference.equilibrium import equilibrium
from vgne_bench.solver.record import Ending
from vgne_bench.stopping.gain import least_monotone_gain
from vgne_bench.stopping.judge import Judge
from vgne_bench.stopping.wording import sentence
from vgne_bench.verification import sampling
from vgne_bench.verification.verify import _check_equilibrium
from vgne_bench.verification.windows import Window

pytestmark = pytest.mark.filterwarnings("ignore::vgne_bench.TheoryWarning")

inf = np.inf


def two_towns(size=1.0, curvature=(0.2, 0.4), toll=0.0):
    """Two suppliers, and a link that carries `size` times its variable: at most 40, either way."""
    rows = {"D": [[0, 0, size], [0, 0, -size]], "b": [40, 40], "D_eq": [[1, 0, -size], [0, 1, size]], "b_eq": [0, 70]}
    bounds = {"lower": [0, 0, -inf], "upper": [90, 90, inf]}
    return Game.affine([1, 1, 1], np.diag([*curvature, 0]), [12, 25, toll * size], **rows, **bounds)


def followers():
    """Only the first variable has a cost. The others copy it, so every multiplier is 0."""
    copies = np.eye(3, 4) - np.eye(3, 4, 1)
    return Game.affine([1] * 4, np.diag([1, 0, 0, 0]), [-3, 0, 0, 0], D_eq=copies, b_eq=[0, 0, 0])


def long_lever():
    rows = {"D_eq": [[1, -1, 1, 0], [1000, 1000, 0, 1]], "b_eq": [500, 2]}
    return Game.affine([1, 1, 2], np.eye(4), np.zeros(4), lower=[-1, -1, -inf, -inf], upper=[1, 1, inf, inf], **rows)


def judged(game, path, lam=(), k=1000):
    """The ending of a run that goes through these actions, with these multipliers, and then runs out of rounds."""
    plan = make_plan(game)
    judge = Judge(plan)
    x = plan.first_state(len(path))
    x[plan.network.u] = np.transpose(path)
    x[plan.network.lam] = np.c_[np.ravel(lam)]
    with np.errstate(all="ignore"):
        _, endings = judge.assess(x, np.zeros(len(path), int), np.linspace(0, k, len(path) + 1)[1:].astype(int))
        return endings[min(endings)] if endings else judge.out_of_budget(Ending("max_rounds", ""), x[:, -1], 0, 999)


@pytest.mark.parametrize("toll", [0, 1e-7])
def test_rounding_in_the_multiplier_of_a_slack_row_on_a_costless_variable(toll):
    lam = np.tile([17.0 - toll, 0, -20, -37], (3, 1))
    lam[0, 1] = 1e-12
    assert judged(two_towns(toll=toll), [[40, 30, 40]], lam).status == "converged"
    lam[0, 1] = 1e-2
    assert judged(two_towns(toll=toll), [[40, 30, 40]], lam).status == "max_rounds"


def test_a_chain_of_costless_variables_whose_multipliers_vanish():
    assert judged(followers(), [[3] * 4], np.full(12, 1e-15)).status == "converged"
    assert judged(followers(), [[3] * 4], np.full(12, 1e-3)).status == "max_rounds"
    result = solve(followers(), "reference")
    assert (result.status, result.u.tolist()) == ("converged", pytest.approx([3] * 4))


@pytest.mark.parametrize("size", [1e-6, 5000, 1e7])
def test_the_reference_and_verify_find_an_equilibrium_whatever_a_costless_variables_unit(size):
    game = two_towns(size, curvature=(0, 0))
    result = solve(game, "reference")
    assert (result.status, result.u.tolist()) == ("converged", pytest.approx([40, 30, 40 / size]))
    assert verify(game).passed


def test_units_do_not_make_a_game_infeasible():
    rows = {"D_eq": [[1e5, 1e-5]], "lower": 0, "upper": [1e-5, 1e5]}
    assert infeasibility(Game.affine([1, 1], np.eye(2), [0, 0], b_eq=[1.9], **rows)) is None
    assert infeasibility(Game.affine([1, 1], np.eye(2), [0, 0], b_eq=[2.1], **rows)) is not None


def test_a_long_run_on_variables_without_bounds_needs_only_the_promised_accuracy():
    M = np.array([[1, 0.9993], [0.9993, 1]])
    valley = Game.affine([1, 1], M, -M @ [1, 2])
    assert judged(valley, [[1 + 5e-7, 2 - 5e-7]], k=20_000).status == "converged"
    assert judged(valley, [[1 + 5e-6, 2 - 5e-6]], k=20_000).status == "max_rounds"


def test_a_failed_search_does_not_deny_an_equilibrium():
    """F jumps over 0, so Newton's method fails, and nothing pushes u away for ever."""
    game = Game([1], lambda u: u + np.where(u > 0, 1, -1))
    found = equilibrium(game, persist=False)
    check = _check_equilibrium(found, U_is_bounded=False)
    assert check.evidence == "note"
    assert check.detail.startswith("the search for an equilibrium failed")
    assert "no equilibrium" not in sentence(found.failure) + check.detail


def test_a_tolerance_is_offered_only_if_each_variable_is_near_by_its_own_size():
    answer = solve(long_lever(), "reference")
    lam = np.tile(answer.multiplier, 3)
    along = np.array([0, -1e-3, -1e-3, 1])
    assert "accept" in judged(long_lever(), [answer.u + 1e-3 * along], lam).reason
    assert "accept" not in judged(long_lever(), [answer.u - 0.49 * along], lam).reason


def test_no_tolerance_is_offered_that_an_earlier_and_far_record_met():
    M = np.array([[1, 0.9999], [0.9999, 1]])
    valley = Game.affine([1, 1], M, -M @ [9, 1], lower=0, upper=10)
    assert "accept" in judged(valley, [[0, 0], [9.001, 1]]).reason
    assert "accept" not in judged(valley, [[5, 5], [9.001, 1]]).reason


SKEW = Game.affine([1, 1], [[1, 5], [-5, 1]], [-1, 1])


@pytest.mark.parametrize(
    ("game", "options"),
    [
        (SKEW, {"iterations": 2500}),
        (load_game("river-basin"), {"iterations": 800, "exact": True, "consensus_gain": 1e-6}),
    ],
)
def test_the_advised_consensus_gain_works(game, options):
    options = options | {"information": "partial"}
    reason = solve(game, "sfbf", **options).reason
    gain = float(re.search(r"consensus_gain=(\S+) \(--consensus-gain \1\)", reason)[1])
    assert solve(game, "sfbf", **options | {"consensus_gain": gain}).status == "converged"


def test_the_least_gain_is_where_V_turns_monotone():
    rng = np.random.default_rng(0)
    A = rng.normal(size=(6, 6))
    M = np.eye(6) + A - A.T
    game = Game.affine([1, 2, 1, 2], M, np.zeros(6), graph="path")
    own_rows = block_diag(*(M * (game.owner == agent)[:, None] for agent in range(4)))

    def least_eigenvalue(gain):
        V = own_rows + gain * np.kron(game.graph.laplacian.toarray(), np.eye(6))
        return np.linalg.eigvalsh(V + V.T)[0]

    gain = least_monotone_gain(game, M)
    assert least_eigenvalue(0.99 * gain) < 0 < least_eigenvalue(1.01 * gain)
    assert least_monotone_gain(game, A - A.T) is None


@pytest.mark.parametrize("top", [1.2, 1e4, inf])
@pytest.mark.parametrize("method", ["risfbf", "reference"])
def test_a_users_prox_is_asked_only_about_moderate_points(method, top):
    def project(v, step):
        asked.append(np.abs(v).max())
        return v.clip(0, top)

    asked = []
    game = Game([2, 1], lambda u: u + u.sum() - 20, local=[project, None])
    assert solve(game, method).status == "converged"
    assert max(asked) < min(1e7, 1000 * top)
    assert game.local.bounding_box()[1].tolist() == [top, top, inf]


def test_a_prox_that_fails_far_out_is_not_blamed():
    game = Game([2], lambda u: u - [1, -1], local=[lambda v, step: v.clip(0) if np.abs(v).max() < 1e4 else None])
    assert solve(game, steps="theorem").status == "converged"


@pytest.mark.parametrize("bias", [0, 0.1])
def test_a_fixed_variables_draws_are_not_compared_with_differenced_costs(bias, monkeypatch):
    monkeypatch.setattr(sampling, "CLOSE_DRAWS", 200)
    monkeypatch.setattr(sampling, "SCREENED_POINTS", 10)

    def sample_mean(u, rng, size):
        return u + u.sum() - 4 + bias + 0.1 * rng.normal(size=2) / size**0.5

    costs = [lambda u: u[0] * (u.sum() - 4), lambda u: u[1] * (u.sum() - 4)]
    game = Game.from_costs([1, 1], costs, lower=0, upper=[10, 0], sample_mean=sample_mean).fresh()
    with np.errstate(all="ignore"):
        unbiased, _ = sampling.check_noise(game, Window(game.local, np.random.default_rng(0)), lambda: None, 0)
    assert (unbiased.passed, unbiased.evidence == "skipped") == (bias == 0, False)


def test_judging_a_python_function_takes_fewer_values_than_a_few_jacobians():
    def F(u):
        calls.append(u)
        return 2 * u + np.r_[u[50:], -u[:50]] - 3 + 0.1 * u**3

    calls = []
    plan = make_plan(Game([50, 50], F, lower=-2, upper=2))
    calls.clear()
    Judge(plan).assess(plan.first_state(1), np.zeros(1, int), np.zeros(1, int))
    assert len(calls) < 500


def test_a_callback_gets_views_of_one_history_and_the_result_a_copy():
    seen = []
    options = {"iterations": 40, "tol": 0, "record_every": 1, "replications": 2, "trajectory": True, "engine": "numpy"}
    result = solve(load_game("cournot"), callback=seen.append, **options)
    for name, part in (("residual", "history"), ("u", "trajectory")):
        early, late, whole = (getattr(each, part)[name] for each in (seen[35], seen[38], result))
        assert np.shares_memory(early, late)
        np.testing.assert_array_equal(early, whole[:, :36])
        assert (whole.flags.writeable, early.flags.writeable) == (True, False)


def test_the_projection_is_exact_on_a_feasible_set_without_interior():
    """The line meets the disc in a segment, and the inequality leaves only its end."""
    game = Game.affine([2], np.eye(2), [0, 0], local=[Ball(1)], D=[[0, 1]], b=[-0.8], D_eq=[[1, 0]], b_eq=[0.6])
    rng = np.random.default_rng(0)
    u = projection.projector(game)(3 * rng.normal(size=(2, 20)), rng.normal(size=(2, 20)))
    assert np.abs(u - [[0.6], [-0.8]]).max() <= 1e-9


def test_records_on_polyhedra_are_spaced_as_on_a_box_and_need_no_slow_projection(monkeypatch):
    monkeypatch.setattr(projection, "by_newton", None)
    rng = np.random.default_rng(0)
    local = [Polyhedron(D_eq=np.ones((1, 10)), b_eq=[1], lower=0)] + [Simplex()] * 44
    rows = {"D": np.abs(rng.normal(size=(4, 450))), "b": np.full(4, 30)}
    game = Game.affine([10] * 45, 0.01 * sparse.eye_array(450), rng.normal(size=450), local=local, **rows)
    u = projection.projector(game)(-game.pseudogradient(np.zeros(450))[:, None], np.zeros((4, 1)))[:, 0]
    assert (game.D @ u - game.b).max() == pytest.approx(0, abs=1e-10)
    roomy = Game.affine([10] * 45, sparse.eye_array(450), np.ones(450), local=local, D=np.ones((1, 450)), b=[99])
    result = solve(roomy, "sfbf", iterations=50, tol=0, engine="numpy")
    assert result.history["iterations"].tolist() == [0, 16, 32, 48, 50]


@pytest.mark.parametrize(
    ("call", "first"),
    [(solve, "setting up"), (verify, "checking the game"), (partial(solve, method="reference"), "solving")],
)
def test_a_slow_stage_is_named_while_it_lasts(call, first, monkeypatch, caplog):
    monkeypatch.setattr(stages, "TICK", 0.001)
    monkeypatch.setattr(stages, "PATIENCE", 0.01)

    def F(u):
        while not caplog.messages and time.monotonic() < give_up:
            time.sleep(0.001)
        return u - 1

    give_up = 0
    game = Game([1, 1], F, lower=0, upper=2)
    give_up = time.monotonic() + 20
    call(game)
    assert caplog.messages[0].startswith(f"vgne-bench: {first} (")


def test_judging_is_a_stage_and_iterating_is_none(monkeypatch, caplog):
    monkeypatch.setattr(stages, "TICK", 0.001)
    monkeypatch.setattr(stages, "PATIENCE", np.inf)
    seen = set()

    def F(u):
        seen.update(stages._stages.values())
        return u - 1

    solve(Game([1, 1], F, lower=0, upper=2), engine="numpy")
    assert (seen, stages._stages, caplog.messages) == ({"setting up", "judging the run", ""}, {}, [])
