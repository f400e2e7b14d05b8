"""Under constraints: sequential quadratic programming (Han, 1977; Powell, 1978).

Each step minimises a quadratic model of the Lagrangian within the linearised
constraints. Points are ranked by f + Σ μᵢ·violationᵢ + σ·distance², where each μᵢ
exceeds its multiplier and σ is the slope of f. The distance is the norm of the
violations, each divided by its constraint's slope. That term also restrains a step that
violates an inactive constraint, whose μᵢ is 0. Where the linearised constraints
conflict, a restoration phase reduces the distance alone.
"""

import math
from functools import partial

import numpy as np

from pyport.methods.common.algebra import norm, row_norms
from pyport.methods.protocol import (
    Matrix,
    MultiplierBounds,
    Point,
    Sample,
    Steps,
    Task,
    Vector,
)
from pyport.methods.quasi_newton.constants import Line, Sqp
from pyport.methods.quasi_newton.line_search import Path, first_trial
from pyport.methods.quasi_newton.low_rank import DiagonalPlusLowRank
from pyport.methods.quasi_newton.merit import Iterate, Merit
from pyport.methods.quasi_newton.metric import Metric
from pyport.methods.quasi_newton.programme import Normals, Programme, Solution


class LineSearchSqpMerit(Merit):
    """The ℓ₁ merit function, and the SQP path along which it is searched."""

    def __init__(self, task: Task[Sample]) -> None:
        self.box = task.box
        n, m = task.x0.size, task.value.values.size - 1
        self.weights = np.append(1.0, np.zeros(m))
        self._c_slopes = np.ones(m)  # the norms of the constraints' scaled gradients
        self._f_slope = 1.0  # σ, the norm of the scaled gradient of f
        self._is_restoring = False
        # The finite bounds follow the constraints, as side·(x[axis] − limit) ≥ 0.
        limits = np.concatenate([task.box.lower, task.box.upper])
        finite = np.flatnonzero(np.isfinite(limits))
        self._limits, self._axes = limits[finite], finite % n
        self._sides = np.where(finite < n, 1.0, -1.0)
        self._is_equality = np.arange(m + finite.size) < task.value.equalities.size

    def __call__(self, point: Point) -> float:
        if point.has_failed:
            return math.inf
        penalty = self._total_penalty(point.functions[1:])
        return self.weights[0] * point.value.f + penalty

    def min_decrease(self, start: Point, error: float) -> float:
        return Sqp.VIOLATION_TOL * self(start) if self._is_restoring else error

    def _violations(self, c: Vector) -> Vector:
        """Return the signed violation of each constraint, which is 0 if it holds."""
        return np.where(self._is_equality[: c.size], c, np.minimum(c, 0.0))

    def _distance(self, c: Vector) -> float:
        return norm(self._violations(c) / self._c_slopes)

    def _l1_penalty(self, c: Vector) -> float:
        return float(self._penalties @ abs(self._violations(c)))

    def _total_penalty(self, c: Vector) -> float:
        """Return all that the merit adds to f for these values of the constraints."""
        distance = self._distance(c)
        return self._l1_penalty(c) + self._f_slope * distance * distance

    def _distance_gradient(self, c: Vector) -> Vector:
        """Return the gradient of σ·distance² with respect to c."""
        distances = self._violations(c) / self._c_slopes
        return 2 * self._f_slope * distances / self._c_slopes

    def reset(self, current: Iterate, metric: Metric, scale: Vector) -> None:
        self._penalties = np.zeros(self._c_slopes.size)
        self._solution = Solution(0 * scale, np.zeros(self._is_equality.size))
        self._update_step(current, metric, scale)

    def _update_step(self, current: Iterate, metric: Metric, scale: Vector) -> None:
        """Solve for the step and its multipliers, and set the weights and penalties."""
        (x, _, sample), g, a = current.point, current.slopes[0], current.slopes[1:]
        c = sample.values[1:]
        # The gradients and values of the constraints, followed by those of the bounds.
        self._normals = Normals(a, self._axes, self._sides)
        self._all_c = np.append(c, self._sides * (x[self._axes] - self._limits))
        c_slopes = row_norms(a * scale)
        c_slopes = np.where(c_slopes > 0, c_slopes, abs(c))
        self._c_slopes = np.where(c_slopes > 0, c_slopes, np.inf)
        self._f_slope = norm(g * scale) or self._f_slope

        is_met = self._find_step(g, metric.factors(), scale)
        self._is_restoring = not (is_met or sample.feasible)
        self.has_conflict = False
        if self._is_restoring:
            self._find_restoration_step(g, a, c, scale)
            return
        self.weights = np.append(1.0, -self._solution.multipliers[: c.size])
        # A penalty rises at once but falls only half way, or the steps could cycle.
        needed = Sqp.MARGIN * abs(self.weights[1:])
        self._penalties = np.maximum(needed, (needed + self._penalties) / 2)

    def _find_restoration_step(
        self, g: Vector, a: Matrix, c: Vector, scale: Vector
    ) -> None:
        """Find a step within the bounds that reduces the violation, ignoring f."""
        h = DiagonalPlusLowRank.of_diagonal(scale * scale)
        programme = Programme(self._normals, self._is_equality, h)
        zeros = np.zeros(self._all_c.size)
        step = programme.solve(0 * g, self._all_c, zeros, Sqp.SOFT).step
        self._solution = Solution(step, zeros)
        self._penalties = 0 * c
        self.weights = np.append(0.0, self._distance_gradient(c))
        remaining = self._distance(c + a @ step)
        is_stuck = remaining > Sqp.CONFLICT * self._distance(c)
        violated_have_slopes = bool(a[self.weights[1:] != 0].any(axis=1).all())
        self.has_conflict = is_stuck and violated_have_slopes

    def _find_step(self, g: Vector, h: DiagonalPlusLowRank, scale: Vector) -> bool:
        """Solve the subproblem, and return whether its step is usable.

        The step must satisfy the linearised constraints and not be too long. If the
        Hessian is nearly singular, it is too long or spoilt by rounding, so the Hessian
        is regularised by increasing amounts.
        """
        m, guess = self._c_slopes.size, self._solution.multipliers
        allowed = Sqp.VIOLATION_TOL * self._distance(self._all_c[:m])
        for share in Sqp.REGULARISATION:
            added = share * self._f_slope / scale**2
            regularised = h.regularised(added) if share else h
            self._programme = Programme(self._normals, self._is_equality, regularised)
            # Solving again from the first multipliers removes the error that the
            # stabilisation causes.
            estimate = self._programme.solve(g, self._all_c, guess).multipliers
            d, _ = self._solution = self._programme.solve(g, self._all_c, estimate)
            length = abs(d / scale).max()
            remaining = self._distance(self._all_c[:m] + self._normals.gradients @ d)
            is_feasible = remaining <= allowed + Sqp.STEP_TOL * length
            if 0 <= length <= Line.LONGEST and is_feasible:
                return True
        return False

    def path(self, current: Iterate, metric: Metric, scale: Vector) -> Steps[Path]:
        """Return the SQP step as a path, with a second-order correction if needed."""
        self._update_step(current, metric, scale)
        (x, _, sample), g, a = current.point, current.slopes[0], current.slopes[1:]
        d, multipliers = self._solution
        c = sample.values[1:]
        linear = c + a @ d
        # The rate at which the penalty terms fall along the step.
        l1_decrease = self._l1_penalty(c) - self._l1_penalty(linear)
        penalty_decrease = l1_decrease - self._distance_gradient(c) @ a @ d
        slope = float(self.weights[0] * (g @ d) - penalty_decrease)
        path = Path(partial(self._on_arc, x, 0 * d), slope, first_trial(d, scale))
        if self._is_restoring:
            return path
        f_slope = float(abs(g) @ scale)
        yield MultiplierBounds(Sqp.MARGIN * abs(self.weights[1:]), f_slope)
        if not (path.first and slope < 0):
            return path
        # A step that removes a violation is not extended, since it would overshoot.
        small = Sqp.SMALL * -slope
        longest = 1.0 if penalty_decrease > small else self._longest_step()
        path = path._replace(longest=longest)

        # If the constraints curve away from the step, the second-order correction turns
        # the path into an arc that follows them (Mayne and Polak, 1982).
        trial = yield path.at(path.first)
        second_order = (trial.functions[1:] - c - a @ (trial.x - x)) / path.first**2
        if not trial.has_failed and self._total_penalty(linear + second_order) > small:
            shifted = self._all_c + np.append(second_order, 0 * self._limits)
            correction = self._programme.solve(g, shifted, multipliers).step - d
            if path.first * norm(correction / scale) < norm(d / scale):
                return path._replace(at=partial(self._on_arc, x, correction))
        return path._replace(known=trial)

    def _on_arc(self, x: Vector, correction: Vector, t: float) -> Vector:
        """Return x + t·d + t²·correction, exactly on the bounds that it meets."""
        (d, multipliers), m = self._solution, self._c_slopes.size
        point = self.box.clip(x + t * d + t * t * correction)
        is_met = (multipliers[m:] > 0) & ((t >= 1) | (self._all_c[m:] == 0))
        point[self._axes[is_met]] = self._limits[is_met]
        return point

    def _longest_step(self) -> float:
        """Return the t ≥ 1 at which the step meets a constraint that is inactive."""
        (d, multipliers), m = self._solution, self._c_slopes.size
        is_ahead = multipliers == 0
        slopes = self._normals.times(d)
        is_ahead[m:] |= self._all_c[m:] > 0
        steps = (self._all_c / -slopes)[is_ahead & (slopes < 0)]
        return max(float(steps.min(initial=np.inf)), 1.0)

    def gradient_change(self, start: Iterate, end: Iterate, t: float) -> Vector:
        """Return the change of the Lagrangian's gradient, with Powell's damping.

        The damping keeps sᵀy positive where the Lagrangian has negative curvature.
        """
        s = end.point.x - start.point.x
        if self._is_restoring:
            return 0 * s
        y = self.weights @ (end.slopes - start.slopes)
        # By the optimality conditions of the subproblem, Bd = Aᵀλ − g.
        Bs = t * (
            self._normals.combination(self._solution.multipliers) - start.slopes[0]
        )
        sy, sBs = s @ y, s @ Bs
        least = Sqp.DAMPING * sBs / max(t, 1.0)
        return y if sy >= least else y + (Bs - y) * ((least - sy) / (sBs - sy))
