"""The user's model and data, checked, as the weighted residuals that a search sees."""

import contextvars
from typing import Any

import numpy as np

from pyport.fitting.criteria import poisson
from pyport.fitting.data.observations import as_real_or_complex
from pyport.fitting.data.points import Points, stacked
from pyport.fitting.data.predictors import blame_dates, columns_of, fresh
from pyport.methods.protocol import Matrix, Vector
from pyport.run.checks import as_derivative, require_callable
from pyport.run.problem import Evaluation, Problem

# A copy of this is far quicker to enter than np.errstate, and no thread shares it.
_QUIET = contextvars.Context()
_QUIET.run(np.seterr, "ignore")


class CurveProblem(Problem):
    @property
    def needs_no_check(self) -> bool:
        return not self.jac  # whose shape is checked against the first evaluation

    def evaluate(self, x: Vector) -> Evaluation:
        """The curve makes its own copies and checks, so this need not repeat them."""
        return super().evaluate(x) if self.jac is True else Evaluation(self.fun(x))


class Curve:
    """It can be pickled if the model can, and called from several threads at once."""

    def __init__(self, model: Any, jac: Any, points: Points, is_weighted: bool) -> None:
        require_callable(model, "model")
        if not isinstance(jac, str | None):
            require_callable(jac, "jac")
        self._model, self._jac, self._points = model, jac, points
        self._flat = points.y.ravel()
        self._kept = points.is_row_kept if points.dropped else None
        self._is_plain = not (is_weighted or points.is_complex) and self._kept is None
        self.hush(False)
        self.data = _QUIET.copy().run(self._weighted, self._flat)  # like the residuals

    @property
    def arrays(self) -> tuple[Any, ...]:
        """What tells these data from others. Stored journals hold a digest of it."""
        points, gaps = self._points, [] if self._kept is None else [self._kept]
        errors = points.sigma.deviations, points.sigma.decorrelation
        return points.y, *errors, *columns_of(points.x), *gaps

    @property
    def functions(self) -> tuple[Any, Any]:
        """The `fun` and the `jac` of its Problem."""
        return self.residuals, self.derivatives if callable(self._jac) else self._jac

    def hush(self, is_quiet: bool) -> None:
        """Say whether the model's warnings would only mislead, as in the differencing.

        They always would if it is called at dropped points.
        """
        self._is_quiet = is_quiet or self._kept is not None

    def residuals(self, params: Vector, *_: Any) -> Vector:
        values = self.values(params)
        if self._is_plain:
            return _QUIET.copy().run(np.subtract, values, self._flat)
        return _QUIET.copy().run(self._misses, values)

    def derivatives(self, params: Vector, *_: Any) -> Matrix:
        return _QUIET.copy().run(self._weighted, self._slopes(params))

    def values(self, params: Vector) -> Any:
        """Return the model's, one for each point. They may be its own array."""
        try:
            values = self._call(self._model, params)
            is_usual = type(values) is np.ndarray and values.dtype is self._flat.dtype
            if is_usual and values.shape == self._flat.shape:
                return values
            return self._checked(values)
        except TypeError as error:
            blame_dates(self._points.x, error)
            raise

    def _call(self, function: Any, params: Vector) -> Any:
        if self._is_quiet:
            with np.errstate(all="ignore"):
                return function(fresh(self._points.x), *params)
        return function(fresh(self._points.x), *params)

    def _misses(self, values: Any) -> Vector:
        return self._weighted(values - self._flat)

    def _weighted(self, rows: Any) -> Matrix:
        rows, kept, sigma = stacked(rows), self._kept, self._points.sigma
        if kept is None:
            return sigma.whiten(rows)
        return sigma.whiten(np.where(kept, rows.T, 0.0).T)[kept]

    def _checked(self, given: Any) -> Any:
        values, y = as_real_or_complex(given, "the value of model"), self._points.y
        if values.dtype.kind == "c" and not self._points.is_complex:
            raise TypeError(
                "the value of model must be real numbers, as y is, but it is complex; "
                "return its real part or its modulus, or give a complex y"
            )
        if values.squeeze().shape not in ((), (y.size,), y.squeeze().shape):
            raise ValueError(
                "model must give one value per point, but gave the shape "
                f"{values.shape} for y of shape {y.shape}; do x and y belong together?"
            )
        return np.broadcast_to(values.ravel(), y.size)

    def _slopes(self, params: Vector) -> Any:
        given, shape = self._call(self._jac, params), (self._flat.size, params.size)
        if not self._points.is_complex:
            return as_derivative(given, shape)
        real, imaginary = np.real(given), np.imag(given)
        slopes = as_derivative(real, shape).astype(complex)
        slopes.imag = as_derivative(imaginary, shape)
        return slopes


class CountCurve(Curve):
    """The squares of its residuals add up to the Poisson deviance."""

    def __init__(self, model: Any, jac: Any, points: Points) -> None:
        super().__init__(model, jac, points, is_weighted=False)
        poisson.require_counts(points.y)
        self._is_plain = False

    @property
    def arrays(self) -> tuple[Any, ...]:
        return *super().arrays, poisson.NAME

    @property
    def functions(self) -> tuple[Any, Any]:
        # The residuals' slopes depend on the values, so the two are found together.
        return (self._both, True) if callable(self._jac) else super().functions

    def _misses(self, values: Vector) -> Vector:
        return poisson.residuals(self._weighted(values), self.data)

    def _both(self, params: Vector, *_: Any) -> tuple[Vector, Matrix]:
        """Return the residuals, and the Jacobian of those that the search sees."""
        means = self._weighted(self.values(params))
        slopes = self.derivatives(params)
        with np.errstate(all="ignore"):
            factors = poisson.smoothed_slopes(means, self.data)
            return poisson.residuals(means, self.data), factors[:, None] * slopes
