"""The first points: two more along each axis, at a step that suits the variable.

A start of 0 or 1e-12 says nothing about a variable's size, and one of 1e9 may be a mere
offset. So the step grows while the functions barely respond, and shrinks while they
fail or overshoot on both sides. Usually the first pair of points passes.
"""

import math
from typing import NamedTuple

import numpy as np

from pyport.methods.protocol import Box, Matrix, Steps, Vector
from pyport.methods.quadratic.points import Measure, Visit

_FAINT = 1e-4  # a smaller relative change may mean that the step is far too short
_CLEAR = 30.0  # a change this many times the noise is real
_ROUNDING = 1e-15
_STRAIGHT = 1e-2  # a line bends by less than this share of its slope
_OVERSHOOT = 1e3  # the relative rise on both sides that marks a step as too long
_GROWTH = 100.0
_FLAT_REACH = 1e3  # a variable with no effect is not sent far: user code may overflow
_RESOLUTION = 1e-12  # the shortest step, relative to the variable
_MAX_TRIES = 16


class Stencil(NamedTuple):
    visits: list[Visit]  # the centre first
    steps: Vector


def stencil(
    measure: Measure, centre: Visit, steps: Vector, box: Box, noise: float = 0.0
) -> Steps[Stencil]:
    """Sample round the centre, starting from the given steps."""
    visits, chosen = [centre], []
    for axis, step in enumerate(steps.tolist()):
        pair = yield from _Axis(measure, centre, box, axis, noise).settle(step)
        visits += pair.visits
        chosen.append(pair.step)
    return Stencil(visits, np.array(chosen))


class _Pair(NamedTuple):
    step: float
    visits: list[Visit]  # those that did not fail


class _Axis:
    def __init__(
        self, measure: Measure, centre: Visit, box: Box, axis: int, noise: float
    ) -> None:
        self._measure, self._centre, self._box, self._axis = measure, centre, box, axis
        self._x = float(centre.x[axis])
        self._sizes = abs(centre.values)
        self._blur = _CLEAR * np.maximum(noise, _ROUNDING * self._sizes)

    def settle(self, step: float) -> Steps[_Pair]:
        pair = yield from self._sample(step)
        if self._is_faint(pair):
            return (yield from self._grow(pair))
        return (yield from self._shrink(pair))

    def _sample(self, step: float) -> Steps[_Pair]:
        """Step one way; then twice as far if that led down, or else the other way."""
        centre, axis = self._centre, self._axis
        sides = list(self._box.neighbours(centre.x, axis, step))
        if not sides:
            return _Pair(step, [])
        first = yield from self._measure(sides[0])
        move = sides[0][axis] - self._x
        lower, upper = self._box.lower[axis], self._box.upper[axis]
        moves = (
            [2 * move, -move]
            if first.values[0] < centre.values[0]
            else [-move, 2 * move]
        )
        if first.has_failed:
            moves = [-move]
        x = centre.x.copy()
        x[axis] += next((m for m in moves if lower <= self._x + m <= upper), move / 2)
        second = yield from self._measure(x)
        return _Pair(step, [v for v in (first, second) if not v.has_failed])

    def _rises(self, pair: _Pair) -> Matrix:
        return np.array([visit.values for visit in pair.visits]) - self._centre.values

    def _responds(self, pair: _Pair) -> bool:
        return bool((abs(self._rises(pair)) > self._blur).any())

    def _is_faint(self, pair: _Pair) -> bool:
        """Whether every function stays level, or barely moves and along a line."""
        if len(pair.visits) < 2:
            return False
        rises = self._rises(pair)
        a, b = (visit.x[self._axis] - self._x for visit in pair.visits)
        change, bend = abs(rises).max(axis=0), abs(rises[0] - rises[1] * a / b)
        is_straight = bend <= _STRAIGHT * change + self._blur
        return bool((is_straight & (change <= _FAINT * self._sizes + self._blur)).all())

    def _grow(self, first: _Pair) -> Steps[_Pair]:
        width = self._box.upper[self._axis] - self._box.lower[self._axis]
        pair = first
        for _ in range(_MAX_TRIES):
            step = min(pair.step * _GROWTH, width / 2)
            if not self._responds(pair):
                step = min(step * _GROWTH, width / 2, _FLAT_REACH * max(first.step, 1))
            if step <= pair.step:
                break
            longer = yield from self._sample(step)
            if not longer.visits:
                break
            pair = longer
            if not self._is_faint(pair):
                return (yield from self._shrink(pair))
        return pair if self._responds(pair) else first

    def _shrink(self, first: _Pair) -> Steps[_Pair]:
        pair, size = first, self._sizes[0]
        for _ in range(_MAX_TRIES):
            if not pair.visits:
                factor = 0.1 * min(1.0, max(pair.step / first.step, 1e-2))
            elif 0 < _OVERSHOOT * size < (rise := self._rises(pair)[:, 0].min()):
                factor = max(math.sqrt(size / rise), 1e-4)
            else:
                return pair
            if factor * pair.step <= _RESOLUTION * abs(self._x):
                break
            pair = yield from self._sample(factor * pair.step)
        return first
