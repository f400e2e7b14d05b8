"""Steps under constraints: sequential quadratic programming on the models.

The step has two parts (Byrd, 1987; Omojokun, 1989), as in COBYQA. The normal step moves
towards feasibility; the tangential one lowers the Lagrangian and gives none of that
back. The curvature of the constraints then bends it. Points are ranked by
f + penalty·‖violations‖, each constraint c being divided by its slope, so that no unit
is assumed.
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


class ConstrainedMerit(Merit):
    """f + penalty·‖violations‖, for the constraints of a `Sample`."""

    def __init__(self, first: Sample, has_derivative: bool) -> None:
        self._equalities = first.equalities.size
        count = self._equalities + first.inequalities.size
        self._is_equality = np.arange(count) < self._equalities
        self.weights = np.concatenate([[1.0], np.zeros(count)])
        self._slopes = np.ones(count)
        self._penalty, self._radius = 0.0, 1.0  # it is per radius, as the slopes are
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
        yield from self._use_derivative(model, region, centre)
        slopes = abs(model.gradients[1:]).sum(axis=1)
        self._slopes = slopes = np.where(slopes > 0, slopes, 1.0)
        A = model.gradients[1:] / slopes[:, None]
        c, bounds = centre.functions[1:] / slopes, region.bounds()

        normal_step = least_violation(A, c, self._is_equality, bounds, Sqp.NORMAL_SHARE)
        reached = A @ normal_step
        levels = np.where(self._is_equality, reached, np.minimum(-c, reached))
        planes = Planes(A, levels, self._equalities).join(bounds)
        hessians, former = model.hessians.reshape(c.size + 1, -1), None
        for _ in range(2):  # the second time with this step's own multipliers
            hessian = self.weights.dot(hessians)
            if former is not None and norm(hessian - former) <= Sqp.SAME * norm(former):
                break
            lagrangian = Quadratic(model.gradients[0], hessian.reshape(A.shape[1], -1))
            solution = solve_subproblem(lagrangian, planes, start=normal_step)
            multipliers, former = solution.multipliers[: c.size], hessian
            self.weights = np.concatenate([[1.0], -multipliers / slopes])

        if centre.value.feasible:
            f_slope = abs(model.gradients[0]).sum() / region.radius
            yield MultiplierBounds(Sqp.MARGIN * abs(self.weights[1:]), f_slope)
        solution = solution._replace(step=self._bent(solution, model, planes))

        changes = model.changes(solution.step)
        before = violation(c, self._is_equality)
        decrease = before - violation(c + changes[1:] / slopes, self._is_equality)
        # Enough to outweigh the multipliers, and to make this step a gain (COBYQA).
        price = changes[0] / decrease if decrease > 0 else 0
        needed = max(math.hypot(*multipliers), price)
        idle = Sqp.IDLE_PENALTY * abs(model.gradients[0]).sum() or 1.0
        self._set_penalty(Sqp.MARGIN * float(needed or idle), region.radius)
        predicted = self._penalty * decrease - float(changes[0])
        is_urgent = not centre.value.feasible and decrease > 0.5 * before
        return TrialStep(solution, predicted, is_urgent)

    def _bent(self, solution: Solution, model: Model, planes: Planes) -> Vector:
        """Return the step, moved back on to the constraints that curve away from it.

        This is Fletcher's second-order correction, on the models and so at no cost.
        """
        straight = step = solution.step
        hessians = model.hessians[1:] / self._slopes[:, None, None]
        held = solution.multipliers > 0
        held[: self._equalities] = True
        turns, least = np.zeros(planes.normals.shape), Sqp.NO_BEND * norm(straight)
        for _ in range(Sqp.CORRECTIONS):
            turns[: len(hessians)] = hessians @ step
            misses = (planes.normals + 0.5 * turns) @ step - planes.levels
            held |= misses < 0
            if not norm(misses[held]) > least:
                break
            normals = (planes.normals + turns)[held]
            step = step - least_norm(normals, misses[held], Sqp.RANK_TOL)
        is_short = norm(step - straight) <= Sqp.LONGEST_BEND * norm(straight)
        return step if is_short else straight

    def _use_derivative(
        self, model: Model, region: Ellipsoid, centre: Point
    ) -> Steps[None]:
        if self._given is None or self._given[0] is not centre:
            given = yield from given_derivative(centre.x, 0.0, self._has_derivative)
            self._given = centre, *given
        _, gradient, is_missing = self._given
        if not is_missing.any():
            model.gradients[0] = gradient @ region.axes

    def _set_penalty(self, needed: float, radius: float) -> None:
        """Rise at once but fall by halves (Powell, 1978), or the centre could cycle."""
        former = self._penalty * radius / self._radius
        self._penalty, self._radius = max(needed, (needed + former) / 2), radius
