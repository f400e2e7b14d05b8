"""The problem as the r-algorithm sees it: one scaled function, with no limits.

Bounds and constraints become exact penalties, which only add more kinks. Residuals
become their sum of squares.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from pyport.methods.common.algebra import EPS, norm
from pyport.methods.common.compose import together
from pyport.methods.common.differences import given_derivative
from pyport.methods.common.noise import objective_noise
from pyport.methods.common.restoration import restore
from pyport.methods.common.scale import STEP, find_scales
from pyport.methods.nonsmooth.constants import Change, Penalty
from pyport.methods.protocol import Matrix, Point, Sample, Steps, Task, Vector


class ScaledPoint(NamedTuple):
    """A point z = (x − x0) / scale, which may lie outside the box."""

    z: Vector
    f: float  # including the penalties
    point: Point  # the nearest point of the box, where f was evaluated


class Objective:
    # `calibrate` sets these.
    scale: Vector
    min_step: float  # the length below which a move is negligible
    slope: float  # the change of f over a move of length 1 from the start
    best: ScaledPoint

    def __init__(self, task: Task[Any]) -> None:
        self._task, self._penalty = task, Penalty.FIRST
        self.width = task.batch  # the points that are evaluated at once
        self.floor = 0.0  # the least change of f that a run has been able to resolve
        is_exact_scalar = isinstance(task.value, float) and not task.noise
        self._has_gradient = task.has_derivative and is_exact_scalar

    def calibrate(self) -> Steps[None]:
        """Check the scales, and measure the slopes that set the penalties."""
        task = self._task
        found = yield from find_scales(task)
        self.scale = found.sizes
        # A move must be much longer than the rounding error of x.
        self.min_step = max(task.tol, 100 * EPS * abs(task.x0 / self.scale).max())
        changes = [
            pair.changes / abs(pair.moves).max(initial=1) for pair in found.pairs
        ]
        slopes = np.hypot.reduce(changes, axis=0) / STEP
        slopes = np.where(slopes > 0, slopes, 1.0)
        self.slope, self._constraint_slopes = slopes[0], slopes[1:]
        self._make_best(min([task.start, *found.points], key=self._merit))

    @property
    def negligible(self) -> float:
        """The change of f that is lost in the noise, the tolerance or the rounding."""
        size = abs(self.best.f)
        noise = objective_noise(self.best.point, self._task.noise)
        # One steep direction can make the slope far too large for the others.
        within_tol = Change.WITHIN_TOL * self.min_step * min(size, self.slope)
        return max(
            Change.LOST_IN_NOISE * noise, within_tol, 10 * EPS * size, self.floor
        )

    def evaluate(self, z: Vector) -> Steps[ScaledPoint]:
        x, beyond = self._project(z)
        point = yield x
        z = z + (point.x - x) / self.scale  # a replay answers with the stored x
        if (f := self._merit(point)) < self.best.f:
            self.best = ScaledPoint(z - beyond, f, point)
        return ScaledPoint(z, f + self.slope * abs(beyond).sum(), point)

    def changes(self, at: ScaledPoint, moves: Matrix) -> Steps[Vector]:
        """Return the change of f over each row of `moves`, or 0 where that fails.

        It comes from the user's gradient if there is one, and else from a trial.
        """
        if self._has_gradient:
            g, is_missing = yield from given_derivative(at.point.x, at.f, True)
            if not is_missing.any():
                beyond = self._project(at.z)[1]
                g = np.where(beyond == 0, self.scale * g, self.slope * np.sign(beyond))
                return moves @ g

        def change(move: Vector) -> Steps[float]:
            for side in 1, -1:
                if (f := (yield from self.evaluate(at.z + side * move)).f) < math.inf:
                    return side * (f - at.f)
            return 0.0

        return np.array((yield from together(map(change, moves), self.width)))

    def return_inside(self, margin: float) -> Steps[bool]:
        """Make the best point feasible. Return False if that shows too weak a penalty.

        It does if it costs more than the margin, and the penalty is then raised.
        """
        task, outside = self._task, self.best
        if type(task.value) is not Sample or outside.point.value.feasible:
            return True
        self._make_best(
            (yield from restore(outside.point, task.box, self.scale, self.width))
        )
        if self.best.f - outside.f <= margin:
            return True
        self._penalty *= Penalty.GROWTH
        self._make_best(min(task.start, self.best.point, key=Point.rank))
        return False

    def _make_best(self, point: Point) -> None:
        z = (point.x - self._task.x0) / self.scale
        self.best = ScaledPoint(z, self._merit(point), point)

    def _merit(self, point: Point) -> float:
        if type(point.value) is not Sample or point.has_failed:
            return point.f
        distance = norm(point.value.violations / self._constraint_slopes)
        if distance > Penalty.FAR_OUTSIDE:
            return math.inf
        return point.f + self._penalty * self.slope * distance

    def _project(self, z: Vector) -> tuple[Vector, Vector]:
        """Return the nearest point of the box, and how far beyond it z lies."""
        x = self._task.x0 + self.scale * z
        inside = self._task.box.clip(x)
        return inside, (x - inside) / self.scale
