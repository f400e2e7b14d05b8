"""Linear least squares by Householder reflections, from the lecture notes.

LAPACK reduces [X | y] to the triangular factor R of its QR factorisation, a block of
rows at a time. The rank, the solution and its errors all come from R; the normal
equations are never formed.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from pyport.fitting.criteria.choice import read_absolute_sigma
from pyport.fitting.data.observations import (
    as_numbers,
    as_observations,
    as_sigma,
    require_finite,
    require_rows,
)
from pyport.fitting.data.parameters import as_names
from pyport.fitting.errors.covariance import (
    Sensitivity,
    rounding_resolution,
    truncated_svd,
)
from pyport.fitting.errors.norm import norm
from pyport.fitting.errors.uncertainty import Assumptions, Uncertainty, error_scale
from pyport.fitting.result import Fit
from pyport.methods.protocol import Matrix, Status, Vector
from pyport.run.bounds import Form, read_bounds

_BLOCK_ENTRIES = 2**16  # a block of this size stays in the cache


def linear_fit(
    design: Any,
    y: Any,
    *,
    sigma: Any = None,
    absolute_sigma: bool = False,
    names: Sequence[str] | None = None,
) -> Fit:
    """Fit `design @ params` to y by least squares.

    If the columns are dependent, or outnumber the rows, the solution of least norm is
    returned; `rank` says so, and the parameters involved get an infinite error. The
    rank does not depend on the units of the columns.

    Args:
        design: A row per point and a column per parameter: an array, nested lists or
            a pandas table. A flat sequence is one column.
        y: The data.
        sigma: Their errors: one number, one per point, or a covariance matrix.
        absolute_sigma: Take sigma as it stands. By default it only sets relative
            weights, and the errors are scaled to the scatter of the data.
        names: The parameters' names. The default is a table's column labels, or else
            a0, a1 and so on.

    Returns:
        A `Fit`.

    Raises:
        ValueError: For NaN or inf, mismatched lengths or a sigma <= 0, naming the row.
    """
    is_absolute = read_absolute_sigma(absolute_sigma)
    data = np.atleast_1d(as_observations(y).squeeze())
    if data.ndim != 1:
        raise ValueError(f"y must be one column, not of shape {data.shape}")
    matrix = _as_design(design, data.size)
    errors = as_sigma(sigma, data.shape)
    size = matrix.shape[1]
    if names is None:
        labels = getattr(design, "columns", (f"a{i}" for i in range(size)))
        names = tuple(map(str, labels))
    else:
        names = as_names(names, size)
    if sigma is not None:
        matrix, data = errors.whiten(matrix), errors.whiten(data)

    triangle = qr_triangle(matrix, data)
    factor, projected = triangle[:size, :-1], triangle[:size, -1]
    resolution = np.maximum(
        rounding_resolution(factor, data.size),
        np.sqrt(size) * _precision(design) * norm(factor, axis=0),
    )
    sensitivity, left = truncated_svd(factor, resolution)
    solution = sensitivity.covariance_factor @ (left.T @ projected)
    params = _least_norm(solution, sensitivity)
    residuals = matrix @ params - data
    scale = 1.0
    if not is_absolute:
        scale = error_scale(residuals, sensitivity.rank, norm(data))
    return Fit(
        x=params,
        fun=residuals,
        status=Status.CONVERGED,
        message="Solved by Householder least squares.",
        nfev=0,
        nit=0,
        names=tuple(names),
        _uncertainty=Uncertainty(
            read_bounds(None, size, Form.SIDES),
            sensitivity,
            scale,
            Assumptions(is_absolute, errors.common()),
        ),
    )


def qr_triangle(*parts: Matrix) -> Matrix:
    """Return R of the QR factorisation of the parts, joined side by side."""
    width = np.column_stack([part[:1] for part in parts]).shape[1]
    rows = max(_BLOCK_ENTRIES // width, 16 * width)
    triangle: Any = np.empty((0, width))
    for first in range(0, len(parts[0]), rows):
        block = np.column_stack([part[first : first + rows] for part in parts])
        triangle = np.linalg.qr(np.vstack([triangle, block]), mode="r")
    return triangle


def _as_design(design: Any, rows: int) -> Matrix:
    is_ready = type(design) is np.ndarray and design.dtype == np.float64
    matrix = design if is_ready else as_numbers(design, "design")
    if matrix.ndim == 1:
        matrix = matrix[:, None]
    if matrix.ndim != 2 or matrix.shape[1] == 0:
        raise ValueError(
            "design must have a row per point and a column per parameter, not the "
            f"shape {matrix.shape}"
        )
    if len(matrix) != rows == matrix.shape[1]:
        raise ValueError(
            f"design must have a row per point, but its shape is {matrix.shape} and y "
            f"has {rows} rows; transpose it"
        )
    require_rows(len(matrix), "design", rows)
    require_finite(matrix, "design")
    return matrix


def _precision(design: Any) -> Vector:
    """Return the unit roundoff of each single-precision column, and 0 for others."""
    types = getattr(design, "dtypes", None)
    if not np.iterable(types):
        types = [getattr(design, "dtype", None)]
    is_single = np.array([str(kind).lower() == "float32" for kind in types])
    return is_single * float(np.finfo(np.float32).eps / 2)


def _least_norm(solution: Vector, sensitivity: Sensitivity) -> Vector:
    """Return the minimum-norm solution, by projection on the design's row space.

    Only the undetermined parameters are changed. Otherwise a rounding error in a column
    of small numbers could be traded against a pair of columns of large ones.
    """
    undetermined = np.flatnonzero(sensitivity.undetermined)
    if not undetermined.size:
        return solution
    # Householder QR is accurate row by row when the large rows come first.
    undetermined = undetermined[np.argsort(-sensitivity.units[undetermined])]
    block_rank = max(sensitivity.rank - (solution.size - undetermined.size), 0)
    block = sensitivity.directions[:, undetermined]
    rows = np.linalg.svd(block, full_matrices=False).Vh
    rows = rows[:block_rank] * sensitivity.units[undetermined]
    rows /= norm(rows, axis=1)[:, None]
    basis, triangle = np.linalg.qr(rows.T)
    minimum_norm = solution.copy()
    coordinates = np.linalg.solve(triangle.T, rows @ solution[undetermined])
    minimum_norm[undetermined] = basis @ coordinates
    return minimum_norm
