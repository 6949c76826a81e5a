"""Each remedy in docs/troubleshooting.md cures its symptom."""

import numpy as np
import pytest

from vgne_bench import Game, Simplex, load_game, solve

pytestmark = pytest.mark.filterwarnings("ignore::vgne_bench.TheoryWarning")
BOX = {"lower": 0, "upper": 5}


def status(game, method="risfbf", iterations=3000, **options):
    return solve(load_game(game) if isinstance(game, str) else game, method, iterations=iterations, **options).status


@pytest.mark.parametrize(
    ("game", "options", "remedy"),
    [
        ("cournot", {"steps": "theorem"}, {"steps": "balanced"}),
        ("cournot:firms=50,markets=10", {"exact": True}, {"splitting": "coordinator"}),
        ("electricity-market", {"exact": True}, {"method": "anderson"}),
        ("electricity-market", {"exact": True}, {"method": "reference"}),
        ("zero-sum", {"method": "sfb"}, {"method": "sfbf"}),
        ("zero-sum", {"method": "sfbf", "exact": True, "information": "partial"}, {"information": "full"}),
        ("harker", {"method": "halpern", "exact": True, "iterations": 5000}, {"method": "restarted-halpern"}),
        (Game([1, 1], lambda u: 10 * u - 1, lipschitz=1), {}, {"step_factor": 0.1}),
        ("rotation", {"method": "sfbf", "step_factor": 2}, {"step_factor": 1}),
        (Game([1, 1], lambda u: (u - 5000) ** 3 + (u - 5000)), {}, {"start": 4999}),
    ],
)
def test_another_option(game, options, remedy):
    assert status(game, **options) != "converged"
    assert status(game, **options | remedy) == "converged"


def test_a_sample_mean():
    def sample_mean(u, rng, size=1):
        return u - 1 + rng.normal(0, 10 / size**0.5, 2)

    assert status(Game([1, 1], lambda u: u - 1, sample_mean, **BOX), max_samples=5000) == "max_samples"
    assert status(Game([1, 1], lambda u: u - 1, sample_mean=sample_mean, **BOX)) == "converged"


def test_bounds_where_there_is_no_equilibrium():
    affine = ([1, 1], [[0, 1], [-1, 0]], [-0.3, -0.6])
    assert status(Game.affine(*affine, lower=1), "reference") == "no_equilibrium"
    assert status(Game.affine(*affine, lower=1, upper=10)) == "converged"


def test_a_tolerance_where_draws_give_no_size():
    game = Game([1, 1], sample=lambda u, rng: u + rng.normal(0, 0.01, 2))
    assert status(game, max_samples=3000) == "max_samples"
    assert status(game, max_samples=3000, tol=0.01) == "converged"


def test_costs_without_their_constant():
    def game(constant):
        return Game.from_costs([1], [lambda u: constant + np.exp(u[0]) - 2 * u[0]], **BOX)

    assert "too large to difference" in solve(game(1e12), iterations=300).reason
    assert status(game(0)) == "converged"


def test_no_tolerance_in_a_flat_valley():
    M = np.array([[1, 0.999], [0.999, 1]])
    valley = Game.affine([1, 1], M, -M @ [9, 1], lower=0, upper=10)
    assert solve(valley, tol=0.01).u == pytest.approx([5, 5], abs=0.1)
    assert solve(valley).u == pytest.approx([9, 1], abs=1e-4)


def test_no_understated_constant():
    assert status(Game([1, 1], lambda u: 10 * u - 1, lipschitz=1, **BOX), "seg") == "max_iterations"
    assert status(Game([1, 1], lambda u: 10 * u - 1, **BOX), "seg") == "converged"


def test_a_simplex_and_no_stated_constant():
    def F(u):
        return u + 1e5 * u.sum() + [0, 0.25, 0.5]

    assert status(Game([3], F, local=[Simplex()], lipschitz=3e5 + 1), iterations=500) == "max_iterations"
    assert status(Game([3], F, local=[Simplex()]), iterations=500) == "converged"
