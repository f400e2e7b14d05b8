"""Whether two searches have found the same minimum.

They have if their ends are close together, or are joined by a level valley. Along a
straight valley that is Ursem's hill-valley test (1999). A curved one is followed as a
profile is: one variable is held between its two values, and the others are optimised.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from pyport.methods.common.compose import Halt, intercept, limited, silently
from pyport.methods.common.noise import objective_noise
from pyport.methods.common.quasi_random import uneven_shares
from pyport.methods.common.subspace import in_subspace
from pyport.methods.protocol import Minimum, Plan, Point, Steps, Task, Vector

# Two minima are one if each variable agrees to this share of its range, or of the
# minimum's own size if that is less.
_SAME = 1e-3
_LEAST_SIZE = 1e-3  # of the range, for a minimum at the origin
_X_ROUNDING, _F_ROUNDING = 1e-7, 1e-12  # no search resolves a smaller share
NOISE_MARGIN = 5  # standard deviations
_BETWEEN = 0.382  # of the way; halfway between two minima there is often a third
_JOINED = 0.03  # of the ranges: a valley has been followed once its ends are this near
_MOST_POINTS = 12  # on the way along a valley
_MOST_FOLLOWED = 3  # a curved valley is sought towards so many of the nearest minima
_PROFILE_CALLS = 50  # times the number of variables


def radius_at(x: Vector, ranges: Vector) -> Vector:
    """Return how far from a minimum a point still counts as that minimum."""
    size = np.clip((np.abs(x) / ranges).max(), _LEAST_SIZE, 1.0)
    return _SAME * size * ranges + _X_ROUNDING * np.abs(x)


def resolution_at(
    task: Task[Any], point: Point, radius: Vector, noise: float
) -> Steps[float]:
    """Return the least difference of f that means anything at a minimum.

    That is the noise, the rounding, and the change over an error such as x may have.
    """
    share = np.clip(100 * task.tol / _SAME, _SAME, 1.0) * uneven_shares(radius.size)
    move = share * radius * (1 if task.whole is None else ~task.whole)
    beside = (yield task.box.inward(point.x, move)) if move.any() else point
    change = 0.0 if beside.has_failed else abs(beside.f - point.f)
    scatter = NOISE_MARGIN * objective_noise(point, noise)
    return change + scatter + _F_ROUNDING * abs(point.f)


def joined_to(
    new: Minimum,
    known: list[Minimum],
    task: Task[Any],
    local: Plan | None,
    ranges: Vector,
) -> Steps[Minimum | None]:
    """Return the nearest known minimum from which a level valley leads to a new one.

    `ranges` are those at the new one. Without a `local` plan, only a straight valley
    is seen.
    """
    valley, followed = _Valley(task, new.point.x, ranges), 0
    for old in sorted(known, key=lambda each: valley.distance(each.point, new.point)):
        level = old._replace(resolution=max(old.resolution, new.resolution))
        if level.is_level_with(new.point):
            followed += 1
            plan = local if followed <= _MOST_FOLLOWED else None
            if (yield from valley.joins(level, new.point, plan)):
                return old
    return None


class _Valley:
    """Lengths are shares of the ranges, in logarithms where the search takes them."""

    def __init__(self, task: Task[Any], x: Vector, ranges: Vector) -> None:
        self._task, none = task, np.zeros(x.size, bool)
        self._is_whole = none if task.whole is None else task.whole
        self._is_log = none if task.logarithmic is None else task.logarithmic
        self._ranges = np.where(self._is_log, ranges / abs(x), ranges)

    def distance(self, a: Point, b: Point) -> float:
        return float(np.linalg.norm(self._gaps(a, b)))

    def joins(self, minimum: Minimum, other: Point, local: Plan | None) -> Steps[bool]:
        a, b = minimum.point, other
        for _ in range(_MOST_POINTS):
            x = self._between(a.x, b.x)
            if (x == a.x).all():  # only whole variables differ, each by one step
                return bool(np.count_nonzero(a.x - b.x) <= 1)
            between = yield x
            if minimum.is_level_with(between):
                return True
            is_free = ~self._is_whole
            is_free[self._gaps(a, b).argmax()] = False
            if local is None or between.has_failed or not is_free.any():
                return False
            ranges = self._ranges * np.where(self._is_log, abs(x), 1.0)
            scale = _JOINED * self.distance(a, b) * ranges
            task = self._task.starting_at(between, scale=scale)
            floor = yield from _down_to(minimum, in_subspace(local, task, is_free))
            if floor is None:
                return False
            # Any hill that remains lies in the longer part.
            a, b = max((a, floor), (floor, b), key=lambda ends: self.distance(*ends))
            if self.distance(a, b) < _JOINED:
                return True
        return False

    def _gaps(self, a: Point, b: Point) -> Vector:
        return abs(np.where(self._is_log, np.log(b.x / a.x), b.x - a.x)) / self._ranges

    def _between(self, a: Vector, b: Vector) -> Vector:
        x = np.where(self._is_log, a * (b / a) ** _BETWEEN, a + _BETWEEN * (b - a))
        return np.where(self._is_whole, np.rint(x) + 0.0, x)


def _down_to(minimum: Minimum, search: Steps[Any]) -> Steps[Point | None]:
    """Return the first point of a search that is level with the minimum, if any."""

    def evaluate(x: Vector) -> Steps[Point]:
        if minimum.is_level_with(point := (yield x)):
            raise Halt(point)
        return point

    calls = _PROFILE_CALLS * minimum.radius.size
    end = yield from intercept(limited(silently(search), calls), evaluate)
    return end if type(end) is Point else None
