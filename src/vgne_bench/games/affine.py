"""F(u) = Mu + q."""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import lapack
from scipy.sparse.linalg import LinearOperator, eigsh

from ..base.inputs import matrix, nonnegative, vector
from ..base.linalg import inverse_cocoercivity, scaled, spectral_norm
from ..base.types import Array, Matrix, Numbers
from .monotonicity import EIGENVALUE_LIMIT, Monotonicity, negative_direction
from .oracle import AgentGradient, GaussianOracle
from .prox import LocalTerms
from .quadratic import QP_VARIABLES

BLAS_ENTRIES = 2500
RUIZ_SWEEPS = 12


class Affine(GaussianOracle):
    kind = "affine"

    def __init__(self, size: int, M: Numbers, q: Numbers, noise: Numbers) -> None:
        self.M = sparse.csr_array(matrix("M", M, size, square=True))
        self.matrix = self.M
        self.jacobian_entries = self.M.nnz
        self.q = vector("q", q, size, "variable")
        self.noise = nonnegative("noise", vector("noise", 0 if noise is None else noise, size, "variable", fill=True))
        self.noisy = bool(self.noise.any())
        is_dense = self.M.nnz > max(BLAS_ENTRIES, size**2 / 4)
        self._dense = self.M.toarray() if is_dense else None
        self.constants = [self.q[:, None], self.noise[:, None]]

    def perturbed(self, u: Array, normals: Array | float, constants: list[Array]) -> Array:
        q, noise = constants
        # BLAS rounds a matrix product differently for each width, so each column gets a product of its own.
        product = self.M @ u if self._dense is None else np.stack([self._dense @ v for v in u.T.copy()], axis=1)
        return product + (q + noise * normals)

    def jacobian(self, u: Array) -> Matrix:
        return self.M

    def curvature(self) -> Array:
        return self._curvature.copy()

    @cached_property
    def _curvature(self) -> Array:
        return equilibration(self.M)

    def lipschitz(self, gamma: Array) -> float:
        return spectral_norm(scaled(gamma**0.5, self.M, gamma**0.5))

    def inverse_cocoercivity(self, gamma: Array) -> float:
        M = scaled(gamma**0.5, self.M, gamma**0.5)
        if len(gamma) <= EIGENVALUE_LIMIT:
            return inverse_cocoercivity(M.toarray())
        norm, is_symmetric = spectral_norm(M), (self.M != self.M.T).nnz == 0
        least = _least_eigenvalue(M if is_symmetric else (M + M.T) / 2)
        if is_symmetric and least >= -1e-9 * norm:
            return norm
        return norm**2 / least if least > 1e-9 * norm else np.inf

    def monotonicity(self, local: LocalTerms, work: float) -> Monotonicity:
        curvature = local.uniform_on_terms(self.curvature())
        # Equilibrated, so that a small block is not lost beside a large one.
        moves = scaled(np.where(curvature > 0, curvature, 1) ** -0.5, local.directions(), np.ones(len(self.q)))
        direction, decided = negative_direction(self.M, moves, work)
        return Monotonicity(decided, direction)

    def is_strictly_monotone(self) -> bool:
        if len(self.q) > QP_VARIABLES:
            return False
        M = self.M.toarray()
        _, failed_pivot = lapack.dpotrf(M + M.T - 1e-9 * np.diag(M.diagonal()))
        return not failed_pivot

    def dependence(self, entries: Matrix, variables: Matrix) -> Matrix:
        return entries @ abs(self.M) @ variables.T

    def agent_gradient(self, block: slice, heard: Array) -> AgentGradient:
        M = self.M[block][:, heard]
        q = self.q[block, None].copy()
        noise = self.noise[block, None].copy()
        return lambda actions, own, normals: M @ actions + q + noise * normals

    def kernel_fields(self) -> dict[str, Any]:
        fields = {"offset": self.q, "deviation": self.noise}
        if self.M.nnz > len(self.q) ** 2 / 4:
            return fields | {"family": "dense", "entries": self.M.toarray().ravel("F")}
        return fields | {
            "family": "affine",
            "entries": self.M.data,
            "column": self.M.indices,
            "row_start": self.M.indptr,
        }

    def file_fields(self) -> dict[str, Any]:
        return {"M": self.M, "q": self.q, "noise": self.noise}


def equilibration(M: Matrix) -> Array:
    """Ruiz's sizes c of a CSR matrix: M_ij / sqrt(c_i c_j) is at most 1. They are the diagonal if M is semidefinite."""
    curvature, counts = np.ones(M.shape[0]), np.diff(M.indptr)
    for _ in range(RUIZ_SWEEPS):
        largest, factor = np.zeros_like(curvature), curvature**-0.5
        sizes = np.abs(M.data) * np.repeat(factor, counts)
        sizes *= factor[M.indices]
        largest[counts > 0] = np.maximum.reduceat(sizes, M.indptr[:-1][counts > 0])
        np.maximum.at(largest, M.indices, sizes)
        curvature *= np.where(largest > 0, largest, 1)
        if np.abs(largest[largest > 0] - 1).max(initial=0) < 1e-12:
            break
    return np.where(largest > 0, curvature, 0)


def _least_eigenvalue(symmetric: Matrix) -> float:
    size, shift = symmetric.shape[0], 2 * (spectral_norm(symmetric) + 1e-300)
    shifted = LinearOperator(symmetric.shape, lambda v: shift * v - symmetric @ v, dtype=float)
    direction = eigsh(shifted, k=1, which="LA", tol=1e-4, v0=np.random.default_rng(0).standard_normal(size))[1][:, 0]
    return float(direction @ (symmetric @ direction))
