"""What a fit minimises, and what its residuals then say about its errors."""

import math
from typing import Any, NamedTuple

import numpy as np

from pyport.fitting.criteria import poisson
from pyport.fitting.errors.norm import norm
from pyport.fitting.errors.robust import robust_scales
from pyport.fitting.errors.uncertainty import Assumptions, error_scale
from pyport.methods.common.algebra import EPS
from pyport.methods.protocol import Matrix, Vector
from pyport.run.checks import as_choice
from pyport.run.loss import ROBUST, Loss, read_loss

_WILD = 1e3  # times the upper quartile: a robust loss hides the rounding of such data


class Scales(NamedTuple):
    of_errors: float  # the factor on those from the Jacobian that the search saw
    of_profile: float  # the root of the rise in its sum of squares, at one error
    dof: float  # of these estimates


class Criterion(NamedTuple):
    loss: Any  # as `fit` takes it
    robust: Loss | None
    is_absolute: bool

    @property
    def is_poisson(self) -> bool:
        return bool(self.loss == poisson.NAME)

    def assumptions(self, common_sigma: float | None) -> Assumptions:
        name = "robust" if callable(self.loss) else self.loss
        return Assumptions(self.is_absolute, common_sigma, name)

    def size_of(self, data: Matrix) -> Any:
        """Return the norm whose rounding shows in the residuals, row by row."""
        if self.is_poisson:
            data = np.sqrt(data)
        elif self.robust:
            most = _WILD * np.quantile(abs(data), 0.75, axis=-1, keepdims=True)
            data = np.minimum(abs(data), np.where(most > 0, most, np.inf))
        return norm(data, axis=None if data.ndim == 1 else -1)

    def scales(self, residuals: Vector, rank: int, data_size: float) -> Scales:
        dof = math.inf if self.is_absolute else max(residuals.size - rank, 0)
        if self.robust:
            errors, profile = robust_scales(
                self.robust, residuals, rank, self.is_absolute, EPS * data_size
            )
            return Scales(float(errors), float(profile), dof)
        scale = 1.0 if self.is_absolute else error_scale(residuals, rank, data_size)
        return Scales(scale, scale, dof)


def read_criterion(loss: Any, f_scale: Any, sigma: Any, is_absolute: Any) -> Criterion:
    if not callable(loss):
        loss = as_choice(loss, "loss", ["linear", *ROBUST, poisson.NAME])
    if is_poisson := loss == poisson.NAME:
        poisson.refuse_sigma(sigma)
    robust = read_loss("linear" if is_poisson else loss, f_scale)
    return Criterion(loss, robust, bool(is_absolute or is_poisson))
