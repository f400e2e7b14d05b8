"""The objective as the model predicts it: f itself, or the mean residuals' squares."""

import numpy as np

from pyport.methods.common.trust_region import Quadratic
from pyport.methods.protocol import Matrix, Vector
from pyport.methods.stochastic.constants import Step
from pyport.methods.stochastic.model import Model


class Surface:
    """Offsets are from the model's centre, and come as the rows of T."""

    def __init__(self, model: Model, is_sum_of_squares: bool) -> None:
        self.model, self._is_sum_of_squares = model, is_sum_of_squares

    @property
    def value(self) -> float:
        """The objective at the centre."""
        value = self.model.value
        return float(value @ value if self._is_sum_of_squares else value[0])

    def changes(self, T: Matrix) -> tuple[Vector, Vector]:
        """Return the changes from the centre, and their standard errors."""
        model = self.model
        changes, variances = model.changes(T), abs(model.covariance(T).diagonal())
        if not self._is_sum_of_squares:
            return changes[:, 0], np.sqrt(variances)
        ends = model.value + changes
        variances = variances * np.vecdot(ends, ends)
        variances += abs(model.trend_covariance[0, 0]) * np.vecdot(changes, changes)
        return np.vecdot(changes, model.value + ends), 2 * np.sqrt(variances)

    def gradients(self, T: Matrix) -> Matrix:
        model = self.model
        if self._is_sum_of_squares:
            return model.slopes(T, 2 * (model.value + model.changes(T)))
        return model.slopes(T, np.ones((len(T), 1)))

    def quadratic(self, s: Vector) -> Quadratic:
        """Return the gradient at s, and the Hessian averaged around it."""
        n, moves = s.size, Step.DIFFERENCE * np.eye(s.size)
        gradients = self.gradients(np.vstack([s + moves, s - moves, s]))
        hessian = (gradients[:n] - gradients[n:-1]) / (2 * Step.DIFFERENCE)
        return Quadratic(gradients[-1], (hessian + hessian.T) / 2)

    def slope_error(self, n: int) -> float:
        """Return the typical standard error of a slope at the centre."""
        _, errors = self.changes(Step.SHORT * np.eye(n))
        return float(np.sqrt(np.mean(errors**2))) / Step.SHORT
