"""Checks of the observations y, and their weighting by the errors sigma."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from pyport.methods.protocol import Mask, Matrix, Vector
from pyport.run.checks import as_floats

# The largest asymmetry allowed in a correlation matrix. It admits a matrix that was
# rounded to single precision.
_SYMMETRY_TOLERANCE = 1e-6
_UNCERTAIN = (
    "{0} holds numbers of the uncertainties package, but must be plain numbers. Take "
    "their values by uncertainties.unumpy.nominal_values({0}), and their errors by "
    "unumpy.std_devs({0}). A fit takes the errors of y as sigma, and those of x as "
    "sigma_x"
)


@dataclass(frozen=True, eq=False)
class Sigma:
    """The errors of the data: one per row, and their correlations if they have any."""

    deviations: Vector
    decorrelation: Matrix | None = None  # inverse Cholesky factor of the correlations

    def common(self, rows: Any = slice(None)) -> float | None:
        """Return the standard deviation that these rows share, or else None."""
        deviations = self.deviations[rows]
        return float(deviations[0]) if (deviations == deviations[0]).all() else None

    def whiten(self, rows: Any) -> Any:
        """Return L⁻¹·rows, where LLᵀ is the covariance matrix of the data.

        `rows` is a vector or a matrix with a row per point. Whitened data have
        independent errors of variance 1.
        """
        scaled = (rows.T / self.deviations).T
        return scaled if self.decorrelation is None else self.decorrelation @ scaled


def as_sigma(
    sigma: Any, shape: tuple[int, ...], *, gaps: bool = False, zeros: bool = False
) -> Sigma:
    """Read None, one error, an error per point or a covariance matrix.

    `shape` is that of y. `gaps` is passed on to `require_finite`. With `zeros`, a
    point's own error may be 0.
    """
    rows = math.prod(shape)
    refuse_uncertain(sigma, "sigma")
    errors = as_floats(1.0 if sigma is None else sigma, "sigma")
    if is_covariance(errors, rows):
        require_finite(errors.diagonal(), "the diagonal of sigma", gaps=gaps)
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
    if len(shape) > 1 and errors.shape == shape[:1] != (rows,):
        raise ValueError(
            f"sigma has the shape {errors.shape} and y {shape}; for one error for each "
            f"row of y, give sigma[:{', None' * (len(shape) - 1)}]"
        )
    errors = errors.ravel()
    require_rows(errors.size, "sigma", rows)
    require_finite(errors, "sigma", gaps=gaps)
    require_positive(np.where(errors == 0, 1.0, errors) if zeros else errors, "sigma")
    return Sigma(errors)


def is_covariance(errors: Matrix, rows: int) -> bool:
    return errors.shape == (rows, rows) and rows > 1


def _from_covariance(covariance: Matrix) -> Sigma:
    require_finite(covariance, "sigma")
    require_positive(np.diag(covariance), "the diagonal of sigma")
    deviations = np.sqrt(np.diag(covariance))
    correlation = covariance / deviations / deviations[:, None]
    asymmetric = np.argwhere(abs(correlation - correlation.T) > _SYMMETRY_TOLERANCE)
    if asymmetric.size:
        raise ValueError(
            "sigma is a covariance matrix and must be symmetric, but row {}, column {} "
            "differs from its mirror image".format(*asymmetric[0])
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
    require_some(values, name)
    require_finite(values, name)
    return values


def as_numbers(values: Any, name: str) -> Vector:
    """Return a float array in which masked entries, and pandas' NA, are NaN."""
    refuse_uncertain(values := _missing_as_nan(values), name)
    return as_floats(values, name)


def as_real_or_complex(values: Any, name: str) -> Any:
    """Like `as_numbers`, but return a complex array if any entry is complex."""
    try:
        array = np.asanyarray(values := _missing_as_nan(values))
    except (TypeError, ValueError):  # `as_floats` raises a clearer error
        return as_floats(values, name)
    refuse_uncertain(array, name)
    if array.dtype.kind == "c" or (
        array.dtype.kind == "O" and any(map(np.iscomplexobj, array.flat))
    ):
        return np.ma.filled(array.astype(complex, order="C"), np.nan)
    return as_floats(values, name)


def refuse_uncertain(values: Any, name: str) -> None:
    """Raise a TypeError with advice if any of the values carries its own error."""
    try:
        array = np.asarray(values)
    except (TypeError, ValueError):
        return
    if array.dtype.kind == "O" and any(hasattr(v, "std_dev") for v in array.flat):
        raise TypeError(_UNCERTAIN.format(name))


def mask_of(values: Any) -> Mask:
    """Return which entries are masked."""
    if type(values) is np.ndarray:
        return np.zeros(values.shape, bool)
    values = _as_masked(values)
    if np.ma.isMaskedArray(values) and values.dtype.names is None:
        return np.ma.getmaskarray(values)
    return np.zeros(np.shape(values), bool)


def _as_masked(values: Any) -> Any:
    """Join a list of masked arrays, whose masks `np.asarray` would lose."""
    if isinstance(values, list | tuple) and any(
        issubclass(kind, np.ma.MaskedArray) for kind in set(map(type, values))
    ):
        return np.ma.stack(values)
    return values


def _missing_as_nan(values: Any) -> Any:
    """Replace None and pandas' NA by NaN, and join a list of masked arrays."""
    if type(values) is np.ndarray and values.dtype.kind != "O":
        return values
    try:
        array = np.asanyarray(values := _as_masked(values))
    except (TypeError, ValueError):
        return values
    if array.dtype.kind != "O":
        return values
    if hasattr(values, "isna"):
        return np.where(values.isna(), np.nan, array)
    # The type is recognised by its name, since pandas need not be installed.
    is_na = [type(item).__name__ in ("NAType", "NoneType") for item in array.flat]
    return (
        np.where(np.reshape(is_na, array.shape), np.nan, array)
        if any(is_na)
        else values
    )


def require_some(values: Matrix, name: str) -> None:
    if values.size == 0:
        raise ValueError(f"{name} is empty; there is nothing to fit")


def require_rows(count: int, name: str, rows: int) -> None:
    if count != rows:
        short = name if count < rows else "y"
        raise ValueError(
            f"{name} has {count} rows and y has {rows}: {short} lacks row "
            f"{min(count, rows)}, counting from 0"
        )


def require_finite(values: Any, name: str, *, gaps: bool = False) -> None:
    """Raise a ValueError that locates the first NaN or inf, if there is one.

    With `gaps`, the message mentions that `fit` can drop a NaN.
    """
    finite = np.isfinite(values)
    if not finite.all():
        place = np.unravel_index(np.argmin(finite), values.shape)
        column = f", column {place[1]}" if len(place) == 2 else ""
        advice = "drop that row or fill it in"
        if gaps and np.isnan(values[place]):
            advice = "fill it in, mask it, or give fit nan_policy='omit'"
        raise ValueError(
            f"{name} is {values[place]} in row {place[0]}{column}, counting from 0; "
            f"{advice}"
        )


def require_positive(values: Vector, name: str) -> None:
    if (values <= 0).any():
        row = int(np.argmax(values <= 0))
        raise ValueError(
            f"{name} must be above 0, but is {values[row]} in row {row}, counting "
            "from 0"
        )
