"""The residuals of a fit with errors in x: each point's distance from the curve."""

from functools import partial
from typing import Any

import numpy as np

from pyport.fitting.data.points import Points
from pyport.fitting.orthogonal.scan import nearest_feet
from pyport.fitting.orthogonal.section import Feet, Section
from pyport.fitting.residuals import Curve
from pyport.methods.common.quasi_random import uneven_shares
from pyport.methods.protocol import Matrix, Vector

# The first difference in x, as a fraction of its error. That error may be only
# relative, so it counts as at most a share of the range of x.
_FIRST_STEP, _SHARE_OF_RANGE = 1e-2, 0.1
# How far a value may follow the other points' x, as a fraction of the most that one
# follows its own, and of the largest value. This admits an adaptive integrator.
_COUPLING, _COUPLING_FLOOR = 1e-3, 1e-9

_NOT_POINTWISE = (
    "sigma_x needs a model whose value at each point depends on that point's x alone, "
    "but this one changed when other points were moved. It may convolve, use x.mean() "
    "or x[0], or be random. Compute such things from a copy of x outside the model"
)
_MOVED = (
    "With sigma_x, the model is called with each x moved by some of its errors, and so "
    "perhaps out of order or out of range. Where it has no value, it may return NaN."
)


class OrthogonalCurve(Curve):
    """A curve for points that have a `sigma_x`. An evaluation calls the model often."""

    def __init__(self, model: Any, jac: Any, points: Points) -> None:
        super().__init__(model, jac, points, is_weighted=True)
        assert points.sigma_x is not None
        self._rows = points.x.reshape(points.sigma_x.shape)
        self._is_uncertain = points.sigma_x.any(axis=1)  # for each predictor
        x, sigma_x = self._rows[self._is_uncertain], points.sigma_x[self._is_uncertain]
        units = np.where(sigma_x > 0, sigma_x, np.inf)
        ranges = np.ptp(x[:, ~points.is_dropped], axis=1, keepdims=True)
        shares = _SHARE_OF_RANGE * np.where(ranges > 0, ranges, np.inf)
        self._spans = np.minimum(sigma_x, shares)
        self._section = partial(
            Section,
            all_x=x,
            x=x,
            sigma_x=sigma_x,
            units=units,
            first_steps=_FIRST_STEP * self._spans / units,
            heights=abs(points.sigma.whiten(self._flat_y)),
        )
        self._is_in_half = uneven_shares(x.shape[1]) > 0.75  # in no regular pattern

    @property
    def identifying_arrays(self) -> tuple[Any, ...]:
        return *super().identifying_arrays, "sigma_x", self._points.sigma_x

    @property
    def functions(self) -> tuple[Any, Any]:
        # The Jacobian is taken at the feet, so one function returns both.
        if callable(self._jac):
            return self._residuals_and_jacobian, True
        return super().functions

    def residuals(self, params: Vector, *_: Any) -> Vector:
        return self._of_kept(self._feet(params).distances)

    def _residuals_and_jacobian(self, params: Vector, *_: Any) -> tuple[Vector, Matrix]:
        feet = self._feet(params)
        with np.errstate(all="ignore"):
            slopes = self._model_jacobian(params, self._as_given(feet.x))
            slopes = self._weighted(feet.cosines[:, None] * slopes)
        return self._of_kept(feet.distances), slopes

    def _of_kept(self, values: Vector) -> Vector:
        return values if self._kept is None else values[self._kept]

    def _feet(self, params: Vector) -> Feet:
        section = self._section(partial(self._misfits, params))
        with np.errstate(all="ignore"):
            misfits = section.misfits(section.x)
            try:
                if self._is_pointwise(section, misfits):
                    return nearest_feet(section, misfits)
            except Exception as error:
                error.add_note(_MOVED)
                raise
        raise ValueError(_NOT_POINTWISE)

    def _misfits(self, params: Vector, x: Matrix) -> Vector:
        """Return (f − y)/σ at these rows of the uncertain predictors; 0 if dropped."""
        misfits = self.values(params, self._as_given(x)) - self._flat_y
        misfits /= self._points.sigma.deviations
        return misfits if self._kept is None else np.where(self._kept, misfits, 0.0)

    def _as_given(self, x: Matrix) -> Any:
        """Return all the predictors in the user's shape, given the uncertain ones."""
        if len(x) < len(self._rows):
            x, uncertain = self._rows.copy(), x
            x[self._is_uncertain] = uncertain
        return x.reshape(self._points.x.shape)

    def _is_pointwise(self, section: Section, misfits: Vector) -> bool:
        """Move all the points, then half of them, and compare.

        This is done at every evaluation, as the start may have a kernel of no width.
        """
        moved, is_in_half = section.x + self._spans, self._is_in_half
        all_moved = section.misfits(moved)
        half_moved = section.misfits(np.where(is_in_half, moved, section.x))
        expected = np.where(is_in_half, all_moved, misfits)
        if np.array_equal(half_moved, expected):
            return True
        own, size, foreign = (
            abs(a[np.isfinite(a)]).max(initial=0.0)
            for a in (all_moved - misfits, misfits, half_moved - expected)
        )
        floor = _COUPLING_FLOOR * (size + section.heights.max())
        return bool(foreign <= _COUPLING * own + floor)
