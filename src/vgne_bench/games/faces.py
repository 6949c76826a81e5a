"""Project on a polyhedron without a solver, while the answer stays on the same face.

A run's active constraints seldom change from one iteration to the next. On one face, the projection and its multipliers
are an affine function of the point. So one product gives them for all agents, and the KKT conditions say where they
are right. benchmarks/local_sets.py measures the gain.
"""

import numpy as np

from ..base.types import Array

KKT_TOLERANCE = 1e-13  # relative to the point's size: a few hundred roundings
MOST_CONDITION = 100  # of a face's rows, which have length 1; beyond it, rounding would exceed that tolerance


class Faces:
    """For each of several programs: minimise |x|^2 / 2 + linear'x subject to below <= (x, rows @ x) <= above.

    Arrays have the axes (problem, program, entry). A face's map gives one number for each constraint: its multiplier
    if it is active, and its value if not. The face is the right one if all those lie between `least` and `most`.
    """

    def __init__(self, below: Array, above: Array, unknowns: int) -> None:
        self._below = below
        self._above = above
        self._matrix = np.zeros((*below.shape, unknowns))
        self._offset = np.full(below.shape, np.inf)  # so that nothing is accepted before a face is known
        self._least = np.zeros(below.shape)
        self._most = np.zeros(below.shape)
        self._is_active = np.zeros(below.shape)
        self._limits = np.zeros(below.shape)  # that the active constraints are held at, and 0 for the others
        self._last_seen = [b""] * len(below)
        self._last_built = [b""] * len(below)

    def attempt(self, linear: Array, sizes: Array) -> tuple[Array, Array, Array]:
        """The unknowns and the multipliers on the known faces, and where those are the wrong faces."""
        numbers = (self._matrix @ linear[..., None])[..., 0] + self._offset
        allowed = np.minimum(np.maximum(numbers, self._least), self._most)
        multipliers = allowed * self._is_active
        values = allowed - multipliers + self._limits
        return (
            values[..., : linear.shape[2]],
            multipliers,
            np.abs(numbers - allowed).max(axis=2) > KKT_TOLERANCE * sizes,
        )

    def learn(self, i: int, rows: Array, multipliers: Array) -> None:
        """Keep the face that a solver found for program i, once it has come up twice running: a map costs more."""
        below = self._below[i]
        above = self._above[i]
        is_active = multipliers != 0
        is_at_top = (multipliers > 0) & (below < above)
        face = is_active.tobytes() + is_at_top.tobytes()
        is_due = face == self._last_seen[i] and face != self._last_built[i]
        self._last_seen[i] = face
        if not is_due:
            return
        self._last_built[i] = face

        constraints = np.vstack([np.eye(rows.shape[1]), rows])
        basis, triangle = np.linalg.qr(constraints[is_active].T)
        if len(triangle) < is_active.sum() or np.abs(triangle.diagonal()).min(initial=1) < 1 / MOST_CONDITION:
            return
        inverse = basis @ np.linalg.inv(triangle).T
        if np.abs(inverse).max(initial=0) > MOST_CONDITION:
            return
        limits = np.where(is_active, np.where(is_at_top, above, below), 0)
        nearest = inverse @ limits[is_active]
        # x = nearest - (I - basis basis') linear, and the multipliers solve x + linear + constraints' multipliers = 0.
        self._matrix[i] = constraints @ basis @ basis.T - constraints
        self._offset[i] = constraints @ nearest
        self._matrix[i, is_active] = -inverse.T
        self._offset[i, is_active] = -inverse.T @ nearest
        self._least[i] = np.where(is_active, np.where(is_at_top, 0, -np.inf), below)
        self._most[i] = np.where(is_active, np.where(is_at_top | (below == above), np.inf, 0), above)
        self._is_active[i] = is_active
        self._limits[i] = limits
