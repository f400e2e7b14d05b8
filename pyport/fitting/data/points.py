"""The data points of a fit, which may be real or complex, and may have gaps.

A dropped point stays in the arrays, with harmless placeholder values, because the model
may hold an array with an entry per point, or may convolve. Only its residual is left
out.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from pyport.fitting.data.observations import (
    Sigma,
    as_real_or_complex,
    as_sigma,
    is_covariance,
    mask_of,
    require_finite,
    require_some,
)
from pyport.fitting.data.predictors import as_predictors, parts_with_missing_values
from pyport.fitting.data.replicates import repeated
from pyport.fitting.data.sigma_x import (
    for_kept_points,
    read_sigma_x,
    require_independent_points,
)
from pyport.methods.protocol import Mask, Matrix
from pyport.run.checks import as_choice


@dataclass(frozen=True, eq=False)
class Points:
    x: Any  # in the form that is passed to the model
    y: Any  # in its own shape, and 0 where it is dropped
    sigma: Sigma  # an entry for each row of `stack_real_imag(y.ravel())`
    is_dropped: Mask  # an entry for each element of `y.ravel()`
    lacks_x: Mask  # likewise: those that are dropped for a gap in x
    sigma_x: Matrix | None = None  # a row for each predictor; 0 where x is exact

    @property
    def is_complex(self) -> bool:
        return bool(self.y.dtype.kind == "c")

    @property
    def dropped(self) -> int:
        return int(np.count_nonzero(self.is_dropped))

    @property
    def is_row_kept(self) -> Mask:
        """Which real residuals are kept. A complex point has two of them."""
        return np.tile(~self.is_dropped, 1 + self.is_complex)

    @property
    def common_sigma(self) -> float | None:
        """The error of a point, if all have the same."""
        return self.sigma.common(self.is_row_kept if self.dropped else slice(None))


def stack_real_imag(rows: Any) -> Matrix:
    """Return the real parts stacked on the imaginary parts; real rows as they are."""
    return np.concatenate([rows.real, rows.imag]) if rows.dtype.kind == "c" else rows


def read_points(
    x: Any,
    y: Any,
    sigma: Any,
    nan_policy: Any = "raise",
    *,
    sigma_x: Any = None,
    are_counts: bool = False,
) -> Points:
    """Check the data, and find the points to be dropped.

    If they `are_counts`, a sigma is needed for each, and may be 0 as in an empty bin.
    """
    omits_nan = as_choice(nan_policy, "nan_policy", ("raise", "omit")) == "omit"
    values = np.atleast_1d(as_real_or_complex(y, "y"))
    require_some(values, "y")
    is_dropped = (mask_of(y) | (omits_nan and np.isnan(values))).flatten()
    incomplete_parts = parts_with_missing_values(x)
    x = as_predictors(x)
    lacks_x = np.zeros(values.size, bool)
    for part in incomplete_parts:
        lacks_x |= part.missing_points(values.shape, omits_nan)
    is_dropped |= lacks_x
    errors = None
    if sigma is not None:
        errors, is_masked = (
            repeated(each, values.shape, "sigma")
            for each in (as_real_or_complex(sigma, "sigma"), mask_of(sigma))
        )
        is_dropped |= _dropped_by_sigma(errors, is_masked, values, omits_nan)
        if are_counts:
            _require_sigma_per_bin(errors, values)
    if sigma_x is not None:
        require_independent_points(values, errors)
        sigma_x, lacks_sigma_x = read_sigma_x(sigma_x, x, values, omits_nan)
        is_dropped |= lacks_sigma_x
        sigma_x = for_kept_points(sigma_x, is_dropped)

    if is_dropped.any():
        if is_dropped.all():
            raise ValueError("every point is dropped, so there is nothing to fit")
        values[is_dropped.reshape(values.shape)] = 0
    require_finite(values, "y", gaps=True)
    for part in incomplete_parts:
        x = part.fill_missing(x, is_dropped.reshape(values.shape))
    sigma = _read_sigma(errors, values, is_dropped, are_counts)
    return Points(x, values, sigma, is_dropped, lacks_x, sigma_x)


def _require_sigma_per_bin(errors: Any, y: Any) -> None:
    if errors.size == 1 < y.size or is_covariance(errors, y.size):
        raise ValueError(
            "plain counts take no sigma, as the model gives their variance. Weighted "
            "counts take one for each bin: the root of its sum of squared weights"
        )


def _dropped_by_sigma(errors: Any, is_masked: Mask, y: Any, omits_nan: bool) -> Any:
    """Return which points have a sigma that is masked, infinite or an omitted NaN."""
    is_gap = is_masked | (errors.real == np.inf) | (errors.imag == np.inf)
    is_gap |= omits_nan & np.isnan(errors)
    if is_covariance(errors, y.size) or _is_joint_covariance(errors, y):
        return is_gap.diagonal().reshape(-1, y.size).any(axis=0)
    return is_gap.ravel() if errors.size == y.size else False


def _is_joint_covariance(errors: Any, y: Any) -> bool:
    """Whether sigma is the joint covariance of the real and imaginary parts of y."""
    return y.dtype.kind == "c" and is_covariance(errors, 2 * y.size)


def _read_sigma(errors: Any, y: Any, is_dropped: Mask, are_counts: bool) -> Sigma:
    """Return the errors of the real residuals: for complex y, two for each point."""

    def read(part: Any) -> Sigma:
        part = _decouple_dropped(part, is_dropped)
        return as_sigma(part, y.shape, gaps=True, zeros=are_counts)

    if y.dtype.kind != "c":
        return read(errors)
    if errors is not None and _is_joint_covariance(errors, y):
        joint = _decouple_dropped(errors, np.tile(is_dropped, 2))
        return as_sigma(joint, (2 * y.size,))
    if np.iscomplexobj(errors) and not is_covariance(errors, y.size):
        real, imaginary = read(errors.real), read(errors.imag)
    else:
        real = imaginary = read(errors)
    decorrelation: Any = real.decorrelation
    return Sigma(
        np.concatenate([real.deviations, imaginary.deviations]),
        None if decorrelation is None else np.kron(np.eye(2), decorrelation),
    )


def _decouple_dropped(errors: Any, is_dropped: Mask) -> Any:
    """Give the dropped points an error of 1, and no correlation with any other."""
    if errors is None or not is_dropped.any():
        return errors
    if is_covariance(errors, is_dropped.size):
        involves_dropped = is_dropped | is_dropped[:, None]
        return np.where(involves_dropped, np.eye(is_dropped.size), errors)
    if errors.size == is_dropped.size:
        return np.where(is_dropped.reshape(errors.shape), 1.0, errors)
    return errors
