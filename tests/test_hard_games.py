"""Games that tempt a solver, or `verify`, into a wrong answer."""

import numpy as np
import pytest

from vgne_bench import Game, load_game, solve, verify

BOX = {"lower": 0, "upper": 10}


@pytest.mark.parametrize(
    ("game", "answer"),
    [
        (Game([1, 1], lambda u: np.exp(u) - 2, lower=0, upper=30), [np.log(2)] * 2),
        (Game([1, 1], lambda u: np.exp(u) - 2, lower=0, upper=100), [np.log(2)] * 2),
        (Game([1], lambda u: u**3 + u - 2, lower=0, upper=1e6), [1]),
        (Game([1, 1], lambda u: -np.array([1, 2]) / u, lower=1e-6, upper=10, D=[1, 1], b=6), [2, 4]),
        (Game([1, 1], lambda u: np.tanh(u - 3), lower=0, upper=100), [3, 3]),
        (Game.cournot([[1]], [[1e4]], [1e4], 10, 1, 0, 8), [1]),
    ],
)
def test_reference_where_F_is_far_steeper_elsewhere(game, answer):
    result = solve(game, "reference")
    assert result.status == "converged"
    np.testing.assert_allclose(result.u, answer, rtol=1e-9)


def test_a_constant_in_a_differenced_cost():
    constant = 1e4
    costs = [lambda u: constant + (u[0] - 1.3) ** 2 + u[0] * u[1], lambda u: constant + (u[1] - 2.1) ** 2]
    game = Game.from_costs([1, 1], costs, **BOX)
    result = solve(game, "reference")
    assert result.status == "converged"
    np.testing.assert_allclose(result.u, [0.25, 2.1], atol=1e-6)
    assert verify(game, "sfbf").passed


@pytest.mark.parametrize("seed", range(3))
def test_a_rare_event_is_not_missed(seed):
    game = Game([1], sample=lambda u, rng: u - 50 * (rng.random() < 0.02), **BOX)
    assert solve(game, seed=seed, iterations=40).status == "max_iterations"


@pytest.mark.parametrize(
    "game",
    [
        Game([1, 1], lambda u: [u[0] - 1, 1e-7 * (u[1] - 5)], **BOX),
        Game([1, 1], lambda u: 1e-7 * (u - 5), lipschitz=1, **BOX),
        Game.affine([1, 1], [[1, 0], [0, 0]], [0, 1e-7]),
    ],
)
def test_one_agents_small_costs_are_not_overlooked(game):
    assert solve(game, iterations=500).status == "max_iterations"


@pytest.mark.parametrize(("F", "answer"), [(lambda u: np.tanh(u - 3), 3), (lambda u: np.clip(u - 30, -1, 1), 30)])
def test_a_gradient_that_is_flat_almost_everywhere(F, answer):
    np.testing.assert_allclose(solve(Game([1, 1], F, lower=0, upper=100), iterations=2000).u, answer, atol=1e-4)


@pytest.mark.parametrize("demand", [{"D": [-1, -1, -1], "b": -1}, {"D_eq": [1, 1, 1], "b_eq": 1}])
def test_nearly_linear_dispatch(demand):
    result = solve(Game.affine([1] * 3, 1e-4 * np.eye(3), [1, 2, 3], lower=0, **demand), iterations=9000)
    assert result.status == "converged"
    np.testing.assert_allclose(result.u, [1, 0, 0], atol=1e-5)


def test_balanced_steps_where_the_lipschitz_constant_is_far_above_the_usual_slope():
    balanced, theorem = (solve(load_game("oligopoly"), steps=steps, tol=1e-4) for steps in ("balanced", "theorem"))
    assert balanced.iterations < theorem.iterations


@pytest.mark.parametrize("engine", ["numpy", "numba"])
def test_a_budget_too_small_for_one_iteration(engine):
    assert solve(Game.affine([1], 1, 1), max_rounds=1, engine=engine).history["iterations"].tolist() == [0]


@pytest.mark.parametrize(
    ("name", "arguments"),
    [
        ("unbiased", {"sample_mean": lambda u, rng, size: size * u + rng.normal(size=2) / size**0.5}),
        ("unbiased", {"sample": lambda u, rng: u + 5 * (np.abs(u - 0.3).max() < 0.1) + rng.normal(0, 0.1, 2)}),
        ("monotone", {"pseudogradient": lambda u: u - 3 * np.maximum(u - 15, 0), "upper": None, "lipschitz": 2}),
        ("lipschitz", {"pseudogradient": lambda u: u**3 - 8, "upper": None}),
    ],
)
def test_verify_finds_a_hidden_fault(name, arguments):
    report = verify(Game([1, 1], **{"pseudogradient": lambda u: u, "lower": 0, "upper": 1} | arguments))
    assert [check.name for check in report.checks if not check.passed] == [name]
