"""The user's model and data, checked, as the weighted residuals that a search sees."""

import contextvars
from collections.abc import Callable
from typing import Any

import numpy as np

from pyport.fitting.data import (
    as_observations,
    as_predictors,
    as_sigma,
    columns_of,
    fresh,
)
from pyport.fitting.errors.norm import norm
from pyport.methods.protocol import Matrix, Vector
from pyport.run.checks import as_derivative, as_floats, require_callable
from pyport.run.problem import Evaluation, Problem


class CurveProblem(Problem):
    @property
    def needs_no_check(self) -> bool:
        return not self.jac  # whose shape is checked against the first evaluation

    def evaluate(self, x: Vector) -> Evaluation:
        """The curve makes its own copies and checks, so this need not repeat them."""
        return Evaluation(self.fun(x))


class Curve:
    def __init__(self, model: Any, jac: Any, x: Any, y: Any, sigma: Any) -> None:
        require_callable(model, "model")
        if not isinstance(jac, str | None):
            require_callable(jac, "jac")
        self._model, self._jac = model, jac
        self._y = as_observations(y)
        self._x = as_predictors(x, self._y.size)
        self._sigma = as_sigma(sigma, self._y.shape)
        errors = self._sigma.deviations, self._sigma.decorrelation
        self.arrays = self._y, *errors, *columns_of(self._x)
        # Whether the model's warnings would only mislead, as in the differencing.
        self.is_quiet: Callable[[], bool] = bool
        self._flat, self._is_weighted = self._y.ravel(), sigma is not None
        self._quietly = contextvars.copy_context().run  # far quicker than np.errstate
        self._quietly(np.seterr, "ignore")
        self.data_size = float(norm(self._weighted(self._flat)))

    def residuals(self, params: Vector, *_: Any) -> Vector:
        if self.is_quiet():
            with np.errstate(all="ignore"):
                values = self._model(fresh(self._x), *params)
        else:
            values = self._model(fresh(self._x), *params)
        is_usual = type(values) is np.ndarray and values.dtype is self._flat.dtype
        if not (is_usual and values.shape == self._flat.shape):
            values = self._checked(values)
        residuals = self._quietly(np.subtract, values, self._flat)
        return self._weighted(residuals) if self._is_weighted else residuals

    def _weighted(self, rows: Matrix) -> Matrix:
        return self._quietly(self._sigma.whiten, rows)

    def _checked(self, given: Any) -> Vector:
        values, y = as_floats(given, "the value of model"), self._y
        if values.squeeze().shape not in ((), (y.size,), y.squeeze().shape):
            raise ValueError(
                "model must give one value per point, but gave the shape "
                f"{values.shape} for y of shape {y.shape}"
            )
        return values.ravel()

    def derivatives(self, params: Vector, *_: Any) -> Matrix:
        matrix = self._jac(fresh(self._x), *params)
        return self._weighted(as_derivative(matrix, (self._y.size, params.size)))
