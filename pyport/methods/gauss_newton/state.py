"""What the evaluations have shown about a problem: its best point, scales and noise."""

import math
from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pyport.methods.common.algebra import EPS, norm
from pyport.methods.common.compose import together
from pyport.methods.common.scale import guess_scales
from pyport.methods.common.trail import Trail
from pyport.methods.gauss_newton.constants import Noise, Size
from pyport.methods.protocol import Box, Steps, Task, Vector


class Point(NamedTuple):
    x: Vector
    r: Vector
    r_norm: float  # |r|, or inf for a failed trial

    @classmethod
    def of(cls, x: Vector, r: Vector) -> "Point":
        r_norm = norm(r)
        return cls(x, r, r_norm if r_norm < math.inf else math.inf)

    def reduction_at(self, other: "Point") -> float:
        """Return the share of the cost that a move to the other point gains."""
        ratio = other.r_norm / self.r_norm
        return 1 - ratio * ratio

    def moved(self, axis: int, value: float) -> Vector:
        """Return x with one variable changed."""
        x = self.x.copy()
        x[axis] = value
        return x


class SearchState:
    """Evaluates the points of one search, and keeps what they have shown."""

    def __init__(self, task: Task[Vector], weights: Vector | None = None) -> None:
        self.task = replace(task, past=None) if task.past else task
        self._weights = weights  # factors on the residuals, which task.value has had
        self.box = task.box
        self.width = task.box.upper - task.box.lower
        self.start = self.best = Point.of(task.x0, task.value)
        self.sizes = guess_scales(task.x0, task.box)  # how far each variable may range
        self.trail = task.past and Trail(task)
        if self.trail:
            self.start, self.sizes = self.stored(0), self.trail.sizes
        self.enlarge(Size.LEAST)
        self.jacobian_t = np.zeros((task.x0.size, 0))  # Jᵀ, the last fresh one
        self.slopes = np.zeros(task.x0.size)  # the norms of the Jacobian's columns
        # The noise in r, as a share of |r|. Jitter is missed by our own short steps.
        given = task.noise * math.sqrt(task.value.size)
        self.scatter = given and given / max(self.start.r_norm, given)
        self.least_scatter = self.scatter

    @property
    def is_resuming(self) -> bool:
        """Whether the stored points are all that is known so far."""
        return bool(self.trail) and not self.jacobian_t.size

    def stored(self, row: int) -> Point:
        assert self.trail
        return Point.of(self.trail.x[row], self.trail.values[row])

    def evaluate(self, x: Vector) -> Steps[Point]:
        r = yield x
        point = Point.of(x, r if self._weights is None else self._weights * r)
        if point.r_norm < self.best.r_norm:
            self.best = point
        return point

    def evaluate_all(self, points: Iterable[Vector]) -> Steps[list[Point]]:
        return together(map(self.evaluate, points), self.task.batch)

    def residuals(self, x: Vector) -> Steps[Vector]:
        return (yield from self.evaluate(x)).r

    def afresh(self, start: Point, box: Box | None = None) -> "SearchState":
        """Return the state of a separate search, which knows only its own points."""
        task = replace(self.task, x0=start.x, value=start.r, box=box or self.box)
        return SearchState(
            self.trail.resumed(task, self.best.x) if self.trail else task
        )

    def weighted(self, weights: Vector) -> "SearchState":
        """Return the state of a search from the best point, on weighted residuals."""
        x, r, _ = self.best
        task = replace(self.task, x0=x, value=weights * r, has_derivative=False)
        return SearchState(task, weights)

    def adopt(self, point: Point) -> None:
        """Keep the result of a separate search, if it is the best."""
        if point.r_norm < self.best.r_norm:
            self.best = point

    def enlarge(self, sizes: Vector | float) -> None:
        self.sizes = np.minimum(np.maximum(self.sizes, sizes), self.width)

    def units(self, point: Point, slopes: Vector) -> Vector:
        """Return moves of like effect, kept between each variable's value and size."""
        magnitudes = np.abs(point.x)
        level = Size.LEVEL * max(point.r_norm, *(magnitudes * slopes).tolist())
        return np.fmin(np.maximum(level / slopes, magnitudes), self.sizes)

    def rounding(self, point: Point) -> float:
        """Return the error in r that rounding x and r would cause."""
        return EPS * (point.r_norm + norm(point.x * self.slopes))

    def noise(self, point: Point) -> float:
        return max(self.rounding(point), self.scatter * point.r_norm)

    @property
    def is_noisy(self) -> bool:
        rounding = self.rounding(self.best)
        is_above = self.scatter * self.best.r_norm > Noise.ABOVE_ROUNDING * rounding
        return is_above and self.scatter > self.task.tol

    def magnitudes(self, point: Point) -> Vector:
        """Return what the tolerance is relative to: |x|, unless that tends to zero."""
        return np.maximum(np.abs(point.x), self.task.tol * self.sizes)

    def is_within_tol(self, point: Point, move: Vector, gain: float) -> bool:
        """Whether a move, which gains this share of the cost, is too small to matter.

        A small move is not enough, since a variable may be mostly offset.
        """
        tol = self.task.tol
        if gain > tol and point.r_norm > tol * self.start.r_norm:
            return False
        return bool((np.abs(move) <= tol * self.magnitudes(point)).all())
