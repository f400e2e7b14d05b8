"""The weighted residuals of the user's model and data, as a search receives them."""

import contextvars
import math
from dataclasses import replace
from typing import Any

import numpy as np

from pyport.fitting.criteria import poisson
from pyport.fitting.data.observations import Sigma, as_real_or_complex
from pyport.fitting.data.points import Points, stack_real_imag
from pyport.fitting.data.predictors import (
    columns_of,
    copy_predictors,
    raise_if_x_is_not_numbers,
)
from pyport.fitting.data.replicates import is_shared
from pyport.methods.protocol import Matrix, Vector
from pyport.run.checks import as_derivative, require_callable
from pyport.run.problem import Evaluation, Problem

# A context in which numpy ignores floating-point errors. Running in a copy of it is far
# quicker than entering np.errstate, and the copy is not shared between threads.
_QUIET = contextvars.Context()
_QUIET.run(np.seterr, "ignore")
_REPLICATES_IN_COLUMNS = " If the columns of y are replicates, give x[:, None]."


class CurveProblem(Problem):
    """A Problem whose functions are those of a `Curve`."""

    @property
    def needs_no_check(self) -> bool:
        # The shape of a Jacobian has to be checked against the first evaluation.
        return not self.jac

    def evaluate(self, x: Vector) -> Evaluation:
        """Skip the usual copies and checks, since the `Curve` makes its own."""
        return super().evaluate(x) if self.jac is True else Evaluation(self.fun(x))


class Curve:
    """A model and its data, as weighted residuals and their Jacobian.

    It can be pickled if the model can, and called from several threads at once.
    """

    def __init__(self, model: Any, jac: Any, points: Points, is_weighted: bool) -> None:
        require_callable(model, "model")
        if not isinstance(jac, str | None):
            require_callable(jac, "jac")
        self._model, self._jac, self._points = model, jac, points
        self._flat_y = points.y.ravel()
        self._kept = points.is_row_kept if points.dropped else None
        self._is_plain_difference = (
            not (is_weighted or points.is_complex) and self._kept is None
        )
        self.suppress_warnings(False)
        # The observations, weighted and selected in the same way as the residuals.
        self.data = _QUIET.copy().run(self._weighted, self._flat_y)

    @property
    def identifying_arrays(self) -> tuple[Any, ...]:
        """The arrays that identify these data. Stored journals hold their digest."""
        points, gaps = self._points, [] if self._kept is None else [self._kept]
        errors = points.sigma.deviations, points.sigma.decorrelation
        return points.y, *errors, *columns_of(points.x), *gaps

    @property
    def common_sigma(self) -> float | None:
        """What a residual is divided by, if that is the same for all points."""
        return self._points.common_sigma

    @property
    def functions(self) -> tuple[Any, Any]:
        """The `fun` and the `jac` of its Problem."""
        return self.residuals, self.derivatives if callable(self._jac) else self._jac

    def suppress_warnings(self, is_quiet: bool) -> None:
        """Turn off, or back on, numpy's floating-point warnings inside the model.

        They would mislead while the fit is differencing for its errors. They stay off
        if any point is dropped, since the model is called at such points too.
        """
        self._is_quiet = is_quiet or self._kept is not None

    def residuals(self, params: Vector, *_: Any) -> Vector:
        values = self.values(params)
        if self._is_plain_difference:
            return _QUIET.copy().run(np.subtract, values, self._flat_y)
        return _QUIET.copy().run(self._residuals_from_values, values)

    def derivatives(self, params: Vector, *_: Any) -> Matrix:
        return _QUIET.copy().run(self._weighted, self._model_jacobian(params))

    def values(self, params: Vector, x: Any = None) -> Any:
        """Return the model's value at each point. The array may belong to the model.

        `x` takes the place of the points' own.
        """
        try:
            values = self._call(self._model, params, x)
            is_usual = type(values) is np.ndarray and values.dtype is self._flat_y.dtype
            if is_usual and values.shape == self._flat_y.shape:
                return values
            return self._checked(values)
        except TypeError as error:
            raise_if_x_is_not_numbers(self._points.x, error)
            raise

    def _call(self, function: Any, params: Vector, x: Any) -> Any:
        x = copy_predictors(self._points.x if x is None else x)
        if self._is_quiet:
            with np.errstate(all="ignore"):
                return function(x, *params)
        return function(x, *params)

    def _residuals_from_values(self, values: Any) -> Vector:
        return self._weighted(values - self._flat_y)

    def _weighted(self, rows: Any) -> Matrix:
        """Return the rows made real and whitened, without those of dropped points."""
        rows, kept, sigma = stack_real_imag(rows), self._kept, self._points.sigma
        if kept is None:
            return sigma.whiten(rows)
        return sigma.whiten(np.where(kept, rows.T, 0.0).T)[kept]

    def _checked(self, given: Any) -> Any:
        """Return the model's output as a flat array, after checking type and shape."""
        values, y = as_real_or_complex(given, "the value of model"), self._points.y
        if values.dtype.kind == "c" and not self._points.is_complex:
            raise TypeError(
                "the value of model must be real numbers, as y is, but it is complex; "
                "return its real part or its modulus, or give a complex y"
            )
        if values.squeeze().shape in ((), (y.size,), y.squeeze().shape):
            return np.broadcast_to(values.ravel(), y.size)
        if not is_shared(values.shape, y.shape, "the value of model"):
            raise ValueError(
                "model must give one value per point, but gave the shape "
                f"{values.shape} for y of shape {y.shape}; do x and y belong together?"
                + _REPLICATES_IN_COLUMNS
                * (values.shape == y.shape[:-1])
            )
        self._require_shared_gaps(values.shape)
        return np.broadcast_to(values, y.shape).ravel()

    def _require_shared_gaps(self, shape: tuple[int, ...]) -> None:
        """Raise if a value from a missing x would serve a replicate that is kept.

        That happens if x has as many predictors as y has replicates.
        """
        points = self._points
        if points.lacks_x.any():
            which = np.arange(math.prod(shape)).reshape(shape)
            which = np.broadcast_to(which, points.y.shape).ravel()
            if np.isin(which[~points.is_dropped], which[points.lacks_x]).any():
                raise ValueError(
                    "x lacks a value that several replicates in y share; mask those "
                    "points in every replicate, or take them out"
                )

    def _model_jacobian(self, params: Vector, x: Any = None) -> Any:
        """Return the unweighted Jacobian of the model, from the user's `jac`."""
        given, of_y = self._call(self._jac, params, x), self._points.y.shape
        shape = self._flat_y.size, params.size
        if len(of_y) > 1 and is_shared(np.shape(given)[:-1], of_y, "a column of jac"):
            columns = np.shape(given)[-1]
            given = np.broadcast_to(given, (*of_y, columns)).reshape(-1, columns)
        if not self._points.is_complex:
            return as_derivative(given, shape)
        real, imaginary = np.real(given), np.imag(given)
        slopes = as_derivative(real, shape).astype(complex)
        slopes.imag = as_derivative(imaginary, shape)
        return slopes


class CountCurve(Curve):
    """A curve for counts, whose squared residuals add up to the Poisson deviance.

    If it `is_weighted`, both the counts and their means are divided by each bin's
    typical weight, which takes the place of sigma.
    """

    def __init__(
        self, model: Any, jac: Any, points: Points, is_weighted: bool = False
    ) -> None:
        poisson.require_counts(points.y, is_weighted)
        if is_weighted:
            points = replace(points, sigma=Sigma(poisson.typical_weights(points)))
        super().__init__(model, jac, points, is_weighted)
        self._is_plain_difference = False

    @property
    def identifying_arrays(self) -> tuple[Any, ...]:
        return *super().identifying_arrays, poisson.NAME

    @property
    def functions(self) -> tuple[Any, Any]:
        # The Jacobian of deviance residuals depends on the model's values, so one
        # function returns both.
        if callable(self._jac):
            return self._residuals_and_jacobian, True
        return super().functions

    def _residuals_from_values(self, values: Vector) -> Vector:
        return poisson.residuals(self._weighted(values), self.data)

    def _residuals_and_jacobian(self, params: Vector, *_: Any) -> tuple[Vector, Matrix]:
        """Return the deviance residuals, and the Jacobian of the smoothed ones."""
        means = self._weighted(self.values(params))
        slopes = self.derivatives(params)
        with np.errstate(all="ignore"):
            factors = poisson.smoothed_slopes(means, self.data)
            return poisson.residuals(means, self.data), factors[:, None] * slopes
