"""The Poisson likelihood of counts. `poisson.py` has its formulas."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from pyport.fitting.criteria import poisson
from pyport.fitting.criteria.criterion import Criterion
from pyport.fitting.data.points import Points
from pyport.fitting.errors.covariance import Sensitivity
from pyport.fitting.errors.deviance import observed_sensitivity
from pyport.fitting.residuals import CountCurve, Curve
from pyport.methods.common.compose import intercept
from pyport.methods.protocol import (
    Estimate,
    Event,
    Matrix,
    MinimaFound,
    Minimum,
    Outcome,
    Plan,
    Point,
    Steps,
    Task,
    Vector,
)
from pyport.run.result import Result


@dataclass(frozen=True, eq=False)
class Counts(Criterion):
    is_absolute: bool = True
    name: str = poisson.NAME

    is_linear = False
    needs_hessian = True
    errors_ignore_bounds = False
    domain = (
        "With loss='poisson' the model must not be negative, nor 0 where there are "
        "counts."
    )

    def curve(self, model: Any, jac: Any, points: Points, is_weighted: bool) -> Curve:
        if points.sigma_x is not None:
            raise ValueError("loss='poisson' takes no sigma_x; it needs least squares")
        return CountCurve(model, jac, points, is_weighted)

    def search(self, plan: Plan, task: Task[Any], data: Vector) -> Steps[Outcome]:
        """Give the plan smoothed residuals, and report the true ones."""

        def smoothed(point: Point) -> Point:
            return Point.of(point.x, poisson.smoothed(point.residuals, data))

        def evaluate(x: Vector) -> Steps[Point]:
            return smoothed((yield x))

        def unsmoothed(minimum: Minimum) -> Minimum:
            x, _, residuals = minimum.point
            point = Point.of(x, poisson.unsmoothed(residuals, data))
            return minimum._replace(point=point)

        def observe(event: Event) -> Event:
            if type(event) is MinimaFound:
                return event._replace(minima=tuple(map(unsmoothed, event.minima)))
            if type(event) is Estimate:
                return poisson.unsmoothed_estimate(event, data)
            return event

        origin = task.origin and smoothed(task.origin)
        start = task.starting_at(smoothed(task.start), origin=origin)
        return intercept(plan(start), evaluate, observe=observe)

    def data_norm(self, data: Matrix) -> Any:
        return super().data_norm(np.sqrt(abs(data)))

    def accepts(self, data: Matrix) -> Any:
        return (data >= 0).all(axis=1)

    def residuals(
        self, values: Matrix, data: Matrix, whiten: Callable[[Matrix], Matrix]
    ) -> Matrix:
        return poisson.residuals(whiten(values), whiten(data))

    def transformed(self, residuals: Matrix, data: Matrix) -> Matrix:
        return poisson.smoothed(residuals, data)

    def variances(self, means: Matrix) -> Matrix | float:
        return means

    def observed(
        self, end: Task[Any], expected: Sensitivity, data_size: float
    ) -> Steps[Sensitivity]:
        return observed_sensitivity(end, expected, data_size)

    def point_errors(self, values: Matrix, sigma: Any, common: float | None) -> Any:
        """Here `common` is the weight of an event, which is 1 for plain counts."""
        if sigma is not None or common is None:
            return super().point_errors(values, sigma, None)
        return math.sqrt(common) * np.sqrt(np.where(values >= 0, values, np.nan))

    def describe(self, result: Result, dof: Any) -> list[str]:
        chi2, *rest = super().describe(result, dof)
        return [f"{chi2} (Poisson deviance)", *rest]
