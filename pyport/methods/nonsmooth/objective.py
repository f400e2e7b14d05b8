"""The function as the r-algorithm sees it: scaled, unbounded, and with gradients."""

from typing import NamedTuple

import numpy as np

from pyport.methods.common.algebra import EPS
from pyport.methods.common.differences import derivative
from pyport.methods.common.quasi_random import generic_direction
from pyport.methods.common.smoothness import noise_beside
from pyport.methods.protocol import Point, Steps, Task, Vector

# Lengths are in units of the variables' scales.
_DIFFERENCE, _NOISY_DIFFERENCE, _LONGEST_DIFFERENCE = 1e-9, 1e-6, 1e-4
_CLEAR = 1e3  # a difference should be this many times the noise
JITTER = 1e-3  # each run starts this far off, since a kink has no gradient
_RESOLUTION = 10  # in difference steps: a shorter move or smaller gain is not real


class Place(NamedTuple):
    z: Vector
    f: float
    point: Point  # the nearest point of the box, where f was evaluated


class Objective:
    """f in scaled variables, continued outside the box by a slope that leads back."""

    def __init__(self, task: Task[float], scale: Vector) -> None:
        self._task, self.scale = task, scale
        self.width = task.batch  # the steps of a line search that are tried at once
        self.best = Place(np.zeros(scale.size), task.value, task.start)
        self.steepness = self.noise = 0.0
        # A difference must stand well clear of the rounding of x.
        self._difference = max(_DIFFERENCE, 1e-13 * abs(task.x0 / scale).max())

    @property
    def shortest(self) -> float:
        return max(_RESOLUTION * self._difference, self._task.tol)

    def calibrate(self) -> Steps[None]:
        """Measure the slope, and lengthen the differences to clear the noise."""
        task, steps = self._task, JITTER * self.scale
        g = yield from derivative(task.start, steps, task.box, width=task.batch)
        self.steepness = float(abs(self.scale * g).max()) or 1.0
        line = JITTER * generic_direction(g.size, 1)

        def along(t: float) -> Steps[float]:
            return (yield from self.at(t * line)).f

        noise = max(EPS * abs(task.value), (yield from noise_beside(along, task.batch)))
        clear = min(_CLEAR * noise / self.steepness, _LONGEST_DIFFERENCE)
        self._difference = max(self._difference, clear)
        self.noise = noise if clear > _NOISY_DIFFERENCE else 0.0

    def at(self, z: Vector) -> Steps[Place]:
        x, beyond = self._locate(z)
        point = yield x
        z = z + (point.x - x) / self.scale  # a replay answers with the stored x
        if point.f < self.best.f:
            self.best = Place(z - beyond, point.f, point)
        return Place(z, point.f + self.steepness * abs(beyond).sum(), point)

    def gradient(self, place: Place) -> Steps[Vector]:
        """Return the gradient, in units of the steepness."""
        beyond = self._locate(place.z)[1]
        task, steps = self._task, self._difference * self.scale
        g = yield from derivative(
            place.point, steps, task.box, is_given=task.has_derivative, width=task.batch
        )
        return np.where(beyond == 0, self.scale * g / self.steepness, np.sign(beyond))

    def _locate(self, z: Vector) -> tuple[Vector, Vector]:
        """Return the nearest point of the box, and how far beyond it z lies."""
        x = self._task.x0 + self.scale * z
        inside = self._task.box.clip(x)
        return inside, (x - inside) / self.scale
