"""One variable's step, by pairs of points along its axis.

The step grows while the functions barely respond, and shrinks while the objective
fails, climbs a wall or has left a narrow well. Usually the first pair passes.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from pyport.methods.common.compose import evaluate_all
from pyport.methods.common.differences import parabola_through
from pyport.methods.common.noise import objective_noise
from pyport.methods.common.scale import constants as c
from pyport.methods.protocol import Matrix, Point, Steps, Task, Vector


class Pair(NamedTuple):
    """Two points along an axis, less those that failed."""

    step: float
    points: list[Point]
    moves: Vector  # in units of the step
    rises: Matrix  # a row for each point, a column for each function

    @property
    def is_whole(self) -> bool:
        return len(self.points) == 2

    @property
    def changes(self) -> Vector:
        return abs(self.rises).max(axis=0, initial=0.0)

    @property
    def bends(self) -> Vector:
        """How far each function is from a line through the three points."""
        a, b = self.moves
        return abs(self.rises[0] - self.rises[1] * (a / b if b else 0.0))

    def parabolas(self) -> Matrix:
        """Return rows p and q, such that t steps raise the functions by pt + qt²."""
        if not (self.is_whole and self.moves.all()):
            return np.zeros((2, self.rises.shape[1]))
        (a, b), (slope_a, slope_b) = self.moves, self.rises / self.moves[:, None]
        slopes, curvatures = parabola_through(a, slope_a, b, slope_b)
        return np.array([slopes, curvatures / 2])


class Axis:
    """The search for one variable's step."""

    def __init__(self, task: Task[Any], axis: int) -> None:
        self._task, self._axis, self._x = task, axis, float(task.x0[axis])
        self._centre = task.start.functions
        self._sizes = abs(self._centre)
        noise = objective_noise(task.start, task.noise)
        self._blur = c.CLEAR * np.maximum(noise, c.ROUNDING * self._sizes)
        self._shortest = c.SHORTEST * abs(self._x)
        self.widest = (task.box.upper[axis] - task.box.lower[axis]) / 2
        self.is_idle = False  # whether a first step left the objective as it was

    def settle(self, step: float) -> Steps[Pair]:
        pair = yield from self.sample(step)
        level = max(self._blur[0], c.LOPSIDED * pair.changes[0])
        self.is_idle = bool((abs(pair.rises[:, 0]) <= level).any())
        if self._is_faint(pair):
            return (yield from self._grow(pair))
        if self._is_level_rim(pair):
            pair = yield from self._enter_well(pair)
        return (yield from self._shrink(pair))

    def sample(self, step: float) -> Steps[Pair]:
        """Step one way, then twice as far if that led down, or else back (UOBYQA).

        If a round has room for two points on every axis, it goes both ways at once.
        """
        x0, box, axis = self._task.x0, self._task.box, self._axis
        if not (ends := list(box.neighbours(x0, axis, step))):
            return self._pair(step, [])
        is_clear = (
            box.lower[axis] <= self._x - step and self._x + step <= box.upper[axis]
        )
        if is_clear and self._task.batch >= 2 * x0.size:
            return self._pair(step, (yield from evaluate_all(ends, 2)))
        first = yield ends[0]
        move, f = first.x[axis] - self._x, first.f
        if f == math.inf:
            moves = [-move]
        else:
            moves = [2 * move, -move] if f < self._centre[0] else [-move, 2 * move]
        lower, upper = box.lower[axis], box.upper[axis]
        x = x0.copy()
        x[axis] += next((m for m in moves if lower <= self._x + m <= upper), move / 2)
        return self._pair(step, [first, (yield x)])

    def responds(self, pair: Pair) -> bool:
        return bool((pair.changes > self._blur).any())

    def _pair(self, step: float, tried: list[Point]) -> Pair:
        points = [point for point in tried if not point.has_failed]
        moves = np.array([p.x[self._axis] - self._x for p in points]) / step
        values = np.array([point.functions for point in points])
        rises = values.reshape(-1, self._centre.size) - self._centre
        return Pair(step, points, moves, rises)

    def _grow(self, first: Pair) -> Steps[Pair]:
        pair = first
        for _ in range(c.TRIES):
            step = min(pair.step * c.GROWTH, self.widest)
            if not self.responds(pair):
                farthest = c.FLAT_REACH * max(first.step, 1)
                step = min(step * c.GROWTH, self.widest, farthest)
            if step <= pair.step:
                break
            longer = yield from self.sample(step)
            if not (longer.is_whole or self.responds(longer)):
                break  # the function fails out there
            pair = longer
            if not self._is_faint(pair):
                return (yield from self._shrink(pair))
        return pair if self.responds(pair) else first

    def _shrink(self, first: Pair) -> Steps[Pair]:
        pair, deepest = first, c.FIRST_CUT
        for _ in range(c.TRIES):
            if (excess := self._excess(pair)) <= c.WALL:
                return pair
            step = pair.step * max(min(excess**-0.5, c.FIRST_CUT), deepest)
            if step <= self._shortest:
                break
            pair = yield from self.sample(step)
            deepest = max(deepest**2, c.DEEPEST_CUT)
        return first

    def _enter_well(self, first: Pair) -> Steps[Pair]:
        """Shorten the step while it lands on the same plateau round the centre."""
        pair, rim = first, first.rises[0, 0]
        for _ in range(c.TRIES):
            if (step := pair.step / c.GROWTH) <= self._shortest:
                break
            shorter = yield from self.sample(step)
            if not (shorter.points and shorter.rises[:, 0].min() > rim / 2):
                return first if pair is first else shorter
            pair = shorter
        return first

    def _is_faint(self, pair: Pair) -> bool:
        """Whether every function stays level, or barely moves and along a line."""
        if not pair.is_whole:
            return False
        is_small = pair.changes <= c.FAINT * self._sizes + self._blur
        is_straight = pair.bends <= c.STRAIGHT * pair.changes + self._blur
        return bool((is_small & is_straight).all())

    def _is_level_rim(self, pair: Pair) -> bool:
        """Whether both points lie clearly higher than the centre, and equally so."""
        if not pair.is_whole or self._task.scale is not None:
            return False
        low, high = sorted(pair.rises[:, 0])
        return bool(low > self._blur[0] and high - low <= c.FAINT * low)

    def _excess(self, pair: Pair) -> float:
        """Return the objective's bend, over its value or its fall if that is larger."""
        if not pair.is_whole:
            return 0.0 if pair.points else math.inf
        if self._task.scale is not None:
            return 0.0  # a search that goes on may be near f = 0, where all is a wall
        rises, bend = pair.rises[:, 0], pair.bends[0]
        size = max(self._sizes[0], -rises.min(), self._blur[0])
        is_curved = bend > c.STRAIGHT * abs(rises).max()
        return float(bend / size) if size and is_curved else 0.0
