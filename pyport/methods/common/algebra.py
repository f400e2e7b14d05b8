"""Linear algebra on float64 arrays, with little overhead on small ones.

For a few variables, the checks in `np.linalg` take three times as long as the work. So
the kernels behind them are called directly, if this numpy has them in the known place.
"""

import math
from functools import partial
from typing import Any

import numpy as np

from pyport.methods.protocol import Matrix, Vector
from pyport.methods.protocol.arrays import EPS as EPS
from pyport.methods.protocol.arrays import sum_of_squares as sum_of_squares

_KERNELS: Any = getattr(np.linalg, "_umath_linalg", None)
_inv: Any = getattr(_KERNELS, "inv", np.linalg.inv)
_eigh: Any = getattr(_KERNELS, "eigh_lo", np.linalg.eigh)
_svd: Any = getattr(_KERNELS, "svd_f", np.linalg.svd)
_thin_svd: Any = getattr(_KERNELS, "svd_s", partial(np.linalg.svd, full_matrices=False))
_lstsq: Any = getattr(_KERNELS, "lstsq", np.linalg.lstsq)
_BLOCK = 32  # the rows of a triangular system that are solved together


def norm(vector: Vector) -> float:
    return math.sqrt(vector.dot(vector))


def row_norms(matrix: Matrix) -> Vector:
    norms: Vector = np.sqrt(np.vecdot(matrix, matrix))
    return norms


def inverse(matrix: Matrix) -> Matrix:
    """Return the inverse, or raise LinAlgError."""
    result: Matrix = _inv(matrix)
    if result.size and math.isnan(result.item(0)):
        raise np.linalg.LinAlgError("singular matrix")
    return result


def solve(matrix: Matrix, right: Matrix) -> Matrix:
    """Return the solution of a linear system, which is NaN if that is singular."""
    try:
        return np.linalg.solve(matrix, right).astype(np.float64, copy=False)
    except np.linalg.LinAlgError:
        return np.full(right.shape, np.nan)


def solve_factored(lower: Matrix, right: Vector) -> Vector:
    """Return x with LLᵀx = `right`, in O(n²). numpy has no triangular solver."""
    x, starts = right.copy(), range(0, right.size, _BLOCK)
    for i in starts:
        rows = slice(i, i + _BLOCK)
        x[rows] = solve(lower[rows, rows], x[rows] - lower[rows, :i] @ x[:i])
    for i in reversed(starts):
        rows = slice(i, i + _BLOCK)
        x[rows] = solve(lower[rows, rows].T, x[rows])
        x[:i] -= x[rows] @ lower[rows, :i]
    return x


def svd(matrix: Matrix) -> tuple[Matrix, Vector, Matrix]:
    """Return the decomposition with every right vector, or raise LinAlgError."""
    # All the left vectors of a tall matrix would take the square of its length.
    kernel = _thin_svd if len(matrix) > matrix.shape[1] else _svd
    left, values, right = kernel(matrix) if matrix.size else np.linalg.svd(matrix)
    if values.size and math.isnan(values.item(0)):
        raise np.linalg.LinAlgError("no singular values")
    return left, values, right


def least_norm(matrix: Matrix, right: Vector, rank_tol: float | None = None) -> Vector:
    """Return the least-squares solution of least norm, or NaN if that fails."""
    rank_tol = rank_tol or EPS * max(matrix.shape)
    return _lstsq(matrix, right[:, None], rank_tol)[0][:, 0]


def eigh(matrix: Matrix) -> tuple[Vector, Matrix]:
    """Return the ascending eigenvalues and the eigenvectors, or raise LinAlgError."""
    values, vectors = _eigh(matrix)
    if values.size and math.isnan(values.item(0)):
        raise np.linalg.LinAlgError("no eigenvalues")
    return values, vectors
