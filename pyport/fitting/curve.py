"""The fitted curve and its error band, on a grid that is fine enough for a plot."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np

from pyport.fitting.data.observations import as_real_or_complex
from pyport.fitting.data.predictors import copy_predictors
from pyport.fitting.result import Fit
from pyport.methods.protocol import Vector

_CURVE_POINTS = 400
# A difference below this fraction of the curve's range would not show in a plot.
_PLOT_TOLERANCE = 1e-4


def is_one_predictor(x: Any, points: int) -> bool:
    """Whether x is one predictor, of numbers or dates."""
    return isinstance(x, np.ndarray) and x.size == points and x.dtype.kind in "fM"


def _values_at(result: Fit, model: Callable[..., Any], x: Any) -> Any:
    with np.errstate(all="ignore"):  # it may well be undefined at a dropped point
        values = model(copy_predictors(x), *result.params)
    return as_real_or_complex(values, "the value of model").ravel()


def fitted_curve(
    result: Fit, model: Callable[..., Any], x: Any, places: Vector, fitted: Vector
) -> tuple[Vector, Vector, Vector]:
    """Return abscissae, and the fitted curve and its standard error at them.

    `places` are the abscissae of the data, and `fitted` the model's values there. A
    finer grid is used only if the model reproduces `fitted` on it. A model that holds
    an array with an entry per point, or that convolves, is meaningful only at the
    data's own x.
    """
    if is_one_predictor(x, fitted.size) and x.dtype == float:
        fine = _refined(places)
        grid = fine.reshape(-1, *x.shape[1:]) if x.shape[0] == x.size else fine
        with suppress(ValueError, IndexError):
            on_grid = np.broadcast_to(_values_at(result, model, grid), fine.shape)
            defined = np.isfinite(fitted)
            expected = fitted[defined]
            at_data = on_grid[np.searchsorted(fine, places[defined])]
            extent = np.ptp(expected.real) + np.ptp(expected.imag)
            if abs(at_data - expected).max() <= _PLOT_TOLERANCE * extent:
                return fine, on_grid, result.band(model, grid).ravel()
    order = np.argsort(places)
    band = np.broadcast_to(result.band(model, x).ravel(), places.shape)
    return places[order], fitted[order], band[order]


def _refined(places: Vector) -> Vector:
    """Return a grid through the points that is fine on a logarithmic axis too."""
    distinct = np.unique(places)
    ranks = np.linspace(0, distinct.size - 1, _CURVE_POINTS)
    quantiles = np.interp(ranks, np.arange(distinct.size), distinct)
    uniform = np.linspace(distinct[0], distinct[-1], _CURVE_POINTS)
    return np.unique(np.concatenate([distinct, quantiles, uniform]))
