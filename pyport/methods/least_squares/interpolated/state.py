"""What the evaluations have shown about a problem: its best point, slopes and noise."""

import math
from collections.abc import Iterable

import numpy as np

from pyport.methods.common.compose import together
from pyport.methods.least_squares.interpolated.constants import Noise
from pyport.methods.least_squares.region import Region, largest_effect
from pyport.methods.protocol import Archive, Point, Steps, Task, Vector, rounding_error


class SearchState:
    """Evaluates the points of one search, and keeps what they have shown."""

    def __init__(self, task: Task[Vector], weights: Vector | None = None) -> None:
        self.task, self.box, self.start = task, task.box, task.start
        self._weights = (
            weights  # factors on the residuals; those of the start have them
        )
        self.archive, self.region = Archive(task.start), Region(task, largest_effect)
        self.Jt = np.zeros((task.x0.size, 0))  # of the last fresh Jacobian
        self.slopes = np.zeros(task.x0.size)  # the norms of the Jacobian's columns
        # The noise is taken to fall with the residuals, so it is kept as a share of
        # |r|. It is never below what the task gives, which our own short steps may not
        # see.
        given = task.noise * math.sqrt(task.value.size)
        self._least_noise = given and given / max(self.start.residual_norm, given)
        self.relative_noise = self._least_noise

    @property
    def best(self) -> Point:
        return self.archive.best

    @property
    def sizes(self) -> Vector:
        return self.region.sizes

    def evaluate(self, x: Vector) -> Steps[Point]:
        point: Point = yield x
        if self._weights is not None:
            point = Point.of(point.x, self._weights * point.residuals)
        self.archive.add(point)
        return point

    def evaluate_all(self, points: Iterable[Vector]) -> Steps[list[Point]]:
        return together(map(self.evaluate, points), self.task.batch)

    def note_noise(self, noise: float, centre: Point) -> None:
        """Take in an estimate of the noise in one residual, if it is finite."""
        if noise < math.inf:
            share = noise * math.sqrt(centre.residuals.size) / centre.residual_norm
            self.relative_noise = max(share, self._least_noise)

    def error_norm(self, point: Point) -> float:
        """Return the norm of the error in the residuals, from noise or rounding."""
        noise = self.relative_noise * point.residual_norm
        return max(rounding_error(point, self.slopes), noise)

    @property
    def is_noisy(self) -> bool:
        best, noise = self.best, self.relative_noise
        rounding = rounding_error(best, self.slopes)
        is_above = noise * best.residual_norm > Noise.ABOVE_ROUNDING * rounding
        return is_above and noise > self.task.tol

    def magnitudes(self, point: Point) -> Vector:
        """Return what the tolerance is relative to: |x|, unless that tends to zero."""
        return np.maximum(np.abs(point.x), self.task.tol * self.sizes)

    def is_within_tol(self, point: Point, move: Vector, decrease: float) -> bool:
        """Whether a move, and the relative decrease that it brings, are negligible.

        A small move is not enough, since a variable may be mostly offset.
        """
        tol = self.task.tol
        if decrease > tol and point.residual_norm > tol * self.start.residual_norm:
            return False
        return bool((np.abs(move) <= tol * self.magnitudes(point)).all())
