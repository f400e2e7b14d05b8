"""What a fit minimises, and how its residuals scale the standard errors."""

import math
import numbers
from typing import Any, NamedTuple

import numpy as np

from pyport.fitting.criteria import poisson
from pyport.fitting.errors.norm import norm
from pyport.fitting.errors.robust import robust_scales
from pyport.fitting.errors.uncertainty import Assumptions, error_scale
from pyport.methods.common.algebra import EPS
from pyport.methods.protocol import Matrix, Vector
from pyport.run.checks import as_choice, as_flag
from pyport.run.loss import ROBUST, Loss, read_loss

# A robust loss suppresses the rounding error of a gross outlier. So when rounding is
# estimated, |y| is capped at this multiple of its upper quartile.
_OUTLIER_CAP = 1e3


class Scales(NamedTuple):
    """The scale estimates that the residuals of a fit give."""

    error_factor: float  # multiplies the standard errors from the search's (JᵀJ)⁻¹
    profile_unit: float  # √(the rise in the minimised sum of squares at one error)
    dof: float  # the degrees of freedom of these estimates; inf if sigma is known


class Criterion(NamedTuple):
    loss: Any  # as `fit` takes it
    robust: Loss | None  # None for least squares and for counts
    is_absolute: bool  # the variances are known, and not estimated from the residuals

    @property
    def is_poisson(self) -> bool:
        return bool(self.loss == poisson.NAME)

    def assumptions(self, common_sigma: float | None) -> Assumptions:
        name = "robust" if callable(self.loss) else self.loss
        return Assumptions(self.is_absolute, common_sigma, name)

    def data_norm(self, data: Matrix) -> Any:
        """Return the norm of the weighted data, or of each row of them.

        EPS times this norm estimates the rounding error of the residuals.
        """
        if self.is_poisson:
            data = np.sqrt(data)
        elif self.robust:
            cap = _OUTLIER_CAP * np.quantile(abs(data), 0.75, axis=-1, keepdims=True)
            data = np.minimum(abs(data), np.where(cap > 0, cap, np.inf))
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


def read_absolute_sigma(value: Any) -> bool:
    """Return it as a bool. None, 0 and 1 will do, but not text such as "False"."""
    if isinstance(value, np.ndarray) and value.size == 1:
        value = value.item()
    if value is None or (isinstance(value, numbers.Real) and value in (0, 1)):
        return bool(value)
    return as_flag(value, "absolute_sigma")


def read_criterion(
    loss: Any, f_scale: Any, sigma: Any, absolute_sigma: Any
) -> Criterion:
    is_absolute = read_absolute_sigma(absolute_sigma)
    if not callable(loss):
        loss = as_choice(loss, "loss", ["linear", *ROBUST, poisson.NAME])
    if is_poisson := loss == poisson.NAME:
        poisson.refuse_sigma(sigma)
    robust = read_loss("linear" if is_poisson else loss, f_scale)
    return Criterion(loss, robust, bool(is_absolute or is_poisson))
