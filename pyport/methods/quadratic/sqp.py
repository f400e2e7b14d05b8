"""Steps under constraints: sequential quadratic programming on the models.

The step has two parts (Byrd, 1987; Omojokun, 1989), as in COBYQA. The normal step moves
towards feasibility. The tangential step lowers the Lagrangian without increasing the
linearised violation. A second-order correction then allows for the curvature of the
constraints. Points are ranked by f + penalty·‖violations‖, each constraint c being
divided by its slope, so that its units do not matter.
"""

import math

import numpy as np

from pyport.methods.common.algebra import least_norm, norm
from pyport.methods.common.differences import given_derivative
from pyport.methods.common.trust_region import (
    Planes,
    Quadratic,
    Solution,
    least_violation,
    solve_subproblem,
    violation,
)
from pyport.methods.protocol import Mask, MultiplierBounds, Point, Sample, Steps, Vector
from pyport.methods.quadratic.constants import Sqp
from pyport.methods.quadratic.ellipsoid import Ellipsoid
from pyport.methods.quadratic.merit import Merit, TrialStep
from pyport.methods.quadratic.model import Model


class TrustRegionSqpMerit(Merit):
    """The merit f + penalty·‖violations‖₂, and the trust-region step that lowers it."""

    def __init__(self, first: Sample, has_derivative: bool) -> None:
        self._equalities = first.equalities.size
        count = self._equalities + first.inequalities.size
        self._is_equality = np.arange(count) < self._equalities
        self.weights = np.concatenate([[1.0], np.zeros(count)])
        self._slopes = np.ones(count)
        # The slopes are measured per radius, so the penalty belongs to a radius too.
        self._penalty, self._radius = 0.0, 1.0
        self._has_derivative = has_derivative
        self._given: tuple[Point, Vector, Mask] | None = None

    def __call__(self, point: Point) -> float:
        if point.has_failed:
            return math.inf
        c = point.functions[1:] / self._slopes
        return point.value.f + self._penalty * violation(c, self._is_equality)

    def trial_step(
        self, model: Model, region: Ellipsoid, centre: Point
    ) -> Steps[TrialStep]:
        """Return the SQP step, and update the multipliers and the penalty."""
        yield from self._use_derivative(model, region, centre)
        slopes = abs(model.gradients[1:]).sum(axis=1)
        self._slopes = slopes = np.where(slopes > 0, slopes, 1.0)
        A = model.gradients[1:] / slopes[:, None]
        c = centre.functions[1:] / slopes
        bounds = region.bounds()

        normal_step = least_violation(A, c, self._is_equality, bounds, Sqp.NORMAL_SHARE)
        reached = A @ normal_step
        levels = np.where(self._is_equality, reached, np.minimum(-c, reached))
        planes = Planes(A, levels, self._equalities).join(bounds)
        hessians = model.hessians.reshape(c.size + 1, -1)
        previous = None
        for _ in range(2):  # the second pass uses the multipliers from the first
            hessian = self.weights.dot(hessians)
            if previous is not None:
                change = norm(hessian - previous)
                if change <= Sqp.MIN_HESSIAN_CHANGE * norm(previous):
                    break
            lagrangian = Quadratic(model.gradients[0], hessian.reshape(A.shape[1], -1))
            solution = solve_subproblem(lagrangian, planes, start=normal_step)
            multipliers = solution.multipliers[: c.size]
            previous = hessian
            self.weights = np.concatenate([[1.0], -multipliers / slopes])

        if centre.value.feasible:
            f_slope = abs(model.gradients[0]).sum() / region.radius
            yield MultiplierBounds(Sqp.MARGIN * abs(self.weights[1:]), f_slope)
        corrected = self._corrected_step(solution, model, planes)
        solution = solution._replace(step=corrected)

        changes = model.changes(solution.step)
        before = violation(c, self._is_equality)
        decrease = before - violation(c + changes[1:] / slopes, self._is_equality)
        # The penalty must exceed the norm of the multipliers, and be large enough for
        # this step to reduce the merit, as in COBYQA.
        break_even = changes[0] / decrease if decrease > 0 else 0
        needed = max(math.hypot(*multipliers), break_even)
        fallback = Sqp.INACTIVE_PENALTY * abs(model.gradients[0]).sum() or 1.0
        self._set_penalty(Sqp.MARGIN * float(needed or fallback), region.radius)
        predicted = self._penalty * decrease - float(changes[0])
        restores_feasibility = not centre.value.feasible and decrease > 0.5 * before
        return TrialStep(solution, predicted, restores_feasibility)

    def _corrected_step(
        self, solution: Solution, model: Model, planes: Planes
    ) -> Vector:
        """Return the step, moved back on to the constraints that curve away from it.

        This is Fletcher's second-order correction. It is made on the models, and so
        costs no evaluation.
        """
        uncorrected = step = solution.step
        hessians = model.hessians[1:] / self._slopes[:, None, None]
        is_active = solution.multipliers > 0
        is_active[: self._equalities] = True
        gradient_changes = np.zeros(planes.normals.shape)
        tolerance = Sqp.MIN_CORRECTION * norm(uncorrected)
        for _ in range(Sqp.CORRECTIONS):
            gradient_changes[: len(hessians)] = hessians @ step
            residuals = (planes.normals + 0.5 * gradient_changes) @ step - planes.levels
            is_active |= residuals < 0
            if not norm(residuals[is_active]) > tolerance:
                break
            normals = (planes.normals + gradient_changes)[is_active]
            step = step - least_norm(normals, residuals[is_active], Sqp.RANK_TOL)
        is_short = norm(step - uncorrected) <= Sqp.MAX_CORRECTION * norm(uncorrected)
        return step if is_short else uncorrected

    def _use_derivative(
        self, model: Model, region: Ellipsoid, centre: Point
    ) -> Steps[None]:
        """Replace the model's gradient of f by the user's, if that is complete."""
        if self._given is None or self._given[0] is not centre:
            given = yield from given_derivative(centre.x, 0.0, self._has_derivative)
            self._given = centre, *given
        _, gradient, is_missing = self._given
        if not is_missing.any():
            model.gradients[0] = gradient @ region.axes

    def _set_penalty(self, needed: float, radius: float) -> None:
        """Raise the penalty at once, but lower it only half way (Powell, 1978).

        If it could fall freely, the centre could cycle.
        """
        previous = self._penalty * radius / self._radius
        self._penalty, self._radius = max(needed, (needed + previous) / 2), radius
