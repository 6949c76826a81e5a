"""The sets that an agent can be given in place of a box."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from ..base.errors import InputError
from ..base.inputs import floats, matrix, number, vector
from ..base.types import Array, Matrix


@dataclass(frozen=True)
class Simplex:
    """The local set {u_i >= 0, sum(u_i) = total}: mixed strategies, or a demand split over routes.

    Parameters
    ----------
    total : float
        Above 0.

    Examples
    --------
    >>> from vgne_bench import Game, Simplex, solve
    >>> two_roads = Game.affine([2], [[1, 0], [0, 1]], [0, 1], local=[Simplex(3)])
    >>> solve(two_roads, "reference").u.round(6)
    array([2., 1.])
    """

    total: float = 1.0

    def __post_init__(self) -> None:
        object.__setattr__(self, "total", number("total", self.total, above=True))


@dataclass(frozen=True)
class Ball:
    """The local set {|u_i - center| <= radius}, in the Euclidean norm.

    Parameters
    ----------
    radius : float
        Above 0.
    center : float or vector
        One number stands for all of the agent's variables.

    Examples
    --------
    >>> from vgne_bench import Ball, Game, solve
    >>> game = Game.affine([2], [[1, 0], [0, 1]], [-6, -8], local=[Ball(5)])
    >>> solve(game, "reference").u.round(6)
    array([3., 4.])
    """

    radius: float = 1.0
    center: ArrayLike = 0.0

    def __post_init__(self) -> None:
        object.__setattr__(self, "radius", number("radius", self.radius, above=True))
        object.__setattr__(self, "center", vector("center", self.center, None, "variable"))


@dataclass(frozen=True, eq=False)
class Polyhedron:
    """The local set {D u_i <= b, D_eq u_i = b_eq, lower <= u_i <= upper}: ramp limits, storage, flow conservation.

    The game's own `lower`, `upper` and `l1` apply as well. A game whose polyhedron is empty is refused.

    Parameters
    ----------
    D, b, D_eq, b_eq : optional
        Rows with a column for each of this agent's variables, dense or sparse, and their limits.
    lower, upper : float or vector, optional
        Absent means unbounded.

    Examples
    --------
    A plant that would like to make 0 and then 10, and can raise its output by 2:

    >>> from vgne_bench import Game, Polyhedron, solve
    >>> ramp = Polyhedron(D=[[-1, 1]], b=[2], lower=0)
    >>> game = Game.affine([2], [[1, 0], [0, 1]], [0, -10], local=[ramp])
    >>> solve(game, "reference").u.round(6)
    array([4., 6.])
    """

    D: Matrix = None
    b: ArrayLike | None = None
    D_eq: Matrix = None
    b_eq: ArrayLike | None = None
    lower: ArrayLike | None = None
    upper: ArrayLike | None = None


def checked_rows(name: str, D: Matrix, limit_name: str, b: ArrayLike | None, size: int) -> tuple[Matrix, Array]:
    """Sparse rows and their limits; none if both are absent."""
    no_rows = D is None or (0 in D.shape if sparse.issparse(D) else not floats(name, D).size)
    no_limits = b is None or not floats(limit_name, b).size
    if no_rows and no_limits:
        return sparse.csr_array((0, size)), np.empty(0)
    if no_rows or no_limits:
        raise InputError(f"{name if no_rows else limit_name} is missing; give both {name} and {limit_name}, or neither")
    rows = sparse.csr_array(matrix(name, D, size))
    rows.eliminate_zeros()
    return rows, vector(limit_name, b, rows.shape[0], f"row of {name}")


def checked_bounds(lower: ArrayLike | None, upper: ArrayLike | None, size: int) -> tuple[Array, Array]:
    low = vector("lower", -np.inf if lower is None else lower, size, "variable", fill=True, infinite=True)
    high = vector("upper", np.inf if upper is None else upper, size, "variable", fill=True, infinite=True)
    empty = (low > high) | (low == np.inf) | (high == -np.inf)
    if empty.any():
        k = empty.argmax()
        raise InputError(f"lower[{k}] is {low[k]:g} and upper[{k}] is {high[k]:g}; lower must not be above upper")
    return low, high
