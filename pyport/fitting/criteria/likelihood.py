"""A negative log-likelihood that the user computes, as one number."""

import math
from dataclasses import dataclass
from typing import Any

from pyport.fitting.criteria.criterion import Criterion, Scales
from pyport.fitting.errors.uncertainty import Assumptions
from pyport.methods.protocol import Matrix
from pyport.run.result import Result


@dataclass(frozen=True, eq=False)
class Likelihood(Criterion):
    """Its χ² is −2 ln L, and its sensitivity is a root of half the Hessian of that."""

    is_absolute: bool = True
    name: str = "likelihood"
    errordef: float = 0.5  # the rise of the function at one standard error
    points: int | None = None  # their number, if −2 ln L is known to follow χ²

    errors_ignore_bounds = False

    def minimised(self, result: Result) -> float:
        return float(result.fun)

    def scales(self, fun: Any, rank: int, data_size: float) -> Scales:
        return Scales(1.0, math.sqrt(self.errordef), math.inf)

    def assumptions(self, common_sigma: float | None) -> Assumptions:
        return Assumptions(True, None, self.name, self.errordef, self.points)

    def chi2(self, fun: Any) -> float:
        return float(fun) / self.errordef

    def count(self, fun: Any) -> int | None:
        return self.points

    def typical_residual(self, fun: Any) -> float:
        return 1.0

    def point_errors(self, values: Matrix, sigma: Any, common: float | None) -> Any:
        raise ValueError(
            "a prediction needs the scatter of a point, which a likelihood hides"
        )

    def describe(self, result: Result, dof: int | None) -> list[str]:
        if dof is None:
            return [f"-2 ln L = {self.chi2(result.fun):.10g}"]
        return super().describe(result, dof)
