"""The search along a wall of any shape, by eliminating one variable.

It runs in the other variables, and each of its trials is put on the wall by bisection.
"""

import math
from collections import deque
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from pyport.methods.common.compose import intercept, silently
from pyport.methods.common.values import failure_like, objective_of
from pyport.methods.protocol import (
    Box,
    Plan,
    Status,
    Steps,
    Task,
    Vector,
)
from pyport.methods.wrappers.confirmation.constants import Failure, Wall
from pyport.methods.wrappers.confirmation.record import Record, Seen


class Slide(NamedTuple):
    status: Status
    lowest: Seen  # of the points on the wall
    is_final: bool = True  # or else another search from there may gain


def slide(
    record: Record, origin: Seen, outward: Vector, solve: Plan, *, is_wedge: bool
) -> Steps[Slide]:
    """Minimise on the wall through the origin, given a scaled direction into it."""
    box, scale = record.box, record.scale
    room = np.minimum(origin.x - box.lower, box.upper - origin.x) / scale
    room = np.minimum(room, Wall.REACH) * (outward != 0)
    # A variable that met its bound on the way to the wall would make a false kink. But
    # where walls meet, each may need a variable of its own.
    if not is_wedge:
        outward = outward * (room >= room.max() / 2)
    rest = np.arange(scale.size) != (abs(outward) * (1 + room)).argmax()
    surface = _Surface(record, origin, outward / abs(outward).max())

    def evaluate(y: Vector) -> Steps[Any]:
        x = origin.x.copy()
        x[rest] = y
        return (yield from surface.meet(x)).value

    value = yield from evaluate(origin.x[rest])
    if objective_of(value) == math.inf:
        return Slide(Status.STALLED, origin)
    if not rest.any():
        return Slide(Status.CONVERGED, surface.lowest)
    face, tol = Box(box.lower[rest], box.upper[rest]), max(record.task.tol, Wall.TOL)
    # Each bisection starts from what the last one found, so the trials come singly.
    task = Task(origin.x[rest], value, face, tol, scale=scale[rest], noise=record.noise)
    status = yield from intercept(silently(solve(task)), evaluate)
    # Where a variable that leads to the wall meets a bound, the wall has a false edge.
    is_on_edge = (box.touches(surface.lowest.x) | box.touches(surface.foot)) & (
        outward != 0
    )
    return Slide(status, surface.lowest, not is_on_edge.any())


class _Surface:
    """The wall as a height along one direction, predicted by Broyden's update."""

    def __init__(self, record: Record, origin: Seen, outward: Vector) -> None:
        scale = record.scale
        self._record, self._outward = record, outward * scale
        self._known = deque([(origin.x / scale, 0.0)], maxlen=Failure.MEMORY)
        self.lowest, self._anchor = origin, self._known[0]
        self.foot = origin.x  # of the line on which the lowest point was met
        self._slopes = np.zeros(scale.size)
        self._error = 1.0  # of the last prediction, for each unit of distance

    def meet(self, x: Vector) -> Steps[Seen]:
        """Return the last point before the wall, on the line through x."""
        record, z = self._record, x / self._record.scale
        anchor, height = min(
            [self._anchor, *self._known], key=lambda each: abs(each[0] - z).max()
        )
        move = z - anchor
        distance, guess = abs(move).max(), height + float(self._slopes @ move)

        def at(t: float) -> Steps[Seen]:
            return record.at(x + t * self._outward)

        width = max(self._error * distance, Wall.PRECISION)
        seen, t = yield from _last_inside(at, guess, width, Wall.REACH * (1 + distance))
        if seen.f < math.inf and distance:
            self._slopes += (t - guess) * move / (move @ move)
            self._error = abs(t - guess) / distance
            self._known.append((z, t))
        if record.standing(seen) < record.standing(self.lowest):
            self.lowest, self.foot, self._anchor = seen, x, (z, t)
        return seen


def _last_inside(
    at: Callable[[float], Steps[Seen]], t: float, width: float, reach: float
) -> Steps[tuple[Seen, float]]:
    """Step ever further from t until the wall is crossed, and then bisect."""
    seen = yield from at(t)
    is_inside = seen.f < math.inf
    while True:
        other = t + width if is_inside else t - width
        if ((found := (yield from at(other))).f < math.inf) != is_inside:
            break
        if width > reach:
            return Seen(found.x, failure_like(found.value), math.inf), other  # a miss
        seen, t, width = found, other, Wall.GALLOP * width
    seen, inside, outside = (seen, t, other) if is_inside else (found, other, t)
    while abs(outside - inside) > Wall.PRECISION * max(1.5, abs(inside)):
        if (found := (yield from at(middle := (inside + outside) / 2))).f < math.inf:
            seen, inside = found, middle
        else:
            outside = middle
    return seen, inside
