"""Calling a model for many curves at once, with each parameter as a column."""

import contextlib
import copy
from collections.abc import Callable
from typing import Any

import numpy as np

from pyport.fitting.data.points import Points
from pyport.fitting.data.predictors import copy_predictors
from pyport.fitting.many.constants import DOUBLE, SINGLE, Probe
from pyport.fitting.residuals import Curve
from pyport.methods.common.noise import pooled_noise
from pyport.methods.common.quasi_random import uneven_shares
from pyport.methods.protocol import Box, Matrix
from pyport.run.checks import as_floats


class ColumnModel:
    """The model as a map from (free parameter, curve) to (curve, point) arrays.

    If `broadcasts` is true, one call of the model serves all the curves. Otherwise it
    is called once per curve. A curve for which it raises gets a row of NaN.

    `own_values` has all the parameters of each curve, if the fixed ones differ.
    """

    def __init__(
        self,
        model: Callable[..., Any],
        points: Points,
        box: Box,
        own_values: Matrix | None,
    ) -> None:
        self.broadcasts, self.precision = True, DOUBLE
        self._model = model
        self._x = points.x
        self._point_count = points.y.size
        self._free = box.lower < box.upper
        self._fixed_values = box.lower[:, None]
        self._own_values = own_values
        self.lower = box.lower[self._free, None]
        self.upper = box.upper[self._free, None]
        self.is_bounded = bool(np.isfinite([self.lower, self.upper]).any())
        # This evaluates one curve from all its parameters, with the checks of `fit`.
        self.single = Curve(model, None, points, False).values

    def __getitem__(self, rows: Any) -> "ColumnModel":
        """Return the model of these curves."""
        if self._own_values is None:
            return self
        part = copy.copy(self)
        part._own_values = self._own_values[:, rows]
        return part

    def __call__(self, params: Matrix) -> Matrix:
        params = self.with_fixed(params)
        if params.shape[1] > 1 and (params == params[:, :1]).all():  # a shared start
            return self.one_by_one(params[:, :1]).repeat(params.shape[1], axis=0)
        if self.broadcasts:
            # If one curve causes an exception, the loop below isolates it.
            with contextlib.suppress(Exception):
                return self._at_once(params)
        return self.one_by_one(params)

    @property
    def order_of_points(self) -> Any:
        """The index that sorts the points by x, if that is one number for each."""
        x = self._x
        is_numeric = isinstance(x, np.ndarray) and x.dtype.kind in "fiu"
        is_line = is_numeric and x.shape == (self._point_count,)
        return np.argsort(x, kind="stable") if is_line else slice(None)

    def clip(self, params: Matrix) -> Matrix:
        return params.clip(self.lower, self.upper) if self.is_bounded else params

    def step_within_bounds(self, params: Matrix, moves: Matrix) -> Matrix:
        """Return params + moves, clipped to the bounds.

        A parameter moves the opposite way if a bound would cut its move to less than
        half of what is possible in that direction.
        """
        if not self.is_bounded:
            return params + moves
        ahead, behind = self.clip(params + moves), self.clip(params - moves)
        return np.where(2 * abs(ahead - params) >= abs(behind - params), ahead, behind)

    def probe(self, starts: Matrix) -> None:
        """Set `precision` and `broadcasts`, from calls near the first curve's start.

        One joint call is compared with a call for each curve. The trial curves all
        differ, since equal ones would hide a model that mixes them.
        """
        # With as many curves as points, a transposed result would go unnoticed.
        count = 4 if self._point_count == 3 else 3
        start = starts[:, :1]
        self.precision = SINGLE if self._is_single_precision(start) else DOUBLE
        moves = np.where(start, start, 1.0) * Probe.PERTURBATION * np.arange(count)
        params = self[[0] * count].with_fixed(self.step_within_bounds(start, moves))
        try:
            self.broadcasts = self._matches(params, self._at_once(params))
        except Exception:
            self.broadcasts = False

    def has_mixed_curves(self, params: Matrix, values: Matrix) -> bool:
        """Whether the joint call let curves affect each other, despite `probe`.

        Only the curves with the least or greatest value of a parameter are checked.
        """
        if not (self.broadcasts and params.size):
            return False
        params = self.with_fixed(params)
        extreme = sorted({*params.argmin(axis=1), *params.argmax(axis=1)})
        return not self._matches(params[:, extreme], values[extreme])

    def _is_single_precision(self, start: Matrix) -> bool:
        """Whether the values along a short line have the noise of single precision.

        Their type would not show it, as numpy widens them on meeting any double. Noise
        is what a parabola leaves, if a quartic leaves about as much.
        """
        # A start of 0 could hide a whole term of the model.
        point = self.clip(np.where(start, start, 1.0))
        moves = Probe.NOISE_LINE * uneven_shares(len(point))[:, None] * point
        along = np.sqrt(np.linspace(0, 1, 7))  # uneven, or roundings could line up
        line = point + along * (self.step_within_bounds(point, moves) - point)
        values = self.one_by_one(self[[0] * along.size].with_fixed(self.clip(line)))
        values = values[:, np.isfinite(values).all(axis=0)]
        if not values.any():
            return False
        values /= abs(values).max()
        rough, noise = (pooled_noise(along, values, degree) for degree in (2, 4))
        least, most = Probe.SINGLE_NOISE
        return least < noise < most and rough < Probe.NOISE_RATIO * noise

    def _matches(self, params: Matrix, values: Matrix) -> bool:
        """Whether the values agree, to rounding, with one call for each curve."""
        singles = self.one_by_one(params)
        magnitudes = np.where(np.isfinite(singles), abs(singles), 0.0).max(axis=1)
        allowed = self.precision.reproducibility * magnitudes[:, None]
        is_close = abs(values - singles) <= allowed
        return bool((is_close | ~(np.isfinite(values) | np.isfinite(singles))).all())

    def _at_once(self, params: Matrix) -> Matrix:
        columns = params.copy()[:, :, None]  # which the model may edit
        values = self._model(copy_predictors(self._x), *columns)
        # Even doubles are copied, since the model may write into them at its next call.
        values, shape = as_floats(values, "model"), (params.shape[1], self._point_count)
        if values.shape == (shape[0], 1):  # a constant
            return values.repeat(self._point_count, axis=1)
        if values.shape != shape:
            raise ValueError("the model does not broadcast")
        return values

    def one_by_one(self, params: Matrix) -> Matrix:
        """Return the values from a call for each curve, given all its parameters."""
        values = np.full((params.shape[1], self._point_count), np.nan)
        for row, each in enumerate(params.T):
            with contextlib.suppress(Exception):  # `fit` reports it, if it persists
                values[row] = self.single(each)
        return values

    def with_fixed(self, params: Matrix) -> Matrix:
        """Return all the parameters of each curve, given the free ones."""
        if len(params) == self._free.size:
            return params
        whole = np.empty((self._free.size, params.shape[1]))
        whole[:] = self._fixed_values if self._own_values is None else self._own_values
        whole[self._free] = params
        return whole
