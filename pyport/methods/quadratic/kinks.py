"""Finishing at a kink, where no quadratic fits.

BFGS with a weak Wolfe line search converges on most nonsmooth functions (Lewis and
Overton, Math. Program. 141, 2013). Its result is a minimum if zero lies in the convex
hull of the gradients nearby, which is checked by sampling them.
"""

import math
from typing import NamedTuple

import numpy as np

from pyport.methods.differences import differences
from pyport.methods.protocol import (
    ITERATION,
    Derivative,
    Handover,
    Matrix,
    Search,
    Status,
    Steps,
    Task,
    Vector,
)
from pyport.methods.quadratic.texture import generic_direction, measure_noise

# Lengths are in units of the variables' scales.
_DIFFERENCE = 1e-9
_JITTER = 1e-3  # each run starts this far off, since a kink has no gradient
_FIRST_STEP = 0.1
_SAMPLING = 1e-4  # the radius within which a minimum is vouched for
_BALANCED = 1e-6  # the share of the gradients that may be left in their hull
_SUFFICIENT, _FLATTER = 1e-4, 0.5  # Wolfe's two conditions
_MAX_TRIALS = 40
_SETTLED = 100  # a run that moves less than this many differences has gained nothing


def settle_on_kinks(task: Task[float], noise: float) -> Search:
    """Minimise from near a kink. `task.scale` is required; `noise` is that of f."""
    yield Handover("nonsmooth-bfgs")
    surface = _Surface(task, noise)
    run = 0
    while True:
        run += 1
        start, height = surface.best
        yield from _bfgs(surface, start + _JITTER * generic_direction(start.size, run))
        moved = abs(surface.best.z - start).max()
        fall = height - surface.best.f
        if (
            moved <= _SETTLED * max(surface.step, task.tol)
            or fall <= 10 * surface.step * surface.steepness
        ):
            break
    return Status.CONVERGED if (yield from _is_minimum(surface)) else Status.STALLED


def noise_at_kink(task: Task[float]) -> Steps[float | None]:
    """Return the noise of f if the start lies on a kink, and else None."""
    assert task.scale is not None
    x, line = task.x0, _JITTER * task.scale * generic_direction(task.x0.size, 1)
    line *= (task.box.lower <= x - abs(line)) & (x + abs(line) <= task.box.upper)

    def along(t: float) -> Steps[float]:
        return (yield x + t * line) - task.value

    wide = (yield from along(1)) + (yield from along(-1))
    narrow = (yield from along(1e-2)) + (yield from along(-1e-2))
    # The ratio of the two is 1e-4 if f is smooth, and 1e-2 at a kink.
    if not max(1e-3 * wide, 1e-13 * abs(task.value)) < narrow < math.inf:
        return None
    noise = yield from measure_noise(along)
    return noise if narrow > 100 * noise else None


class _Point(NamedTuple):
    z: Vector
    f: float


class _Surface:
    """f in scaled variables, continued outside the box by a slope that leads back."""

    def __init__(self, task: Task[float], noise: float) -> None:
        assert task.scale is not None
        self._task, self._scale, self._noise = task, task.scale, noise
        self.best = _Point(np.zeros(task.x0.size), task.value)
        self.steepness = 0.0
        self.step = max(_DIFFERENCE, 1e-13 * abs(task.x0 / task.scale).max())

    def _place(self, z: Vector) -> tuple[Vector, Vector]:
        """Return the nearest point of the box, and how far beyond it z lies."""
        x = self._task.x0 + self._scale * z
        inside = self._task.box.clip(x)
        return inside, (x - inside) / self._scale

    def at(self, z: Vector) -> Steps[_Point]:
        x, beyond = self._place(z)
        f = yield x
        if f < self.best.f:
            self.best = _Point(z - beyond, f)
        return _Point(z, f + self.steepness * abs(beyond).sum())

    def gradient(self, point: _Point) -> Steps[Vector]:
        x, beyond = self._place(point.z)
        if self._task.has_derivative:
            g = self._scale * (yield Derivative(x))
        else:
            f = point.f - self.steepness * abs(beyond).sum()
            steps = self.step * self._scale
            g = self._scale * (yield from differences(x, f, steps, self._task.box))
        return np.where(beyond == 0, g, self.steepness * np.sign(beyond))

    def calibrate(self, z: Vector) -> Steps[_Point]:
        """Take the slope outside the box and the difference step from the start z."""
        point = yield from self.at(z)
        if not self.steepness and point.f < math.inf:
            x, _ = self._place(z)
            g = yield from differences(
                x, point.f, _JITTER * self._scale, self._task.box
            )
            self.steepness = float(abs(self._scale * g).max())
            if self.steepness:
                self.step = max(self.step, 1e4 * self._noise / self.steepness)
            point = yield from self.at(z)
        return point


def _bfgs(surface: _Surface, z: Vector) -> Steps[None]:
    point = yield from surface.calibrate(z)
    if point.f == math.inf:
        return
    g = yield from surface.gradient(point)
    h = np.eye(z.size) * (_FIRST_STEP / abs(g).max())
    while (found := (yield from _weak_wolfe(surface, point, g, -h @ g))) is not None:
        delta = found.z - point.z
        if abs(delta).max() < surface.step:
            break
        gamma = (yield from surface.gradient(found)) - g
        point, g = found, g + gamma
        if (curvature := delta @ gamma) > 0:
            u, w = delta / curvature, h @ gamma
            cross = np.outer(u, 0.5 * (curvature + gamma @ w) * u - w)
            h += cross + cross.T
        yield ITERATION


def _weak_wolfe(
    surface: _Surface, start: _Point, g: Vector, d: Vector
) -> Steps[_Point | None]:
    """Find a point along d that is lower, and past which the slope has flattened."""
    slope, low, high, t = g @ d, 0.0, math.inf, 1.0
    nudge = 10 * surface.step / abs(d).max()
    for _ in range(_MAX_TRIALS if slope < 0 else 0):
        point = yield from surface.at(start.z + t * d)
        if point.f < start.f + _SUFFICIENT * t * slope:
            ahead = yield from surface.at(point.z + nudge * d)
            if ahead.f - point.f > _FLATTER * nudge * slope:
                return point
            low = t
        else:
            high = t
        if high - low < 0.1 * nudge:
            break
        t = min(2 * t, (low + high) / 2) if high == math.inf else (low + high) / 2
    return None


def _is_minimum(surface: _Surface) -> Steps[bool]:
    """Sample gradients, each where those before it still lead down, until they cancel."""
    centre = surface.best.z
    n, radius = centre.size, max(_SAMPLING, 1e3 * surface.step)
    hull, downhill = _Hull(n), np.zeros(n)
    for number in range(1, 5 * n + 10):
        offset = downhill + 0.1 * generic_direction(n, number)
        point = yield from surface.at(centre + radius * offset)
        if point.f == math.inf:
            break
        g = yield from surface.gradient(point)
        least = hull.add(g / (surface.steepness or 1.0))
        if (length := math.sqrt(least @ least)) <= _BALANCED:
            return True
        downhill = -least / length
    return False


class _Hull:
    """The point nearest to 0 in a growing convex hull (Wolfe, Math. Program. 11, 1976)."""

    def __init__(self, n: int) -> None:
        self._corners: Matrix = np.empty((0, n))
        self._shares: Vector = np.empty(0)

    def add(self, corner: Vector) -> Vector:
        corners = np.vstack([self._corners, corner])
        shares = np.append(self._shares, 0.0)
        while True:
            rest = np.linalg.lstsq((corners[1:] - corners[0]).T, -corners[0])[0]
            wanted = np.concatenate([[1 - rest.sum()], rest])
            if (wanted >= 0).all():
                break
            # Move towards the affine minimum until a share is used up, and drop it.
            room = np.where(wanted < 0, shares / (shares - wanted), np.inf)
            kept = np.arange(shares.size) != room.argmin()
            shares = (shares + room.min() * (wanted - shares))[kept]
            corners = corners[kept]
        self._corners, self._shares = corners, wanted
        return wanted @ corners
