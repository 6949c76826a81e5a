"""Each method's default steps, and the warnings at the edge of its theorem."""

from dataclasses import replace

import numpy as np
import pytest

from vgne_bench import (
    RISFBF,
    SFBF,
    Game,
    Geometric,
    InputError,
    Method,
    Polynomial,
    StepRules,
    TheoryWarning,
    load_game,
    solve,
)
from vgne_bench.methods import METHODS, as_method
from vgne_bench.planning import make_plan
from vgne_bench.solver.method import name_of
from vgne_bench.solver.schedules import theorem_relaxation
from vgne_bench.solver.splitting import Network, Splitting

HARKER = load_game("harker")
RHO = theorem_relaxation(0.1, 0.1, 0.95 * 0.495)


def violations(method="risfbf", game=HARKER, **options):
    return make_plan(game, method, **options).broken_conditions()


@pytest.mark.parametrize("steps", ["balanced", "theorem"])
@pytest.mark.parametrize("method", METHODS)
def test_defaults_are_inside_the_theorem(method, steps):
    assert violations(method, steps=steps, exact=True) == []


@pytest.mark.parametrize(("method", "limit"), [("risfbf", 0.495), ("sfbf", 0.99), ("seg", 0.99), ("frb", 0.495)])
def test_steps_reach_the_limit_and_no_further(method, limit):
    assert pytest.approx(limit) == make_plan(HARKER, method, steps="theorem").step_sizes.L
    assert pytest.approx(0.95 * limit) == make_plan(HARKER, method, exact=True).step_sizes.L
    assert pytest.approx(0.7 * limit) == make_plan(HARKER, method).step_sizes.L
    expected = f"step condition L <= {limit} fails: L = {1.01 * limit:.4g}"
    assert violations(method, steps="theorem", step_factor=1.01) == [expected]


def test_a_run_outside_the_theorem_warns_and_records_it():
    with pytest.warns(TheoryWarning, match="relaxation condition"):
        result = solve(HARKER, steps="theorem", iterations=3, inertia=0.5, relaxation=1)
    assert result.warnings == ("relaxation condition rho <= 0.25 fails at alpha = 0.5: rho = 1",)
    assert (result.parameters["inertia"], result.parameters["relaxation"]) == ("Ramp(abar=0.5)", "Constant(value=1.0)")
    assert solve(HARKER, iterations=0).parameters["relaxation"] == "theorem"


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({"inertia": 0}, None),
        ({"inertia": lambda k: 0.3}, None),
        ({"relaxation": RHO}, None),
        ({"relaxation": lambda k: 0.5 - 0.1 / (k + 1)}, None),
        ({"relaxation": Geometric(2)}, "relaxation condition rho <="),
        ({"relaxation": 1.001 * RHO}, "relaxation condition rho <="),
        ({"inertia": lambda k: 0.3 * (k % 2)}, "inertia condition fails: alpha_k must be non-decreasing"),
        (
            {"relaxation": Polynomial(-0.1, 0.5)},
            "relaxation condition fails: a rho_k other than Theorem 1's must be non-decreasing",
        ),
    ],
)
def test_inertia_and_relaxation(options, expected):
    assert [message[: len(expected or "")] for message in violations(exact=True, **options)] == [expected] * bool(
        expected
    )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("risfbf", -0.1), "^inertia must be"),
        (("risfbf", Polynomial(0)), "^the largest inertia must be one number, at least 0 and below 1"),
        (("risfbf", Geometric(2)), "^the largest inertia is inf"),
        (("risfbf", lambda k: -1), r"^inertia\(0\) is"),
        (("risfbf", None, 0), "^relaxation must be one number, above 0"),
        (("sfbf", None, 1), "; sfbf takes neither"),
        (("sbf",), "^unknown method 'sbf'"),
        (("Reference",), "^reference takes no iterations, so only solve runs it$"),
        ((Method,), "that has step; got <"),
        ((int,), "that has step; got <class 'int'>"),
        ((type("Needy", (SFBF,), {"__init__": lambda self, size: None}),), r"^Needy\(\) failed: .*size"),
        ((type("Still", (SFBF,), {"limit": 0}),), "^Still.limit must be one number, above 0"),
    ],
)
def test_bad_methods(arguments, message):
    with pytest.raises(InputError, match=message):
        as_method(*arguments)


def test_a_bad_relaxation_is_named():
    with pytest.raises(InputError, match=r"^relaxation\(0\) is -1"):
        solve(HARKER, relaxation=lambda k: -1)


def test_the_state_is_u_then_mu_then_lam():
    s = Splitting(
        Network(HARKER, "paper"), replace(make_plan(HARKER, splitting="paper").step_sizes, weight=np.array([2.0]))
    )
    x = np.arange(6.0)[:, None]
    assert [x[part, 0].tolist() for part in (s.u, s.mu, s.lam)] == [[0, 1], [2, 3], [4, 5]]
    assert s.V(x)[s.mu, 0].tolist() == [-2, 2]


def test_names():
    renamed = RISFBF()
    renamed.name = "mine"
    methods = ("SFBF", renamed, type("Child", (SFBF,), {}))
    assert [name_of(as_method(method)) for method in methods] == ["sfbf", "mine", "Child"]


def test_agraal_is_labelled_noise_free():
    assert violations("agraal") == ["agraal is proven only without noise: use exact=True (--exact)"]


def on_a_path(curvature, weight=1.0):
    """theta = 1/curvature, the degrees are (1, 2, 1) x weight, and the D_i are [[1, -2], [0, 4]], [3, 1]' and 0."""
    graph = weight * (np.eye(3, k=1) + np.eye(3, k=-1))
    return Game.affine(
        [2, 1, 1], curvature * np.eye(4), [1] * 4, D=[[1, -2, 3, 0], [0, 4, 1, 0]], b=[1, 1], graph=graph
    )


@pytest.mark.parametrize(("curvature", "delta"), [(10, 5.05), (0.1, 2.02)])
def test_sfb_takes_the_diagonally_dominant_steps(curvature, delta):
    steps = make_plan(on_a_path(curvature), "sfb", steps="theorem").step_sizes
    np.testing.assert_allclose(1 / steps.gamma, delta + np.array([6, 6, 4, 0]))
    np.testing.assert_allclose(1 / steps.sigma[:, 0], delta + np.array([2, 4, 2]))
    np.testing.assert_allclose(1 / steps.tau[:, 0], delta + np.array([2 + 4, 4 + 3, 2]))


def test_sfb_warns_just_past_its_condition():
    game = on_a_path(10)
    assert violations("sfb", game, steps="theorem") == violations("sfb", game) == []
    expected = "step condition Phi > diag(1/theta, 0, |Lap|)/2 fails: steps are 1.03 times its bound"
    assert violations("sfb", game, step_factor=1.08) == [expected]
    assert "step condition" in violations("sfb", game, steps="theorem", step_factor=1.1)[0]
    expected = "cocoercivity fails: sfb needs a cocoercive F, and this one is not"
    assert violations("sfb", load_game("rotation")) == [expected]


def test_sfb_condition_is_sharp_on_the_graph_alone():
    """With F = 0 and D = 0, Phi > diag(0, 0, |Lap|)/2 is 1/s^2 - 1/s > 4 for two agents: s < 0.3904."""
    game = Game.affine([1, 1], np.zeros((2, 2)), [0, 0], D=[0, 0], b=1)
    assert violations("sfb", game, step=0.39) == []
    assert "step condition" in violations("sfb", game, step=0.391)[0]


def test_sfb_is_limited_by_the_cocoercivity_constant():
    """F = u + K u has l = sqrt(1.25), and 1/theta = 1.25."""
    game = Game.affine([1, 1], [[1, 0.5], [-0.5, 1]], [0, 0])
    assert make_plan(game, "sfb").step_sizes.gamma == pytest.approx(0.95 * 2 / 1.25)


def test_the_block_bound_on_worked_values():
    """Two agents, so |Lap| = 2. With D = (3, 3) and all steps 1/4, the pull is 3/4 and the damping 1/2."""
    game = Game.affine([1, 1], np.eye(2), [0, 0], D=[3, 3], b=1)
    for splitting, mixing in (("paper", 0.5), ("edge", 2**0.5 / 4)):
        rules = StepRules(game, splitting)
        expected = np.linalg.norm([[1, 0, 0.75], [0, 0, mixing], [0.75, mixing, 0.25]], 2)
        assert rules.block_bound(rules.given(0.25), 1, damping=0.5) == pytest.approx(expected)


def test_a_method_cannot_change_the_steps():
    class Meddler(Method):
        def step(self, ops, state, k):
            ops.step *= 2

    assert "read-only" in solve(HARKER, Meddler).reason


@pytest.mark.parametrize(("steps", "gamma"), [("balanced", 1.9), ("theorem", 2 / 1.01)])
def test_sfb_alone_is_gradient_descent_below_two_theta(steps, gamma):
    assert make_plan(Game.affine([1], 4, 1), "sfb", steps=steps).step_sizes.gamma == pytest.approx(gamma / 4)


@pytest.mark.parametrize("steps", ["balanced", "theorem"])
@pytest.mark.parametrize("method", ["risfbf", "sfbf", "sfb", "seg", "frb", "agraal", "popov"])
def test_a_linear_cost_has_no_constant_to_divide_by(method, steps):
    result = solve(Game.affine([1], 0, 1, lower=-3), method, steps=steps)
    assert (result.status, result.u.tolist()) == ("converged", [pytest.approx(-3, abs=1e-5)])
