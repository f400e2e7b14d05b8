"""The fits along a profile, which hold one parameter and adjust the others.

They are many, and need χ² only to a small share of the threshold. So each kind of fit
has a cheap `Descent` for them.

A parameter that has gone far beyond its best value is fitted by its logarithm. The
valleys along which parameters run away follow power laws, and are then straight.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np

from pyport.methods.common.compose import intercept, limited
from pyport.methods.protocol import (
    Archive,
    Box,
    Derivative,
    Mask,
    Matrix,
    Point,
    Steps,
    Task,
    Vector,
)

# A fit ends when a step lowers χ² by less than this fraction of the threshold.
_TOLERANCE = 1e-3
_FAR = 3  # a parameter is fitted by its logarithm beyond this multiple of its size
_MAX_GROWTH = 1e10  # of such a parameter, in one fit


class LogBeyond(NamedTuple):
    """Coordinates that equal x up to a limit on |x|, and then grow as its logarithm."""

    limits: Vector

    @classmethod
    def of(cls, sizes: Vector) -> LogBeyond:
        return cls(_FAR * sizes)

    def inward(self, x: Vector) -> Vector:
        if not (is_far := abs(x) > self.limits).any():
            return x
        far = self.limits * (1 + np.log(abs(x) / self.limits))
        return np.where(is_far, np.copysign(far, x), x)

    def outward(self, u: Vector) -> Vector:
        if not (is_far := abs(u) > self.limits).any():
            return u
        far = self.limits * np.exp(abs(u) / self.limits - 1)
        return np.where(is_far, np.copysign(far, u), u)

    def slopes(self, x: Vector) -> Vector:
        """Return dx/du."""
        return np.maximum(abs(x) / self.limits, 1.0)


class Part(NamedTuple):
    """The parameters that one fit adjusts, in the coordinates of `LogBeyond`."""

    task: Task[Any]
    others: Mask  # which they are
    sizes: Vector
    slopes: Vector  # dx/du at the start
    tolerance: float  # a decrease of χ² that does not matter


class Descent(Protocol):
    def chi2_noise(self, best: Point, rise: float) -> float:
        """Return the standard deviation of χ², so far above its minimum."""

    def run(self, part: Part, best: Point, rise: float) -> Steps[None]:
        """Minimise, where χ² is about so far above its minimum."""


@dataclass(frozen=True, eq=False)
class Refitter:
    """Fits all the parameters but one."""

    best: Task[Any]  # it starts at the minimum
    descent: Descent
    sizes: Vector  # of the parameters
    threshold: float  # the rise in χ² that is sought

    def run(self, start: Point, axis: int, calls: float) -> Steps[Point]:
        """Return the lowest point that is found in so many calls, with one held."""
        best, lowest = self.best, Archive(start)
        others = np.arange(start.x.size) != axis
        logs = LogBeyond.of(self.sizes[others])

        def whole(part: Vector) -> Vector:
            x = start.x.copy()
            x[others] = logs.outward(part)
            return best.box.clip(x)

        def reduced(point: Point) -> Point:
            return Point(logs.inward(point.x[others]), point.f, point.value)

        def evaluate(part: Vector) -> Steps[Point]:
            lowest.add(point := (yield whole(part)))
            return reduced(point)

        def differentiate(at: Derivative) -> Steps[Matrix]:
            x = whole(at.x)
            return (yield Derivative(x))[:, others] * logs.slopes(x[others])

        lower, upper = best.box.lower[others], best.box.upper[others]
        # Along a level valley, the logarithm would soon grow until x overflows.
        x = abs(start.x[others])
        furthest = np.where(x > logs.limits, _MAX_GROWTH * x, np.inf)
        lower, upper = np.maximum(lower, -furthest), np.minimum(upper, furthest)
        box = Box(logs.inward(lower), logs.inward(upper))
        task = best.starting_at(reduced(start), box=box, origin=None, logarithmic=None)
        slopes, tolerance = logs.slopes(x), _TOLERANCE * self.threshold
        part = Part(task, others, self.sizes[others], slopes, tolerance)
        descent = limited(self.descent.run(part, best.start, self.threshold), calls)
        yield from intercept(descent, evaluate, differentiate, lambda _: None)
        return lowest.best
