"""Answering a plan's requests for the derivative of the user's function."""

from collections.abc import Callable

import numpy as np

from pyport.methods.protocol import Derivative, Matrix, Steps, Vector
from pyport.run.problem import Evaluation, Problem


class Derivatives:
    """The gradient or Jacobian in all the variables, with any robust loss applied.

    `evaluation_at` gives the function's evaluation at a point. That is needed with
    jac=True, where it holds the derivative, and for the chain rule through a loss.
    """

    def __init__(
        self, problem: Problem, evaluation_at: Callable[[Vector], Steps[Evaluation]]
    ) -> None:
        self.count = 0  # of the requests at finite points
        self._problem, self._evaluation_at = problem, evaluation_at
        self._last: tuple[Vector, Matrix] | None = None  # an x and its derivative

    def at(self, x: Vector, value_shape: tuple[int, ...]) -> Steps[Matrix]:
        """Return the derivative at x, or NaN if x is not finite."""
        if not np.isfinite(x).all():
            return np.full((*value_shape, x.size), np.nan)
        self.count += 1
        if self._last is None or not np.array_equal(x, self._last[0]):
            self._last = x, (yield from self._compute(x))
        return self._last[1]

    def _compute(self, x: Vector) -> Steps[Matrix]:
        comes_with_value, loss = self._problem.jac is True, self._problem.loss
        if not (comes_with_value or loss):
            return (yield Derivative(x))
        evaluation = yield from self._evaluation_at(x)
        matrix = evaluation.derivative if comes_with_value else (yield Derivative(x))
        assert matrix is not None
        return loss.slopes(evaluation.value)[:, None] * matrix if loss else matrix
