"""Splittings, averaging, batches and starts: what a run gets when it names none."""

import numpy as np
import pytest

from vgne_bench import Game, InputError, Polynomial, compare, load_game, solve

from .awkward_games import AWKWARD

HARKER = load_game("harker")


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({}, ("edge", True, 1)),
        ({"exact": True}, ("edge", False, None)),
        ({"max_samples": 50_000}, ("edge", True, 0.001)),
        ({"max_samples": 10**12}, ("edge", True, 0.001)),
        ({"steps": "theorem", "max_samples": 50_000}, ("paper", False, 1)),
        ({"steps": "common"}, ("paper", False, 1)),
        ({"step": 0.01}, ("paper", False, 1)),
        ({"step": 0.01, "splitting": "edge", "average": True}, ("edge", True, 1)),
    ],
)
def test_a_run_that_names_its_steps_is_the_papers(options, expected):
    used, (splitting, average, scale) = solve(HARKER, iterations=0, **options).parameters, expected
    batch = "exact" if scale is None else repr(Polynomial(1.1, float(scale)))
    assert (used["splitting"], used["average"], used["batch"]) == (splitting, average, batch)


@pytest.mark.parametrize("engine", ["numpy", "numba", "agents"])
def test_the_average_is_that_of_the_last_half_weighted_by_batch_size(engine):
    game = Game.affine([1, 1], np.eye(2), [-1, -1], noise=1, D_eq=[1, 1], b_eq=1)
    result = solve(game, iterations=102, tol=0, record_every=1, trajectory=True, engine=engine)
    weights, path = np.ceil(np.arange(52, 103) ** 1.1), result.trajectory
    np.testing.assert_allclose(result.u, np.average(path["u"][52:], 0, weights), rtol=1e-12)
    np.testing.assert_allclose(result.multiplier, np.average(path["multipliers"][52:].mean(1), 0, weights), rtol=1e-12)
    assert np.array_equal(result.state[:2], path["u"][-1])


def test_the_average_depends_neither_on_the_records_nor_on_the_budget():
    def residuals(iterations, every):
        history = solve(HARKER, iterations=iterations, tol=0, record_every=every).history
        return history["residual"][np.isin(history["iterations"], [300, 600, 900])]

    np.testing.assert_allclose(residuals(3000, 300), residuals(2000, 1), rtol=1e-9)


def test_averaging_on_slow_batches_saves_samples():
    game = load_game("cournot")
    truth = solve(game, "reference").u

    def error(**options):
        result = solve(game, max_samples=50_000, replications=9, tol=0, **options)
        return np.median(np.linalg.norm(result.u - truth, axis=1))

    assert error() < 0.01
    assert error(average=False) > 5 * error()
    assert error(batch=Polynomial(1.1)) > 5 * error()


@pytest.mark.parametrize("splitting", ["paper", "edge", "coordinator"])
@pytest.mark.parametrize("method", ["risfbf", "sfbf", "sfb", "seg", "frb", "agraal"])
def test_every_splitting_reaches_the_equilibrium_and_keeps_the_states_layout(method, splitting):
    game = load_game("river-basin")
    truth, result = solve(game, "reference"), solve(game, method, splitting=splitting, exact=True, tol=1e-8)
    assert result.status == "converged"
    np.testing.assert_allclose(result.state[:3], truth.u, atol=1e-5)
    np.testing.assert_allclose(result.state[9:], np.tile(truth.multiplier, 3), atol=1e-6)


def test_edges_need_far_fewer_iterations_on_a_long_ring_and_a_coordinator_fewer_still():
    game = load_game("cournot:firms=30,markets=6")
    counts = [solve(game, splitting=s, exact=True, tol=0.01).iterations for s in ("paper", "edge", "coordinator")]
    assert counts[0] > 4 * counts[1] > 12 * counts[2]


def test_a_coordinator_needs_no_graph():
    game = Game.affine([1, 1], np.eye(2), [-2, -2], D=[1, 1], b=2, graph=np.zeros((2, 2)))
    np.testing.assert_allclose(solve(game, splitting="coordinator").u, 1, atol=1e-4)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"splitting": "edges"}, "did you mean 'edge'"),
        ({"splitting": "edge", "step": [0.1, 0.2]}, "same sigma in the edge"),
        ({"average": "no"}, "average must be True"),
        ({"trajectory": True, "record_every": 1, "iterations": 10**7}, "the trajectory"),
    ],
)
def test_bad_choices(options, message):
    with pytest.raises(InputError, match=message):
        solve(HARKER, **options)


@pytest.mark.parametrize("method", ["risfbf", "sfbf", "sfb"])
@pytest.mark.parametrize("name", AWKWARD)
def test_the_defaults_arrive(name, method):
    game, answer = AWKWARD[name]
    result = solve(game, method, iterations=10_000)
    assert result.status == "converged"
    np.testing.assert_allclose(result.u, answer, atol=1e-3)


def test_a_shift_of_the_actions_changes_no_iterate():
    def moves(shift):
        M = np.array([[2, 1], [1, 2]])
        game = Game.affine([1, 1], M, -4 - M @ shift, lower=shift, upper=shift + 10, D=[1, 1], b=2 + shift.sum())
        return solve(game, iterations=15, tol=0).u - shift

    np.testing.assert_allclose(moves(np.array([1e4, 30])), moves(np.zeros(2)), atol=1e-8)


def test_a_tight_limit_does_not_let_noise_pile_up():
    """Near L = 1, SFBF barely damps the error on M = I, and a race would then rank our default and not the method."""
    study = compare(Game.affine([1, 1], np.eye(2), [-1, -1], noise=1), ["sfbf"], seeds=6)
    assert [(row["reached"], row["notes"]) for row in study.table()] == [(6, "")]
