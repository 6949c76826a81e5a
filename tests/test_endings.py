"""How a run ends when it does not arrive: no equilibrium, a blow-up, an inexact prox, or a spent budget."""

import re

import numpy as np
import pytest
from scipy import optimize, sparse

from vgne_bench import Game, Polyhedron, Simplex, load_game, solve

pytestmark = pytest.mark.filterwarnings("ignore::vgne_bench.TheoryWarning")

SKEW = np.array([[0.0, 1], [-1, 0]])


def pushed_for_ever(form, shift=0.0, unit=1.0, money=1.0, copies=1, top=None):
    """Pairs with x >= 1 and F = (x_2 - 0.3, -x_1 - 0.6), in u = shift + unit * x. Only `top` can stop x_2."""
    size = 2 * copies
    M = money / unit**2 * np.kron(np.eye(copies), SKEW)
    q = money / unit * np.tile([-0.3, -0.6], copies) - M.sum(axis=1) * shift
    lower = np.full(size, shift + unit)
    if "row" in form:
        sets = {"D": -np.eye(size), "b": -lower, "upper": top}
    elif "polyhedron" in form:
        sets = {"local": [Polyhedron([[-1]], [-lower[0]])] * size, "upper": top}
    else:
        sets = {"lower": lower, "upper": top}
    if "function" in form:
        return Game([1] * size, lambda u: M @ u + q, **sets)
    return Game.affine([1] * size, M, q, **sets)


FORMS = ["box", "rows", "polyhedron", "function on a box", "function on rows"]
VARIANTS = [
    {},
    {"shift": 1e4},
    {"shift": -1e3},
    {"unit": 1e-4, "money": 1e3},
    {"unit": 1e5, "money": 1e-3},
    {"copies": 51},
]


@pytest.mark.parametrize("variant", VARIANTS, ids=str)
@pytest.mark.parametrize("form", FORMS)
def test_a_point_that_runs_away_is_no_equilibrium(form, variant):
    result = solve(pushed_for_ever(form, **variant), "reference")
    assert result.status == "no_equilibrium"
    assert "there is no equilibrium" in result.reason
    assert ("tried" in result.reason) == ("function" in form)
    direction = np.array(result.parameters["direction"])
    assert not direction[::2].any()
    assert direction.min() == 0
    assert direction.max() == 1


@pytest.mark.parametrize("options", [{"tol": 1e-3}, {"tol": 10}, {"start": [1, 1e15]}])
@pytest.mark.parametrize("form", ["box", "function on rows"])
def test_neither_a_tolerance_nor_a_far_start_makes_it_one(form, options):
    assert solve(pushed_for_ever(form), "reference", **options).status == "no_equilibrium"


@pytest.mark.parametrize("as_function", [False, True])
@pytest.mark.parametrize("seed", range(6))
def test_the_direction_of_escape_in_a_random_monotone_game(seed, as_function):
    """M is singular along d alone, and q pushes that way by a small share of its size."""
    rng = np.random.default_rng(seed)
    d = rng.uniform(0.2, 1, 6)
    across = np.eye(6) - np.outer(d, d) / (d @ d)
    A, S = rng.normal(size=(2, 6, 6))
    M = across @ (A @ A.T + S - S.T) @ across
    q = across @ rng.normal(size=6) - 10.0**-seed * d
    lower = 0 if seed % 2 else None
    game = Game([2] * 3, lambda u: M @ u + q, lower=lower) if as_function else Game.affine([2] * 3, M, q, lower=lower)
    result = solve(game, "reference")
    assert result.status == "no_equilibrium"
    np.testing.assert_allclose(result.parameters["direction"], d / d.max(), atol=1e-4)


def test_a_large_variable_elsewhere_does_not_hide_a_runaway():
    M = sparse.block_diag([SKEW, [[1]]]).toarray()
    assert solve(Game.affine([1] * 3, M, [-0.3, -0.6, -1e9], lower=1), "reference").status == "no_equilibrium"


@pytest.mark.parametrize("lower", [0, None])
@pytest.mark.parametrize(("gain", "top"), [(1, np.inf), (1e-6, np.inf), (1e-3, 1e12), (1e-6, 1e6)])
def test_a_curved_cost_in_the_same_row_does_not_hide_a_runaway(gain, top, lower):
    sets = {"lower": lower, "upper": [np.inf, np.inf, top], "D": [[1, 1, -1]], "b": [1]}
    result = solve(Game.affine([1] * 3, np.diag([1, 0, 0]), [-5, -gain, 0], **sets), "reference")
    if top == np.inf:
        assert result.status == "no_equilibrium"
    else:
        assert result.status == "converged"
        np.testing.assert_allclose(result.u, [5 - gain, top - 4 + gain, top], rtol=1e-4)


def test_an_l1_term_counts_against_the_push():
    assert solve(Game.affine([1], [[0]], [-1], l1=0.9), "reference").parameters["direction"] == [1]
    assert solve(Game.affine([1], [[0]], [-1], l1=1.1), "reference").status == "converged"


ALONG_THE_ROW = {"lower": 0, "D": [[-1, 1]], "b": [0]}
FADING = {
    "logarithms": Game([1, 1], lambda u: u - u[::-1] - 1 / (1 + u), lower=0),
    "roots, with an offset": Game([1, 1], lambda u: u - u[::-1] + [3, -3] - (1 + u) ** -0.5, lower=0),
    "exponential": Game([1, 1], lambda u: [u[0] - u[1] - np.exp(-u[0]), u[1] - u[0]]),
    "logistic": Game([1, 1], lambda u: [u[0] - 1, 1 / (1 + np.exp(-u[1])) - 1], lower=0),
    "exponential on a row": Game([1, 1], lambda u: [1 - np.exp(-u[0]), -1], **ALONG_THE_ROW),
    "logarithm on a row": Game([1, 1], lambda u: [1 - 1 / (1 + u[0]), -1], **ALONG_THE_ROW),
    "against l1": Game([1, 1], lambda u: -1 - 1 / (1 + u), lower=0, l1=1),
}


@pytest.mark.parametrize("name", FADING)
def test_a_force_that_only_fades_gives_no_equilibrium(name):
    assert solve(FADING[name], "reference").status == "no_equilibrium"
    assert solve(FADING[name], "anderson", iterations=500, tol=0.01).status != "converged"


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize(("surcharge", "status"), [(0, "no_equilibrium"), (1e-4, "converged")])
def test_forces_that_cancel_along_a_row_are_judged_beyond_their_rounding(seed, surcharge, status):
    a, b, utility = np.random.default_rng(seed).uniform(0.3, 3, 3)
    game = Game([1, 1], lambda u: [a + surcharge - utility / (1 + u[0]), -b], lower=0, D=[[-a, b]], b=[0])
    assert solve(game, "reference").status == status


@pytest.mark.parametrize("force", [lambda x: -np.exp(-x), lambda x: 1 / (1 + np.exp(-x)) - 1])
def test_a_bound_ends_a_fading_force_as_the_advice_says(force):
    result = solve(Game([1, 1], lambda u: [u[0] - 1, force(u[1])], lower=0, upper=[np.inf, 100]), "reference")
    assert (result.status, result.u.tolist()) == ("converged", pytest.approx([1, 100]))


@pytest.mark.parametrize("order", [1, 2, 4])
@pytest.mark.parametrize("stiffness", [0, 1e6])
def test_a_force_that_ends_gives_a_half_line_of_equilibria(order, stiffness):
    game = Game([1], lambda u: stiffness * np.minimum(u - 1, 0) - np.maximum(10 - u, 0) ** order, lower=0)
    result = solve(game, "reference")
    assert (result.status, result.u.item() > 9.9) == ("converged", True)


def test_a_run_on_a_large_game_gives_the_direction_too():
    result = solve(pushed_for_ever("box", copies=51), iterations=200)
    assert "there is no equilibrium" in result.reason


@pytest.mark.parametrize("as_function", [False, True])
def test_a_huge_force_across_a_simplex_hides_no_error(as_function):
    q = 1e9 + np.array([0, 0.25, 0.5])
    sets = {"local": [Simplex()], "D": [[1, 0, 0]], "b": [0.5]}
    game = Game([3], lambda u: u + q, **sets) if as_function else Game.affine([3], np.eye(3), q, **sets)
    result = solve(game, "reference")
    assert (result.status, result.u.tolist()) == ("converged", pytest.approx([0.5, 0.375, 0.125], abs=1e-5))


def test_two_opposite_inequalities_count_as_an_equality():
    plane = Polyhedron([[1, 1, 1], [-1, -1, -1]], [1, -1], lower=0)
    game = Game.affine([3], np.eye(3) + 1e5, [0, 0.25, 0.5], local=[plane])
    assert solve(game, iterations=300).status == "converged"


NEARLY_SINGULAR = np.array([[1, 1], [1, 1 + 2.0**-30]])
FAR_AWAY = {
    "strong force": (Game.affine([1, 1], np.eye(2), [-1e9, -1], lower=0), [1e9, 1]),
    "weak curvature": (Game([1, 1], lambda u: [1e-9 * u[0] - 1, u[1] - 1], lower=0), [1e9, 1]),
    "weak curvature beside a rotation": (
        Game.affine([1, 1], SKEW + np.diag([0, 1.6e-9]), [-0.3, -0.6], lower=1),
        [1, 1e9],
    ),
    "long valley": (Game.affine([1, 1], NEARLY_SINGULAR, [0, -1]), [-(2.0**30), 2.0**30]),
    "rotation": (Game([1, 1], lambda u: SKEW @ (u - [1e9, 2e9])), [1e9, 2e9]),
    **{f"bound, {form}": (pushed_for_ever(form, top=1e9), [1, 1e9]) for form in FORMS},
}


@pytest.mark.parametrize("name", FAR_AWAY)
def test_an_equilibrium_that_really_is_far_away(name):
    game, answer = FAR_AWAY[name]
    result = solve(game, "reference")
    assert result.status == "converged"
    np.testing.assert_allclose(result.u, answer, rtol=1e-5)


def test_a_bound_too_far_to_reach_is_neither_converged_short_of_it_nor_called_absent():
    result = solve(pushed_for_ever("box", top=1e20), "reference")
    assert (result.status, result.u[1] == 1e20) in [("converged", True), ("max_iterations", False)]


@pytest.mark.parametrize("options", [{}, {"tol": 10}, {"steps": "theorem"}])
def test_a_run_on_such_a_game_gives_the_direction_and_no_other_advice(options):
    result = solve(pushed_for_ever("box"), iterations=200, **options)
    assert result.status == "max_iterations"
    assert "there is no equilibrium: u can move for ever in the direction [0., 1.]" in result.reason
    assert result.reason.endswith("bound u[1]")


def elastic_transport(unit=1.0):
    """Dantzig's data with elastic demand, which has a pole where a price is 0."""
    cost = 0.09 * np.array([[2.5, 1.7, 1.8], [2.5, 1.8, 1.4]])
    base = cost.min(axis=0)
    cost[0, 1] /= 2

    def F(u):
        shipped = u[:6].reshape(2, 3)
        rent = u[6:8]
        price = u[8:]
        demand = [325, 300, 275] * (base / price) ** [1.5, 1.2, 2]
        margin = rent[:, None] + cost - price
        return np.r_[margin.ravel(), [350, 600] - shipped.sum(axis=1), shipped.sum(axis=0) - demand]

    return Game([6, 2, 3], lambda u: F(u / unit), lower=0)


@pytest.mark.parametrize("unit", [1, 1e-3])
def test_a_run_thrown_far_by_a_pole_has_diverged(unit):
    game = elastic_transport(unit)
    result = solve(game, start=unit, step=3 * unit, iterations=300)
    assert result.status == "diverged"
    assert "tol" not in result.reason
    assert 'method="reference" (--method reference)' in result.reason
    answer = solve(game, "reference", start=unit)
    np.testing.assert_allclose(answer.u[:6] / unit, [0, 350, 0, 325, 0, 275], atol=1e-6)


@pytest.mark.parametrize("tol", [None, 0])
@pytest.mark.parametrize("unit", [1e-12, 1, 1e6])
def test_a_blow_up_is_diverged_in_any_units_and_shorter_steps_mend_it(unit, tol):
    game = Game.affine([1, 1], SKEW, [unit, -unit])
    result = solve(game, "sfbf", step_factor=1.5, iterations=40, tol=tol)
    assert np.abs(result.u).max() < 1e20
    assert result.status == "diverged"
    assert "lower step_factor (--step-factor)" in result.reason
    np.testing.assert_allclose(solve(game, "sfbf", step_factor=0.75, iterations=400, tol=tol).u, -unit, rtol=1e-4)


def two_ellipsoids(accuracy, calls):
    M = np.array([[2, -0.5, 0.1], [-0.5, 1, 0], [0.5, -0.2, 2]])
    weights = np.array([[1, 0.4, 0.6], [0.6, 0.4, 1]])
    inside = {"type": "ineq", "fun": lambda x: 1 - weights @ x**2}

    def project(v, step):
        calls.append(step)
        options = {"jac": lambda x: x - v, "constraints": inside, "method": "SLSQP", "tol": accuracy}
        return optimize.minimize(lambda x: (x - v) @ (x - v) / 2, np.zeros(3), **options).x

    def F(x):
        return M @ x + [0.2, 0.1, 0] * x**3 + [-4, 0.5, -0.5]

    return Game([3], F, local=[project], D=[[-1, -1, -1]], b=[-(3**0.5)])


def offered_tol(result):
    return float(re.search(r"tol=(\S+) \(--tol \1\)", result.reason)[1])


def test_the_reference_names_an_inexact_prox_soon_and_its_offer_works():
    calls = []
    result = solve(two_ellipsoids(1e-12, calls), "reference")
    assert result.status == "max_iterations"
    assert "a prox in local is inexact" in result.reason
    assert len(calls) < 1000
    accepted = solve(two_ellipsoids(1e-12, []), "reference", tol=offered_tol(result))
    assert accepted.status == "converged"
    np.testing.assert_allclose(accepted.u, [0.9168, 0.4850, 0.3303], atol=1e-4)


@pytest.mark.parametrize(("error", "status"), [(1e-8, "converged"), (1e-4, "stalled")])
def test_a_run_with_an_inexact_prox_names_it_and_ends_early(error, status):
    def project(v, step):
        return v / max(1, np.linalg.norm(v)) + error * np.sin(1e9 * v)

    result = solve(Game([2], lambda u: u - [3, 4], local=[project]))
    assert result.status == status
    assert "a prox in local is inexact" in result.reason
    assert result.iterations < 1000
    np.testing.assert_allclose(result.u, [0.6, 0.8], atol=100 * error + 1e-5)


def test_each_piece_of_advice_for_a_slow_run_works():
    game = load_game("cournot")
    needed = solve(game, exact=True).iterations
    budget = {"exact": True, "iterations": 3 * needed // 4}
    result = solve(game, **budget)
    assert "of its size from an equilibrium: raise iterations (--iterations)" in result.reason
    assert solve(game, **budget, tol=offered_tol(result)).status == "converged"
    assert 'splitting="coordinator" (--splitting coordinator)' in result.reason
    assert solve(game, **budget, splitting="coordinator").status == "converged"
    assert "leave out steps and step" in solve(game, exact=True, iterations=needed, steps="theorem").reason
    assert "raise max_rounds (--max-rounds)" in solve(game, exact=True, max_rounds=20).reason


def test_no_tolerance_is_offered_far_from_the_equilibrium():
    result = solve(load_game("cournot"), exact=True, iterations=3)
    assert "raise iterations" in result.reason
    assert "tol" not in result.reason


def test_a_run_that_gets_nowhere_is_not_told_to_go_on():
    result = solve(Game.affine([1, 1], SKEW, [1, -1]), "sfbf", step=1.0001, iterations=1000)
    assert result.status == "max_iterations"
    assert "the residuals have not fallen" in result.reason
    assert "raise" not in result.reason


def test_a_run_whose_residuals_rise_again_is_told_to_shorten_its_steps():
    """The second entry of F is steeper than stated, which shows only once the first has settled."""
    game = Game([1, 1], lambda u: [u[0] / 2 - 100, 1.2 * np.tanh(u[1] - 1e-6)], lipschitz=1)
    assert "the residuals rose again" in solve(game, "seg", iterations=1000).reason
    assert solve(game, "seg", step_factor=0.5, iterations=1000).status == "converged"


def test_a_run_outside_its_theorem_is_told_so_first():
    result = solve(load_game("zero-sum"), "sfb", iterations=300)
    assert "mend what the TheoryWarning names, and only then raise iterations" in result.reason


def test_noise_is_not_taken_for_steps_that_are_too_long():
    def sample(u, rng):
        return u - 1 + rng.normal(0, 10, 2)

    result = solve(Game([1, 1], lambda u: u - 1, sample, lower=0, upper=5), max_samples=5000)
    assert "raise max_samples (--max-samples)" in result.reason
    assert "step_factor" not in result.reason


@pytest.mark.parametrize("tol", [None, 1e-4])
def test_with_partial_information_every_estimate_must_arrive(tol):
    game = load_game("harker")
    result = solve(game, exact=True, information="partial", tol=tol, replications=2, engine="numpy")
    assert result.status == ["converged"] * 2
    assert result.estimates.shape == (2, game.agents, game.size)
    np.testing.assert_allclose(result.estimates, np.broadcast_to([5, 9], (2, 2, 2)), atol=1e-3 if tol else 1e-5)
    gaps = np.linalg.norm(result.estimates[0] - result.u[0], axis=1)
    assert result.disagreement[0] == pytest.approx(gaps.max())
    assert result.history["disagreement"][0, -1] == result.disagreement[0] <= 1e-4
