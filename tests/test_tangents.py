"""The directions in which agents can move."""

import numpy as np
import pytest
from scipy.linalg import block_diag

from vgne_bench import Game, InputError, Polyhedron, Simplex

# A box with one fixed variable, a simplex, and a line.
GAME = Game(
    [2, 4, 2],
    lambda u: u,
    lower=[0, 1, *[-np.inf] * 6],
    upper=[1, 1, *[np.inf] * 6],
    local=[None, Simplex(), Polyhedron(D_eq=[1, -1], b_eq=0)],
)
PROJECTOR = block_diag(np.diag([1, 0]), np.eye(4) - 1 / 4, np.full((2, 2), 1 / 2))


def test_the_projector():
    tangent = GAME.local.tangent()
    np.testing.assert_allclose(tangent.projector().toarray(), PROJECTOR, atol=1e-14)
    np.testing.assert_allclose(tangent.project(np.eye(8)), PROJECTOR, atol=1e-14)


def test_the_groups_that_normals_tie_together():
    assert sorted(GAME.local.tangent().groups().sum(axis=1)) == [1, 1, 2, 4]


def test_on_a_simplex_the_directions_are_differences_of_neighbours():
    differences = (np.eye(4) - np.eye(4, k=-1)) * [1, 1, 1, 0]
    expected = block_diag(np.diag([1, 0]), differences, np.full((2, 2), 1 / 2))
    np.testing.assert_allclose(GAME.local.directions().toarray(), expected, atol=1e-14)


def test_a_simplex_has_one_row_on_its_own_variables():
    assert GAME.local.polyhedra().D_eq.toarray()[0].tolist() == [0, 0, 1, 1, 1, 1, 0, 0]


def test_a_variable_at_either_bound_does_not_move():
    local = Game([3], lambda u: u, lower=0, upper=1).local
    assert local.moving(np.array([[0], [0.5], [1]])).ravel().tolist() == [False, True, False]


def test_a_force_that_lies_wholly_across_the_set_leaves_no_rounding_behind():
    game = Game.affine([3], np.zeros((3, 3)), [-0.33] * 3, local=[Simplex()])
    assert not game.tangential().pseudogradient([1, 0, 0]).any()


def test_only_a_users_prox_is_measured_afresh():
    own = Game([1], lambda u: u, local=[lambda v, step: v]).local
    assert (own.fresh() is own, GAME.local.fresh() is GAME.local) == (False, True)


def test_a_row_of_zeros_that_holds_is_dropped():
    assert not Game([2], lambda u: u, local=[Polyhedron([0, 0], 1)]).local.terms


@pytest.mark.parametrize(
    ("polyhedron", "message"),
    [
        (Polyhedron(D_eq=[1, 1, 1], b_eq=1), ": D_eq has shape"),
        (Polyhedron(D_eq=[1, 1], b_eq=[1, 1]), ": b_eq has 2 entries"),
        (Polyhedron([1, 1], 1, lower=[0, 0, 0]), ": lower has 3 entries"),
        (Polyhedron([0, 0], -1), ": a row is all 0 .* remove that row$"),
    ],
)
def test_a_bad_polyhedron_is_named(polyhedron, message):
    with pytest.raises(InputError, match=message):
        Game([2], lambda u: u, local=[polyhedron])
