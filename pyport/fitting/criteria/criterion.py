"""The criterion of a fit: its cost, its threshold and its covariance.

This class is weighted least squares. The other criteria override what differs.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np

from pyport.fitting.data.observations import as_real_or_complex
from pyport.fitting.data.points import Points, stack_real_imag
from pyport.fitting.errors.covariance import Sensitivity
from pyport.fitting.errors.norm import norm
from pyport.fitting.errors.uncertainty import Assumptions, error_scale
from pyport.fitting.orthogonal.curve import OrthogonalCurve
from pyport.fitting.residuals import Curve
from pyport.methods.protocol import (
    Matrix,
    Outcome,
    Plan,
    Steps,
    Task,
    Vector,
)
from pyport.run.loss import Loss
from pyport.run.result import Result


class Scales(NamedTuple):
    """The scale estimates that the residuals of a fit give."""

    error_factor: float  # multiplies the standard errors from the search's (JᵀJ)⁻¹
    profile_unit: float  # √(the rise in the minimised sum of squares at one error)
    dof: float  # the degrees of freedom of these estimates; inf if sigma is known


@dataclass(frozen=True, eq=False)
class Criterion:
    is_absolute: bool  # the variances are known, and not estimated from the residuals
    name: str = "linear"  # that of the loss, which pickles store
    robust: Loss | None = None  # the driver applies it to the residuals

    is_linear: ClassVar[bool] = True  # the residuals, in the values of the model
    needs_hessian: ClassVar[bool] = False  # since JᵀJ does not give the covariance
    errors_ignore_bounds: ClassVar[bool] = True
    domain: ClassVar[str] = ""  # where the cost is defined, for a start that is not

    # The cost

    def curve(self, model: Any, jac: Any, points: Points, is_weighted: bool) -> Curve:
        """Return the residuals of a model and its data."""
        if points.sigma_x is not None:
            return OrthogonalCurve(model, jac, points)
        return Curve(model, jac, points, is_weighted)

    def search(self, plan: Plan, task: Task[Any], data: Vector) -> Steps[Outcome]:
        """Run a plan on the function that is minimised."""
        return plan(task)

    def minimised(self, result: Result) -> float:
        """Return the value of that function."""
        assert result.cost is not None
        return 2 * result.cost

    def data_norm(self, data: Matrix) -> Any:
        """Return the norm of the weighted data, or of each row of them.

        EPS times this norm estimates the rounding error of the residuals.
        """
        return norm(data, axis=None if data.ndim == 1 else -1)

    # The same for `fit_many`, whose arrays have a row for each curve

    def accepts(self, data: Matrix) -> Any:
        """Return which rows of finite data have a cost."""
        return np.ones(len(data), bool)

    def residuals(
        self, values: Matrix, data: Matrix, whiten: Callable[[Matrix], Matrix]
    ) -> Matrix:
        """Return the residuals that a `Fit` reports."""
        return whiten(values - data)

    def transformed(self, residuals: Matrix, data: Matrix) -> Matrix:
        """Return the residuals whose sum of squares is minimised, given those."""
        return residuals

    def variances(self, means: Matrix) -> Matrix | float:
        """Return those of weighted data with these means, if sigma is absolute."""
        return 1.0

    # The threshold and the covariance

    def scales(self, fun: Any, rank: int, data_size: float) -> Scales:
        scale = 1.0 if self.is_absolute else error_scale(fun, rank, data_size)
        return Scales(scale, scale, self._dof_of_scale(fun, rank))

    def observed(
        self, end: Task[Any], expected: Sensitivity, data_size: float
    ) -> Steps[Sensitivity]:
        """Return the sensitivity from the Hessian, given the one from JᵀJ."""
        yield from ()
        return expected

    def _dof_of_scale(self, residuals: Vector, rank: int) -> float:
        return math.inf if self.is_absolute else max(residuals.size - rank, 0)

    # What a `Fit` reports

    def assumptions(self, common_sigma: float | None) -> Assumptions:
        return Assumptions(self.is_absolute, common_sigma, self.name)

    def chi2(self, fun: Any) -> float:
        with np.errstate(over="ignore"):
            return float(np.dot(fun, fun))

    def count(self, fun: Any) -> int | None:
        """Return the number of points."""
        return int(np.size(fun))

    def cost(self, result: Result) -> float:
        return self.chi2(result.fun) / 2

    def minus_two_log_likelihood(self, result: Result) -> float:
        """Return −2 ln L less a constant, with an unknown scatter at its best value."""
        if self.is_absolute:
            return 2 * self.cost(result)
        points = np.size(result.fun)
        with np.errstate(divide="ignore", invalid="ignore"):
            return float(points * np.log(np.divide(2 * self.cost(result), points)))

    @property
    def follows_chi2(self) -> bool:
        """Whether χ² has the distribution of that name, if the model is true."""
        return self.is_absolute

    def about_scaling(self, error_factor: float) -> str:
        if self.is_absolute:
            return "The errors are not scaled by chi2/dof."
        return f"The errors are scaled by sqrt(chi2/dof) = {error_factor:.3g}."

    def typical_residual(self, fun: Any) -> float:
        return float(norm(fun)) / math.sqrt(fun.size)

    def scatter(self, fun: Any, rank: int, error_factor: float) -> float:
        """Return the standard deviation of the weighted residuals."""
        return error_factor

    def point_errors(self, values: Matrix, sigma: Any, common: float | None) -> Any:
        """Return the sigma of new points at these values, which `band.py` has made.

        `common` is the one that the fitted points shared, if any.
        """
        if sigma is None and (sigma := common) is None:
            raise ValueError(
                "a prediction needs sigma, the error of the new points, as this fit "
                "does not hold one that all its points share"
            )
        errors = as_real_or_complex(sigma, "sigma")
        if errors.shape not in ((), values.shape[1:]):
            raise ValueError(
                f"sigma must be one number, or have the shape {values.shape[1:]} of "
                f"the curve, not {errors.shape}"
            )
        errors = stack_real_imag(np.broadcast_to(errors, (1, *values.shape[1:])))
        if len(errors) > len(values) or not (errors > 0).all():
            raise ValueError("sigma must be above 0, and real for a real curve")
        return errors

    def describe(self, result: Result, dof: Any) -> list[str]:
        """Return the figures of merit, for the last line of a printed fit."""
        chi2 = self.chi2(result.fun)
        reduced = [f"chi2/dof = {chi2 / dof:.4g}"] if dof else []
        return [f"chi2 = {chi2:.6g}", f"dof = {dof}", *reduced]
