"""Under constraints: sequential quadratic programming (Han, 1977; Powell, 1978).

Each step minimises a quadratic model of the Lagrangian within the linearised
constraints. Points are ranked by f + Σ μᵢ·violationᵢ + level·distance², with each μᵢ
above its multiplier. The distance is from all the constraints, in units of their
slopes, so it also holds back a step that breaks an idle one. Where the linearised
constraints conflict, steps lower the distance alone.
"""

import math
from functools import partial

import numpy as np

from pyport.methods.common.algebra import norm, row_norms, solve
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
from pyport.methods.quasi_newton.merit import Iterate, Merit
from pyport.methods.quasi_newton.metric import Metric
from pyport.methods.quasi_newton.programme import Programme, Solution


class ConstrainedMerit(Merit):
    def __init__(self, task: Task[Sample]) -> None:
        self.box, n, m = task.box, task.x0.size, task.value.values.size - 1
        self.weights = np.append(1.0, np.zeros(m))
        self._units = np.ones(m)
        self._level = 1.0  # the change of f over the scales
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
        return self.weights[0] * point.value.f + self._price(point.functions[1:])

    def least_gain(self, start: Point, blur: float) -> float:
        return Sqp.UNMET * self(start) if self._is_restoring else blur

    def _misses(self, gaps: Vector) -> Vector:
        return np.where(self._is_equality[: gaps.size], gaps, np.minimum(gaps, 0.0))

    def _distance(self, gaps: Vector) -> float:
        return norm(self._misses(gaps) / self._units)

    def _penalty(self, gaps: Vector) -> float:
        return float(self._penalties @ abs(self._misses(gaps)))

    def _price(self, gaps: Vector) -> float:
        distance = self._distance(gaps)
        return self._penalty(gaps) + self._level * distance * distance

    def _pulls(self, gaps: Vector) -> Vector:
        """Return the slopes of level·distance² in the constraints' values."""
        return 2 * self._level * (self._misses(gaps) / self._units) / self._units

    def reset(self, here: Iterate, metric: Metric, scale: Vector) -> None:
        self._penalties = np.zeros(self._units.size)
        self._solution = Solution(0 * scale, np.zeros(self._is_equality.size))
        self._weigh(here, metric, scale)

    def _weigh(self, here: Iterate, metric: Metric, scale: Vector) -> None:
        """Find the step and its multipliers, and set the weights and penalties."""
        (x, _, sample), g, a = here.point, here.slopes[0], here.slopes[1:]
        gaps, identity = sample.values[1:], np.eye(x.size)
        self._rows = np.vstack([a, self._sides[:, None] * identity[self._axes]])
        self._gaps = np.append(gaps, self._sides * (x[self._axes] - self._limits))
        units = row_norms(a * scale)
        units = np.where(units > 0, units, abs(gaps))
        self._units = np.where(units > 0, units, np.inf)
        self._level = norm(g * scale) or self._level

        is_met = self._find_step(g, metric.times(identity), scale)
        self._is_restoring = not (is_met or sample.feasible)
        self.has_conflict = False
        if self._is_restoring:
            give = np.where(np.arange(self._gaps.size) < gaps.size, Sqp.SOFT, Sqp.FIRM)
            programme = Programme(self._rows, self._is_equality, np.diag(scale * scale))
            none = np.zeros(self._gaps.size)
            step = programme.solve(0 * g, self._gaps, none, give).step
            self._solution, self._penalties = Solution(step, none), 0 * gaps
            self.weights = np.append(0.0, self._pulls(gaps))
            is_stuck = self._distance(gaps + a @ step) > Sqp.STUCK * self._distance(
                gaps
            )
            self.has_conflict = is_stuck and bool(
                a[self.weights[1:] != 0].any(axis=1).all()
            )
            return
        self.weights = np.append(1.0, -self._solution.multipliers[: gaps.size])
        # Penalties rise at once but fall by halves, or the steps could cycle.
        needed = Sqp.MARGIN * abs(self.weights[1:])
        self._penalties = np.maximum(needed, (needed + self._penalties) / 2)

    def _find_step(self, g: Vector, h: Matrix, scale: Vector) -> bool:
        """Return whether a step within reach meets the linearised constraints.

        With too little curvature it is too long, or lost in rounding; so some is added.
        """
        m, guess = self._units.size, self._solution.multipliers
        allowed = Sqp.UNMET * self._distance(self._gaps[:m])
        for share in Sqp.STIFFENING:
            stiffer = _stiffened(h, share * self._level / scale**2) if share else h
            self._programme = Programme(self._rows, self._is_equality, stiffer)
            # The second time, the constraints have no reason left to yield.
            near = self._programme.solve(g, self._gaps, guess).multipliers
            d, _ = self._solution = self._programme.solve(g, self._gaps, near)
            length = abs(d / scale).max()
            left = self._distance(self._gaps[:m] + self._rows[:m] @ d)
            if 0 <= length <= Line.LONGEST and left <= allowed + Sqp.EXACT * length:
                return True
        return False

    def path(self, here: Iterate, metric: Metric, scale: Vector) -> Steps[Path]:
        self._weigh(here, metric, scale)
        (x, _, sample), g, a = here.point, here.slopes[0], here.slopes[1:]
        (d, multipliers), gaps = self._solution, sample.values[1:]
        linear = gaps + a @ d
        mended = self._penalty(gaps) - self._penalty(linear) - self._pulls(gaps) @ a @ d
        slope = float(self.weights[0] * (g @ d) - mended)
        path = Path(partial(self._on_arc, x, 0 * d), slope, first_trial(d, scale))
        if self._is_restoring:
            return path
        yield MultiplierBounds(
            Sqp.MARGIN * abs(self.weights[1:]), float(abs(g) @ scale)
        )
        if not (path.first and slope < 0):
            return path
        # Beyond the full step, the violation that it mends comes back.
        small = Sqp.SMALL * -slope
        path = path._replace(longest=1.0 if mended > small else self._room())

        # Bend the path back on to constraints that curve away (Mayne and Polak, 1982).
        trial = yield path.at(path.first)
        curves = (trial.functions[1:] - gaps - a @ (trial.x - x)) / path.first**2
        if not trial.has_failed and self._price(linear + curves) > small:
            shifted = self._gaps + np.append(curves, 0 * self._limits)
            bend = self._programme.solve(g, shifted, multipliers).step - d
            if path.first * norm(bend / scale) < norm(d / scale):
                return path._replace(at=partial(self._on_arc, x, bend))
        return path._replace(known=trial)

    def _on_arc(self, x: Vector, bend: Vector, t: float) -> Vector:
        """Return the point after a step t, exactly on the bounds that it meets."""
        (d, multipliers), m = self._solution, self._units.size
        point = self.box.clip(x + t * d + t * t * bend)
        is_met = (multipliers[m:] > 0) & ((t >= 1) | (self._gaps[m:] == 0))
        point[self._axes[is_met]] = self._limits[is_met]
        return point

    def _room(self) -> float:
        """Return how far the step can go before a further constraint is in the way."""
        (d, multipliers), m = self._solution, self._units.size
        is_ahead, slopes = multipliers == 0, self._rows @ d
        is_ahead[m:] |= self._gaps[m:] > 0
        shares = (self._gaps / -slopes)[is_ahead & (slopes < 0)]
        return max(float(shares.min(initial=np.inf)), 1.0)

    def change(self, start: Iterate, end: Iterate, t: float) -> Vector:
        """The Lagrangian may curve down, so its change is damped as Powell does."""
        s = end.point.x - start.point.x
        if self._is_restoring:
            return 0 * s
        y = self.weights @ (end.slopes - start.slopes)
        expected = t * (self._solution.multipliers @ self._rows - start.slopes[0])
        sy, usual = s @ y, s @ expected
        least = Sqp.DAMPING * usual / max(t, 1.0)
        return y if sy >= least else y + (expected - y) * ((least - sy) / (usual - sy))


def _stiffened(h: Matrix, curvatures: Vector) -> Matrix:
    """Return (H⁻¹ + diag(curvatures))⁻¹."""
    roots = np.outer(*[np.sqrt(curvatures)] * 2)
    return solve(np.eye(len(h)) + h * roots, h * roots) / roots
