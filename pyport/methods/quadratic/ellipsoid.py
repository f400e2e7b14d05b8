"""The trust region: an ellipsoid that takes on the shape of the contours.

A step s of the unit ball leads to the point centre + axes·s. Each iteration shortens
the axes a little where the curvature is high, at constant volume. The model is fitted
in the same coordinates, so a narrow valley comes to look round to both.
"""

import math

import numpy as np

from pyport.methods.common.algebra import eigh, norm, row_norms
from pyport.methods.common.trust_region import Planes
from pyport.methods.protocol import Box, Matrix, Vector
from pyport.methods.quadratic.constants import Radius, Shape


class Ellipsoid:
    def __init__(self, centre: Vector, steps: Vector, box: Box) -> None:
        self.centre, self.box = centre, box
        self.axes, self._inverse = np.diag(steps), np.diag(1 / steps)
        self.radius = 1.0  # the mean length of the axes, relative to the first
        self._identity = np.eye(centre.size)
        self._is_open = box.is_open
        self._no_bounds = Planes(np.empty((0, centre.size)), np.empty(0))

    def half_widths(self) -> Vector:
        """Return how far each variable can move within the ellipsoid."""
        return row_norms(self.axes)

    def offsets(self, points: Matrix) -> Matrix:
        """Return the steps that lead to these points, one a row."""
        return (points - self.centre).dot(self._inverse.T)

    def slopes(self, gradients: Matrix) -> Matrix:
        """Return a model's gradients in the units of the variables."""
        return gradients @ self._inverse

    def point(self, step: Vector) -> Vector:
        """Return where a step leads: in the box, and exactly on a bound it meets."""
        x = self.centre + self.axes.dot(step)
        if self._is_open:
            return x
        margin = Radius.ON_BOUND * norm(step) * self.half_widths()
        lower, upper = self.box.lower, self.box.upper
        below_upper = np.where(x >= upper - margin, upper, x)
        return np.where(x <= lower + margin, lower, below_upper)

    def bounds(self) -> Planes:
        """Return the bounds that cut the region, as linear constraints on the step."""
        if self._is_open:
            return self._no_bounds
        half_widths = self.half_widths()
        step_bounds = self.box.around(self.centre, half_widths)
        return Planes.of_box(step_bounds, self.axes / half_widths[:, None])

    def inward(self, step: Vector) -> Vector:
        """Return the step, reversed in each variable that would leave the box."""
        step = self.offsets(self.box.inward(self.centre, self.axes @ step))
        return step / max(norm(step), 1.0)

    def candidate_steps(self, direction: Vector) -> Matrix:
        """Return feasible steps as rows: ±direction, and near a bound also the axes."""
        steps = np.array([direction, -direction])
        if not self.bounds().levels.size:
            return steps
        along = self._inverse.T / row_norms(self._inverse.T)[:, None]
        steps = np.concatenate([steps, along, -along, [self.inward(direction)]])
        steps = self.offsets(self.box.clip(self.centre + steps @ self.axes.T))
        return steps / np.maximum(row_norms(steps), 1.0)[:, None]

    def rescale(self, factor: float) -> None:
        self.radius *= factor
        self.axes, self._inverse = self.axes * factor, self._inverse / factor

    def set_axes(self, stretch: Matrix) -> None:
        """Multiply the axes by a symmetric matrix, with eigenvalues capped at 1."""
        factors, directions = eigh(stretch)
        logs = np.log(np.minimum(factors, 1.0))
        self._stretch(directions, logs - logs.mean())
        self.rescale(math.exp(logs.mean()))

    def reshape(self, directions: Matrix, curvatures: Vector) -> Matrix:
        """Even out the curvatures a little, and return the stretch applied."""
        sizes = abs(curvatures).tolist()
        floor = Shape.FLATTEST * max(sizes) + 1e-300
        logs = _centred([math.log(size + floor) for size in sizes])
        limit = math.log(Shape.MAX_RATIO)
        logs = _centred([min(max(x, -limit), limit) for x in logs])
        return self._stretch(directions, np.array(logs) * (-0.5 * Shape.RATE))

    def _stretch(self, directions: Matrix, logs: Vector) -> Matrix:
        """Stretch by exp(logs) along orthonormal directions, and return that matrix."""
        stretch = self._identity + (directions * np.expm1(logs)).dot(directions.T)
        inverse = self._identity + (directions * np.expm1(-logs)).dot(directions.T)
        self.axes, self._inverse = self.axes.dot(stretch), inverse.dot(self._inverse)
        return stretch


def _centred(numbers: list[float]) -> list[float]:
    mean = sum(numbers) / len(numbers)
    return [number - mean for number in numbers]
