"""The evaluated points of a search: the best one, the latest ones and the failures."""

import math
from collections import deque
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from pyport.methods.protocol.arrays import Vector
from pyport.methods.protocol.point import Point
from pyport.methods.protocol.requests import Steps


class Archive:
    """Keeps the best point by `rank`, or else by f, and at most `capacity` others.

    So its memory does not grow with the number of evaluations.
    """

    def __init__(
        self,
        start: Point,
        rank: Callable[[Point], Any] | None = None,
        capacity: int = 0,
    ) -> None:
        self.best = start
        self.latest: deque[Point] = deque(maxlen=capacity)  # failed ones too
        self.failures: deque[Point] = deque(maxlen=capacity)
        self._rank = rank

    def add(self, point: Point) -> None:
        self.latest.append(point)
        if point.f == math.inf:
            self.failures.append(point)
        elif self._rank is None:
            if point.f < self.best.f:
                self.best = point
        elif self._rank(point) < self._rank(self.best):
            self.best = point

    def evaluate(self, x: Vector) -> Steps[Point]:
        point = yield x
        self.add(point)
        return point

    def nearest(
        self, x: Vector, count: int, units: Vector, apart: float = 0.0
    ) -> list[Point]:
        """Return up to `count` points that have not failed, the nearest to x first.

        Each is more than `apart` from x and from the others, in the given units.
        """
        points = [point for point in self.latest if not point.has_failed]
        away = distances(points, x, units)
        chosen: list[Point] = []
        for i in away.argsort(kind="stable").tolist():
            if len(chosen) == count:
                break
            if (
                away[i] > apart
                and (distances(chosen, points[i].x, units) > apart).all()
            ):
                chosen.append(points[i])
        return chosen


def distances(points: Iterable[Point], x: Vector, units: Vector) -> Vector:
    """Return the largest difference of each point from x, in these units."""
    rows = np.reshape([point.x for point in points], (-1, x.size))
    return abs((rows - x) / units).max(axis=1)
