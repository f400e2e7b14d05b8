"""Finishing at a kink, where no quadratic fits.

Shor's r-algorithm (in his book of 1985) walks down the gradient until the value rises,
and then shrinks space along the change of the gradient, which points across the kink
just passed. Its result is a minimum if the gradients nearby can cancel each other, as
in gradient sampling (Burke, Lewis and Overton, 2005).
"""

import math
from typing import NamedTuple

import numpy as np

from pyport.methods.common.algebra import EPS, norm
from pyport.methods.common.compose import together
from pyport.methods.common.differences import derivative
from pyport.methods.common.quasi_random import generic_direction
from pyport.methods.common.smoothness import noise_beside
from pyport.methods.nonsmooth.hull import Hull
from pyport.methods.protocol import (
    ITERATION,
    Evidence,
    Findings,
    Handover,
    Search,
    Status,
    Steps,
    Task,
    Vector,
)

# Lengths are in units of the variables' scales.
_DIFFERENCE, _NOISY_DIFFERENCE, _LONGEST_DIFFERENCE = 1e-9, 1e-6, 1e-4
_CLEAR = 1e3  # a difference should be this many times the noise
_JITTER = 1e-3  # each run starts this far off, since a kink has no gradient
_FIRST_STEP = 0.05
_DILATION = 3.0  # the factor by which space shrinks
_SHORTER, _LONGER = 0.95, 1.2  # factors on the step: after one, and after every third
_LONG_WALK = 30  # steps; after so many the function may be unbounded, so they double
_SAMPLING = 1e-4  # the radius within which a minimum is vouched for
_ASIDE = 0.1  # of that radius, so that a sample lies off any kink
_BALANCED = 1e-5  # the share of the gradients that may be left uncancelled
_RESOLUTION = 10  # in difference steps: a shorter move or smaller gain is not real


def r_algorithm(task: Task[float], scale: Vector) -> Search:
    """Minimise from near a kink, given the variables' scales."""
    yield Handover("r-algorithm")
    objective = _Objective(task, scale)
    yield from objective.calibrate()
    run = 0
    while True:
        run += 1
        z, before = objective.best
        yield from _iterate(objective, z + _JITTER * generic_direction(z.size, run))
        # Along a curved kink, gradients can cancel while there is still a way down.
        if before - objective.best.f <= objective.shortest * objective.steepness:
            break
    if not (yield from _is_minimum(objective)):
        return Status.STALLED
    yield Findings(scale, Evidence.SLOPES, objective.noise)
    return Status.CONVERGED


class _Point(NamedTuple):
    z: Vector
    f: float


class _Objective:
    """f in scaled variables, continued outside the box by a slope that leads back."""

    def __init__(self, task: Task[float], scale: Vector) -> None:
        self._task, self._scale, self.width = task, scale, task.batch
        self.best = _Point(np.zeros(scale.size), task.value)
        self.steepness = self.noise = 0.0
        # A difference must stand well clear of the rounding of x.
        self._difference = max(_DIFFERENCE, 1e-13 * abs(task.x0 / scale).max())

    @property
    def shortest(self) -> float:
        return max(_RESOLUTION * self._difference, self._task.tol)

    def calibrate(self) -> Steps[None]:
        """Measure the slope, and lengthen the differences to clear the noise."""
        task, steps = self._task, _JITTER * self._scale
        g = yield from derivative(
            task.x0, task.value, steps, task.box, width=task.batch
        )
        self.steepness = float(abs(self._scale * g).max()) or 1.0
        line = _JITTER * generic_direction(g.size, 1)

        def along(t: float) -> Steps[float]:
            return (yield from self.at(t * line)).f

        noise = max(EPS * abs(task.value), (yield from noise_beside(along, task.batch)))
        clear = min(_CLEAR * noise / self.steepness, _LONGEST_DIFFERENCE)
        self._difference = max(self._difference, clear)
        self.noise = noise if clear > _NOISY_DIFFERENCE else 0.0

    def at(self, z: Vector) -> Steps[_Point]:
        x, beyond = self._place(z)
        asked = x.copy()
        f = yield x
        z = z + (x - asked) / self._scale  # a retraced run is moved on to its old path
        if f < self.best.f:
            self.best = _Point(z - beyond, f)
        return _Point(z, f + self.steepness * abs(beyond).sum())

    def gradient(self, point: _Point) -> Steps[Vector]:
        """Return the gradient, in units of the steepness."""
        x, beyond = self._place(point.z)
        f = point.f - self.steepness * abs(beyond).sum()
        task, steps = self._task, self._difference * self._scale
        g = yield from derivative(
            x, f, steps, task.box, is_given=task.has_derivative, width=task.batch
        )
        return np.where(beyond == 0, self._scale * g / self.steepness, np.sign(beyond))

    def _place(self, z: Vector) -> tuple[Vector, Vector]:
        """Return the nearest point of the box, and how far beyond it z lies."""
        x = self._task.x0 + self._scale * z
        inside = self._task.box.clip(x)
        return inside, (x - inside) / self._scale


def _iterate(objective: _Objective, z: Vector) -> Steps[None]:
    point = yield from objective.at(z)
    if point.f == math.inf:
        return
    g = yield from objective.gradient(point)
    space, step = np.eye(z.size), _FIRST_STEP
    while (slope := g @ space).any():
        start = point
        downhill = -space @ slope / norm(slope)
        point, step = yield from _walk(objective, start, downhill, step)
        yield ITERATION
        if not abs(point.z - start.z).max() > objective.shortest:
            return
        g, former = (yield from objective.gradient(point)), g
        if (across := (g - former) @ space).any():
            across /= norm(across)
            space += np.outer(space @ across, (1 / _DILATION - 1) * across)


def _walk(
    objective: _Objective, point: _Point, direction: Vector, step: float
) -> Steps[tuple[_Point, float]]:
    """Step on until the value rises; return that point and the next step."""
    count, foreseen = 0, list[_Point]()
    while True:
        if not foreseen:  # a round may hold all the steps up to the next longer one
            strides = range(1, min(3 - count % 3, objective.width) + 1)
            places = (point.z + k * step * direction for k in strides)
            foreseen = yield from together(map(objective.at, places), objective.width)
        ahead = foreseen.pop(0)
        if ahead.f == math.inf:
            step, foreseen = step / 2, []
            if count or not step * abs(direction).max() > objective.shortest:
                return point, step
            continue
        count += 1
        if not ahead.f < point.f:
            return ahead, step * _SHORTER if count == 1 else step
        point = ahead
        if count % 3 == 0:
            step *= _LONGER if count < _LONG_WALK else 2


def _is_minimum(objective: _Objective) -> Steps[bool]:
    """Sample gradients, each where those before still lead down, until they cancel."""
    centre = objective.best.z
    n, radius = centre.size, max(_SAMPLING, 100 * objective.shortest)
    hull, downhill = Hull(n), np.zeros(n)
    for number in range(1, 5 * n + 10):
        offset = downhill + _ASIDE * generic_direction(n, number)
        point = yield from objective.at(centre + radius * offset)
        if point.f == math.inf:
            break
        least = hull.add((yield from objective.gradient(point)))
        if (length := norm(least)) <= _BALANCED:
            return True
        downhill = -least / length
    return False
