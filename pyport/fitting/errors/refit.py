"""The fits along a profile, which hold one parameter and adjust the others.

They are many, and need χ² only to a small share of the threshold. So they use plain
Levenberg-Marquardt with no verification, and the fit's own search only if that fails.
For a rough model, the Jacobian comes from secants on the scale of the errors.

A parameter that has gone far beyond its best value is fitted by its logarithm. The
valleys along which parameters run away follow power laws, and are then straight.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from pyport.fitting.errors.norm import norm
from pyport.fitting.errors.roughness import Roughness
from pyport.fitting.errors.secants import secant_changes
from pyport.methods.auto.smooth_first import plain_search
from pyport.methods.common.compose import Halt, intercept, limited
from pyport.methods.protocol import (
    Archive,
    Box,
    Derivative,
    Mask,
    Matrix,
    Plan,
    Point,
    Returned,
    Steps,
    Task,
    Vector,
)

# A fit ends when a step lowers χ² by less than this fraction of the threshold.
_TOLERANCE = 1e-3
_FAR = 3  # a parameter is fitted by its logarithm beyond this multiple of its size
_MAX_GROWTH = 1e10  # of such a parameter, in one fit
_LONGEST_SECANT = 0.1  # in sizes
_PATIENCE = 3  # a fit ends after so many times n + 1 calls that gain nothing
_PROMISE_IN_NOISE = 10  # noise can defeat a step that promises so many tolerances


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


@dataclass(frozen=True, eq=False)
class Refitter:
    """Fits all the parameters but one."""

    best: Task[Vector]  # it starts at the minimum
    search: Plan  # the fit's own
    sizes: Vector  # of the parameters
    threshold: float  # the rise in χ² that is sought
    roughness: Roughness | None = None

    @property
    def chi2_noise(self) -> float:
        """The standard deviation of χ² at the threshold."""
        start, noise = self.best.start, self.roughness.noise if self.roughness else 0.0
        return 2 * noise * math.sqrt((start.f + self.threshold) / start.residuals.size)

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
        tol = _TOLERANCE * self.threshold / (best.start.f + self.threshold)
        task = best.starting_at(
            reduced(start), box=box, tol=tol, origin=None, logarithmic=None
        )
        descent = limited(self._descend(task, others), calls)
        yield from intercept(descent, evaluate, differentiate, lambda _: None)
        return lowest.best

    def _descend(self, task: Task[Vector], others: Mask) -> Steps[None]:
        tolerance = max(_TOLERANCE * self.threshold, self.chi2_noise)
        if not (rough := self.roughness):
            end = yield from _while_gaining(
                plain_search(task), Archive(task.start), tolerance
            )
            if end is None or end.status.is_success:
                return
            # Beside a parameter that has no slope, it may not see that it has finished.
            if (
                not _promise(end.jacobian.centre, end.jacobian.Jt.T, task.box)
                < tolerance
            ):
                yield from self.search(task.starting_at(end.point))
            return
        rough = rough._replace(root=rough.root[:, others])
        secants = _SecantSearch(task, rough, self.sizes[others], tolerance)
        archive = Archive(task.start, capacity=1)
        yield from _while_gaining(secants.run(), archive, tolerance)
        if not rough.noise:  # short steps can still gain between the kinks or the jumps
            short_steps = plain_search(task.starting_at(archive.best))
            yield from _while_gaining(short_steps, archive, tolerance)
        is_short_of_minimum = secants.promised > _PROMISE_IN_NOISE * tolerance
        if is_short_of_minimum and (rough.noise or archive.failures):
            yield from self.search(task.starting_at(archive.best))


class _SecantSearch:
    """Levenberg-Marquardt, with secants along the principal axes of the last JᵀJ."""

    def __init__(
        self, task: Task[Vector], roughness: Roughness, sizes: Vector, tolerance: float
    ) -> None:
        self._task, self._tolerance = task, tolerance
        self._root, self._change = roughness.root, roughness.change
        self._longest = _LONGEST_SECANT * sizes
        self._steps = Archive(task.start)
        self.promised = math.inf  # the decrease that the last Jacobian predicted

    def run(self) -> Steps[object]:
        search = plain_search(replace(self._task, has_derivative=True))
        return intercept(search, self._evaluate, self._differentiate)

    def _evaluate(self, x: Vector) -> Steps[Point]:
        point = yield from self._steps.evaluate(x)
        if self.promised < self._tolerance:
            raise Halt(None)
        return point

    def _differentiate(self, at: Derivative) -> Steps[Matrix]:
        task, longest, best = self._task, self._longest, self._steps.best
        centre = best if best.x is at.x else (yield at.x)
        # The identity keeps the moves finite in directions that have no effect.
        rows = np.vstack([self._root * longest / self._change, np.eye(longest.size)])
        _, strengths, axes = np.linalg.svd(rows, full_matrices=False)
        moves = axes * longest / strengths[:, None]
        changes = yield from secant_changes(centre, moves, task.box, task.batch)
        jacobian: Matrix = changes.T * strengths @ axes / longest
        self.promised = _promise(centre, jacobian, task.box)
        if self.promised < math.inf:
            self._root = jacobian
        return jacobian


def _while_gaining(
    steps: Steps[Returned], archive: Archive, tolerance: float
) -> Steps[Returned | None]:
    """Run a search until it ends, or has stopped gaining. Then return None."""
    patience = _PATIENCE * (archive.best.x.size + 1)
    reference, calls_left = archive.best.f, patience

    def evaluate(x: Vector) -> Steps[Point]:
        nonlocal reference, calls_left
        point = yield from archive.evaluate(x)
        calls_left -= 1
        if point.f < reference - tolerance:
            reference, calls_left = point.f, patience
        if calls_left < 0:
            raise Halt(None)
        return point

    return intercept(steps, evaluate)


def _promise(centre: Point, jacobian: Matrix, box: Box) -> float:
    """Return the decrease of χ² that Gauss-Newton predicts; inf if J is not finite."""
    sizes = norm(jacobian, axis=0)
    if not np.isfinite(sizes).all():
        return math.inf
    is_free = ~box.blocks(centre.x, centre.residuals @ jacobian) & (sizes > 0)
    columns = jacobian[:, is_free] / sizes[is_free]
    step, *_ = np.linalg.lstsq(columns, centre.residuals, rcond=None)
    return float(norm(columns @ step) ** 2)
