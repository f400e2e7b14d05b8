"""The fitted curve and its error band, on a grid that is fine enough for a plot."""

import math
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np

from pyport.fitting.data.observations import as_real_or_complex
from pyport.fitting.data.predictors import copy_predictors
from pyport.fitting.result import Fit
from pyport.methods.protocol import Matrix, Vector

_CURVE_POINTS = 400
# A difference below this fraction of the curve's range would not show in a plot.
_PLOT_TOLERANCE = 1e-4


def is_one_predictor(x: Any, points: int) -> bool:
    """Whether x is one predictor, of numbers or dates."""
    return isinstance(x, np.ndarray) and x.size == points and x.dtype.kind in "fM"


def as_curves(values: Any, shape: tuple[int, ...], dimension: int) -> Any:
    """Return values of this shape with a row for each line along one dimension.

    They may be flat, or broadcast to the shape.
    """
    if values.size == math.prod(shape):
        values = values.reshape(shape)
    elif values.size == shape[dimension]:
        return np.tile(values.ravel(), (math.prod(shape) // values.size, 1))
    lines = np.moveaxis(np.broadcast_to(values, shape), dimension, -1)
    return lines.reshape(-1, shape[dimension])


def values_at(result: Fit, model: Callable[..., Any], x: Any) -> Any:
    with np.errstate(all="ignore"):  # it may well be undefined at a dropped point
        values = model(copy_predictors(x), *result.params)
    return as_real_or_complex(values, "the value of model")


def fine_curves(
    result: Fit, model: Callable[..., Any], x: Any, fitted: Any, dimension: int
) -> tuple[Vector, Matrix, Matrix] | None:
    """Return a fine grid, and the fitted curves and their standard errors on it.

    `fitted` has the model's values at the data, and x runs along its `dimension`.
    Return None unless the model reproduces them on the grid. A model that holds an
    array with an entry per point, or that convolves, is meaningful only at the data's
    own x.
    """
    if not is_one_predictor(x, fitted.shape[dimension]) or x.dtype != float:
        return None
    fine = _refined(x.ravel())
    form = [-1 if length > 1 else 1 for length in x.shape]
    grid = fine.reshape(form) if form.count(-1) == 1 else fine
    shape = (*fitted.shape[:dimension], fine.size, *fitted.shape[dimension + 1 :])
    expected = as_curves(fitted, fitted.shape, dimension)
    defined = np.isfinite(expected)
    with suppress(ValueError, IndexError):
        curves = as_curves(values_at(result, model, grid), shape, dimension)
        at_data = curves[:, np.searchsorted(fine, x.ravel())][defined]
        extent = np.ptp(expected[defined].real) + np.ptp(expected[defined].imag)
        if abs(at_data - expected[defined]).max() <= _PLOT_TOLERANCE * extent:
            return fine, curves, as_curves(result.band(model, grid), shape, dimension)
    return None


def _refined(places: Vector) -> Vector:
    """Return a grid through the points that is fine on a logarithmic axis too."""
    distinct = np.unique(places)
    ranks = np.linspace(0, distinct.size - 1, _CURVE_POINTS)
    quantiles = np.interp(ranks, np.arange(distinct.size), distinct)
    uniform = np.linspace(distinct[0], distinct[-1], _CURVE_POINTS)
    return np.unique(np.concatenate([distinct, quantiles, uniform]))
