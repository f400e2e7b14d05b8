"""The function as the r-algorithm sees it: scaled, unbounded, and with gradients."""

from typing import NamedTuple

import numpy as np

from pyport.methods.common.algebra import EPS
from pyport.methods.common.differences import derivative
from pyport.methods.common.quasi_random import generic_direction
from pyport.methods.common.smoothness import noise_beside
from pyport.methods.protocol import Steps, Task, Vector

# Lengths are in units of the variables' scales.
_DIFFERENCE, _NOISY_DIFFERENCE, _LONGEST_DIFFERENCE = 1e-9, 1e-6, 1e-4
_CLEAR = 1e3  # a difference should be this many times the noise
JITTER = 1e-3  # each run starts this far off, since a kink has no gradient
_RESOLUTION = 10  # in difference steps: a shorter move or smaller gain is not real


class Place(NamedTuple):
    z: Vector
    f: float
    x: Vector  # where it was evaluated


class Objective:
    """f in scaled variables, continued outside the box by a slope that leads back."""

    def __init__(self, task: Task[float], scale: Vector) -> None:
        self._task, self.scale = task, scale
        self.width = task.batch  # the steps of a walk that are tried at once
        self.best = Place(np.zeros(scale.size), task.value, task.x0)
        self.steepness = self.noise = 0.0
        # A difference must stand well clear of the rounding of x.
        self._difference = max(_DIFFERENCE, 1e-13 * abs(task.x0 / scale).max())

    @property
    def shortest(self) -> float:
        return max(_RESOLUTION * self._difference, self._task.tol)

    def calibrate(self) -> Steps[None]:
        """Measure the slope, and lengthen the differences to clear the noise."""
        task, steps = self._task, JITTER * self.scale
        g = yield from derivative(
            task.x0, task.value, steps, task.box, width=task.batch
        )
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
        asked = x.copy()
        f = yield x
        z = z + (x - asked) / self.scale  # a retraced run is moved on to its old path
        if f < self.best.f:
            self.best = Place(z - beyond, f, x)
        return Place(z, f + self.steepness * abs(beyond).sum(), x)

    def gradient(self, point: Place) -> Steps[Vector]:
        """Return the gradient, in units of the steepness."""
        x, beyond = point.x, self._locate(point.z)[1]
        f = point.f - self.steepness * abs(beyond).sum()
        task, steps = self._task, self._difference * self.scale
        g = yield from derivative(
            x, f, steps, task.box, is_given=task.has_derivative, width=task.batch
        )
        return np.where(beyond == 0, self.scale * g / self.steepness, np.sign(beyond))

    def _locate(self, z: Vector) -> tuple[Vector, Vector]:
        """Return the nearest point of the box, and how far beyond it z lies."""
        x = self._task.x0 + self.scale * z
        inside = self._task.box.clip(x)
        return inside, (x - inside) / self.scale
