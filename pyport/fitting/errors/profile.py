"""Confidence intervals by profile likelihood.

A parameter is held ever further from its best value while the others are fitted again,
until the sum of squares has risen by the threshold. The root of that rise is nearly
linear in the parameter, so a secant finds the end in a few fits. Each starts on the
line through earlier ones.

Many models have a pole or a mirror image at 0, and a parameter that has run away may
close its interval many decades nearer to it. So 0 is approached by factors, and is
crossed only by a profile that is straight, or that has come all the way.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pyport.methods.common.algebra import EPS
from pyport.methods.common.compose import intercept
from pyport.methods.common.scale import guess_scales
from pyport.methods.protocol import (
    Archive,
    Box,
    Derivative,
    Matrix,
    Outcome,
    Plan,
    Point,
    Steps,
    Task,
    Vector,
)

_ON_TARGET = 1e-3  # in height; a last secant then gains two digits
_GAIN_LEFT = 1e-3  # of the threshold: an inner fit ends with a step that gains less
_BLIND_STEP = 0.3  # of a parameter that has no standard error
_NEVER = 1e6  # times the first step and the value: an end beyond this is infinite
_SHRINK_FIRST, _SHRINK_MOST = 0.1, 1e-4  # the factors of a step towards 0
_STRAIGHT = 2  # such a profile ends within this factor of where the errors say
_NARROW = 1e-4  # of the distance and the value: such a bracket holds a wall or a jump
_NEARER = 4  # a point outside is fitted again from a start so many times nearer
_GOOD_START = 3.0  # in height
_MAX_FITS = 100  # for one end


@dataclass(frozen=True, eq=False)
class Profile:
    best: Task[Vector]
    search: Plan  # for the other parameters
    threshold: float
    blur: float  # the noise in the sum of squares
    # Row i: the move to the upper end of parameter i, if the model is linear; or NaN.
    moves: Matrix
    origin: Vector  # where the fit began

    def end(self, axis: int, sign: int) -> Steps[float]:
        """Return one end of a parameter's interval; NaN if it cannot be found."""
        return sign * (yield from _Walk(self, axis, sign).run()) + 0.0

    @property
    def reaches(self) -> Vector:
        """The first step of each parameter."""
        linear, best = self.moves.diagonal(), self.best
        blind = _BLIND_STEP * guess_scales(best.x0, best.box)
        return np.where(np.isnan(linear), blind, linear)

    def refitted(
        self, axis: int, held: float, starts: Iterator[Vector]
    ) -> Steps[tuple[Vector, float]]:
        """Hold one parameter, and return the best point with its height.

        That is the root of the rise over the threshold, or inf if the model fails.
        """
        best, cost = self.best, self.best.start.f
        others = np.arange(best.x0.size) != axis
        lowest = Archive(best.start.as_failure()._replace(x=best.x0[others]))

        def whole(part: Vector) -> Vector:
            x = np.full(others.size, held)
            x[others] = part
            return x

        def evaluate(part: Vector) -> Steps[Point]:
            point = yield whole(part)
            lowest.add(point := point._replace(x=point.x[others]))
            return point

        def differentiate(at: Derivative) -> Steps[Matrix]:
            return (yield Derivative(whole(at.x)))[:, others]

        def height() -> float:
            rise = lowest.best.f - cost
            return math.sqrt(max(rise, 0.0) / self.threshold)

        def descend(start: Point) -> Steps[Outcome]:
            box = Box(best.box.lower[others], best.box.upper[others])
            tol = _GAIN_LEFT * self.threshold / (cost + self.threshold)
            search = self.search(best.starting_at(start, box=box, tol=tol, origin=None))
            return intercept(search, evaluate, differentiate, lambda _: None)

        for tried, start in enumerate(starts):
            yield from evaluate(best.box.clip(start)[others])
            if height() < (math.inf if tried else _GOOD_START) or not others.any():
                break
        if others.any() and height() < math.inf:
            yield from descend(lowest.best)
            # Parameters that have run away cannot tell when they should come back.
            if np.isnan(self.moves).any() and height() > 1 - _ON_TARGET:
                origin = yield from evaluate(self.origin[others])
                if not origin.has_failed:
                    yield from descend(origin)
        return whole(lowest.best.x), height()


class _Fitted(NamedTuple):
    place: float  # the held parameter, signed so that it grows along the walk
    x: Vector
    height: float


class _Walk:
    """Along the profile of one parameter, to one side."""

    def __init__(self, profile: Profile, axis: int, sign: int) -> None:
        self._profile, self._axis, self._sign = profile, axis, sign
        x, box = profile.best.x0, profile.best.box
        self._start = sign * float(x[axis])
        self._bound = sign * float((box.upper if sign > 0 else box.lower)[axis])
        self._reach = float(profile.reaches[axis])
        self._inside = [_Fitted(self._start, x, 0.0)]
        self._outside: _Fitted | None = None
        self._leap = 0.0  # to the point outside, from the one inside that was then last

    def run(self) -> Steps[float]:
        profile, miss = self._profile, math.inf
        never = self._start + _NEVER * max(self._reach, abs(self._start))
        tolerance = max(_ON_TARGET, profile.blur / profile.threshold)
        place, guides = self._allowed(self._start + self._reach), self._inside[:]
        for _ in range(_MAX_FITS):
            if self._inside[-1].place >= min(never, self._bound):
                return self._bound
            held, starts = self._sign * place, self._starts(place, guides)
            point = _Fitted(
                place, *(yield from profile.refitted(self._axis, held, starts))
            )
            if abs(point.height - 1) < tolerance:
                end = self._polished(point)
                # A longer move may rest on a far point of a bent profile.
                if abs(end - place) <= tolerance * abs(end):
                    return end
            if self._is_chasing(point):
                return min(self._bound, 0.0) if place < 0 else self._bound
            self._enter(point)
            if (edge := self._edge()) is not None:
                return edge
            is_slow, miss = abs(point.height - 1) > miss / 2, abs(point.height - 1)
            place, guides = self._next(is_slow)
        return math.nan

    def _is_chasing(self, point: _Fitted) -> bool:
        """Whether a level profile only seemed to rise, as another parameter runs away.

        So it is when a peak narrows on to one point, and its height makes up for that.
        """
        profile, outer = self._profile, self._outside
        is_level = abs(point.height - self._inside[-1].height) < _ON_TARGET
        sizes = np.maximum(abs(profile.best.x0), profile.reaches)
        is_away = (abs(point.x) > _NEVER * sizes).any()
        return bool(outer and outer.place <= point.place and is_level and is_away)

    def _enter(self, point: _Fitted) -> None:
        if point.height > 1:
            self._outside, self._leap = point, point.place - self._inside[-1].place
            return
        self._inside.append(point)
        if self._outside and self._outside.place <= point.place:
            self._outside = None

    def _edge(self) -> float | None:
        """Return the end, if the profile has been shown to jump past the threshold."""
        if self._outside is None:
            return None
        near = 0.0 if self._is_at_zero else self._inside[-1].place
        size = min(
            max(near - self._start, _NARROW * self._reach), abs(near) or math.inf
        )
        if self._leap > max(_NARROW * size, 8 * math.ulp(near)):
            return None
        return self._bound if self._outside.place == self._bound else near

    def _next(self, is_slow: bool) -> tuple[float, list[_Fitted]]:
        """Return the place to try, and the fits that predict the others there."""
        guides, inner, outer = self._inside[-2:], self._inside[-1], self._outside
        onward = _crossing(guides)
        if outer is None:
            most = max(
                2 ** len(self._inside) * (inner.place - self._start), self._reach
            )
            is_straight = (
                1 / _STRAIGHT < (onward - self._start) / self._reach < _STRAIGHT
            )
            return self._allowed(min(onward, self._start + most), is_straight), guides
        # The fit outside may have lost its way, or have failed only for its start.
        if onward > outer.place and self._leap >= _NEARER * (outer.place - inner.place):
            return outer.place, guides
        nearest = sorted([*guides, outer], key=lambda each: abs(each.height - 1))[:2]
        place = _crossing(nearest)
        if is_slow or not inner.place < place < outer.place:
            return self._middle(inner.place, outer.place), guides
        return place, nearest

    def _middle(self, near: float, far: float) -> float:
        if near * far > 0:
            return math.copysign(math.sqrt(abs(near)) * math.sqrt(abs(far)), near)
        return self._allowed(
            far if far == 0 and not self._is_at_zero else near / 2 + far / 2
        )

    def _allowed(self, place: float, may_cross: bool = False) -> float:
        """Keep to the bound, and approach 0 by factors that grow."""
        near = self._inside[-1].place
        may_cross &= near >= _SHRINK_FIRST * self._start
        if near < 0 and not (may_cross or self._is_at_zero):
            factor = min(max(near / self._start, _SHRINK_MOST), _SHRINK_FIRST)
            place = min(place, factor * near)
        return min(place, self._bound)

    @property
    def _is_at_zero(self) -> bool:
        return abs(self._inside[-1].place) <= EPS * abs(self._start)

    def _polished(self, point: _Fitted) -> float:
        known = [self._inside[-1], *filter(None, [self._outside])]
        other = min(known, key=lambda each: abs(each.height - 1))
        place = _crossing([other, point])
        is_near = abs(place - point.place) < abs(other.place - point.place)
        return min(place, self._bound) if is_near else point.place

    def _starts(self, place: float, guides: list[_Fitted]) -> Iterator[Vector]:
        """Yield the likeliest start first, and last those that may get off a wall."""
        inner, move = self._inside[-1], self._profile.moves[self._axis]
        share = (place - inner.place) / self._reach
        if len(guides) == 2:
            one, other = guides
            yield other.x + (other.x - one.x) / (other.place - one.place) * (
                place - other.place
            )
        elif np.isfinite(move).all():
            yield inner.x + self._sign * share * move
        yield inner.x
        nudges = np.diag(_NEARER * share * self._profile.reaches)
        for nudge in np.delete(nudges, self._axis, axis=0):
            yield from (inner.x + nudge, inner.x - nudge)


def _crossing(pair: list[_Fitted]) -> float:
    """Return where the line through two fits rises to the threshold, or inf."""
    one, other = pair[0], pair[-1]
    run, rise = other.place - one.place, other.height - one.height
    if not 0 < run * rise < math.inf:
        return math.inf
    return other.place + (1 - other.height) * run / rise
