"""Calling a model for many curves at once, with each parameter as a column."""

import contextlib
from collections.abc import Callable
from typing import Any

import numpy as np

from pyport.fitting.data.points import Points
from pyport.fitting.data.predictors import fresh
from pyport.fitting.many.constants import Probe, Tolerance
from pyport.fitting.residuals import Curve
from pyport.methods.protocol import Box, Matrix, Vector
from pyport.run.checks import as_floats


class ColumnModel:
    """Gives a row of values for each column of free parameters; NaN where it raises.

    It loops over single calls unless `broadcasts`.
    """

    def __init__(self, model: Callable[..., Any], points: Points, box: Box) -> None:
        self.broadcasts = True
        self._model, self._x, self._points = model, points.x, points.y.size
        self._free, self._fixed_values = box.lower < box.upper, box.lower[:, None]
        self.lower, self.upper = (
            box.lower[self._free, None],
            box.upper[self._free, None],
        )
        self.is_bounded = bool(np.isfinite([self.lower, self.upper]).any())
        self.single = Curve(model, None, points, False).values  # with fit's checks

    def __call__(self, params: Matrix) -> Matrix:
        if params.shape[1] > 1 and (params == params[:, :1]).all():  # a shared start
            return self._one_by_one(params[:, :1]).repeat(params.shape[1], axis=0)
        if self.broadcasts:
            # One curve may be to blame, and the loop will tell which.
            with contextlib.suppress(Exception):
                return self._at_once(params)
        return self._one_by_one(params)

    def clip(self, params: Matrix) -> Matrix:
        return params.clip(self.lower, self.upper) if self.is_bounded else params

    def beside(self, params: Matrix, moves: Matrix) -> Matrix:
        """Return the parameters moved, the other way where a bound leaves more room."""
        if not self.is_bounded:
            return params + moves
        ahead, behind = self.clip(params + moves), self.clip(params - moves)
        return np.where(2 * abs(ahead - params) >= abs(behind - params), ahead, behind)

    def probe(self, start: Vector) -> None:
        """Set `broadcasts`, from curves that all differ, as equal ones hide mixing."""
        count = 4 if self._points == 3 else 3  # a square result could be transposed
        moves = np.outer(np.where(start, start, 1.0), Probe.SPREAD * np.arange(count))
        params = self.beside(start[:, None], moves)
        try:
            self.broadcasts = self._matches(params, self._at_once(params))
        except Exception:
            self.broadcasts = False

    def has_mixed(self, params: Matrix, values: Matrix) -> bool:
        """Whether curves affected each other after all; the extreme ones tell."""
        if not (self.broadcasts and params.size):
            return False
        extreme = sorted({*params.argmin(axis=1), *params.argmax(axis=1)})
        return not self._matches(params[:, extreme], values[extreme])

    def _matches(self, params: Matrix, values: Matrix) -> bool:
        singles = self._one_by_one(params)
        heights = np.where(np.isfinite(singles), abs(singles), 0.0).max(axis=1)
        is_close = abs(values - singles) <= Tolerance.SAME * heights[:, None]
        return bool((is_close | ~(np.isfinite(values) | np.isfinite(singles))).all())

    def _at_once(self, params: Matrix) -> Matrix:
        values = self._model(fresh(self._x), *self._whole(params)[:, :, None])
        # Even doubles are copied, since the model may write into them at its next call.
        values, shape = as_floats(values, "model"), (params.shape[1], self._points)
        if values.shape == (shape[0], 1):  # a constant
            return values.repeat(self._points, axis=1)
        if values.shape != shape:
            raise ValueError("the model does not broadcast")
        return values

    def _one_by_one(self, params: Matrix) -> Matrix:
        values = np.full((params.shape[1], self._points), np.nan)
        for row, each in enumerate(self._whole(params).T):
            with contextlib.suppress(Exception):  # `fit` reports it, if it persists
                values[row] = self.single(each)
        return values

    def _whole(self, params: Matrix) -> Matrix:
        """Return all the parameters in a fresh array, which the model may edit."""
        if len(params) == self._free.size:
            return params.copy()
        whole = self._fixed_values.repeat(params.shape[1], axis=1)
        whole[self._free] = params
        return whole
