"""One variable's step, by pairs of points along its axis.

The step grows while the functions barely respond. It shrinks while the objective fails,
is far from linear, or has left a narrow well. Usually the first pair is accepted.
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
    """Two trial points along an axis, without any that failed."""

    step: float
    points: list[Point]
    moves: Vector  # in units of the step
    # The changes from the start: a row for each point, a column for each function.
    rises: Matrix

    @property
    def is_complete(self) -> bool:
        return len(self.points) == 2

    @property
    def changes(self) -> Vector:
        return abs(self.rises).max(axis=0, initial=0.0)

    @property
    def departures(self) -> Vector:
        """How far each function departs from a straight line over the three points."""
        a, b = self.moves
        return abs(self.rises[0] - self.rises[1] * (a / b if b else 0.0))

    def parabolas(self) -> Matrix:
        """Return rows p and q, such that t steps raise the functions by pt + qt²."""
        if not (self.is_complete and self.moves.all()):
            return np.zeros((2, self.rises.shape[1]))
        (a, b), (slope_a, slope_b) = self.moves, self.rises / self.moves[:, None]
        slopes, curvatures = parabola_through(a, slope_a, b, slope_b)
        return np.array([slopes, curvatures / 2])


class Axis:
    """The search for one variable's step."""

    def __init__(self, task: Task[Any], axis: int) -> None:
        self._task, self._axis = task, axis
        self._x = float(task.x0[axis])
        self._centre = task.start.functions
        self._sizes = abs(self._centre)
        noise = objective_noise(task.start, task.noise)
        self._significant = c.ABOVE_NOISE * np.maximum(noise, c.ROUNDING * self._sizes)
        self._shortest = c.SHORTEST * abs(self._x)
        self.widest = (task.box.upper[axis] - task.box.lower[axis]) / 2
        self.is_idle = False  # whether a first step left the objective as it was

    def find_step(self, step: float) -> Steps[Pair]:
        """Adjust a first step, and return the pair of points at the step chosen."""
        pair = yield from self.sample(step)
        negligible = max(self._significant[0], c.LOPSIDED * pair.changes[0])
        self.is_idle = bool((abs(pair.rises[:, 0]) <= negligible).any())
        if self._is_too_short(pair):
            return (yield from self._grow(pair))
        if self._is_on_plateau(pair):
            pair = yield from self._enter_well(pair)
        return (yield from self._shrink(pair))

    def sample(self, step: float) -> Steps[Pair]:
        """Return a pair of points at this step.

        As in UOBYQA, the second is twice as far if the first was lower, and otherwise
        on the opposite side. If a round has room for two points on every axis, both
        sides are evaluated at once.
        """
        x0, box, axis = self._task.x0, self._task.box, self._axis
        ends = list(box.neighbours(x0, axis, step))
        if not ends:
            return self._pair(step, [])
        lower, upper = box.lower[axis], box.upper[axis]
        has_room = lower <= self._x - step and self._x + step <= upper
        if has_room and self._task.batch >= 2 * x0.size:
            return self._pair(step, (yield from evaluate_all(ends, 2)))
        first = yield ends[0]
        move, f = first.x[axis] - self._x, first.f
        if f == math.inf:
            moves = [-move]
        else:
            moves = [2 * move, -move] if f < self._centre[0] else [-move, 2 * move]
        x = x0.copy()
        x[axis] += next((m for m in moves if lower <= self._x + m <= upper), move / 2)
        return self._pair(step, [first, (yield x)])

    def responds(self, pair: Pair) -> bool:
        """Whether any function has changed by more than its error."""
        return bool((pair.changes > self._significant).any())

    def _pair(self, step: float, tried: list[Point]) -> Pair:
        points = [point for point in tried if not point.has_failed]
        moves = np.array([p.x[self._axis] - self._x for p in points]) / step
        values = np.array([point.functions for point in points])
        rises = values.reshape(-1, self._centre.size) - self._centre
        return Pair(step, points, moves, rises)

    def _grow(self, first: Pair) -> Steps[Pair]:
        """Lengthen the step until the functions change enough."""
        pair, farthest = first, c.MAX_FLAT_GROWTH * max(first.step, 1)
        while True:
            if self.responds(pair):
                step = min(pair.step * c.GROWTH, self.widest)
            else:
                step = min(pair.step * self._flat_growth(pair), self.widest, farthest)
            if step <= pair.step:
                break
            longer = yield from self.sample(step)
            if not (longer.is_complete or self.responds(longer)):
                break  # the function fails out there
            pair = longer
            if not self._is_too_short(pair):
                return (yield from self._shrink(pair))
        return pair if self.responds(pair) else first

    def _flat_growth(self, pair: Pair) -> float:
        """Return the factor on a step that has had no effect.

        A slope that the error has hidden must not change f by more than its size over
        the new step. A step as tiny as 1e-100 grows faster than an ordinary one.
        """
        hidden = (
            self._sizes[0] / self._significant[0] if self._significant[0] else math.inf
        )
        return max(min(hidden, max(c.GROWTH**2, pair.step**-0.25)), c.LEAST_GROWTH)

    def _shrink(self, first: Pair) -> Steps[Pair]:
        """Shorten the step until the objective is finite and not too nonlinear."""
        pair, deepest = first, c.FIRST_CUT
        for _ in range(c.TRIES):
            nonlinearity = self._nonlinearity(pair)
            if nonlinearity <= c.MAX_NONLINEARITY:
                return pair
            step = pair.step * max(min(nonlinearity**-0.5, c.FIRST_CUT), deepest)
            if step <= self._shortest:
                break
            pair = yield from self.sample(step)
            deepest = max(deepest**2, c.DEEPEST_CUT)
        return first

    def _enter_well(self, first: Pair) -> Steps[Pair]:
        """Shorten the step while it lands on the same plateau around a narrow well."""
        pair = first
        plateau = first.rises[0, 0]
        for _ in range(c.TRIES):
            step = pair.step / c.GROWTH
            if step <= self._shortest:
                break
            shorter = yield from self.sample(step)
            if not (shorter.points and shorter.rises[:, 0].min() > plateau / 2):
                return first if pair is first else shorter
            pair = shorter
        return first

    def _is_too_short(self, pair: Pair) -> bool:
        """Whether every function changes very little, and linearly if at all."""
        if not pair.is_complete:
            return False
        is_small = pair.changes <= c.SMALL_CHANGE * self._sizes + self._significant
        is_linear = pair.departures <= c.LINEAR * pair.changes + self._significant
        return bool((is_small & is_linear).all())

    def _is_on_plateau(self, pair: Pair) -> bool:
        """Whether both points lie clearly higher than the centre, and equally so."""
        if not pair.is_complete or self._task.scale is not None:
            return False
        low, high = sorted(pair.rises[:, 0])
        return bool(low > self._significant[0] and high - low <= c.SMALL_CHANGE * low)

    def _nonlinearity(self, pair: Pair) -> float:
        """Return f's departure from a line, relative to |f| or a larger decrease."""
        if not pair.is_complete:
            return 0.0 if pair.points else math.inf
        if self._task.scale is not None:
            # A continued search may be near f = 0, where this ratio is always large.
            return 0.0
        rises, departure = pair.rises[:, 0], pair.departures[0]
        size = max(self._sizes[0], -rises.min(), self._significant[0])
        is_curved = departure > c.LINEAR * abs(rises).max()
        return float(departure / size) if size and is_curved else 0.0
