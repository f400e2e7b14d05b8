"""The standard errors of a fitted curve, and of new points about it.

Arrays of values and errors have an extra first axis. Its length is 1 for a real curve,
and 2 for a complex one: the real part and the imaginary part.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from pyport.fitting.data.observations import as_real_or_complex
from pyport.fitting.data.points import stack_real_imag
from pyport.fitting.data.predictors import (
    as_predictors,
    copy_predictors,
    raise_if_x_is_not_numbers,
)
from pyport.fitting.errors.jacobian import differentiate, run_on
from pyport.fitting.errors.norm import norm
from pyport.fitting.errors.secants import secant_changes
from pyport.fitting.errors.uncertainty import Uncertainty
from pyport.methods.protocol import Matrix, Point, Vector


def curve_errors(
    model: Callable[..., Any], x: Any, params: Vector, uncertainty: Uncertainty
) -> tuple[Matrix, Matrix]:
    """Return the curve's values, and their standard errors by the delta method.

    An error is NaN where the curve is not finite.
    """
    x = as_predictors(x)

    def curve(point: Vector) -> Any:
        output = model(copy_predictors(x), *point)
        return as_real_or_complex(output, "the value of model")[None]

    try:
        with np.errstate(all="ignore"):  # a NaN in the result is warning enough
            first = curve(params)
    except TypeError as error:
        raise_if_x_is_not_numbers(x, error)
        raise
    values = stack_real_imag(first)
    defined = np.isfinite(values)

    def defined_values(point: Vector) -> Vector:
        return stack_real_imag(curve(point).astype(np.result_type(first)))[defined]

    slopes = differentiate(defined_values, params, values[defined], uncertainty.box)
    found = uncertainty.propagate(slopes)
    if length := uncertainty.secant_length:
        # A rough model has no reliable slopes, so they serve only to tell which values
        # are undetermined.
        moves = length * uncertainty.scale * uncertainty.covariance_factor.T
        centre = Point.of(params, values[defined])
        secants = secant_changes(centre, moves, uncertainty.box, 1)
        changes = run_on(defined_values, secants).reshape(-1, found.size)
        found = np.where(found == np.inf, np.inf, norm(changes, axis=0) / length)
    errors = np.full(values.shape, np.nan)
    errors[defined] = found
    return values, errors


def join_real_imag(parts: Matrix) -> Any:
    """Return one array, which is complex if there are two parts."""
    if len(parts) == 1:
        return parts[0, ...]
    whole = parts[0, ...].astype(complex)
    whole.imag = parts[1]  # multiplying inf by 1j would give NaN
    return whole
