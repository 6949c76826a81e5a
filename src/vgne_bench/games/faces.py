"""Project on a polyhedron without a solver, while the answer stays on the same face.

A run's active constraints seldom change from one iteration to the next. On one face, the projection and its multipliers
are an affine function of the point. So one product gives them for all agents, and the KKT conditions say where they
are right. benchmarks/local_sets.py measures the gain.
"""

from collections.abc import Sequence

import numpy as np

from ..base.types import Array
from .quadratic import QuadraticProgram

KKT_TOLERANCE = 1e-13  # relative to the point's size: a few hundred roundings
MOST_CONDITION = 100  # of a face's rows, which have length 1; beyond it, rounding would exceed that tolerance
MOST_DISTANCE = 1e3  # of a point, over its projection's size; beyond it, the map's rounding would show


class Faces:
    """For projections on polyhedra of one shape. Arrays have the axes (column, polyhedron, entry).

    A face's map gives one number for each bound and row: its multiplier if it is active, and its value if not.
    The face is the right one if all those lie between `least` and `most`.
    """

    def __init__(self, programs: Sequence[QuadraticProgram]) -> None:
        self._programs = programs
        size = len(programs[0].lower)
        shape = (len(programs), len(programs[0].above))
        self._matrix = np.zeros((*shape, size))
        self._offset = np.full(shape, np.inf)  # so that nothing is accepted before a face is known
        self._least = np.zeros(shape)
        self._most = np.zeros(shape)
        self._is_free = np.zeros((len(programs), size))
        self._held_at = np.zeros((len(programs), size))  # 0 for the free variables
        self._last_seen = [b""] * len(programs)
        self._last_built = [b""] * len(programs)

    def attempt(self, points: Array, sizes: Array) -> tuple[Array, Array]:
        """The projections on the known faces, and where those are the wrong faces."""
        numbers = (self._matrix @ points[..., None])[..., 0] + self._offset
        allowed = np.minimum(np.maximum(numbers, self._least), self._most)
        u = allowed[..., : points.shape[2]] * self._is_free + self._held_at
        is_far = sizes > MOST_DISTANCE * np.abs(u).max(axis=2)
        return u, is_far | (np.abs(numbers - allowed).max(axis=2) > KKT_TOLERANCE * sizes)

    def learn(self, i: int, multipliers: Array) -> None:
        """Keep the face that the solver found for polyhedron i, once it has come up twice running: a map costs more."""
        program = self._programs[i]
        is_active = multipliers != 0
        is_equality = program.below == program.above
        is_at_top = (multipliers > 0) & ~is_equality
        face = is_active.tobytes() + is_at_top.tobytes()
        is_due = face == self._last_seen[i] and face != self._last_built[i]
        self._last_seen[i] = face
        if not is_due:
            return
        self._last_built[i] = face

        size = len(program.lower)
        constraints = np.vstack([np.eye(size), program.rows])
        basis, triangle = np.linalg.qr(constraints[is_active].T)
        if len(triangle) < is_active.sum() or np.abs(triangle.diagonal()).min(initial=1) < 1 / MOST_CONDITION:
            return
        inverse = basis @ np.linalg.inv(triangle).T
        if np.abs(inverse).max(initial=0) > MOST_CONDITION:
            return
        limits = np.where(is_active, np.where(is_at_top, program.above, program.below), 0)
        nearest = inverse @ limits[is_active]
        # u = nearest + (I - basis basis') v, and the multipliers solve constraints' multipliers = v - u.
        self._matrix[i] = constraints - constraints @ basis @ basis.T
        self._offset[i] = constraints @ nearest
        self._matrix[i, is_active] = inverse.T
        self._offset[i, is_active] = -inverse.T @ nearest
        self._least[i] = np.where(is_active, np.where(is_at_top, 0, -np.inf), program.below)
        self._most[i] = np.where(is_active, np.where(is_at_top | is_equality, np.inf, 0), program.above)
        self._is_free[i] = ~is_active[:size]
        self._held_at[i] = limits[:size]
