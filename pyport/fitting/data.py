"""Checks of the data to be fitted, and the weighting by their errors."""

import copy
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from pyport.methods.protocol import Matrix, Vector
from pyport.run.checks import as_floats

# Lets through a covariance matrix that was rounded to single precision.
_SYMMETRY_TOLERANCE = 1e-6


@dataclass(frozen=True, eq=False)
class Sigma:
    """The errors of the data: one per row, and their correlations if they have any."""

    deviations: Vector
    decorrelation: Matrix | None = None  # inverse Cholesky factor of the correlations

    def whiten(self, rows: Any) -> Any:
        """Turn a vector or matrix with a row per point into independent unit errors."""
        scaled = (rows.T / self.deviations).T
        return scaled if self.decorrelation is None else self.decorrelation @ scaled


def as_sigma(sigma: Any, shape: tuple[int, ...]) -> Sigma:
    """Read None, one error, an error per point or a covariance matrix."""
    rows = math.prod(shape)
    errors = as_floats(1.0 if sigma is None else sigma, "sigma")
    if errors.shape == (rows, rows) and rows > 1:
        return _from_covariance(errors)
    if errors.size == 1:
        if not 0 < errors.item() < math.inf:
            raise ValueError(f"sigma must be finite and above 0, not {errors.item()}")
        return Sigma(np.broadcast_to(errors.item(), rows))
    if errors.squeeze().ndim > 1 and errors.shape != shape:
        raise ValueError(
            f"sigma must be one number, one per point or a {rows} by {rows} covariance "
            f"matrix, not of shape {errors.shape}"
        )
    errors = errors.ravel()
    require_rows(errors.size, "sigma", rows)
    require_finite(errors, "sigma")
    require_positive(errors, "sigma")
    return Sigma(errors)


def _from_covariance(covariance: Matrix) -> Sigma:
    require_finite(covariance, "sigma")
    require_positive(np.diag(covariance), "the diagonal of sigma")
    deviations = np.sqrt(np.diag(covariance))
    correlation = covariance / deviations / deviations[:, None]
    lopsided = np.argwhere(abs(correlation - correlation.T) > _SYMMETRY_TOLERANCE)
    if lopsided.size:
        raise ValueError(
            "sigma is a covariance matrix and must be symmetric, but row {}, column {} "
            "differs from its mirror image".format(*lopsided[0])
        )
    try:
        return Sigma(deviations, np.linalg.inv(np.linalg.cholesky(correlation)))
    except np.linalg.LinAlgError:
        raise ValueError(
            "sigma is a covariance matrix and must be positive definite, but it gives "
            "some combination of the data a variance of 0 or less"
        ) from None


def as_observations(y: Any, name: str = "y") -> Vector:
    """Return finite data as a fresh array, of any shape."""
    values = np.atleast_1d(as_numbers(y, name))
    if values.size == 0:
        raise ValueError(f"{name} is empty; there is nothing to fit")
    require_finite(values, name)
    return values


def as_numbers(values: Any, name: str) -> Vector:
    """Return a float array in which the missing entries of a pandas column are NaN."""
    if hasattr(values, "isna") and np.any(np.asarray(values.isna())):
        values = np.where(values.isna(), np.nan, np.asarray(values, dtype=object))
    return as_floats(values, name)


def as_predictors(x: Any, rows: int | None = None) -> Any:
    """Return what the model will be given; check it if it goes with rows of data.

    Numbers become a float array. A table, a mapping or any other object keeps its type.
    """
    if isinstance(x, Mapping) or hasattr(x, "columns"):
        for key in _keys(x):
            if np.ndim(x[key]):
                _as_predictor(x[key], f"x[{key!r}]", rows)
        return x
    if isinstance(x, list | tuple) and _is_ragged(x):
        return tuple(
            _as_predictor(part, f"x[{i}]", rows) if np.ndim(part) else part
            for i, part in enumerate(x)
        )
    if isinstance(x, list | tuple | range) or hasattr(x, "__array__"):
        return _as_predictor(x, "x", rows)
    return x


def fresh(x: Any) -> Any:
    """Return a copy of the predictors that the model may edit freely."""
    if isinstance(x, np.ndarray):
        return x.copy()
    if type(x) is tuple:
        return tuple(map(fresh, x))
    if type(x) is dict:
        return {key: fresh(part) for key, part in x.items()}
    return copy.copy(x) if hasattr(x, "columns") else x


def columns_of(x: Any) -> list[Any]:
    """Return the separate parts of the predictors."""
    if isinstance(x, Mapping) or hasattr(x, "columns"):
        return [x[key] for key in _keys(x)]
    return list(x) if isinstance(x, tuple) else [x]


def _keys(table: Any) -> list[Any]:
    return list(table if isinstance(table, Mapping) else table.columns)


def _is_ragged(parts: list[Any] | tuple[Any, ...]) -> bool:
    try:
        np.shape(parts)
    except ValueError:
        return True
    return False


def _as_predictor(x: Any, name: str, rows: int | None) -> Any:
    try:
        values = as_numbers(x, name)
    except TypeError:  # labels, dates or complex numbers, which the model may well use
        values = np.array(x)
    if values.ndim and rows is not None:
        table = _row_per_point(values, name, rows)
        if values.dtype.kind in "fc":
            require_finite(table, name)
    return values


def _row_per_point(values: Matrix, name: str, rows: int) -> Matrix:
    """Several predictors may come as rows, as columns, or as a stack of grids."""
    if values.size == rows:
        return values.ravel()
    if values.ndim > 1 and math.prod(values.shape[1:]) == rows:
        return values.reshape(-1, rows).T
    if values.ndim == 1 or rows not in (*values.shape, math.prod(values.shape[:-1])):
        raise _mismatch(max(values.shape), name, rows)
    if rows in values.shape:
        values = np.moveaxis(values, values.shape.index(rows), 0)
    return values.reshape(rows, -1)


def require_rows(count: int, name: str, rows: int) -> None:
    if count != rows:
        raise _mismatch(count, name, rows)


def _mismatch(count: int, name: str, rows: int) -> ValueError:
    short = name if count < rows else "y"
    return ValueError(
        f"{name} has {count} rows and y has {rows}: {short} lacks row "
        f"{min(count, rows)}, counting from 0"
    )


def require_finite(values: Matrix, name: str) -> None:
    finite = np.isfinite(values)
    if not finite.all():
        place = np.unravel_index(np.argmin(finite), values.shape)
        column = f", column {place[1]}" if len(place) == 2 else ""
        raise ValueError(
            f"{name} is {values[place]} in row {place[0]}{column}, counting from 0; "
            "drop that row or fill it in"
        )


def require_positive(values: Vector, name: str) -> None:
    if (values <= 0).any():
        row = int(np.argmax(values <= 0))
        raise ValueError(
            f"{name} must be above 0, but is {values[row]} in row {row}, counting "
            "from 0"
        )
