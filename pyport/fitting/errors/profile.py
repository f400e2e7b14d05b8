"""The profiles of χ² about a minimum: its least value with one parameter held.

Heights on a profile are given as τ = √(rise/threshold), which is 1 at the end of an
interval. `ends.py` searches for those ends, and `refit.py` makes each fit on the way.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pyport.fitting.errors.refit import Descent, Refitter
from pyport.methods.protocol import Matrix, Point, Steps, Task, Vector

# Under noise, the best χ² of the search is the lowest of many draws. It lies about so
# many standard deviations further below its mean than that of a short fit does.
_SELECTION_BIAS = 2
_RISE_OVER_NOISE = 8  # the least rise that is sought, in standard deviations of χ²


class Precision(NamedTuple):
    """How closely the ends are sought."""

    tolerance: float = 1e-3  # on |τ − 1|; a final secant step gains two more digits
    # If τ passes 1 within a bracket of this relative width, the profile has a jump
    # there or the model fails beyond it.
    jump_width: float = 1e-4
    # A move counts as infinite beyond this multiple of the best value or the first
    # step, whichever is larger.
    reach: float = 1e6
    # A parameter may cross 0 once it is below this share of its first step.
    zero: float = 0.0
    effort: float = math.inf  # the most calls of one fit, over n + 1


FINE = Precision()


@dataclass(eq=False)
class Profile:
    """The profiles of χ² about the minimum of a fit."""

    best: Task[Vector]  # it starts at the minimum
    descent: Descent
    threshold: float  # the rise in χ² at the end of an interval
    # Row i: the move to the upper end of parameter i, if the model is linear; or NaN.
    moves: Matrix
    default_steps: Vector  # the first steps where those moves are NaN
    origin: Vector | None  # a second start for the fits: that of the original fit
    precision: Precision = FINE

    def __post_init__(self) -> None:
        x, linear = self.best.x0, self.moves.diagonal()
        is_unknown = np.isnan(linear)
        self.sizes = np.maximum(
            abs(x), np.where(is_unknown, self.default_steps, linear)
        )
        self.chi2_noise = self.descent.chi2_noise(self.best.start, self.threshold)
        # The rise that is sought. If noise would hide the threshold, it is higher, and
        # the ends are scaled back as if χ² were a parabola.
        self._rise = max(self.threshold, _RISE_OVER_NOISE * self.chi2_noise)
        self.shrink = math.sqrt(self.threshold / self._rise)
        self._refitter = Refitter(self.best, self.descent, self.sizes, self._rise)
        self.first_steps = np.where(
            is_unknown, self.default_steps, linear / self.shrink
        )
        self.tolerance = max(self.precision.tolerance, self.chi2_noise / self._rise)
        self._least = self.best.start.f + _SELECTION_BIAS * self.chi2_noise
        # Row i of each: of all the points inside the threshold, the one with the least
        # or the greatest value of parameter i.
        self._extremes = {sign: np.tile(x, (x.size, 1)) for sign in (-1, 1)}

    def tau_after_first_step(self, axis: int, sign: int) -> Steps[float]:
        """Return τ after one step of a parameter; inf if a bound is in the way."""
        x = self.best.x0.copy()
        x[axis] += sign * self.first_steps[axis]
        if (x != self.best.box.clip(x)).any():
            return math.inf
        return self.tau((yield from self.refitted(axis, (yield x))))

    def furthest(self, axis: int, sign: int) -> Vector:
        """Return the point inside the threshold that has gone furthest this way."""
        return self._extremes[sign][axis].copy()

    def evaluate(self, x: Vector) -> Steps[Point]:
        """Evaluate a point, and keep it if it is the furthest inside in some way."""
        point = yield x
        if self.tau(point) < 1:
            lowest, highest = self._extremes.values()
            lowest[point.x < lowest.diagonal()] = point.x
            highest[point.x > highest.diagonal()] = point.x
        return point

    def tau(self, point: Point) -> float:
        """Return τ, which is inf if the model has failed."""
        return math.sqrt(max(point.f - self._least, 0.0) / self._rise)

    def placed(self, x: Vector, axis: int, held: float) -> Vector:
        """Return x inside the bounds, with the held parameter at its value."""
        x = self.best.box.clip(x)
        x[axis] = held
        return x

    def refitted(self, axis: int, start: Point) -> Steps[Point]:
        """Hold one parameter, fit the others, and return the lowest point."""
        if self.sizes.size == 1 or start.has_failed:
            return start
        calls = self.precision.effort * (self.sizes.size + 1)
        point = yield from self._refitter.run(start, axis, calls)
        # A parameter that has run away has no gradient to bring it back. So before a
        # point is taken to be outside, fit it from the original start too.
        is_outside = self.tau(point) > 1 - self.tolerance
        if is_outside and self.origin is not None and np.isnan(self.moves).any():
            origin = yield self.placed(self.origin, axis, start.x[axis])
            if not origin.has_failed:
                other = yield from self._refitter.run(origin, axis, calls)
                return other if other.f < point.f else point
        return point
