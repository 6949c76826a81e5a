"""The local terms, against closed-form values. Their general properties are in property_tests."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from vgne_bench import Ball, Game, InputError, Polyhedron, Simplex, solve
from vgne_bench.base.fingerprint import fingerprint
from vgne_bench.base.linalg import DENSE_LIMIT, dense
from vgne_bench.games.prox import local_terms
from vgne_bench.games.quadratic import QuadraticProgram
from vgne_bench.testing.planting import ridge_prox

BLOCKS, INF = [slice(0, 1), slice(1, 3)], np.inf


def terms(lower=None, upper=None, l1=None, local=None):
    return local_terms(BLOCKS, lower, upper, l1, local)


@pytest.mark.parametrize(
    ("arguments", "v", "prox", "slopes"),
    [
        ({"lower": 0, "upper": [1, 1, 5]}, [-2, 3, 4], [0, 1, 4], np.diag([0, 0, 1])),
        ({"lower": -1, "upper": 1}, [0, 0.5, -0.5], [0, 0.5, -0.5], np.eye(3)),
        ({"l1": [1, 1, 0.5]}, [1, -3, 2], [0, -1, 1], np.diag([0, 1, 1])),
        ({"local": [None, Simplex(2)]}, [7, 1, 2], [7, 0.5, 1.5], [[1, 0, 0], [0, 0.5, -0.5], [0, -0.5, 0.5]]),
        ({"local": [None, Simplex()]}, [7, 1e20, 0], [7, 1, 0], np.diag([1, 0, 0])),
        ({"local": [None, Ball(2, [1, 0])]}, [7, 5, 0], [7, 3, 0], np.diag([1, 0, 0.5])),
        ({"local": [None, Ball(2, 1)]}, [7, 2, 0], [7, 2, 0], np.eye(3)),
        ({"local": [None, Polyhedron([1, 1], 1)]}, [7, 2, 1], [7, 1, 0], [[1, 0, 0], [0, 0.5, -0.5], [0, -0.5, 0.5]]),
        ({"local": [None, Polyhedron([1, 1], 9)]}, [7, 2, 1], [7, 2, 1], np.eye(3)),
        ({"local": [None, Polyhedron([1, 1], 1)], "lower": 0}, [7, 1e20, 1], [7, 1, 0], np.diag([1, 0, 0])),
        ({"local": [None, Polyhedron(upper=[1, 5])], "upper": 3}, [7, 2, 4], [3, 1, 3], np.zeros((3, 3))),
        ({"local": [None, Polyhedron([1, 1], 9)], "l1": 1}, [7, -3, 1], [5, -1, 0], np.diag([1, 1, 0])),
        ({"local": [None, Polyhedron([1, 1], 1)], "l1": 1}, [7, 4, 0], [5, 1, 0], np.diag([1, 0, 0])),
        ({"local": [None, Polyhedron([1, 1], 1)], "l1": 1}, [0, 0, 0], [0, 0, 0], np.zeros((3, 3))),
        ({"local": [None, ridge_prox]}, [7, 6, -1], [7, 2, 0], np.diag([1, 1 / 3, 0])),
        ({"local": [None, ridge_prox]}, [7, 6e12, -1e12], [7, 2e12, 0], np.diag([1, 1 / 3, 0])),
        ({"local": [None, ridge_prox]}, [7, 6e-12, -1e-12], [7, 2e-12, 0], np.diag([1, 1 / 3, 0])),
        ({"local": [None, lambda v, step: np.clip(v, -0.01, 0.01)]}, [7, 0, 0], [7, 0, 0], np.eye(3)),
    ],
)
def test_prox_and_its_slopes_at_step_2(arguments, v, prox, slopes):
    local, v, step = terms(**arguments), np.array(v, dtype=float), np.full(3, 2.0)
    np.testing.assert_allclose(local.prox(v[:, None], step[:, None])[:, 0], prox, atol=1e-15)
    np.testing.assert_allclose(local.jacobian(v, step).toarray(), slopes, atol=1e-7)


def test_a_simplex_projects_each_column_on_its_own_scale():
    v = np.array([[0, 0], [1e20, 1], [0, 1.5]])
    assert terms(local=[None, Simplex()]).project(v)[1:].tolist() == [[1, 0.25], [0, 0.75]]


def test_a_ball_keeps_its_own_center():
    center = np.zeros(2)
    local = terms(local=[None, Ball(1, center)])
    center += 5
    assert not local.project(np.zeros((3, 1))).any()


def test_a_large_jacobian_is_sparse():
    v = np.linspace(-1, 1, 2 * DENSE_LIMIT)
    jacobian = local_terms([slice(0, len(v))], 0, None, None, None).jacobian(v, np.ones(len(v)))
    assert jacobian.nnz == DENSE_LIMIT
    assert np.array_equal(dense(jacobian), np.diag(v > 0))


def test_a_users_prox_never_sees_nan_and_cannot_touch_the_state():
    def prox(v, step):
        assert np.isfinite(v).all()
        v *= 0
        return v

    v = np.array([[1, 1], [np.nan, 2], [3, 3.0]])
    result = terms(local=[None, prox]).prox(v, np.ones((3, 1)))
    np.testing.assert_array_equal(result, [[1, 1], [np.nan, 0], [np.nan, 0]])
    assert v[2, 1] == 3
    with pytest.raises(InputError, match=r"^prox returned shape \(1,\)"):
        terms(local=[None, lambda v, step: v[:1]]).project(v)


@pytest.mark.parametrize(
    ("term", "lower", "upper"),
    [
        (Polyhedron([1, 2], 4, lower=0), [0, 0], [4, 2]),
        (Polyhedron([[1, 1], [-1, 1]], [4, 0]), [-INF, -INF], [INF, 2]),
        (Simplex(2), [0, 0], [2, 2]),
        (Ball(2, [1, 5]), [-1, 3], [3, 7]),
        (ridge_prox, [0, 0], [INF, INF]),
    ],
)
def test_bounding_box(term, lower, upper):
    local = terms([-1, -INF, -INF], [4, INF, INF], local=[None, term])
    np.testing.assert_allclose(local.bounding_box(), [[-1, *lower], [4, *upper]], atol=1e-9)
    assert local.upper.tolist() == [4, INF, INF]


def test_a_block_with_its_own_term_takes_one_step_size():
    assert terms(local=[None, Ball()]).uniform_on_terms(np.array([9, 2, 3])).tolist() == [9, 3, 3]


def test_an_agent_gets_its_own_terms_only():
    local = terms([0, -INF, -INF], [4, INF, INF], [1, 0, 0], [None, Simplex()])
    first, second = (local.of_agent(block) for block in BLOCKS)
    assert first.prox(np.array([[9.0, 3, -3]]), np.ones((1, 1))).tolist() == [[4, 2, 0]]
    assert second.project(np.ones((2, 1))).tolist() == [[0.5], [0.5]]
    assert second.terms[0][0] == slice(0, 2)


def test_sets_projected_together_are_projected_as_alone():
    sizes = [3, 1, 40, 2, 16, 17, 5, 1, 33]
    sets = [Simplex(2), Simplex(), Simplex(0.1), None, Ball(0.5, 1), Simplex(), Ball(), Ball(), Ball(9)]
    game = Game(sizes, abs, local=sets)
    v = np.random.default_rng(0).standard_normal((game.size, 3))
    alone = [game.local.of_agent(block).project(v[block]) for block in game.blocks]
    assert np.array_equal(game.local.project(v), np.vstack(alone))


def test_the_linear_description_of_U():
    sets = [Simplex(2), Polyhedron([1, -1], 3, [1, 2], 4, upper=5), None]
    D, b, D_eq, b_eq, lower, upper, complete = Game([2, 2, 1], abs, local=sets).local.polyhedra()
    assert (D.toarray().tolist(), b.tolist()) == ([[0, 0, 1, -1, 0]], [3])
    assert (D_eq.toarray().tolist(), b_eq.tolist()) == ([[1, 1, 0, 0, 0], [0, 0, 1, 2, 0]], [2, 4])
    assert (lower.tolist(), upper.tolist(), complete) == ([0, 0, -INF, -INF, -INF], [INF, INF, 5, 5, INF], True)
    assert not terms(local=[None, Ball()]).polyhedra().complete
    assert not terms(local=[None, Polyhedron(lower=0)]).terms


def battery(slots):
    level = np.tri(slots)
    rows = Polyhedron(np.vstack([level, -level]), np.full(2 * slots, 1.5), level[-1], 0, lower=-1, upper=1)
    return Game.affine([slots], np.eye(slots), 3 * np.sin(np.arange(slots)), local=[rows], noise=0.1)


@pytest.mark.parametrize(("slots", "rounding"), [(12, 0), (48, 1e-12)])
def test_a_polyhedron_forgets_what_it_projected_and_can_be_shared(slots, rounding):
    game = battery(slots)
    points, digest = list(3 * np.random.default_rng(0).standard_normal((40, slots, 1))), fingerprint(game)
    fresh = [battery(slots).local.project(v) for v in points]
    assert np.isnan(game.local.project(np.full((slots, 1), INF))).all()
    with ThreadPoolExecutor(4) as threads:
        np.testing.assert_allclose(list(threads.map(game.local.project, points)), fresh, rtol=0, atol=rounding)
    for local in (game.local, pickle.loads(pickle.dumps(game)).local):
        np.testing.assert_allclose(local.project(np.hstack(points)), np.hstack(fresh), rtol=0, atol=rounding)
    game.local.bounding_box()
    assert fingerprint(game) == digest == fingerprint(battery(slots))


def test_along_a_slow_path_remembered_faces_replace_the_solver_and_agree_with_it(monkeypatch):
    def local():
        level = np.tri(30)
        rows = Polyhedron(np.vstack([level, -level]), np.full(60, 1.5), level[-1], 0, lower=-1, upper=1)
        return Game([30, 30], abs, local=[rows, rows]).local

    start, direction = np.random.default_rng(0).standard_normal((2, 60, 1))
    path = 2 * start + direction * np.linspace(0, 0.3, 300)
    step = np.ones((60, 1))
    expected = local().prox(path, step)  # all at once, so before any face is known
    followed = local()
    solves = []
    solve_one = QuadraticProgram.solve
    monkeypatch.setattr(QuadraticProgram, "solve", lambda *given: solves.append(1) or solve_one(*given))
    np.testing.assert_allclose(np.hstack([followed.prox(v[:, None], step) for v in path.T]), expected, atol=1e-11)
    assert 4 < len(solves) < 150


@pytest.mark.parametrize("unit", [1e-3, 1e-6])
def test_a_polyhedron_whose_variables_have_different_units(unit):
    rows = np.array([[1, unit, 0], [1, 0, unit]])
    local = Game([3], abs, lower=0, local=[Polyhedron(D_eq=rows, b_eq=[1, 1])]).local
    v = np.random.default_rng(0).standard_normal((3, 60)) * np.repeat([1, 1e3, 1e6, 1e12], 15)
    start, along = np.array([[1], [0], [0]]), np.array([-unit, 1, 1])
    on_segment = start + np.outer(along, np.clip(along @ (v - start) / (along @ along), 0, 1 / unit))
    assert (np.abs(local.project(v) - on_segment) <= 1e-9 * np.abs(v).max(axis=0)).all()
    np.testing.assert_allclose(rows @ local.project(v), 1)


def test_shared_rows_that_a_polyhedron_cannot_meet_are_refused():
    local = [Polyhedron([-1, -1], -1), Polyhedron(D_eq=[1, 1], b_eq=2)]
    with pytest.raises(InputError, match=r"infeasible: .* b\[0\] = 2.9"):
        solve(Game.affine([2, 2], np.eye(4), np.zeros(4), local=local, D=np.ones(4), b=2.9))


def test_a_game_shows_its_constraints_and_keeps_them():
    game = Game([1, 1], abs, lower=0, D=[1, 2], b=3, D_eq=[4, 5], b_eq=6)
    game.D.data[:] = 0
    assert [*(game.D @ [1, 1]), *game.b, *(game.D_eq @ [1, 1]), *game.b_eq] == [3, 3, 9, 6]
    assert (game.lower.tolist(), game.upper.tolist()) == ([0, 0], [INF, INF])
    with pytest.raises(ValueError, match="read-only"):
        game.b[0] = 1


def test_equal_bounds_fix_a_variable():
    assert terms(2, 2).project(np.zeros((3, 1))).tolist() == [[2]] * 3


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Simplex(0), "^total must be one number, above 0"),
        (lambda: Ball(0), "^radius must be one number, above 0"),
        (lambda: Ball(1, np.eye(2)), "^center has shape .* per variable$"),
        (lambda: terms(lower=[0, 0]), "^lower has 2 entries; give 3, one per variable$"),
        (lambda: terms(upper=[0, 0]), "^upper has 2 entries; give 3, one per variable$"),
        (lambda: terms(l1=[0, 0]), "^l1 has 2 entries; give 3, one per variable$"),
        (lambda: terms(l1=-1), "^l1 has the negative"),
        (lambda: terms(lower=[0, INF, 0]), r"^lower\[1\] is inf"),
        (lambda: terms(upper=[0, 0, -INF]), r"upper\[2\] is -inf"),
        (lambda: terms(upper=1, local=[Ball(), None]), "^agent 0 has local"),
        (lambda: terms(l1=1, local=[Ball(), None]), "^agent 0 has local"),
        (lambda: terms(local=[None, Polyhedron([1, 1], -1e-9, lower=0)]), "^agent 1's polyhedron: .* empty"),
        (lambda: terms(upper=0, local=[None, Polyhedron(D_eq=[1, 1], b_eq=1)]), "^agent 1's polyhedron: .* empty"),
        (lambda: terms(local=[Polyhedron(D_eq=[[1], [2]], b_eq=[1, 1]), None]), "^agent 0's polyhedron: .* empty"),
        (lambda: terms(local=[Polyhedron(0, -1), None]), "^agent 0's polyhedron: .* empty"),
        (lambda: terms(upper=0, local=[None, Polyhedron(lower=1)]), r"^agent 1's polyhedron: lower\[0\] is 1"),
        (lambda: terms(local=[None, Polyhedron([1, 1, 1], 1)]), "^agent 1's polyhedron: D has shape"),
        (lambda: terms(local=[None, Polyhedron([1, 1])]), "^agent 1's polyhedron: b is missing"),
        (lambda: terms(local=[None, 3]), r"^local\[1\] is 3"),
        (lambda: terms(local=[None, Ball(1, [1, 2, 3])]), "give 2, one per variable$"),
    ],
)
def test_bad_terms(make, message):
    with pytest.raises(InputError, match=message):
        make()


@pytest.mark.parametrize("scale", [1, 1e3, 1e20])
@pytest.mark.parametrize("last", [None, ridge_prox])
@pytest.mark.parametrize("in_python", [False, True])
def test_the_compiled_engine_projects_as_numpy_does(in_python, last, scale):
    rng, sizes = np.random.default_rng(0), [1, 3, 20, 1, 4, 2, 2]
    local = [Simplex(2), Simplex(), Simplex(5), Ball(), Ball(0.5, [1, 2, 3, 4]), Ball(1e3), last]
    M, q = np.eye(33) + 0.1 * rng.normal(size=(33, 33)), np.r_[scale * rng.normal(size=31).round(1), 1, 1]
    shared = {"local": local, "D": np.ones(33), "b": 18}
    game = Game(sizes, lambda u: M @ u + q, **shared) if in_python else Game.affine(sizes, M, q, **shared)
    run = {"steps": "theorem", "iterations": 30, "tol": 0, "record_every": 30}
    ours, plain = (solve(game, engine=engine, **run) for engine in ("numba", "numpy"))
    assert ours.iterations == plain.iterations
    np.testing.assert_allclose(ours.state, plain.state, rtol=1e-9, atol=1e-9)
