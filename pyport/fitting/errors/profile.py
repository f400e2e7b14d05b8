"""Confidence intervals by profile likelihood.

One parameter is held ever further from its best value while the others are fitted
again, until χ² has risen by the threshold. The quantity τ = √(rise/threshold) is nearly
linear in the parameter, so the secant method solves τ = 1 in a few fits. Each fit
starts from a linear extrapolation of earlier ones. A point is "inside" the interval if
τ ≤ 1, and "outside" otherwise.

Many models have a pole or a symmetry where a parameter is 0, and a parameter that has
run away may have the end of its interval many decades nearer to 0. So 0 is approached
geometrically. It is crossed only if the profile is nearly linear, or once the parameter
has shrunk to the rounding error of its best value.
"""

from __future__ import annotations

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

_TAU_TOLERANCE = 1e-3  # on |τ − 1|; a final secant step then gains two more digits
# An inner fit ends when a step lowers χ² by less than this fraction of the threshold.
_FIT_TOLERANCE = 1e-3
# The first step of a parameter that has no standard error, relative to its size.
_DEFAULT_STEP = 0.3
# A move counts as infinite beyond this multiple of the best value or the first step,
# whichever is larger.
_INFINITE_RATIO = 1e6
# A step towards 0 shrinks the parameter by no more than a factor, which begins at the
# first of these and falls to the second.
_SHRINK_FIRST, _SHRINK_MOST = 0.1, 1e-4
# A profile is nearly linear if its extrapolated end is within this factor of the
# distance that the standard error predicts.
_LINEAR_FACTOR = 2
# If τ passes 1 within a bracket of this relative width, the profile has a jump there or
# the model fails beyond it.
_JUMP_WIDTH = 1e-4
# A point outside may be fitted again once a point inside is so many times nearer to it
# than the one from which its fit started.
_REFIT_RATIO = 4
# If the model fails at the predicted start, each other parameter in turn is moved by so
# many times the held one's move, both measured in their first steps.
_NUDGE = 4
_GOOD_START = 3.0  # if the predicted start has a τ below this, no other is tried
_MAX_FITS = 100  # for one end of an interval


@dataclass(frozen=True, eq=False)
class Profile:
    """The profiles of χ² about the minimum of a fit."""

    best: Task[Vector]  # it starts at the minimum
    search: Plan  # it fits the parameters that are not held
    threshold: float  # the rise in χ² at the end of an interval
    noise: float  # the standard deviation of χ², if the model is noisy
    # Row i: the move to the upper end of parameter i, if the model is linear; or NaN.
    moves: Matrix
    origin: Vector  # the start of the original fit

    def end(self, axis: int, sign: int) -> Steps[float]:
        """Return one end of a parameter's interval; NaN if it cannot be found."""
        return sign * (yield from _Walk(self, axis, sign).run()) + 0.0

    @property
    def first_steps(self) -> Vector:
        """The first step of each parameter: its linearised half-interval, if known."""
        linear, best = self.moves.diagonal(), self.best
        default = _DEFAULT_STEP * guess_scales(best.x0, best.box)
        return np.where(np.isnan(linear), default, linear)

    def refitted(
        self, axis: int, held: float, starts: Iterator[Vector]
    ) -> Steps[tuple[Vector, float]]:
        """Hold one parameter and fit the others. Return the best point and its τ.

        τ is inf if the model fails at all the `starts`.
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

        def tau() -> float:
            rise = lowest.best.f - cost
            return math.sqrt(max(rise, 0.0) / self.threshold)

        def descend(start: Point) -> Steps[Outcome]:
            box = Box(best.box.lower[others], best.box.upper[others])
            tol = _FIT_TOLERANCE * self.threshold / (cost + self.threshold)
            search = self.search(best.starting_at(start, box=box, tol=tol, origin=None))
            return intercept(search, evaluate, differentiate, lambda _: None)

        for tried, start in enumerate(starts):
            yield from evaluate(best.box.clip(start)[others])
            acceptable_tau = math.inf if tried else _GOOD_START
            if tau() < acceptable_tau or not others.any():
                break
        if others.any() and tau() < math.inf:
            yield from descend(lowest.best)
            # A parameter that has run away has no gradient to bring it back. So before
            # a point is taken to be outside, fit it from the original start too.
            if np.isnan(self.moves).any() and tau() > 1 - _TAU_TOLERANCE:
                origin = yield from evaluate(self.origin[others])
                if not origin.has_failed:
                    yield from descend(origin)
        return whole(lowest.best.x), tau()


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

    def run(self) -> Steps[float]:
        profile, error = self._profile, math.inf
        size = max(self._first_step, abs(self._start))
        infinity = self._start + _INFINITE_RATIO * size
        tolerance = max(_TAU_TOLERANCE, profile.noise / profile.threshold)
        position = self._allowed(self._start + self._first_step)
        guides = self._inside[:]
        for _ in range(_MAX_FITS):
            if self._inside[-1].position >= min(infinity, self._bound):
                return self._bound
            held, starts = self._sign * position, self._starts(position, guides)
            x, tau = yield from profile.refitted(self._axis, held, starts)
            point = _Fitted(position, x, tau)
            if abs(point.tau - 1) < tolerance:
                end = self._polished(point)
                # A larger correction may come from a secant through a distant point,
                # which is unreliable if the profile is curved.
                if abs(end - position) <= tolerance * abs(end):
                    return end
            if self._is_flat_with_runaway(point):
                return min(self._bound, 0.0) if position < 0 else self._bound
            self._add(point)
            if (jump := self._jump_position()) is not None:
                return jump
            last_error, error = error, abs(point.tau - 1)
            position, guides = self._next(is_slow=error > last_error / 2)
        return math.nan

    def _is_flat_with_runaway(self, point: _Fitted) -> bool:
        """Whether a flat profile only seemed to rise, because a parameter runs away.

        That is so if a position that was outside now has the τ of the last point
        inside, and some parameter has become huge. An example is a peak that narrows on
        to one data point, while its amplitude grows to compensate.
        """
        profile, outer = self._profile, self._outside
        is_flat = abs(point.tau - self._inside[-1].tau) < _TAU_TOLERANCE
        sizes = np.maximum(abs(profile.best.x0), profile.first_steps)
        has_run_away = (abs(point.x) > _INFINITE_RATIO * sizes).any()
        was_outside = outer is not None and outer.position <= point.position
        return bool(was_outside and is_flat and has_run_away)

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
        distance = max(near - self._start, _JUMP_WIDTH * self._first_step)
        size = min(distance, abs(near) or math.inf)
        if self._outside_distance > max(_JUMP_WIDTH * size, 8 * math.ulp(near)):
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
        return abs(self._inside[-1].position) <= EPS * abs(self._start)

    def _polished(self, point: _Fitted) -> float:
        """Return the end after a final secant step, unless that step is too long."""
        bracket = [self._inside[-1], *filter(None, [self._outside])]
        other = min(bracket, key=lambda each: abs(each.tau - 1))
        position = _secant_root([other, point])
        is_near = abs(position - point.position) < abs(other.position - point.position)
        return min(position, self._bound) if is_near else point.position

    def _starts(self, position: float, guides: list[_Fitted]) -> Iterator[Vector]:
        """Yield starts for a fit: the predicted one, then others in case it fails."""
        inner, move = self._inside[-1], self._profile.moves[self._axis]
        share = (position - inner.position) / self._first_step
        if len(guides) == 2:
            one, other = guides
            slope = (other.x - one.x) / (other.position - one.position)
            yield other.x + slope * (position - other.position)
        elif np.isfinite(move).all():
            yield inner.x + self._sign * share * move
        yield inner.x
        nudges = np.diag(_NUDGE * share * self._profile.first_steps)
        for nudge in np.delete(nudges, self._axis, axis=0):
            yield from (inner.x + nudge, inner.x - nudge)


def _secant_root(pair: list[_Fitted]) -> float:
    """Return where the secant through two fits reaches τ = 1; inf unless it rises."""
    one, other = pair[0], pair[-1]
    run, rise = other.position - one.position, other.tau - one.tau
    if not 0 < run * rise < math.inf:
        return math.inf
    return other.position + (1 - other.tau) * run / rise
