"""The fitted curve and its band, on a grid that suits a picture."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np

from pyport.fitting.data.observations import as_real_or_complex
from pyport.fitting.data.predictors import fresh
from pyport.fitting.result import Fit
from pyport.methods.protocol import Vector

_CURVE_POINTS = 400
_SAME = 1e-4  # a part of a curve's height that would not show


def is_one_predictor(x: Any, points: int) -> bool:
    """Whether x is one predictor, of numbers or dates."""
    return isinstance(x, np.ndarray) and x.size == points and x.dtype.kind in "fM"


def _values_at(result: Fit, model: Callable[..., Any], x: Any) -> Any:
    with np.errstate(all="ignore"):  # it may well be undefined at a dropped point
        values = model(fresh(x), *result.params)
    return as_real_or_complex(values, "the value of model").ravel()


def fitted_curve(
    result: Fit, model: Callable[..., Any], x: Any, places: Vector, fitted: Vector
) -> tuple[Vector, Vector, Vector]:
    """Return abscissae, the curve and its error: between the points too, if possible.

    A model that holds an array with an entry per point, or one that convolves, has a
    meaning only at the data's own x.
    """
    if is_one_predictor(x, fitted.size) and x.dtype == float:
        fine = _refined(places)
        grid = fine.reshape(-1, *x.shape[1:]) if x.shape[0] == x.size else fine
        with suppress(ValueError, IndexError):
            middle = np.broadcast_to(_values_at(result, model, grid), fine.shape)
            defined = np.isfinite(fitted)
            known = fitted[defined]
            misses = abs(middle[np.searchsorted(fine, places[defined])] - known)
            if misses.max() <= _SAME * (np.ptp(known.real) + np.ptp(known.imag)):
                return fine, middle, result.band(model, grid).ravel()
    order = np.argsort(places)
    band = np.broadcast_to(result.band(model, x).ravel(), places.shape)
    return places[order], fitted[order], band[order]


def _refined(places: Vector) -> Vector:
    """Return a grid through the points that is fine on a logarithmic axis too."""
    known = np.unique(places)
    ranks = np.linspace(0, known.size - 1, _CURVE_POINTS)
    crowded = np.interp(ranks, np.arange(known.size), known)
    even = np.linspace(known[0], known[-1], _CURVE_POINTS)
    return np.unique(np.concatenate([known, crowded, even]))
