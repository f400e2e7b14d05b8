"""The search along a wall of any shape, by eliminating one variable.

It runs in the other variables, and each of its trials is moved on to the wall by
bisection along a fixed direction.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from pyport.methods.common.compose import intercept, silently
from pyport.methods.protocol import (
    Box,
    Plan,
    Point,
    Reason,
    Steps,
    Task,
    Vector,
    reasons,
)
from pyport.methods.verify.knowledge import MEMORY, Knowledge

PRECISION = 1e-14  # of a point on the wall, since values fix x only to the root of that
_TOL = 1e-5  # of the search along the wall
_GROWTH = 16.0  # of each step that looks for the wall, over the last
_REACH = 10.0  # a wall that is further off than this has been missed


class WallMinimum(NamedTuple):
    point: Point  # the lowest one on the wall
    reason: Reason
    is_final: bool = True  # or else another search from there may still gain


def search_along_wall(
    known: Knowledge, origin: Point, outward: Vector, solve: Plan, *, is_wedge: bool
) -> Steps[WallMinimum]:
    """Minimise on the wall through the origin, given a scaled direction into it."""
    box, scale = known.domain.box, known.scales.current
    room = np.minimum(origin.x - box.lower, box.upper - origin.x) / scale
    room = np.minimum(room, _REACH) * (outward != 0)
    # A variable that met its bound on the way to the wall would make a false kink, so
    # only those with room lead there. But in a wedge, each wall may need its own.
    if not is_wedge:
        outward = outward * (room >= room.max() / 2)
    rest = np.arange(scale.size) != (abs(outward) * (1 + room)).argmax()
    wall = _Wall(known, origin, outward / abs(outward).max())

    def evaluate(y: Vector) -> Steps[Point]:
        x = origin.x.copy()
        x[rest] = y
        return (yield from wall.meet(x))._replace(x=y)

    start = yield from evaluate(origin.x[rest])
    if start.has_failed:
        return WallMinimum(origin, reasons.WALL)
    if not rest.any():
        return WallMinimum(wall.lowest, reasons.FINISHED)
    face, tol = Box(box.lower[rest], box.upper[rest]), max(known.task.tol, _TOL)
    # Each bisection starts from what the last one found, so the trials come singly.
    task: Task[Any] = Task(start, face, tol, scale=scale[rest], noise=known.noise)
    outcome = yield from intercept(silently(solve(task)), evaluate)
    # Where a variable that leads to the wall meets a bound, the wall only seems to end.
    is_on_bound = box.touches(wall.lowest.x) | box.touches(wall.foot)
    return WallMinimum(wall.lowest, outcome.reason, not is_on_bound[outward != 0].any())


class _Wall:
    """The wall as a distance t(x) along one direction, with Broyden's update."""

    def __init__(self, known: Knowledge, origin: Point, outward: Vector) -> None:
        scale = known.scales.current
        self._known, self._scale, self._outward = known, scale, outward * scale
        self._crossings = deque([(origin.x / scale, 0.0)], maxlen=MEMORY)  # x and t(x)
        self.lowest, self._lowest_crossing = origin, self._crossings[0]
        self.foot = origin.x  # the x from which the lowest point was reached
        self._gradient = np.zeros(scale.size)  # of t
        self._error = 1.0  # of the last prediction, for each unit of distance

    def meet(self, x: Vector) -> Steps[Point]:
        """Return the last point before the wall, on the line through x."""
        known, z = self._known, x / self._scale
        crossings = self._lowest_crossing, *self._crossings
        nearest, t_nearest = min(crossings, key=lambda each: abs(each[0] - z).max())
        move = z - nearest
        distance, guess = abs(move).max(), t_nearest + float(self._gradient @ move)

        def at(t: float) -> Steps[Point]:
            return known.at(x + t * self._outward)

        step = max(self._error * distance, PRECISION)
        point, t = yield from _last_inside(at, guess, step, _REACH * (1 + distance))
        if not point.has_failed and distance:
            self._gradient += (t - guess) * move / (move @ move)
            self._error = abs(t - guess) / distance
            self._crossings.append((z, t))
        if known.rank(point) < known.rank(self.lowest):
            self.lowest, self.foot, self._lowest_crossing = point, x, (z, t)
        return point


def _last_inside(
    at: Callable[[float], Steps[Point]], t: float, step: float, reach: float
) -> Steps[tuple[Point, float]]:
    """Step ever further from t until the wall is crossed, and then bisect.

    The point is a failed one if no wall is found within reach.
    """
    point = yield from at(t)
    is_inside = not point.has_failed
    while True:
        other = t + step if is_inside else t - step
        if (found := (yield from at(other))).has_failed == is_inside:
            break
        if step > reach:
            return found.as_failure(), other
        point, t, step = found, other, _GROWTH * step
    point, inside, outside = (point, t, other) if is_inside else (found, other, t)
    while abs(outside - inside) > PRECISION * max(1.5, abs(inside)):
        if (found := (yield from at(middle := (inside + outside) / 2))).has_failed:
            outside = middle
        else:
            point, inside = found, middle
    return point, inside
