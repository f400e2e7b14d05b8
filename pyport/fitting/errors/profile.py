"""Confidence intervals by profile likelihood.

A parameter is held ever further from its best value while the others are fitted again,
until the sum of squares has risen by the threshold. The root of that rise is nearly
linear in the distance (Bates and Watts, 1988), so a secant finds the end in a few fits.
Each starts on the line through earlier ones.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from pyport.methods.common.algebra import sum_of_squares
from pyport.methods.common.compose import Lowest, intercept
from pyport.methods.common.scale import guess_scales
from pyport.methods.protocol import Box, Derivative, Matrix, Plan, Steps, Task, Vector

_ON_TARGET = 1e-3  # of the root of the threshold; a last secant then gains two digits
_GAIN_LEFT = 1e-3  # of the threshold: an inner fit ends with a step that gains less
_BLIND_STEP = 0.3  # of a parameter that has no standard error
_NEVER = 1e6  # times the first step and the value: an end beyond this is infinite
_NEAR_ZERO = 0.1  # of the best value: it is tried there before its sign may change
_NARROW = 1e-4  # of the distance and the value: such a bracket holds a wall or a jump
_LEAST_ULPS = 8  # the narrowest bracket that can still be split
_NEARER = 4  # a point outside is fitted again from a start so many times nearer
_GOOD_START = 3.0  # in height
_MAX_FITS = 100  # for one end


class _Fitted(NamedTuple):
    distance: float  # of the held parameter from its best value
    x: Vector
    height: float  # the root of the rise over the threshold; inf if the model fails


@dataclass(frozen=True, eq=False)
class Profile:
    best: Task[Vector]
    search: Plan  # for the other parameters
    threshold: float
    blur: float  # the noise in the sum of squares
    # Row i: the move to the upper end of parameter i, if the model is linear; or NaN.
    moves: Matrix

    def end(self, axis: int, sign: int) -> Steps[float]:
        """Return one end of a parameter's interval; NaN if it cannot be found."""
        return _Walk(self, axis, sign).run()


class _Walk:
    """Along the profile of one parameter, to one side."""

    def __init__(self, profile: Profile, axis: int, sign: int) -> None:
        self._profile, self._axis, self._sign = profile, axis, sign
        best = self._best = profile.best
        self._centre, self._cost = float(best.x0[axis]), sum_of_squares(best.value)
        self._bound = float((best.box.upper if sign > 0 else best.box.lower)[axis])
        self._room = abs(self._bound - self._centre)
        self._others = np.arange(best.x0.size) != axis
        linear = profile.moves.diagonal()
        blind = _BLIND_STEP * guess_scales(best.x0, best.box)
        self._reaches = np.where(np.isnan(linear), blind, linear)
        self._inside = [_Fitted(0.0, best.x0, 0.0)]
        self._outside: _Fitted | None = None
        self._leap = 0.0  # to the point outside, from the one inside that was then last

    def run(self) -> Steps[float]:
        profile, first = self._profile, float(self._reaches[self._axis])
        never = min(self._room, _NEVER * max(first, abs(self._centre)))
        tolerance = max(_ON_TARGET, profile.blur / profile.threshold)
        distance, guides, miss = self._allowed(first), self._inside[-2:], math.inf
        for _ in range(_MAX_FITS):
            if self._inside[-1].distance >= never:
                return self._bound
            point = yield from self._fit_at(distance, guides)
            if abs(point.height - 1) < tolerance:
                return self._value_at(self._polished(point, tolerance))
            self._enter(point)
            if (edge := self._edge()) is not None:
                return edge
            is_slow, miss = abs(point.height - 1) > miss / 2, abs(point.height - 1)
            distance, guides = self._next(is_slow)
        return math.nan

    def _enter(self, point: _Fitted) -> None:
        if point.height > 1:
            self._outside = point
            self._leap = point.distance - self._inside[-1].distance
            return
        self._inside.append(point)
        if self._outside and self._outside.distance <= point.distance:
            self._outside = None

    def _edge(self) -> float | None:
        """Return the end, if the profile has been shown to jump past the threshold."""
        if self._outside is None:
            return None
        near, far = self._inside[-1].distance, self._outside.distance
        reach = max(near, _NARROW * self._reaches[self._axis])
        size = min(reach, max(abs(self._value_at(near)), _NARROW * reach))
        if self._leap > max(_NARROW * size, _LEAST_ULPS * math.ulp(self._centre)):
            return None
        return self._value_at(far if far == self._room else near)

    def _next(self, is_slow: bool) -> tuple[float, list[_Fitted]]:
        """Return the distance to try, and the fits that predict the others there."""
        guides, inner, outer = self._inside[-2:], self._inside[-1], self._outside
        onward = _crossing(guides)
        if outer is None:
            most = 2 ** len(self._inside) * inner.distance
            return self._allowed(min(onward, most)), guides
        gap = outer.distance - inner.distance
        # The fit outside may have lost its way, or have failed only for its start.
        if onward > outer.distance and self._leap >= _NEARER * gap:
            return outer.distance, guides
        nearest = sorted([*guides, outer], key=lambda each: abs(each.height - 1))[:2]
        distance = _crossing(nearest)
        if is_slow or not inner.distance < distance < outer.distance:
            return inner.distance + gap / 2, guides
        return distance, nearest

    def _allowed(self, distance: float) -> float:
        """Keep to the bound. Do not leap over 0, where many models have a pole."""
        before_zero = -self._sign * self._centre * (1 - _NEAR_ZERO)
        if self._inside[-1].distance < before_zero:
            distance = min(distance, before_zero)
        return min(distance, self._room)

    def _polished(self, point: _Fitted, tolerance: float) -> float:
        known = [*self._inside[-1:], *filter(None, [self._outside])]
        other = min(known, key=lambda each: abs(each.height - 1))
        distance = _crossing([other, point])
        is_near = abs(distance - point.distance) < 10 * tolerance * point.distance
        return distance if is_near else point.distance

    def _value_at(self, distance: float) -> float:
        if distance >= self._room:
            return self._bound
        return self._centre + self._sign * distance

    def _fit_at(self, distance: float, guides: list[_Fitted]) -> Steps[_Fitted]:
        best, others, held = self._best, self._others, self._value_at(distance)

        def whole(part: Vector) -> Vector:
            x = np.full(others.size, held)
            x[others] = part
            return x

        def evaluate(part: Vector) -> Steps[Vector]:
            lowest.note(part, value := (yield whole(part)))
            return value

        def differentiate(at: Derivative) -> Steps[Matrix]:
            return (yield Derivative(whole(at.x)))[:, others]

        def height() -> float:
            rise = sum_of_squares(lowest.value) - self._cost
            return math.sqrt(max(rise, 0.0) / self._profile.threshold)

        lowest = Lowest(best.x0[others], best.value * math.nan, sum_of_squares)
        for tried, start in enumerate(self._starts(distance, guides)):
            yield from evaluate(best.box.clip(start)[others])
            if height() < (math.inf if tried else _GOOD_START) or not others.any():
                break
        if others.any() and height() < math.inf:
            box = Box(best.box.lower[others], best.box.upper[others])
            share = self._profile.threshold / (self._cost + self._profile.threshold)
            task = replace(lowest.as_start_of(best), box=box, tol=_GAIN_LEFT * share)
            search = self._profile.search(task)
            yield from intercept(search, evaluate, differentiate, lambda _: None)
        return _Fitted(distance, whole(lowest.x), height())

    def _starts(self, distance: float, guides: list[_Fitted]) -> Iterator[Vector]:
        """Yield the likeliest start first, and last those that may get off a wall."""
        inner, move = self._inside[-1], self._profile.moves[self._axis]
        if len(guides) == 2:
            one, other = guides
            slope = (other.x - one.x) / (other.distance - one.distance)
            yield one.x + (distance - one.distance) * slope
        elif np.isfinite(move).all():
            yield inner.x + self._sign * distance / move[self._axis] * move
        yield inner.x
        share = (distance - inner.distance) / self._reaches[self._axis]
        for nudge in np.diag(_NEARER * share * self._reaches)[self._others]:
            yield from (inner.x + nudge, inner.x - nudge)


def _crossing(pair: list[_Fitted]) -> float:
    """Return where the line through two fits rises to the threshold, or inf."""
    one, other = pair[0], pair[-1]
    run, rise = other.distance - one.distance, other.height - one.height
    if not 0 < run * rise < math.inf:
        return math.inf
    return other.distance + (1 - other.height) * run / rise
