"""From the sensitivity of a fit and the scatter of its data to standard errors."""

import math
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any

import numpy as np

from pyport.fitting.errors.covariance import Sensitivity
from pyport.fitting.errors.norm import norm
from pyport.methods.common.algebra import EPS
from pyport.methods.protocol import Box, Mask, Matrix, Vector

# A parameter is undetermined if its standard error exceeds this multiple of the range
# over which the model is linear in it. That happens where the Jacobian is singular only
# at the exact minimum, as when two components merge or one vanishes, and the search
# stops just short of that point.
_FAR_FROM_LINEAR = 1e3


@dataclass(frozen=True)
class Assumptions:
    """What a fit took the scatter of its data to be."""

    is_absolute: bool = False  # the scatter is known, and not estimated from residuals
    sigma: float | None = None  # the error of a point, if all points have the same
    loss: str = "linear"
    errordef: float = 1.0  # the rise of a likelihood's value at one standard error
    points: int | None = None  # those behind a likelihood, if it follows χ²


@dataclass(frozen=True, eq=False)
class Uncertainty:
    """Everything from which the standard errors of a fit are computed."""

    box: Box
    # The SVD of the Jacobian in the free parameters, or None if it was not found.
    sensitivity: Sensitivity | None = None
    # The factor on the standard errors. In least squares it is the standard deviation
    # of the residuals.
    scale: float = 1.0
    assumed: Assumptions = Assumptions()
    # If the model is rough: the length of its secants, in standard errors.
    secant_length: float = 0.0

    def as_stored(self) -> dict[str, Any]:
        """Return plain data for a pickle. Their keys are a format that must stay."""
        return asdict(self)

    @classmethod
    def from_stored(cls, stored: dict[str, Any]) -> "Uncertainty":
        sensitivity, scale = stored["sensitivity"], stored["scale"]
        assumed = stored.get("assumed", {"is_absolute": scale == 1})  # d95289d had none
        return cls(
            Box(**stored["box"]),
            sensitivity and Sensitivity(**sensitivity),
            scale,
            Assumptions(**assumed),
            stored.get("secant_length", 0.0),
        )

    @property
    def free(self) -> Mask:
        return self.box.lower < self.box.upper

    @cached_property
    def covariance_factor(self) -> Matrix:
        """A factor F with covariance scale²·FFᵀ. Fixed parameters have zero rows."""
        sensitivity = self.sensitivity
        factor = np.zeros((self.free.size, sensitivity.rank if sensitivity else 1))
        factor[self.free] = sensitivity.covariance_factor if sensitivity else np.nan
        return factor

    @cached_property
    def undetermined(self) -> Mask:
        """Which parameters are in the null space, or have too large an error."""
        mask = np.zeros(self.free.size, dtype=bool)
        if sensitivity := self.sensitivity:
            mask[self.free] = sensitivity.undetermined
            if self.scale < math.inf:
                errors = self.error_of(sensitivity.covariance_factor)
                mask[self.free] |= errors * sensitivity.bends > _FAR_FROM_LINEAR
        return mask

    def error_of(self, rows: Matrix) -> Vector:
        """Return scale·‖row‖ for each row of a factor of the covariance."""
        lengths = norm(rows, axis=1)
        return np.multiply(lengths, self.scale, out=lengths, where=lengths > 0)

    def propagate(self, slopes: Matrix) -> Vector:
        """Return the standard errors of functions whose gradients are the given rows.

        The error is inf for a function that the data do not determine.
        """
        errors = self.error_of(slopes @ self.covariance_factor)
        if self.sensitivity:
            errors[~self.sensitivity.determines(slopes[:, self.free])] = np.inf
        return errors


def error_scale(residuals: Vector, rank: int, data_size: float) -> float:
    """Return the residuals' standard deviation ‖r‖/√dof, or inf if dof is 0.

    Even exact data carry rounding errors, so ‖r‖ is taken as at least EPS·data_size.
    """
    dof = residuals.size - rank
    scatter = max(float(norm(residuals)), EPS * data_size)
    return scatter / math.sqrt(dof) if dof > 0 else math.inf
