"""Steps under constraints: sequential quadratic programming on the models.

The step has two parts (Byrd and Omojokun, 1989). The first moves towards feasibility;
the second lowers the Lagrangian and gives none of that back. The constraints' own
curvature then bends the step, at no cost in evaluations. Points are ranked by
f + penalty·‖violations‖, each violation being divided by its constraint's slope, so
that no unit is assumed.
"""

import math

import numpy as np

from pyport.methods.protocol import Derivative, Matrix, Sample, Steps, Vector
from pyport.methods.quadratic.goal import Goal, Proposal
from pyport.methods.quadratic.model import Model
from pyport.methods.quadratic.region import Region
from pyport.methods.quadratic.stencil import Visit
from pyport.methods.quadratic.subproblem import Planes, Solution, minimise_in_ball

_NORMAL_SHARE = 0.8  # of the radius, for the move towards feasibility
_DAMPING = 1e-12  # picks the shortest of the moves that do equally well
_MARGIN = 1.5  # of the penalty, over the least that would do
_EXCESS = 10.0
_BENDINGS = 3
_LONGEST_BEND = 0.5


def as_visit(x: Vector, sample: Sample) -> Visit:
    values = np.concatenate([[sample.f], sample.equalities, sample.inequalities])
    return Visit(x, values)


class ConstrainedGoal(Goal):
    """The least value of the objective under the constraints of a `Sample`."""

    def __init__(self, first: Sample, has_derivative: bool) -> None:
        self._has_derivative = has_derivative
        self._sloped_at = None
        self._equalities = first.equalities.size
        count = self._equalities + first.inequalities.size
        self._is_equality = np.arange(count) < self._equalities
        self.weights = np.concatenate([[1.0], np.zeros(count)])
        self._slopes = np.ones(count)
        self._penalty, self._radius = 0.0, 1.0

    def measure(self, x: Vector) -> Steps[Visit]:
        return as_visit(x, (yield x))

    def merits(self, values: Matrix) -> Vector:
        return values[:, 0] + self._penalty * self._distance(
            values[:, 1:] / self._slopes
        )

    def propose(self, model: Model, region: Region, values: Vector) -> Steps[Proposal]:
        if self._has_derivative:
            if self._sloped_at is not region.centre:
                self._sloped_at = region.centre
                self._slope = yield Derivative(region.centre)
            if np.isfinite(self._slope).all():
                model.gradients[0] = self._slope @ region.axes
        slopes = np.linalg.norm(model.gradients[1:], axis=1)
        slopes += 0.1 * np.linalg.norm(model.hessians[1:], axis=(1, 2))
        self._slopes = slopes = np.where(slopes > 0, slopes, 1.0)
        normals, gaps = model.gradients[1:] / slopes[:, None], values[1:] / slopes
        walls = region.walls()

        towards = self._towards_feasibility(normals, gaps, walls)
        levels = np.where(
            self._is_equality, normals @ towards, np.minimum(-gaps, normals @ towards)
        )
        planes = Planes(normals, levels, self._equalities).join(walls)
        for _ in range(2):
            hessian = np.tensordot(self.weights, model.hessians, 1)
            solution = minimise_in_ball(model.gradients[0], hessian, planes, towards)
            multipliers = solution.multipliers[: gaps.size]
            self.weights = np.concatenate([[1.0], -multipliers / slopes])
        step = self._bent(solution, model, planes)

        changes = model.changes(step)
        distance = self._distance(gaps)
        approach = distance - self._distance(gaps + changes[1:] / slopes)
        needed = math.sqrt(multipliers @ multipliers)
        if approach > 0:
            needed = max(needed, changes[0] / approach)
        if needed == 0:
            needed = 1e-3 * np.linalg.norm(model.gradients[0]) or 1.0
        needed *= _MARGIN
        self._penalty = max(
            needed, 0.5 * (needed + self._penalty * region.radius / self._radius)
        )
        self._radius = region.radius
        gain = self._penalty * approach - changes[0]
        is_urgent = (
            approach > 0.5 * distance
            and (self._violations(values[1:]) ** 2).max() > 1e-16
        )
        return Proposal(solution._replace(step=step), float(gain), is_urgent)

    def _violations(self, gaps: Matrix) -> Matrix:
        return np.where(self._is_equality, gaps, np.minimum(gaps, 0.0))

    def _distance(self, gaps: Matrix) -> Vector:
        return np.sqrt((self._violations(gaps) ** 2).sum(axis=-1))

    def _towards_feasibility(
        self, normals: Matrix, gaps: Vector, walls: Planes
    ) -> Vector:
        """Lower the violations by least squares; a constraint that holds stays so."""
        step = np.zeros(normals.shape[1])
        if not self._violations(gaps).any():
            return step
        gaps = gaps / _NORMAL_SHARE
        walls = walls._replace(levels=walls.levels / _NORMAL_SHARE)
        broken = self._is_equality | (gaps < 0)
        while True:
            rows = normals[broken]
            hessian = rows.T @ rows + _DAMPING * np.eye(step.size)
            planes = Planes(normals[~broken], -gaps[~broken]).join(walls)
            step = minimise_in_ball(gaps[broken] @ rows, hessian, planes, step).step
            mended = broken & ~self._is_equality & (gaps + normals @ step > 0)
            broken &= ~mended
            if not (mended.any() and broken.any()):
                return _NORMAL_SHARE * step

    def _bent(self, solution: Solution, model: Model, planes: Planes) -> Vector:
        """Return the step, moved back on to the constraints that curve away from it."""
        count = self._slopes.size
        step = solution.step
        held = solution.multipliers > 0
        held[: self._equalities] = True
        for _ in range(_BENDINGS):
            misses, normals = (
                planes.normals @ step - planes.levels,
                planes.normals.copy(),
            )
            turns = model.hessians[1:] @ step / self._slopes[:, None]
            misses[:count] += 0.5 * turns @ step
            normals[:count] += turns
            held |= misses < 0
            if not held.any():
                break
            step = step - np.linalg.lstsq(normals[held], misses[held], rcond=1e-8)[0]
        bend = step - solution.step
        return (
            step
            if bend @ bend <= _LONGEST_BEND**2 * (solution.step @ solution.step)
            else solution.step
        )
