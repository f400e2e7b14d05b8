"""What is measured afresh: the slopes, the sizes of the variables, and the noise."""

import math
from typing import NamedTuple

import numpy as np

from pyport.methods.gauss_newton.model import Point, Stencil
from pyport.methods.gauss_newton.step import norm
from pyport.methods.protocol import Derivative, Matrix, Steps, Task, Vector

EPS = float(np.finfo(float).eps)

_FIRST_SPACING = 1e-5
_SPACING = 1.5
_WIDEST = 0.1
_VISIBLE = 3.0
_WEAK = 1e-4
_STRONG = 1e-2
_GROWTH = 1e3
_BOLD_GROWTH = 30.0
_RETREATS = 6
_TANGENT = 1e-20


class Chord(NamedTuple):
    step: float
    change: Vector
    response: float  # |change|


class Surveyor:
    """Evaluates points, and keeps what they have shown about the problem."""

    def __init__(self, task: Task[Vector]) -> None:
        self.box = task.box
        self.has_derivative = task.has_derivative
        self.start = self.best = Point.of(task.x0, task.value)
        self.width = task.box.upper - task.box.lower
        self.sizes = np.minimum(np.where(task.x0, np.abs(task.x0), 1.0), self.width)
        self.slopes = np.zeros(task.x0.size)  # the norms of the Jacobian's columns
        self.scatter = 0.0  # the noise, as a share of |r|
        self.reach = 1.0
        self.widen = 1.0

    def evaluate(self, x: Vector) -> Steps[Point]:
        point = Point.of(x, (yield x))
        if point.misfit < self.best.misfit:
            self.best = point
        return point

    def rounding(self, point: Point) -> float:
        return EPS * (point.misfit + norm(point.x * self.slopes))

    def noise(self, point: Point) -> float:
        return max(self.rounding(point), self.scatter * point.misfit)

    def listen(self, centre: Point) -> Steps[None]:
        nearby = yield from self.evaluate(self.box.clip(centre.x * (1 + 4 * EPS)))
        scatter = norm(nearby.r - centre.r) / centre.misfit / math.sqrt(2)
        self.scatter = scatter if 1e-10 < scatter < math.inf else 0.0

    def measure_noise(self, centre: Point) -> Steps[float]:
        """Return the noise in r, from third differences along a short line."""
        x = centre.x
        inward = np.where(self.box.upper - x >= x - self.box.lower, 1.0, -1.0)
        line = inward * self.sizes * (1 - 0.5 * np.sin(np.arange(x.size)) ** 2)
        step = 1e-3 * self._spacings(centre) / self.sizes + 1e-14
        noise = 0.0
        for _ in range(8):
            step = np.minimum(step * 30, 0.1)
            rows = [centre.r]
            for k in (1, 2, 3):
                point = yield from self.evaluate(self.box.clip(x + k * step * line))
                if np.array_equal(point.r, rows[-1]):
                    break
                rows.append(point.r)
            else:
                noise = norm(np.diff(rows, 3, axis=0)[0]) / math.sqrt(20)
                break
        return noise if noise < math.inf else 0.0

    def survey(self, centre: Point) -> Steps[Stencil]:
        self.sizes = np.minimum(np.maximum(self.sizes, np.abs(centre.x)), self.width)
        jacobian = (yield Derivative(centre.x)) if self.has_derivative else None
        spacings = self._spacings(centre)
        noise = self.noise(centre)
        steps, changes = (
            np.empty(centre.x.size),
            np.empty((centre.x.size, centre.r.size)),
        )
        for axis, step in enumerate(spacings.tolist()):
            if (
                jacobian is not None
                and 0 < (slope := norm(jacobian[:, axis])) < math.inf
            ):
                step *= _TANGENT
                chord = Chord(step, step * jacobian[:, axis], step * slope)
            else:
                chord = yield from self._probe(centre, axis, step, noise)
            if chord.response:
                yield from self._stretch(centre, axis, chord)
            steps[axis], changes[axis] = chord.step, chord.change
            self.slopes[axis] = chord.response / abs(chord.step)
        return Stencil(centre, np.diag(steps), changes)

    def _spacings(self, centre: Point) -> Vector:
        noise = self.noise(centre)
        first = max(_FIRST_SPACING, _SPACING * math.sqrt(self.scatter)) * self.sizes
        balanced = _SPACING * np.sqrt(noise * self.sizes / self.slopes)
        balanced = np.minimum(balanced, self._strong(noise) / 10 / self.slopes)
        spacings = np.where(self.slopes > 0, balanced, first)
        spacings = np.minimum(spacings, _WIDEST * self.sizes) * self.widen
        return np.maximum(spacings, 4 * EPS * np.abs(centre.x))

    def _strong(self, noise: float) -> float:
        return max(_STRONG * self.start.misfit, 1e5 * noise)

    def _chord(self, centre: Point, axis: int, step: float) -> Steps[Chord | None]:
        for x in self.box.neighbours(centre.x, axis, step):
            point = yield from self.evaluate(x)
            if point.misfit < math.inf:
                change = point.r - centre.r
                return Chord(x[axis] - centre.x[axis], change, norm(change))
        return None

    def _probe(
        self, centre: Point, axis: int, step: float, noise: float
    ) -> Steps[Chord]:
        """Return a chord along an axis that is short, yet clear of the noise."""
        strong = self._strong(noise)
        shortest = 1e3 * EPS * abs(centre.x[axis])
        chord = yield from self._chord(centre, axis, step)
        for _ in range(_RETREATS):
            if (chord and chord.response <= strong) or step <= shortest:
                break
            step = max(step / _GROWTH, shortest)
            shorter = yield from self._chord(centre, axis, step)
            if chord and not (shorter and shorter.response):
                break
            chord = shorter
            self.sizes[axis] = min(
                self.sizes[axis], max(abs(centre.x[axis]), step / _FIRST_SPACING)
            )
        if chord is None:
            return Chord(step, 0 * centre.r, 0.0)
        ordinary = max(self.sizes[axis], 1.0)
        limit = min(self.reach * ordinary, self.width[axis])
        while chord.response <= _VISIBLE * noise and step < limit:
            growth = (
                _GROWTH if self.scatter < 1e-8 or chord.response == 0 else _BOLD_GROWTH
            )
            step = min(step * growth, limit)
            longer = yield from self._chord(centre, axis, step)
            if longer is None:
                break
            chord = longer
        if chord.response <= _VISIBLE * noise:
            return Chord(_WIDEST * self.sizes[axis], 0 * centre.r, 0.0)
        self.sizes[axis] = max(self.sizes[axis], abs(chord.step))
        return chord

    def _stretch(self, centre: Point, axis: int, chord: Chord) -> Steps[None]:
        """Enlarge a size too small to matter, as far as the residuals stay linear."""
        slope = chord.response / abs(chord.step)
        size = self.sizes[axis]
        while slope * size < _WEAK * centre.misfit and size < self.width[axis]:
            size = min(_BOLD_GROWTH * size, self.width[axis])
            longer = yield from self._chord(centre, axis, size)
            if not (longer and 0.5 < longer.response / (slope * abs(longer.step)) < 2):
                return
            self.sizes[axis] = size
