"""The standard errors of a fitted curve, and of new points about it.

Values and errors have a first axis for their parts: one, or the real and the imaginary.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from pyport.fitting.criteria import poisson
from pyport.fitting.data.observations import as_real_or_complex
from pyport.fitting.data.points import stacked
from pyport.fitting.data.predictors import as_predictors, blame_dates, fresh
from pyport.fitting.errors.jacobian import differentiate
from pyport.fitting.errors.uncertainty import Uncertainty
from pyport.methods.protocol import Matrix, Vector


def curve_errors(
    model: Callable[..., Any], x: Any, params: Vector, known: Uncertainty
) -> tuple[Matrix, Matrix]:
    """Return the curve's values, and its errors: NaN where it is undefined."""
    x = as_predictors(x)

    def curve(point: Vector) -> Any:
        return as_real_or_complex(model(fresh(x), *point), "the value of model")[None]

    try:
        with np.errstate(all="ignore"):  # NaN in the result says as much
            first = curve(params)
    except TypeError as error:
        blame_dates(x, error)
        raise
    values = stacked(first)
    defined = np.isfinite(values)

    def defined_values(point: Vector) -> Vector:
        return stacked(curve(point).astype(np.result_type(first)))[defined]

    slopes = differentiate(defined_values, params, values[defined], known.box)
    errors = np.full(values.shape, np.nan)
    errors[defined] = known.propagate(slopes)
    return values, errors


def point_errors(values: Matrix, sigma: Any, scatter: float, known: Uncertainty) -> Any:
    """Return the standard deviations of new points at these values of the curve."""
    if known.assumed.is_poisson:
        poisson.refuse_sigma(sigma)
        return np.sqrt(np.where(values >= 0, values, np.nan))
    if sigma is None and (sigma := known.assumed.sigma) is None:
        raise ValueError(
            "a prediction needs sigma, the error of the new points, as this fit does "
            "not hold one that all its points share"
        )
    errors = as_real_or_complex(sigma, "sigma")
    if errors.shape not in ((), values.shape[1:]):
        raise ValueError(
            f"sigma must be one number, or have the shape {values.shape[1:]} of the "
            f"curve, not {errors.shape}"
        )
    errors = stacked(np.broadcast_to(errors, (1, *values.shape[1:])))
    if len(errors) > len(values) or not (errors > 0).all():
        raise ValueError("sigma must be above 0, and real for a real curve")
    return scatter * errors


def joined(parts: Matrix) -> Any:
    """Return one array, which is complex if there are two parts."""
    if len(parts) == 1:
        return parts[0, ...]
    whole = parts[0, ...].astype(complex)
    whole.imag = parts[1]  # multiplying inf by 1j would give NaN
    return whole
