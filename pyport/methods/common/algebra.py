"""Linear algebra on float64 arrays, with little overhead on small ones.

For a few variables, the checks in `np.linalg` take three times as long as the work. So
the kernels behind them are called directly, if this numpy has them in the known place.
"""

import math
from typing import Any

import numpy as np

from pyport.methods.protocol import Matrix, Vector

EPS = float(np.finfo(float).eps)

_KERNELS: Any = getattr(np.linalg, "_umath_linalg", None)
_inv: Any = getattr(_KERNELS, "inv", np.linalg.inv)
_eigh: Any = getattr(_KERNELS, "eigh_lo", np.linalg.eigh)


def norm(vector: Vector) -> float:
    return math.sqrt(vector.dot(vector))


def sum_of_squares(f: Vector) -> float:
    """Return f·f, or +inf for a failed trial."""
    total = float(f @ f)
    return total if total < math.inf else math.inf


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
        return np.linalg.solve(matrix, right)  # type: ignore[return-value]
    except np.linalg.LinAlgError:
        return np.full(right.shape, np.nan)


def eigh(matrix: Matrix) -> tuple[Vector, Matrix]:
    """Return the rising eigenvalues and the eigenvectors, or raise LinAlgError."""
    values, vectors = _eigh(matrix)
    if values.size and math.isnan(values.item(0)):
        raise np.linalg.LinAlgError("no eigenvalues")
    return values, vectors
