"""Decide whether a matrix is monotone along the directions in which agents can move."""

import warnings
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee
from scipy.sparse.linalg import lobpcg, splu, spsolve_triangular

from ..base.linalg import DENSE_LIMIT, dense
from ..base.types import Array, Matrix

EIGENVALUE_LIMIT = 3000  # above this order, eigenvalues come from iteration
EIGENVALUE_SLACK = 1e-14  # per row of an equilibrated matrix: what rounding may cost an eigenvalue
MOST_ENTRIES = 4_000_000  # of a sparse matrix that is copied, or of its factor
QUICK_WORK = 2e8  # multiplications that every run may spend on the question: about a tenth of a second
THOROUGH_WORK = 4e9  # and that `verify` may


class Monotonicity(NamedTuple):
    """With a `direction` d, F is not monotone: d'Jd < 0 for its Jacobian J at `point`. Without, it is if `decided`."""

    decided: bool
    direction: Array | None = None
    point: Array | None = None  # None where the Jacobian is the same everywhere


def negative_direction(M: Matrix, moves: Matrix, work: float = THOROUGH_WORK) -> tuple[Array | None, bool]:
    """A combination v of the columns of `moves` with v'Mv < 0, or None; and whether the answer is proved.

    A factorisation proves. Where that costs more than `work`, parts are factorised, and the whole is only searched.
    """
    size = moves.shape[1]
    slack = EIGENVALUE_SLACK * max(size, 100)
    dense_pays = size <= EIGENVALUE_LIMIT and size**3 <= 10 * work and M.nnz > 10 * size
    if size <= DENSE_LIMIT or dense_pays:
        form = moves.T @ (moves.T @ dense(M)).T
        form += form.T + 2 * slack * np.eye(size)
        _, failed_pivot = linalg.lapack.dpotrf(form)
        if not failed_pivot:
            return None, True
        _, lowest = linalg.eigh(form, subset_by_index=(0, 0))
        return moves @ lowest[:, 0], True

    if M.nnz <= min(MOST_ENTRIES, work / 100):
        form = moves.T @ M @ moves
        vector, whole = _by_factorising(sparse.csr_array(form + form.T + 2 * slack * sparse.eye_array(size)), work)
        if vector is not None:
            return moves @ vector, True
        if whole:
            return None, True

    def symmetric(x: Array) -> Array:
        return moves.T @ (M @ (moves @ x) + M.T @ (moves @ x))

    start = np.random.default_rng(0).standard_normal((size, 1))
    work_per_step = 4 * M.nnz + 100 * size + 10**6
    with warnings.catch_warnings(action="ignore"):  # it need not converge
        _, lowest = lobpcg(symmetric, start, largest=False, maxiter=int(max(work / work_per_step, 5)), tol=1e-9)
    v = moves @ lowest[:, 0]
    if v @ (M @ v) < -slack:
        return v, True
    return None, False


def _by_factorising(A: Matrix, work: float) -> tuple[Array | None, bool]:
    """A vector with x'Ax <= 0 from the first such pivot of LDL', and whether all of A was covered."""
    size = A.shape[0]
    if (2 * A.diagonal() >= abs(A).sum(axis=1)).all():  # Gershgorin
        return None, True
    order = reverse_cuthill_mckee(A, symmetric_mode=True)
    A = sparse.coo_array(A[order][:, order])
    widths = np.zeros(size)  # the factor stays within these, so its cost is known beforehand
    np.maximum.at(widths, A.row, 1.0 * (A.row - A.col))
    whole = bool(widths.sum() <= MOST_ENTRIES and widths @ widths <= work)
    if not whole:
        affordable = max(2, int(min(MOST_ENTRIES / size, (work / size) ** 0.5)))
        A.data[A.row // affordable != A.col // affordable] = 0  # what remains are principal submatrices
        A.eliminate_zeros()
    try:
        factors = splu(A.tocsc(), "NATURAL", diag_pivot_thresh=0, options={"SymmetricMode": True})
    except RuntimeError:  # a pivot is exactly 0
        return None, False
    bad = factors.U.diagonal() <= 0
    if not bad.any():
        return None, whole and bool((factors.perm_r == factors.perm_c).all())
    x = spsolve_triangular(factors.L.T, 1.0 * (np.arange(size) == bad.argmax()), lower=False)[factors.perm_c]
    if x @ (A @ x) <= 0:
        return x[np.argsort(order)], whole
    return None, False
