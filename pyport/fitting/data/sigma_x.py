"""Reading `sigma_x`, the errors of the predictors."""

from typing import Any

import numpy as np

from pyport.fitting.data.observations import (
    as_numbers,
    is_covariance,
    mask_of,
    refuse_uncertain,
    require_finite,
)
from pyport.methods.protocol import Mask, Matrix


def require_independent_points(y: Any, errors: Any) -> None:
    """Raise unless each point is one real number, with an error of its own."""
    if errors is None:
        raise ValueError(
            "sigma_x needs sigma too, as their ratio decides how far a point may move "
            "in x. For distances in the plane of x and y, give sigma=1 and sigma_x=1"
        )
    if y.dtype.kind == "c":
        raise ValueError("sigma_x needs a real y, but y is complex")
    if is_covariance(errors, y.size):
        raise ValueError(
            "sigma_x needs independent points, so sigma cannot be a covariance matrix"
        )


def read_sigma_x(sigma_x: Any, x: Any, y: Any, omits_nan: bool) -> tuple[Matrix, Mask]:
    """Return the errors with a row per predictor, and the points that lack any.

    Those are the points whose error is masked, infinite or an omitted NaN.
    """
    count = _count_predictors(x, y)
    has_parts = isinstance(sigma_x, list | tuple) or np.ndim(sigma_x) > 0
    if count > 1 and has_parts and len(sigma_x) == count:
        parts = [_per_point(part, y) for part in sigma_x]
    else:
        parts = [_per_point(sigma_x, y)] * count
    errors, is_masked = map(np.array, zip(*parts, strict=True))
    is_gap = is_masked | (errors == np.inf) | (omits_nan & np.isnan(errors))
    return errors, is_gap.any(axis=0)


def for_kept_points(errors: Matrix, is_dropped: Mask) -> Matrix:
    """Return the errors, checked, and with 0 for the points that are dropped."""
    errors = np.where(is_dropped, 0.0, errors)
    require_finite(errors.T if len(errors) > 1 else errors[0], "sigma_x", gaps=True)
    if (errors < 0).any():
        row = int(np.argmax((errors < 0).any(axis=0)))
        raise ValueError(
            f"sigma_x must be 0 or more, but is {errors[:, row].min()} in row {row}, "
            "counting from 0"
        )
    return errors


def _count_predictors(x: Any, y: Any) -> int:
    refuse_uncertain(x, "x")
    if not (isinstance(x, np.ndarray) and x.dtype == float):
        raise TypeError(
            "sigma_x needs x as an array of real numbers, with a row for each "
            "predictor if there are several. Take the columns out of a table, and turn "
            "dates into numbers, as by (x - x.min()) / np.timedelta64(1, 'D')"
        )
    if x.squeeze().shape in ((y.size,), y.squeeze().shape):
        return 1
    if x.ndim > 1 and x[0].squeeze().shape in ((y.size,), y.squeeze().shape):
        return len(x)
    raise ValueError(
        "sigma_x needs an x for each point of y, with a row for each predictor if "
        f"there are several, but x has the shape {x.shape} and y {y.shape}. If each "
        "replicate has its own error in x, give np.broadcast_to(x, y.shape)"
    )


def _per_point(part: Any, y: Any) -> tuple[Any, Any]:
    """Return one predictor's error at each point, and which of them are masked."""
    errors = as_numbers(part, "sigma_x")
    if errors.squeeze().shape not in ((), (y.size,), y.squeeze().shape):
        raise ValueError(
            f"sigma_x must be one number or one for each of the {y.size} points, or "
            f"else a list of either with an entry per predictor; not of shape "
            f"{errors.shape}"
        )
    return (
        np.broadcast_to(errors.ravel(), y.size),
        np.broadcast_to(mask_of(part).ravel(), y.size),
    )
