"""From the sensitivity of a fit and the scatter of its data to standard errors."""

import math
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any

import numpy as np

from pyport.fitting.criteria import poisson
from pyport.fitting.errors.covariance import Sensitivity
from pyport.fitting.errors.norm import norm
from pyport.methods.common.algebra import EPS
from pyport.methods.protocol import Box, Mask, Matrix, Vector

# An error this many times the range over which the model is linear means nothing. Such
# errors arise where the Jacobian is singular only at the very minimum, as when two
# components merge or one vanishes, so that the search stops just short of it.
_FAR_FROM_LINEAR = 1e3


@dataclass(frozen=True)
class Assumptions:
    """What a fit took the scatter of its data to be."""

    is_absolute: bool = False  # known beforehand, and not estimated from the residuals
    sigma: float | None = None  # of a point, if all are known to have the same
    loss: str = "linear"

    @property
    def is_poisson(self) -> bool:
        return self.loss == poisson.NAME

    @property
    def is_robust(self) -> bool:
        return not (self.loss == "linear" or self.is_poisson)


@dataclass(frozen=True, eq=False)
class Uncertainty:
    """All that the errors of a fit are made from."""

    box: Box
    sensitivity: Sensitivity | None = None  # to the free parameters, if it was found
    scale: float = 1.0  # on the errors: in least squares, the scatter of the residuals
    assumed: Assumptions = Assumptions()

    def as_stored(self) -> dict[str, Any]:
        """Return plain data for a pickle. Their keys are a format that must stay."""
        return asdict(self)

    @classmethod
    def from_stored(cls, stored: dict[str, Any]) -> "Uncertainty":
        known, scale = stored["sensitivity"], stored["scale"]
        assumed = stored.get("assumed", {"is_absolute": scale == 1})  # from d95289d
        return cls(
            Box(**stored["box"]),
            known and Sensitivity(**known),
            scale,
            Assumptions(**assumed),
        )

    @property
    def free(self) -> Mask:
        return self.box.lower < self.box.upper

    @cached_property
    def spread(self) -> Matrix:
        """F, with scale²·FFᵀ the covariance of whatever the data determine."""
        known = self.sensitivity
        spread = np.zeros((self.free.size, known.rank if known else 1))
        spread[self.free] = known.spread if known else np.nan
        return spread

    @cached_property
    def undetermined(self) -> Mask:
        mask = np.zeros(self.free.size, dtype=bool)
        if known := self.sensitivity:
            mask[self.free] = known.undetermined
            if self.scale < math.inf:
                errors = self.error_of(known.spread)
                mask[self.free] |= errors * known.bends > _FAR_FROM_LINEAR
        return mask

    def error_of(self, rows: Matrix) -> Vector:
        """Return the standard errors that go with rows like those of `spread`."""
        lengths = norm(rows, axis=1)
        return np.multiply(lengths, self.scale, out=lengths, where=lengths > 0)

    def propagate(self, slopes: Matrix) -> Vector:
        """Return the standard errors of quantities, from a row of slopes for each."""
        errors = self.error_of(slopes @ self.spread)
        if self.sensitivity:
            errors[~self.sensitivity.determines(slopes[:, self.free])] = np.inf
        return errors


def error_scale(residuals: Vector, rank: int, data_size: float) -> float:
    """Estimate the residuals' standard deviation, if any freedom is left to do so.

    Even exact data are known only to their rounding, so that is the least scatter.
    """
    dof = residuals.size - rank
    scatter = max(float(norm(residuals)), EPS * data_size)
    return scatter / math.sqrt(dof) if dof > 0 else math.inf
