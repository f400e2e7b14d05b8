"""The search for the ends of the intervals, along the profiles of χ².

One parameter is held ever further from its best value, until χ² has risen by the
threshold. The quantity τ = √(rise/threshold) is nearly linear in the parameter, so the
secant method solves τ = 1 in a few fits. Each fit starts from an extrapolation of
earlier ones. A point is "inside" the interval if τ ≤ 1, and "outside" otherwise.

Many models have a pole or a symmetry where a parameter is 0, and a parameter that has
run away may have the end of its interval many decades nearer to 0. So 0 is approached
geometrically. It is crossed only if the profile is nearly linear, or once the parameter
has shrunk to the rounding error of its best value.
"""

import math
from collections.abc import Iterator
from functools import partial
from itertools import product, starmap
from typing import NamedTuple, TypeAlias

import numpy as np

from pyport.fitting.errors.profile import FINE, Profile
from pyport.fitting.errors.refit import LogBeyond
from pyport.methods.common.algebra import EPS
from pyport.methods.common.compose import intercept, together
from pyport.methods.protocol import Archive, Point, Steps, Vector

# A step towards 0 shrinks the parameter by no more than a factor, which begins at the
# first of these and falls to the second.
_SHRINK_FIRST, _SHRINK_MOST = 0.1, 1e-4
# A profile is nearly linear if its extrapolated end is within this factor of the
# distance that the standard error predicts.
_LINEAR_FACTOR = 2
# A point outside may be fitted again once a point inside is so many times nearer to it
# than the one from which its fit started.
_REFIT_RATIO = 4
# If the model fails at the predicted start, each other parameter in turn is moved by so
# many times the held one's move, both measured in their first steps.
_NUDGE = 4
_GOOD_START = 3.0  # if the predicted start has a τ below this, no other is tried
# A step whose start has a larger τ than this is halved, up to so many times.
_POOR_START, _MAX_HALVINGS = 5.0, 3
_MAX_FITS = 100  # for one end of an interval
_MAX_PASSES = 5  # over the ends, while other profiles keep passing them


class End(NamedTuple):
    """One end of an interval."""

    value: float  # NaN if it was not found
    has_risen: bool  # whether χ² ends the interval, and not a bound or the reach
    x: Vector  # the last point that was fitted on the way


# The key is the index of the parameter, and the sign of its move.
Ends: TypeAlias = dict[tuple[int, int], End]


def find_end(
    profile: Profile, axis: int, sign: int, is_resumed: bool = False
) -> Steps[End]:
    """Return one end. A resumed search starts at the furthest point known inside."""
    return intercept(_Walk(profile, axis, sign).run(is_resumed), profile.evaluate)


def find_ends(profile: Profile, axes: list[int], ends: Ends, width: int) -> Steps[None]:
    """Fill in both ends for each of these parameters, with `width` calls at once.

    One profile may lead to a branch of χ² on which another parameter lies beyond the
    end that was found for it. The search for that end then goes on from there.
    """

    def fill(axis: int, sign: int) -> Steps[None]:
        is_resumed = ends.pop((axis, sign), None) is not None
        ends[axis, sign] = yield from find_end(profile, axis, sign, is_resumed)

    def is_passed(axis: int, sign: int) -> bool:
        start = profile.best.x0[axis]
        reached = profile.shrink * abs(profile.furthest(axis, sign)[axis] - start)
        distance = abs(ends[axis, sign].value - start)
        return bool(reached > (1 + profile.tolerance) * distance)

    due = every = list(product(axes, (-1, 1)))
    for _ in range(_MAX_PASSES):
        yield from together(starmap(fill, due), width)
        due = [key for key in every if is_passed(*key)]
    for key in due:
        ends[key] = ends[key]._replace(value=math.nan, has_risen=False)


class _Fitted(NamedTuple):
    """A point of a profile."""

    position: float  # the held parameter, signed so that it grows along the walk
    x: Vector
    tau: float


class _Walk:
    """The search for one end of an interval, along the profile of its parameter.

    Positions are multiplied by `sign`, so that the search always goes upwards.
    """

    def __init__(self, profile: Profile, axis: int, sign: int) -> None:
        self._profile, self._axis, self._sign = profile, axis, sign
        x, box = profile.best.x0, profile.best.box
        self._start = sign * float(x[axis])
        self._bound = sign * float((box.upper if sign > 0 else box.lower)[axis])
        self._first_step = float(profile.first_steps[axis])
        self._inside = [_Fitted(self._start, x, 0.0)]
        self._outside: _Fitted | None = None
        # The distance to `_outside` from the last point inside, when it was fitted.
        self._outside_distance = 0.0
        self._is_level = False  # whether the search has ended on a level stretch

    def run(self, is_resumed: bool) -> Steps[End]:
        position = yield from self._search(is_resumed)
        value, last = self._sign * position + 0.0, self._inside[-1]
        has_risen = position < self._bound and not self._is_level
        shrink, start = self._profile.shrink, self._profile.best.x0
        # Noise may have raised the threshold. But a jump or a wall stays where it is.
        if has_risen and shrink < min(last.tau, 1):
            share = shrink / last.tau
            value = self._sign * (self._start + share * (position - self._start))
            return End(value, True, start + share * (last.x - start))
        return End(value, has_risen, last.x)

    def _search(self, is_resumed: bool) -> Steps[float]:
        profile, axis, error = self._profile, self._axis, math.inf
        infinity = self._start + profile.precision.reach * profile.sizes[axis]
        tolerance = profile.tolerance
        position = self._allowed(self._start + self._first_step)
        guides = self._inside[:]
        for _ in range(_MAX_FITS):
            known = profile.furthest(axis, self._sign)
            furthest = self._sign * float(known[axis])
            if furthest >= min(infinity, self._bound):
                self._inside.append(_Fitted(furthest, known, math.nan))
                return self._bound
            if is_resumed:
                position, start, is_resumed = furthest, (yield known), False
            else:
                position, start = yield from self._step(min(position, infinity), guides)
            fitted = yield from profile.refitted(axis, start)
            point = _Fitted(position, fitted.x, profile.tau(fitted))
            if abs(point.tau - 1) < tolerance:
                end = self._polished(point)
                # A larger correction may come from a secant through a distant point,
                # which is unreliable if the profile is curved.
                if abs(end - position) <= tolerance * abs(end):
                    self._inside.append(point)
                    return end
            if self._is_flat_with_runaway(point):
                self._is_level = True
                return min(self._bound, 0.0) if position < 0 else self._bound
            self._add(point)
            if (jump := self._jump_position()) is not None:
                return jump
            last_error, error = error, abs(point.tau - 1)
            position, guides = self._next(is_slow=error > last_error / 2)
        return math.nan

    def _is_flat_with_runaway(self, point: _Fitted) -> bool:
        """Whether the profile stays level, while some parameter runs away to make up.

        An example is a peak that narrows on to one data point, while its amplitude
        grows. To go on would end where that parameter overflows. It has run away if it
        has become huge in one step, or at a position that had seemed to be outside.
        """
        profile, inner, outer = self._profile, self._inside[-1], self._outside
        is_flat = abs(point.tau - inner.tau) < profile.precision.tolerance
        was_outside = outer is not None and outer.position <= point.position
        sizes = (
            profile.sizes if was_outside else np.maximum(profile.sizes, abs(inner.x))
        )
        return bool(is_flat and (abs(point.x) > profile.precision.reach * sizes).any())

    def _add(self, point: _Fitted) -> None:
        """Update the bracket with a new point."""
        if point.tau > 1:
            self._outside = point
            self._outside_distance = point.position - self._inside[-1].position
            return
        self._inside.append(point)
        if self._outside and self._outside.position <= point.position:
            self._outside = None

    def _jump_position(self) -> float | None:
        """Return the end, if the profile has been shown to jump past the threshold."""
        if self._outside is None:
            return None
        near = 0.0 if self._is_at_zero else self._inside[-1].position
        width = self._profile.precision.jump_width
        distance = max(near - self._start, FINE.jump_width * self._first_step)
        size = min(distance, abs(near) or math.inf)
        if self._outside_distance > max(width * size, 8 * math.ulp(near)):
            return None
        return self._bound if self._outside.position == self._bound else near

    def _next(self, is_slow: bool) -> tuple[float, list[_Fitted]]:
        """Return the next position, and the fits from which to extrapolate its start.

        This is a secant step. Within a bracket, bisection replaces it if it would leave
        the bracket, or if `is_slow` says that the last step did not halve |τ − 1|.
        """
        guides, inner, outer = self._inside[-2:], self._inside[-1], self._outside
        extrapolated = _secant_root(guides)
        if outer is None:
            covered = inner.position - self._start
            longest = max(2 ** len(self._inside) * covered, self._first_step)
            ratio = (extrapolated - self._start) / self._first_step
            is_linear = 1 / _LINEAR_FACTOR < ratio < _LINEAR_FACTOR
            position = min(extrapolated, self._start + longest)
            return self._allowed(position, may_cross=is_linear), guides
        # If the points inside predict an end beyond the point outside, its fit may have
        # found a local minimum or have failed only because of a distant start.
        width = outer.position - inner.position
        is_nearer = self._outside_distance >= _REFIT_RATIO * width
        if extrapolated > outer.position and is_nearer:
            return outer.position, guides
        nearest = sorted([*guides, outer], key=lambda each: abs(each.tau - 1))[:2]
        position = _secant_root(nearest)
        if is_slow or not inner.position < position < outer.position:
            return self._middle(inner.position, outer.position), guides
        return position, nearest

    def _middle(self, near: float, far: float) -> float:
        """Bisect a bracket: geometrically, if both its ends have the same sign."""
        if near * far > 0:
            return math.copysign(math.sqrt(abs(near)) * math.sqrt(abs(far)), near)
        approaches_zero = far == 0 and not self._is_at_zero
        return self._allowed(far if approaches_zero else near / 2 + far / 2)

    def _allowed(self, position: float, may_cross: bool = False) -> float:
        """Limit a position to the bound, and to a geometric approach to 0.

        With `may_cross` it may pass 0, once the parameter has shrunk by
        `_SHRINK_FIRST`.
        """
        near = self._inside[-1].position
        may_cross &= near >= _SHRINK_FIRST * self._start
        if near < 0 and not (may_cross or self._is_at_zero):
            factor = min(max(near / self._start, _SHRINK_MOST), _SHRINK_FIRST)
            position = min(position, factor * near)
        return min(position, self._bound)

    @property
    def _is_at_zero(self) -> bool:
        near_zero = self._profile.precision.zero * self._first_step
        return abs(self._inside[-1].position) <= max(EPS * abs(self._start), near_zero)

    def _polished(self, point: _Fitted) -> float:
        """Return the end after a final secant step, unless that step is too long."""
        bracket = [self._inside[-1], *filter(None, [self._outside])]
        other = min(bracket, key=lambda each: abs(each.tau - 1))
        position = _secant_root([other, point])
        is_near = abs(position - point.position) < abs(other.position - point.position)
        return min(position, self._bound) if is_near else point.position

    def _step(
        self, position: float, guides: list[_Fitted]
    ) -> Steps[tuple[float, Point]]:
        """Return the next position and a start there, nearer if it would be poor.

        From a poor start a fit may leap to a mirror image of the minimum.
        """
        start = yield from self._start_at(position, guides)
        for _ in range(_MAX_HALVINGS):
            if self._outside or not _POOR_START < self._profile.tau(start) < math.inf:
                break
            position = self._middle(self._inside[-1].position, position)
            start = yield from self._start_at(position, guides)
        return position, start

    def _start_at(self, position: float, guides: list[_Fitted]) -> Steps[Point]:
        """Return the best of the predicted starts, or another if those are poor."""
        profile, axis, inner = self._profile, self._axis, self._inside[-1]
        share = (position - inner.position) / self._first_step
        place = partial(profile.placed, axis=axis, held=self._sign * position)
        lowest = Archive(profile.best.start.as_failure()._replace(x=place(inner.x)))
        if profile.sizes.size > 1:
            if guides[0].position != guides[-1].position:
                for x in self._extrapolated(position, *guides):
                    yield from lowest.evaluate(place(x))
            elif np.isfinite(move := profile.moves[axis]).all():
                move = self._sign * (position - inner.position) / move[axis] * move
                yield from lowest.evaluate(place(inner.x + move))
        if profile.tau(lowest.best) > _GOOD_START:
            yield from lowest.evaluate(place(inner.x))
        nudges = np.delete(np.diag(_NUDGE * share * profile.first_steps), axis, axis=0)
        for nudge, sign in product(nudges, (1, -1)):
            if not lowest.best.has_failed:
                break
            yield from lowest.evaluate(place(inner.x + sign * nudge))
        return lowest.best

    def _extrapolated(
        self, position: float, one: _Fitted, other: _Fitted
    ) -> Iterator[Vector]:
        """Yield the line through two fits; far out, an exponential and a power too."""
        share = (position - other.position) / (other.position - one.position)
        yield (linear := other.x + share * (other.x - one.x))
        logs, axis = LogBeyond.of(self._profile.sizes), self._axis
        u, v, w = map(logs.inward, (one.x, other.x, linear))
        if v is not other.x:
            yield logs.outward(v + share * (v - u))
        if v is not other.x and w[axis] != linear[axis]:
            yield logs.outward(v + (w - v)[axis] / (v - u)[axis] * (v - u))


def _secant_root(pair: list[_Fitted]) -> float:
    """Return where the secant through two fits reaches τ = 1; inf unless it rises."""
    one, other = pair[0], pair[-1]
    run, rise = other.position - one.position, other.tau - one.tau
    if not 0 < run * rise < math.inf:
        return math.inf
    return other.position + (1 - other.tau) * run / rise
