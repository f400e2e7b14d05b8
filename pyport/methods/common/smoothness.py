"""Telling a smooth minimum from a kink and from noise, as the region shrinks.

The test follows the linear error, which is how far the function departs from its
tangent plane at a distance ρ from the centre. It falls like ρ² if the function is
smooth, like ρ at a kink, and not at all in noise. Noise is then confirmed on a few
close points (Moré and Wild, SIAM J. Sci. Comput. 33, 2011).
"""

import math
from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

from pyport.methods.common.compose import together
from pyport.methods.common.noise import noise_along
from pyport.methods.protocol import Smoothness, Steps

# Noise is suspected if, while ρ falls by the factor SPAN, the linear error falls more
# slowly than ρ^ORDER. A kink is suspected likewise.
_NOISE_SPAN, _NOISE_ORDER = 3.0, 0.6
_KINK_SPAN, KINK_ORDER = 100.0, 1.5
_ROUGH_FRACTION = 0.7  # the model must also be rough at this fraction of the levels

# Thresholds on the linear error divided by the noise.
_LOST_IN_NOISE = 10.0  # below this, the two cannot be told apart
_ABOVE_NOISE = 1e3  # above this, the rate at which the error falls can be trusted

# Noise is measured over this fraction of the radius. On so short an interval, any
# departure from a parabola is noise.
_NOISE_INTERVAL = 5e-3
# Noise below this fraction of the linear error over a whole scale is only rounding.
_ROUNDING = 1e-14
# The search is blocked if the latest levels, up to so many, have all ended with a
# failed trial, and ρ has fallen below this.
_BLOCKED_LEVELS, _BLOCKED_RHO = 6, 1e-4
WIDE, NARROW = 1e-3, 1e-5  # the steps of two second differences, in units of the scales


class Level(NamedTuple):
    """What was seen at one resolution ρ, just before ρ was reduced."""

    rho: float
    linear_error: float  # the error of the linear model at that distance
    predicted: float  # the decrease that the model still predicts
    rounding: float  # the least error that the values can have
    is_curved: bool  # the model had its minimum inside, curved in every free direction
    is_rough: bool  # the model's fit needed a large nugget
    has_failed: bool  # whether the last step met a value that is not finite
    is_within_tol: bool  # the region holds the model's minimum, and is within tolerance


def noise_beside(along: Callable[[float], Steps[float]], width: int) -> Steps[float]:
    """Return the noise in `along(t)` near t = 1, which is clear of a kink at 0."""
    return noise_along(lambda t: along(1 - _NOISE_INTERVAL * t), width)


def is_rounding(noise: float, rounding: float, linear_error: float) -> bool:
    """Whether rounding explains the noise. `linear_error` is over a whole scale."""
    return noise <= max(_LOST_IN_NOISE * rounding, _ROUNDING * linear_error)


def smoothness_of_line(
    second_difference: Callable[[float], Steps[float]],
    aside: Callable[[float], Steps[float]],
    rounding: float,
    width: int,
) -> Steps[Smoothness]:
    """Classify a point by |f(t) + f(−t) − 2f(0)| at t = WIDE and t = NARROW.

    If that second difference does not fall like t², the noise is measured on the values
    of `aside`, to tell a kink from noise.
    """
    wide, narrow = yield from together(map(second_difference, (WIDE, NARROW)), width)
    if not wide + narrow < math.inf:
        return Smoothness.BLOCKED
    if narrow <= max((NARROW / WIDE) ** KINK_ORDER * wide, rounding):
        return Smoothness.SMOOTH
    noise = yield from noise_beside(lambda t: aside(t * WIDE), width)
    return Smoothness.KINKED if narrow > 100 * noise else Smoothness.NOISY


class SmoothnessTest:
    """Classifies the function by how its linear error falls from level to level."""

    def __init__(self, measure_noise: Callable[[], Steps[float]], noise: float) -> None:
        self.noise = self._known_noise = noise
        self._measure_noise = measure_noise
        self._levels: list[Level] = []
        self._probed_at = math.inf

    def judge(self, level: Level) -> Steps[Smoothness | None]:
        """Return the smoothness once a smaller radius is useless or unwanted."""
        levels = self._levels
        levels.append(level)
        self.noise = level.rounding
        recent = levels[-_BLOCKED_LEVELS:]
        if level.rho < _BLOCKED_RHO and all(each.has_failed for each in recent):
            return Smoothness.BLOCKED
        if level.linear_error + level.predicted < self._known_noise:
            self.noise = self._known_noise
            return Smoothness.NOISY
        if level.linear_error + level.predicted <= _LOST_IN_NOISE * self.noise:
            return self._classify()
        is_kinked = self._is_suspiciously_slow(_KINK_SPAN, KINK_ORDER)
        is_suspect = is_kinked or self._is_suspiciously_slow(_NOISE_SPAN, _NOISE_ORDER)
        may_probe = level.is_within_tol or level.rho * _NOISE_SPAN <= self._probed_at
        if is_suspect and may_probe:
            self._probed_at = level.rho
            measured = yield from self._measure_noise()
            self.noise = max(self.noise, measured)
            threshold = _ABOVE_NOISE if level.is_within_tol else _LOST_IN_NOISE
            if level.linear_error <= threshold * self.noise:
                over_scale = min(each.linear_error / each.rho**2 for each in levels)
                is_only_rounding = is_rounding(self.noise, level.rounding, over_scale)
                return self._classify() if is_only_rounding else Smoothness.NOISY
            if is_kinked and level.linear_error > _ABOVE_NOISE * self.noise:
                return Smoothness.KINKED
        return self._classify() if level.is_within_tol else None

    def _is_suspiciously_slow(self, span: float, order: float) -> bool:
        """Whether the linear error has fallen more slowly than ρ^order over the span.

        Until the region is within the tolerance, the model must be rough as well.
        """
        levels = self._levels
        is_doubted = levels[-1].is_within_tol or _is_rough(levels, span)
        return is_doubted and _falls_slowly(levels, span, order)

    def looks_smooth(self) -> bool:
        """Whether the linear error has fallen about like ρ² at the last two levels."""
        last = self._levels[-3:]
        return len(last) == 3 and all(
            after.linear_error
            <= before.linear_error * (after.rho / before.rho) ** KINK_ORDER
            for before, after in pairwise(last)
        )

    def _classify(self) -> Smoothness:
        """Classify by the last levels whose linear error was well above the noise."""
        if self._levels[-1].has_failed:
            return Smoothness.BLOCKED
        threshold = _ABOVE_NOISE * self.noise
        clear = [each for each in self._levels if each.linear_error > threshold]
        # A loose tolerance leaves only a short span, over which the fit must agree.
        span = _NOISE_SPAN if clear and _is_rough(clear, _NOISE_SPAN) else _KINK_SPAN
        if clear and _falls_slowly(clear, span):
            # At a kink the error does not grow as ρ falls. If it has grown, the fit has
            # broken down.
            earlier = [each for each in self._levels if each.rho >= clear[-1].rho]
            least = min(each.linear_error for each in earlier)
            has_grown = clear[-1].linear_error > _LOST_IN_NOISE * least
            return Smoothness.FLAT if has_grown else Smoothness.KINKED
        is_curved = any(each.is_curved for each in (clear or self._levels)[-2:])
        return Smoothness.SMOOTH if is_curved else Smoothness.FLAT


def _falls_slowly(levels: list[Level], span: float, order: float = KINK_ORDER) -> bool:
    """Whether the linear error has fallen more slowly than ρ^order.

    The last level is compared with the two latest whose ρ was at least `span` times as
    large.
    """
    last = levels[-1]
    wider = [each for each in levels if each.rho >= span * last.rho][-2:]
    return bool(wider) and all(
        each.linear_error < last.linear_error * (each.rho / last.rho) ** order
        for each in wider
    )


def _is_rough(levels: list[Level], span: float) -> bool:
    """Whether the model was rough at most levels within a factor `span` of the last."""
    recent = [each for each in levels if each.rho < span * levels[-1].rho]
    return sum(each.is_rough for each in recent) > _ROUGH_FRACTION * len(recent)
