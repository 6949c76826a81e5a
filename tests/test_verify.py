"""`verify` passes good games, and catches each planted fault with a witness that replays."""

import json
import math
import os

import numpy as np
import pytest
from scipy import optimize, sparse

from vgne_bench import RISFBF, SFB, SFBF, Game, Method, Polyhedron, TheoryWarning, load_game, solve, verify
from vgne_bench.games.library import CASES, FAMILIES
from vgne_bench.games.monotonicity import negative_direction
from vgne_bench.methods import METHODS
from vgne_bench.planning import make_plan
from vgne_bench.verification import tails, windows
from vgne_bench.verification.parameters import check_batches, check_steps
from vgne_bench.verification.pseudogradient import check_pseudogradient
from vgne_bench.verification.sets import check_prox
from vgne_bench.verification.singularities import Approach

from . import battery
from .block_methods import EstimatingSFBF
from .own_methods import InertialSFB, ReflectedShadow

BOX = {"lower": 0, "upper": 1}
DEEP = os.environ.get("PROPERTY_PROFILE") == "deep"
QUICK_BATTERY = [
    *("concave cost/4", "far away/2", "thin slab/1", "small dent/3", "hidden saddle/4", "jump/3", "quiet Cauchy/1"),
    *("deaf to batches/2", "quiet bias/4", "zero-sum costs/2", "steep in places/3", "Murphy kept from zero"),
    *("costs on simplices", "no interior", "tangent ball", "a plane through a ball", "undefined inside"),
    *("newsvendor/0", "jittery newsvendor/1", "Poisson/2", "a failure never drawn/0", "capped batches/0"),
    *("biased newsvendor/3", "newsvendor biased in places/0", "no equilibrium"),
]


def check(game, name, **options):
    return next(check for check in verify(game, **options).checks if check.name == name)


def check_of_F(game, name):
    """Without the reference and the runs, which cost more than the search."""
    game = game.fresh()
    with np.errstate(all="ignore"):
        checks = check_pseudogradient(game, windows.Window(game.local, np.random.default_rng(0)), lambda: None)
    return next(check for check in checks if check.name == name)


def replayed(game, found):
    witness = json.loads(json.dumps(found.witness))
    return eval(witness["replay"], {"game": game, "numpy": np, "math": math, **witness})


@pytest.mark.parametrize("name", [*CASES, *FAMILIES])
def test_built_in_games_pass(name):
    game = load_game(name)
    found = evidence(game)
    assert "falsified" not in found.values()
    assert found["monotone"] == ("not falsified" if game.oracle.black_box else "proved")
    assert found["equilibrium"] == found["lyapunov"] == "not falsified"


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("rotation", "note"),
        ("zero-sum", "note"),
        ("cournot", "proved"),
        ("harker", "proved"),
        ("river-basin", "proved"),
    ],
)
def test_cocoercivity(name, expected):
    assert check_of_F(load_game(name), "cocoercive").evidence == expected


@pytest.mark.parametrize("case", battery.CASES if DEEP else QUICK_BATTERY)
def test_the_battery(case):
    fault = battery.CASES[case][0]
    assert [check.name for check in battery.failures(case)] == ([fault] if fault else [])


@pytest.mark.parametrize("form", ["matrix", "function", "sampler"])
def test_one_bad_direction_in_fifty(form):
    basis = np.linalg.qr(np.random.default_rng(3).standard_normal((50, 50)))[0]
    M = basis * np.r_[-0.01, np.ones(49)] @ basis.T
    exact = Game.affine([5] * 10, M, np.zeros(50), **BOX)
    game = {
        "matrix": lambda: exact,
        "function": lambda: Game([5] * 10, lambda u: M @ u, **BOX),
        "sampler": lambda: Game([5] * 10, sample=lambda u, rng: M @ u + rng.standard_normal(50), **BOX),
    }[form]()
    found = check(game, "monotone")
    assert not found.passed
    assert replayed(exact, found) < 0


@pytest.mark.parametrize("corner", [[1, 1], [1, 0, 1, 0, 0, 1], [1] * 30, [0, 1] * 5])
def test_non_monotone_only_in_a_corner(corner):
    def F(u):
        return u - 30 * np.sign(np.subtract(corner, 0.5)) * max(0.1 - np.abs(u - corner).max(), 0)

    game = Game([1] * len(corner), F, **BOX)
    found = check(game, "monotone")
    assert not found.passed
    assert replayed(game, found) < 0


def test_a_cournot_exponent_beyond_the_monotone_range():
    game = Game.cournot(np.ones((30, 1)), np.ones((30, 1)), [5], 400, 0.02, 0, 6)
    assert replayed(game, check(game, "monotone")) < 0


def test_a_lipschitz_constant_that_is_too_small():
    def with_constant(constant):
        return Game([1, 1], lambda u: u**3, lipschitz=constant, **BOX)

    assert check_of_F(with_constant(3), "lipschitz").evidence == "not falsified"
    assert replayed(with_constant(2.8), check(with_constant(2.8), "lipschitz")) > 2.8


def test_a_root_at_the_boundary_is_not_lipschitz():
    game = Game([1, 1], lambda u: np.sqrt(u) - 1, lower=0, upper=5)
    checks = {check.name: check for check in verify(game).checks}
    assert [name for name, check in checks.items() if not check.passed] == ["lipschitz"]
    assert checks["lipschitz"].witness["v"] == [0, 0]
    assert replayed(game, checks["lipschitz"]) > 1e6
    assert checks["steps"].evidence == checks["cocoercive"].evidence == "skipped"


@pytest.mark.parametrize(
    "case",
    [
        *("nearly linear power/3", "root at the top/1", "entropy/2", "u log u/4", "cusp/3", "far-off cusp/0"),
        *("one-sided cusp beside a kink/2", "root on a simplex", "root of a cost", "sampled root"),
        "step at the boundary",
    ],
)
def test_a_slope_that_keeps_rising_fails(case):
    assert not check_of_F(battery.CASES[case][1](), "lipschitz").passed


@pytest.mark.parametrize("case", ["smoothed root/3", "powers above one/1", "inner solver/0", "noise with a root"])
def test_a_slope_that_settles_passes(case):
    assert check_of_F(battery.CASES[case][1](), "lipschitz").evidence in ("not falsified", "note")


def test_the_seam_between_one_sided_and_central_differences_is_no_singularity():
    F = windows.Evaluator(battery.on_simplices(30).fresh())
    seam = np.finfo(float).eps ** (1 / 3)
    rng = np.random.default_rng(0)
    for _ in range(8):
        assert Approach(F, np.array([[seam], [1 - seam], [0.5], [0.5]]), rng).unbounded() == []


def test_a_reported_slope_is_one_that_was_found():
    steep = Game([1], lambda u: np.sqrt(u + 1e-6), lipschitz=500, **BOX)
    assert 450 < float(check_of_F(steep, "lipschitz").detail.split()[-1]) <= 500
    constant = Game([1], lambda u: 0 * u + 1, lipschitz=1, **BOX)
    assert "no change of F was found" in check_of_F(constant, "lipschitz").detail


def test_a_changed_array_is_seen_by_the_next_call():
    slope = np.ones(1)
    game = Game([1], lambda u: slope * (u - 0.5), **BOX)
    assert "l = 1.1;" in check(game, "lipschitz").detail
    slope *= 100
    assert "l = 110;" in check(game, "lipschitz").detail


@pytest.mark.parametrize(
    "game",
    [
        Game.affine([1, 1], battery.SPIN, [-0.3, -0.6], lower=1),
        Game.affine([1, 1], battery.SPIN, [-0.3, -0.6], D=-np.eye(2), b=[-1, -1]),
        Game([1, 1], lambda u: battery.SPIN @ u - [0.3, 0.6], lower=1),
    ],
    ids=["box", "rows", "function"],
)
def test_no_equilibrium_fails_with_a_direction(game):
    (failure,) = (check for check in verify(game).checks if not check.passed)
    assert failure.name == "equilibrium"
    assert min(failure.witness["direction"]) >= 0
    assert replayed(game, failure) < 0


def test_an_equilibrium_far_out_passes():
    found = evidence(Game.affine([1, 1], battery.SPIN, [-1e9, 1e9], lower=1))
    assert "falsified" not in found.values()
    assert found["equilibrium"] == "not falsified"


def test_an_inexact_prox_is_named_before_F_is_searched():
    calls = []

    def F(u):
        calls.append(u)
        return u - 4

    def on_a_ball(v, step):
        """With the erratic error of an iterative solver. A real one's error would depend on the processor."""
        return v / max(1, np.linalg.norm(v)) + 1e-6 * np.sin(1e12 * v)

    game = Game([3], F, local=[on_a_ball])
    calls.clear()
    report = verify(game)
    (failure,) = (check for check in report.checks if not check.passed)
    assert failure.name == "prox"
    assert "local[0] is inexact" in failure.detail
    assert calls == []


@pytest.mark.parametrize(("tolerance", "passes"), [(1e-13, True), (1e-5, False)])
def test_an_iterative_prox_passes_only_if_it_is_accurate(tolerance, passes):
    def on_simplex(v, step):
        shift = optimize.bisect(lambda t: np.maximum(v - t, 0).sum() - 1, v.min() - 1, v.max(), xtol=tolerance)
        return np.maximum(v - shift, 0)

    assert check_prox(Game([3], lambda u: u, local=[on_simplex]), np.random.default_rng(0)).passed == passes


def test_unbounded_sets_are_a_note():
    report = verify(Game.affine([1], 1, 1))
    assert report.passed
    assert [check.name for check in report.checks if check.evidence == "note"] == ["bounded"]


@pytest.mark.parametrize(
    ("name", "change"),
    [
        ("feasible", {"D": [1, 1], "b": -1}),
        ("connected", {"graph": np.zeros((2, 2))}),
        ("unbiased", {"sample": lambda u, rng: u + rng.normal(0.1, 1, 2)}),
        ("unbiased", {"sample_mean": lambda u, rng, size: size * u + rng.normal(size=2) / size**0.5}),
        ("unbiased", {"sample": lambda u, rng: u + 5 * (np.abs(u - 0.3).max() < 0.1) + rng.normal(0, 0.1, 2)}),
        ("monotone", {"pseudogradient": lambda u: u - 3 * np.maximum(u - 15, 0), "upper": None, "lipschitz": 2}),
        ("lipschitz", {"pseudogradient": lambda u: u**3 - 8, "upper": None, "lipschitz": 1e6}),
        ("variance", {"sample_mean": lambda u, rng, size: u + rng.standard_normal(2)}),
        ("prox", {"local": [lambda v, step: np.where(v > 0, 1.0, 0.0), None], "lower": None, "upper": None}),
        ("monotone", {"pseudogradient": lambda u: np.where(u > 0.9, np.nan, u)}),
    ],
)
def test_a_planted_fault_fails_its_own_check(name, change):
    report = verify(Game([1, 1], **{"pseudogradient": lambda u: u, **BOX} | change))
    failures = [check for check in report.checks if not check.passed]
    assert [check.name for check in failures] == [name]
    assert failures[0].witness
    assert f"FAIL {name}" in str(report)


@pytest.mark.parametrize("seed", range(3 if DEEP else 1))
@pytest.mark.parametrize("noise", [lambda rng: rng.exponential(1, 2) - 1, lambda rng: rng.standard_t(4, 2)])
def test_skewed_and_heavy_noise_is_no_false_alarm(noise, seed):
    found = evidence(Game([1, 1], lambda u: u, lambda u, rng: u + noise(rng), **BOX), seed=seed)
    assert "falsified" not in found.values()
    assert found["unbiased"] == found["variance"] == "not falsified"


@pytest.mark.parametrize(
    ("name", "options"), [("batches", {"batch": 5}), ("steps", {"step": 1}), ("lyapunov", {"relaxation": 1.9})]
)
def test_parameters_outside_the_theorem(name, options):
    assert not check(load_game("harker"), name, **options).passed


@pytest.mark.parametrize("count", [30, 39])
def test_rare_jumps_of_one_size_above_slight_noise_are_no_heavy_tail(count):
    draws = 1e-7 * np.random.default_rng(0).normal(size=tails.TAIL_DRAWS)
    draws[:count] += 3
    assert not tails.is_heavy(tails.deviations(draws))


def test_bounded_spikes_and_a_moderate_lognormal_are_no_heavy_tails():
    rng = np.random.default_rng(0)
    spikes = rng.normal(size=tails.TAIL_DRAWS) + 1000 * (rng.random(tails.TAIL_DRAWS) < 1e-3)
    assert not tails.is_heavy(tails.deviations(spikes))
    assert not tails.is_heavy(tails.deviations(rng.lognormal(0, 1.5, tails.TAIL_DRAWS)))
    assert tails.is_heavy(tails.deviations(rng.standard_t(1.8, tails.TAIL_DRAWS)))


def test_a_sampler_that_ignores_its_rng_is_noted():
    game = Game([1, 1], sample=lambda u, rng: u + np.random.default_rng(0).normal(size=2), **BOX)
    found = check(game, "variance")
    assert (found.evidence, "never vary" in found.detail) == ("note", True)


@pytest.mark.parametrize(
    ("size", "paired", "expected"),
    [
        (lambda k: None, False, "proved"),
        (lambda k: 1, False, "falsified"),
        (lambda k: 1, True, "falsified"),
        (lambda k: min(1 + k * k, 400), False, "falsified"),
        (lambda k: 1 + k * k, False, "not falsified"),
    ],
)
def test_the_batches_that_a_method_really_draws_are_judged(size, paired, expected):
    class Own(Method):
        limit = 0.9

        def step(self, ops, state, k):
            def V(x):
                return ops.V_pair(x, x, batch=size(k))[0] if paired else ops.V(x, batch=size(k))

            return (ops.J(state[0] - ops.step * V(ops.J(state[0] - ops.step * V(state[0])))),)

    assert check_batches(make_plan(load_game("harker"), Own)).evidence == expected


def test_single_draws_that_correct_a_growing_batch_are_no_fault():
    game = load_game("harker")
    assert [check_batches(make_plan(game, "vreg", batch=batch)).passed for batch in (None, 5)] == [True, False]


class Forward(Method):
    def step(self, ops, state, k):
        return (ops.J(state[0] - ops.step * ops.V(state[0])),)


def evidence(game, method=None, **options):
    report = verify(load_game(game) if isinstance(game, str) else game, method, **options)
    return {check.name: check.evidence for check in report.checks}


def failures(game, method):
    return [name for name, found in evidence(game, method).items() if found == "falsified"]


@pytest.mark.parametrize("method", METHODS if DEEP else ["sfbf", "popov", "mirror-prox", "tikhonov"])
def test_built_in_methods_pass(method):
    expected = ["batches"] if method in ("agraal", "fbhf", "inertial-sfb") else []  # proven only without noise
    assert failures("ev-charging" if method == "tracking" else "harker", method) == expected


def test_wrong_methods_fail():
    class Unprojected(Method):
        def step(self, ops, state, k):
            return (state[0] - ops.step * ops.V(state[0]),)

    class Idle(Method):
        def step(self, ops, state, k):
            return state

    assert "fixed point" in failures("harker", Unprojected)
    assert failures("harker", Idle) == failures("rotation", "sfb") == ["converges"]
    assert failures(Game([1], lambda u: u**3 - 1), Idle) == ["converges"]  # the lack of an l is no excuse for this


def test_a_method_may_keep_a_state_that_rests_away_from_the_solution():
    one_bound = Game.affine([1, 1], [[3, 1], [1, 2]], [-6, 1], lower=0, upper=5)
    found = evidence(one_bound, ReflectedShadow)
    assert (found["certificate"], found["fixed point"]) == ("proved", "not falsified")
    assert "falsified" not in found.values()


def test_a_method_that_keeps_a_state_and_rests_beside_the_solution_fails():
    class Leaking(RISFBF):
        def step(self, ops, state, k):
            x, before = super().step(ops, state, k)
            return 0.999 * x, before

    # Harker's row has slack, so mu is still moving when the run ends.
    assert check(load_game("harker"), "fixed point", method=Leaking).evidence == "falsified"


def test_a_method_by_blocks_gets_each_check_or_the_reason_why_not():
    class ConstantBatch(EstimatingSFBF):
        def V(self, ops, E, z, lam):
            ops.F(ops.own(E), E, batch=1)
            return super().V(ops, E, z, lam)

    checks = {check.name: check for check in verify(load_game("harker"), ConstantBatch, information="partial").checks}
    assert [name for name, check in checks.items() if not check.passed] == ["batches"]
    assert {checks[name].evidence for name in ("lyapunov", "fixed point", "converges")} == {"not falsified"}
    assert all("by blocks" in check.detail for check in checks.values() if check.evidence == "skipped")


def test_diminishing_steps_are_slow_and_not_wrong():
    class Diminishing(Method):
        batch = 1

        def step(self, ops, state, k):
            (x,) = state
            scale = 1 / (k + 1)
            y = ops.J(x - scale * ops.step * ops.V(x), scale)
            return (ops.J(x - scale * ops.step * ops.V(y), scale),)

        def broken_conditions(self, rules, sizes, batch):
            return []

    found = evidence("harker", Diminishing)
    assert (found["batches"], found["converges"]) == ("not falsified", "note")


def test_a_method_without_a_theorem_is_not_covered():
    class Rewritten(SFBF):
        batch = 3

        def step(self, ops, state, k):
            return super().step(ops, state, k)

    found = evidence("harker", Rewritten)
    assert (found["steps"], found["batches"], found["certificate"]) == ("note", "note", "proved")


def forward_backward_forward(ops, x, gain):
    v = ops.V(x)
    y = ops.J(x - gain * ops.step * v, gain)
    return (y - gain * ops.step * (ops.V(y) - v),)


@pytest.mark.parametrize(("tuned_L", "expected"), [(0.8, "proved"), (1.5, "note")])
def test_steps_are_proved_only_for_the_recurrence_that_runs(tuned_L, expected):
    class Tuned(Method):
        limit = 0.9
        gain = 1.0

        def choose_steps(self, rules, rule):
            sizes = super().choose_steps(rules, rule)
            self.gain = tuned_L / sizes.L
            return sizes

        def step(self, ops, state, k):
            return forward_backward_forward(ops, state[0], self.gain)

    found = evidence("duopoly", Tuned)
    assert found["steps"] == expected
    assert found["certificate"] == ("proved" if expected == "proved" else "falsified")


def test_a_subclass_does_not_inherit_a_published_theorem():
    game = load_game("yi-pavel")
    assert check_steps(make_plan(game, SFB)).evidence == "proved"
    assert check_steps(make_plan(game, InertialSFB, step_factor=0.1)).evidence == "note"
    too_long = 0.5 / make_plan(game, InertialSFB).step_sizes.L
    assert "L <= 0.3 fails" in check_steps(make_plan(game, InertialSFB, step_factor=too_long)).detail


def test_a_refutation_fails_only_a_method_that_claims_otherwise():
    class Bold(Forward):
        limit = 1

    class Cautious(Forward):
        def broken_conditions(self, rules, sizes, batch):
            return ["cocoercivity fails"] if rules.inverse_cocoercivity(sizes.gamma) > 2 else []

    game = Game.affine([1, 1], np.eye(2), [-1, -1], D=[1, 1], b=10)  # with a shared row, V is not cocoercive
    assert failures(game, Bold) == ["certificate"]
    assert evidence(game, Forward)["certificate"] == evidence(game, Cautious)["certificate"] == "note"


@pytest.mark.parametrize(("first", "name"), [(0, "fixed point"), (20, "converges")])
def test_an_exception_in_a_step_shows_its_line(first, name):
    class Raising(SFBF):
        def step(self, ops, state, k):
            return super().step(ops, state, k) if k < first else 1 / 0

    line = Raising.step.__code__.co_firstlineno + 1
    assert f"division by zero (test_verify.py, line {line})" in check(load_game("harker"), name, method=Raising).detail


@pytest.mark.parametrize("splitting", ["paper", "edge", "coordinator"])
def test_each_splitting(cli, splitting):
    ran = cli("verify", "river-basin", "--method", "sfbf", "--splitting", splitting, "--json")
    checks = {check["name"]: check for check in ran.json["checks"]}
    assert ran.status == 0
    assert splitting in checks["lyapunov"]["detail"]
    assert checks["converges"]["evidence"] == "not falsified"
    apart = Game.affine([1, 1], np.eye(2), [-1, -1], D=[1, 1], b=1, graph=np.zeros((2, 2)))
    assert verify(apart, splitting=splitting).passed == (splitting == "coordinator")


def test_partial_information_needs_a_strongly_monotone_F():
    game = Game.affine([1, 1], [[2, 1], [1, 2]], [-4, -4], D=[1, 1], b=1, **BOX)
    assert "strongly monotone" not in evidence(game)
    by_default = evidence(game, "sfbf", information="partial")
    assert (by_default["strongly monotone"], by_default["steps"]) == ("proved", "note")
    assert by_default["lyapunov"] == by_default["fixed point"] == by_default["converges"] == "not falsified"
    assert evidence(game, information="partial", steps="theorem")["steps"] == "proved"
    merely_monotone = evidence("rotation", information="partial")
    assert (merely_monotone["strongly monotone"], merely_monotone["lyapunov"]) == ("falsified", "skipped")


def test_no_theorem_covers_links_that_fail():
    found = evidence("harker", "sfbf", link_loss=0.3)
    assert (found["steps"], found["lyapunov"]) == ("note", "skipped")
    assert found["fixed point"] == found["converges"] == "not falsified"


def test_only_a_factorisation_proves():
    def large(M):
        return evidence(Game.affine([M.shape[0]], M, np.ones(M.shape[0]), **BOX))

    banded = battery.chain(3001, 1)
    found = large(banded @ banded)
    assert found["monotone"] == "proved"
    assert found["lipschitz"] == found["cocoercive"] == found["steps"] == "not falsified"
    tangled = sparse.random_array((8000, 8000), density=4e-4, rng=0)
    assert negative_direction(tangled.T @ tangled, sparse.eye_array(8000, format="csr"), work=1e8) == (None, False)


def test_a_run_warns_of_a_hidden_saddle():
    with pytest.warns(TheoryWarning, match="not monotone"):
        solve(battery.CASES["hidden saddle/0"][1](), iterations=1, engine="numpy")


def test_a_polyhedrons_equalities_limit_the_directions():
    def on(equality):
        return Game.affine([2], np.diag([1, -0.5]), [0, 0], local=[Polyhedron(D_eq=equality, b_eq=0)], **BOX)

    assert check(on([1, -1]), "monotone").evidence == "proved"
    assert replayed(on([2, -1]), check(on([2, -1]), "monotone")) < 0


def test_a_search_that_is_cut_short_says_so(monkeypatch):
    monkeypatch.setattr(windows, "SECONDS", 0)
    assert "cut short" in check(Game([1], lambda u: u, **BOX), "monotone").detail


def test_in_a_notebook_text_stays_text():
    def F(u):
        if u[0] > 0.5:
            raise ValueError("<script>\x1b")
        return u

    report = verify(Game([1], F, **BOX))
    assert "&lt;script&gt;" in report._repr_html_()
    assert "<script>" not in report._repr_html_()
    assert "\x1b" not in str(report)
    witness_lines = sum(len(check.witness or {}) for check in report.checks)
    assert report._repr_html_().count("<tr>") == len(report.checks) + witness_lines
