"""A robust loss, for data with outliers."""

from typing import Any

import numpy as np

from pyport.fitting.criteria.criterion import Criterion, Scales
from pyport.fitting.errors.robust import robust_scales, robust_sigma
from pyport.methods.common.algebra import EPS
from pyport.methods.protocol import Matrix
from pyport.run.result import Result

# A robust loss suppresses the rounding error of a gross outlier. So when rounding is
# estimated, |y| is capped at this multiple of its upper quartile.
_OUTLIER_CAP = 1e3


class Robust(Criterion):
    is_linear = False

    def data_norm(self, data: Matrix) -> Any:
        cap = _OUTLIER_CAP * np.quantile(abs(data), 0.75, axis=-1, keepdims=True)
        return super().data_norm(np.minimum(abs(data), np.where(cap > 0, cap, np.inf)))

    def transformed(self, residuals: Matrix, data: Matrix) -> Matrix:
        assert self.robust is not None
        return self.robust.residuals(residuals)

    def scales(self, fun: Any, rank: int, data_size: float) -> Scales:
        assert self.robust is not None
        errors, profile = robust_scales(
            self.robust, fun, rank, self.is_absolute, EPS * data_size
        )
        return Scales(float(errors), float(profile), self._dof_of_scale(fun, rank))

    def cost(self, result: Result) -> float:
        return super().cost(result) if result.cost is None else result.cost

    @property
    def follows_chi2(self) -> bool:
        return False

    def about_scaling(self, error_factor: float) -> str:
        if self.is_absolute:
            return super().about_scaling(error_factor)
        return "The errors are scaled by a robust estimate of chi2/dof."

    def typical_residual(self, fun: Any) -> float:
        return robust_sigma(fun, 0)

    def scatter(self, fun: Any, rank: int, error_factor: float) -> float:
        return 1.0 if self.is_absolute else robust_sigma(fun, rank)

    def describe(self, result: Result, dof: Any) -> list[str]:
        chi2, degrees, *_ = super().describe(result, dof)
        return [chi2, degrees, f"{self.name} cost = {result.cost:.6g}"]
