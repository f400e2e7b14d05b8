"""The function as the r-algorithm sees it: scaled, unbounded, and with gradients."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pyport.methods.common.algebra import EPS
from pyport.methods.common.differences import derivative
from pyport.methods.common.quasi_random import generic_direction
from pyport.methods.common.smoothness import noise_beside
from pyport.methods.protocol import Point, Steps, Task, Vector

# Lengths are in units of the variables' scales.
_DIFFERENCE, _LONGEST_DIFFERENCE = 1e-9, 1e-4  # the limits on a difference step
_SIGNAL_TO_NOISE = 1e3  # f should change by this many times its noise over that step
_NOISY_DIFFERENCE = 1e-6  # the noise is reported if it requires a step above this
# Each run starts this far from the best point, since f has no gradient on a kink.
START_OFFSET = 1e-3
_RESOLUTION = 10  # a move of fewer difference steps than this is negligible


class ScaledPoint(NamedTuple):
    """A point z = (x − x0) / scale, which may lie outside the box."""

    z: Vector
    f: float  # including the penalty for lying outside the box
    point: Point  # the nearest point of the box, where f was evaluated


class Objective:
    """f in scaled variables, extended beyond the box by an exact ℓ₁ penalty."""

    def __init__(self, task: Task[float], scale: Vector) -> None:
        self._task, self.scale = task, scale
        self.width = task.batch  # the steps of a line search that are tried at once
        self.best = ScaledPoint(np.zeros(scale.size), task.value, task.start)
        self.gradient_size = 0.0  # the max-norm of the scaled gradient at the start
        self.noise = 0.0
        # A difference step must be much longer than the rounding error of x.
        self._difference = max(_DIFFERENCE, 1e-13 * abs(task.x0 / scale).max())

    @property
    def min_step(self) -> float:
        """The length below which a move is negligible."""
        return max(_RESOLUTION * self._difference, self._task.tol)

    def calibrate(self) -> Steps[None]:
        """Measure the gradient's size and the noise, and choose the difference step."""
        task = self._task
        steps = START_OFFSET * self.scale
        g = yield from derivative(task.start, steps, task.box, width=task.batch)
        self.gradient_size = float(abs(self.scale * g).max()) or 1.0
        line = START_OFFSET * generic_direction(g.size, 1)

        def along(t: float) -> Steps[float]:
            return (yield from self.evaluate(t * line)).f

        measured = yield from noise_beside(along, task.batch)
        noise = max(EPS * abs(task.value), measured)
        needed = min(_SIGNAL_TO_NOISE * noise / self.gradient_size, _LONGEST_DIFFERENCE)
        self._difference = max(self._difference, needed)
        self.noise = noise if needed > _NOISY_DIFFERENCE else 0.0

    def evaluate(self, z: Vector) -> Steps[ScaledPoint]:
        x, beyond = self._project(z)
        point = yield x
        z = z + (point.x - x) / self.scale  # a replay answers with the stored x
        if point.f < self.best.f:
            self.best = ScaledPoint(z - beyond, point.f, point)
        return ScaledPoint(z, point.f + self.gradient_size * abs(beyond).sum(), point)

    def gradient(self, scaled: ScaledPoint) -> Steps[Vector]:
        """Return the gradient in the scaled variables, divided by `gradient_size`."""
        beyond = self._project(scaled.z)[1]
        task = self._task
        steps = self._difference * self.scale
        g = yield from derivative(
            scaled.point,
            steps,
            task.box,
            is_given=task.has_derivative,
            width=task.batch,
        )
        inside = self.scale * g / self.gradient_size
        return np.where(beyond == 0, inside, np.sign(beyond))

    def _project(self, z: Vector) -> tuple[Vector, Vector]:
        """Return the nearest point of the box, and how far beyond it z lies."""
        x = self._task.x0 + self.scale * z
        inside = self._task.box.clip(x)
        return inside, (x - inside) / self.scale
