"""`verify` passes good games, and catches each planted fault with a witness that replays."""

import json
import math
import os

import numpy as np
import pytest
from scipy import sparse

from vgne_bench import SFBF, Game, Method, Polyhedron, TheoryWarning, load_game, solve, verify
from vgne_bench.games.functions import Functions
from vgne_bench.games.library import CASES, FAMILIES
from vgne_bench.games.monotonicity import negative_direction
from vgne_bench.methods import METHODS
from vgne_bench.planning import make_plan
from vgne_bench.verification import search, tails
from vgne_bench.verification.runs import check_batches

from . import battery

BOX = {"lower": 0, "upper": 1}
DEEP = os.environ.get("PROPERTY_PROFILE") == "deep"
QUICK_BATTERY = [
    *("concave cost/4", "far away/2", "thin slab/1", "small dent/3", "hidden saddle/4", "jump/3", "quiet Cauchy/1"),
    *("deaf to batches/2", "quiet bias/4", "zero-sum costs/2", "steep in places/3", "Murphy from zero"),
    *("costs on simplices", "no interior", "tangent ball", "a plane through a ball", "undefined inside"),
    *("newsvendor/0", "jittery newsvendor/1", "Poisson/2", "a failure never drawn/0", "capped batches/0"),
    *("biased newsvendor/3", "newsvendor biased in places/0"),
]


def check(game, name, **options):
    return next(check for check in verify(game, **options).checks if check.name == name)


def replayed(game, found):
    witness = json.loads(json.dumps(found.witness))
    return eval(witness["replay"], {"game": game, "numpy": np, "math": math, **witness})


@pytest.mark.parametrize("name", [*CASES, *FAMILIES])
def test_built_in_games_pass(name):
    report = verify(game := load_game(name))
    assert report.passed
    evidence = {check.name: check.evidence for check in report.checks}
    assert evidence["monotone"] == ("not falsified" if isinstance(game.oracle, Functions) else "proved")
    assert evidence["cocoercive"] == "note" or name not in ("rotation", "zero-sum")
    assert evidence["cocoercive"] == "proved" or name not in ("cournot", "harker", "river-basin")
    assert evidence["lyapunov"] == "not falsified"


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
    assert not check(game, "monotone").passed


def test_a_lipschitz_constant_that_is_too_small():
    def with_constant(constant):
        return Game([1, 1], lambda u: u**3, lipschitz=constant, **BOX)

    assert check(with_constant(3), "lipschitz").passed
    assert replayed(with_constant(2.8), check(with_constant(2.8), "lipschitz")) > 2.8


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
    assert verify(Game([1, 1], lambda u: u, lambda u, rng: u + noise(rng), **BOX), seed=seed).passed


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
    assert failures("harker", method) == ["batches"] * (method == "agraal")  # which is proven only without noise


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


def test_diminishing_steps_are_slow_and_not_wrong():
    class Diminishing(Method):
        batch = 1

        def step(self, ops, state, k):
            (x,), scale = state, 1 / (k + 1)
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


def test_a_refutation_fails_only_a_method_that_claims_otherwise():
    class Bold(Forward):
        limit = 1

    class Cautious(Forward):
        def broken_conditions(self, rules, sizes, batch):
            return ["cocoercivity fails"] * (rules.inverse_cocoercivity(sizes.gamma) > 2)

    game = Game.affine([1, 1], np.eye(2), [-1, -1])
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
    monkeypatch.setattr(search, "SECONDS", 0)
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
    assert report._repr_html_().count("<tr>") == len(report.checks)
