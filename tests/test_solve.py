"""What `solve` promises about noise, costs, endings and labels."""

import tracemalloc
from functools import partial

import numpy as np
import pytest
from scipy import sparse, stats

from vgne_bench import Game, Geometric, InputError, Method, Polynomial, TheoryWarning, load_game, solve

M, Q = np.array([[2.0, 1], [1, 2]]), np.array([-4.0, -4])
SHARED = {"lower": 0, "upper": 10, "D": [[1, 1]], "b": [2]}  # the equilibrium is (1, 1), with multiplier 1


def F(u):
    return M @ u + Q


def sample(u, rng):
    return F(u) + 0.1 * rng.standard_normal(2)


@pytest.mark.parametrize("engine", ["numpy", "numba", "agents"])
@pytest.mark.parametrize("name", ["cournot", "random-affine:agents=8,size=8"])
def test_a_replications_bits_depend_on_its_seed_and_number_alone(name, engine):
    def run(seed, replications):
        return solve(load_game(name), iterations=60, seed=seed, replications=replications, engine=engine).state

    five = run(7, 5)
    assert np.array_equal(five, run(7, 5))
    assert np.array_equal(five[:2], run(7, 2))
    assert np.array_equal(five[0], run(7, 1))
    assert not np.array_equal(five[0], five[1])
    assert not np.array_equal(five[1], run(8, 1))


def test_a_replication_stops_on_its_own():
    alone, together = (solve(load_game("harker"), replications=r, average=False, tol=0.01) for r in (1, 6))
    assert len(set(together.iterations)) > 1
    assert (alone.iterations, alone.residual) == (together.iterations[0], together.residual[0])


def test_threads_change_no_bit(monkeypatch):
    import numba

    def run(threads):
        monkeypatch.setattr(numba.config, "NUMBA_NUM_THREADS", threads)
        return solve(load_game("cournot"), iterations=3000, tol=0, replications=4, engine="numba").state

    assert np.array_equal(run(1), run(3))


@pytest.mark.parametrize("iterations", [10, 9_999, 10_001])
def test_auto_does_not_depend_on_the_length_of_the_run(iterations):
    auto, compiled = (solve(load_game("harker"), engine=e, iterations=iterations, tol=0) for e in ("auto", "numba"))
    assert auto.parameters["engine"] == "numba"
    assert np.array_equal(auto.state, compiled.state)


def test_the_one_draw_shortcut_is_literal_averaging_in_distribution():
    """Kolmogorov and Smirnov's test, on 22 coordinates at 1e-5 each: one false alarm in 4,500 seeds."""
    game, size, count, rng = load_game("cournot"), 25, 4000, np.random.default_rng(1)
    oracle, u = game.oracle, rng.uniform(0, 5, game.size)
    sampler = oracle.sampler(0, 1, game.blocks)
    shortcut = np.hstack([sampler(u[:, None], size, True) for _ in range(count)])
    total = (oracle.incidence @ u)[oracle.market]
    slopes = rng.normal(0.02, 0.005, (count, size, game.size))
    literal = (oracle.offset + slopes * total**0.2 * (total + 1.2 * u)).mean(axis=1).T
    assert stats.ks_2samp(shortcut, literal, axis=1).pvalue.min() > 1e-5
    wrong_size = np.hstack([sampler(u[:, None], 2 * size, True) for _ in range(count)])
    assert stats.ks_2samp(wrong_size, literal, axis=1).pvalue.max() < 1e-5


@pytest.mark.parametrize("engine", ["numpy", "numba"])
@pytest.mark.parametrize(
    ("method", "calls", "rounds"), [("risfbf", 2, 2), ("sfbf", 2, 2), ("sfb", 1, 2), ("seg", 2, 2), ("frb", 1, 1)]
)
def test_costs(method, calls, rounds, engine):
    result = solve(load_game("harker"), method, splitting="paper", iterations=50, tol=0, engine=engine)
    assert result.samples == calls * sum(np.ceil(np.arange(1, 51) ** 1.1))
    assert (result.iterations, result.rounds, result.status) == (50, 50 * rounds, "max_iterations")


def test_agraal_pays_for_its_global_norms():
    result = solve(load_game("cournot"), "agraal", exact=True, iterations=10, tol=0)
    assert (result.samples, result.rounds) == (10, 10 + 9 * 5)  # a ring of ten has diameter 5


@pytest.mark.parametrize("engine", ["numpy", "numba", "agents"])
@pytest.mark.parametrize(("budget", "cost"), [("max_samples", "samples"), ("max_rounds", "rounds")])
def test_a_budget_is_used_but_never_exceeded(budget, cost, engine):
    run = partial(solve, load_game("harker"), tol=0, engine=engine, batch=Polynomial(1.1))
    result = run(**{budget: 1001})
    whole, longer = (run(iterations=result.iterations + n) for n in (0, 1))
    assert result.status == budget
    assert getattr(result, cost) <= 1001 < getattr(longer, cost)
    assert np.array_equal(result.state, whole.state)


def test_a_users_sampler_gets_its_samples_counted_and_averaged_in_bounded_memory():
    calls = [0]

    def counted(u, rng):
        calls[0] += 1
        return sample(u, rng)

    game = Game([1, 1], F, counted, lipschitz=3, **SHARED)
    solve(game, iterations=1)
    peaks = []
    for first_batch, samples in [(2, 404), (200, 40_400)]:
        calls[0] = 0
        tracemalloc.start()
        result = solve(game, batch=Geometric(100, first_batch), max_samples=250 * first_batch, tol=0)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
        assert (result.status, result.samples, calls[0]) == ("max_samples", samples, samples)
    assert peaks[1] - peaks[0] < 100_000  # keeping one batch would take 20,000 x 16 bytes, before any overhead


def test_estimates_are_labelled():
    assert solve(Game([1, 1], F, lipschitz=3, **SHARED)).estimated == ()
    assert solve(Game([1, 1], F, **SHARED)).estimated == ("lipschitz",)
    result = solve(Game([1, 1], sample=sample, lipschitz=3, **SHARED), tol=0.05)
    assert (result.estimated, result.status) == (("residual",), "converged")
    np.testing.assert_allclose(result.u, 1, atol=0.05)


@pytest.mark.parametrize("graph", ["ring", "path", "star", "complete", "random"])
@pytest.mark.parametrize("agents", [1, 2, 5])
def test_graphs(graph, agents):
    game = Game.affine([1] * agents, np.eye(agents), -np.ones(agents), D=np.ones(agents), b=0, graph=graph)
    for method in ("risfbf", "sfbf", "sfb"):
        result = solve(game, method)
        assert result.status == "converged"
        np.testing.assert_allclose(np.r_[result.u, result.multiplier], [0] * agents + [1], atol=1e-5)


def test_a_small_residual_alone_is_not_convergence():
    result = solve(Game.affine([1, 1], M, Q, **SHARED), steps="theorem", start=[1, 1], iterations=0)
    assert result.residual < 1e-12
    assert result.status == "max_iterations"


def test_tiny_costs_do_not_make_every_point_an_equilibrium():
    result = solve(Game.affine([1, 1], 1e-9 * M, 1e-9 * Q, **SHARED))
    np.testing.assert_allclose(result.u, 1, atol=1e-4)


def test_a_game_without_equilibrium_never_converges():
    game = Game.affine([1], [[0]], [1])
    assert solve(game, "reference").status != "converged"
    assert solve(game, iterations=2000).status == "max_iterations"


@pytest.mark.parametrize("engine", ["numpy", "numba", "agents"])
def test_blow_up_is_divergence(engine):
    with pytest.warns(TheoryWarning, match="step condition L <= 0.495"):
        result = solve(Game.affine([1, 1], M, Q), step=5, engine=engine)
    assert result.status == "diverged"
    assert "step condition" in result.warnings[0]
    assert np.isfinite(result.u).all()


@pytest.mark.parametrize(("trouble", "status"), [(lambda: np.nan, "diverged"), (lambda: 1 / 0, "failed")])
def test_an_oracle_that_breaks_keeps_the_history(trouble, status):
    result = solve(Game([1, 1], lambda u: F(u) * (trouble() if u[0] > 0.9 else 1), lipschitz=30, **SHARED))
    assert result.status == status
    assert status == "diverged" or "ZeroDivisionError" in result.reason
    assert len(result.history["residual"]) > 3
    assert np.isfinite(result.history["residual"]).all()


def test_a_callback_watches_and_stops():
    seen = []
    result = solve(load_game("harker"), callback=lambda now: seen.append(now.iterations) or now.iterations >= 7)
    assert (result.status, result.iterations, seen) == ("stopped", 7, list(range(8)))
    with pytest.raises(ZeroDivisionError):
        solve(load_game("harker"), callback=lambda now: 1 / 0)


@pytest.mark.parametrize("engine", ["numpy", "numba"])
def test_an_interrupted_run_returns_what_it_has(engine):
    def interrupt(k):
        if k > 100:
            raise KeyboardInterrupt

    result = solve(load_game("harker"), tol=0, iterations=10**9, engine=engine, progress=interrupt)
    assert result.status == "interrupted"
    assert np.array_equal(
        result.state, solve(load_game("harker"), tol=0, iterations=result.iterations, engine=engine).state
    )


def test_a_non_monotone_game_warns_before_it_runs():
    with pytest.raises(TheoryWarning, match="not monotone"):  # the suite turns this warning into an error
        solve(Game.affine([1, 1], [[1, 3], [3, 1]], Q, **SHARED), progress=lambda k: pytest.fail("it ran"))


def test_a_constant_batch_warns():
    with pytest.warns(TheoryWarning, match="sum of 1/S_k"):
        solve(load_game("harker"), batch=10, iterations=1)


def test_common_steps_are_theorem_1s_for_every_method():
    game = load_game("cournot")
    ranges = [solve(game, m, steps="common", iterations=0).parameters["step_ranges"] for m in ("risfbf", "sfbf", "sfb")]
    assert ranges == [solve(game, steps="theorem", iterations=0).parameters["step_ranges"]] * 3


def test_any_array_form_is_taken_and_none_is_modified():
    arrays = {"M": np.array([[2, 1], [1, 2]]), "q": np.array([[-4], [-4]]), "D": sparse.coo_matrix([[1, 1]])}
    for array in (arrays["M"], arrays["q"], arrays["D"].data):
        array.flags.writeable = False
    game = Game.affine(np.array([[1.0], [1.0]]), **arrays, b=[2], lower=[0, 0])
    np.testing.assert_allclose(solve(game).u, 1, atol=1e-5)


def test_a_function_that_overwrites_its_argument_does_no_harm():
    def destructive(u):
        value = F(u)
        u[:] = np.nan
        return value.reshape(2, 1).tolist()

    np.testing.assert_allclose(solve(Game([1, 1], destructive, **SHARED)).u, 1, atol=1e-5)


def test_from_costs_and_gradients():
    costs = [lambda u: u[0] ** 2 + u[0] * u[1] - 4 * u[0] + np.exp(u[0] - 1) - u[0], None]
    game = Game.from_costs([1, 1], costs, [None, lambda u: u[0] + 2 * u[1] - 4], **SHARED | {"upper": 3})
    for u in ([0, 0], [0.3, 2], [3, 3]):  # the stated accuracy, also at the bounds
        np.testing.assert_allclose(game.pseudogradient(u), np.add(F(u), [np.exp(u[0] - 1) - 1, 0]), rtol=0, atol=2e-9)
    np.testing.assert_allclose(solve(game).u, 1, atol=1e-5)


def test_from_scenarios():
    game = Game.from_scenarios([1, 1], lambda u, row: M @ u - row, [[3, 5], [5, 3], [4, 4]], **SHARED)
    result = solve(game, tol=0.01)
    assert result.samples > 2 * result.iterations
    np.testing.assert_allclose(result.u, 1, atol=0.03)


def test_a_method_that_returns_no_tuple_is_told_so():
    class Bare(Method):
        def step(self, ops, state, k):
            return state[0]

    assert "must return a tuple" in solve(load_game("harker"), Bare).reason
    with pytest.raises(InputError, match="cannot run"):
        solve(load_game("harker"), Bare, engine="numba")
