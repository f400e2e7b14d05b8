"""Telling a smooth minimum from a kink and from noise, as the region shrinks.

Near the centre a function departs from its tangent plane by some amount, the bend. With
the radius ρ the bend falls like ρ² if the function is smooth, like ρ at a kink, and not
at all in noise. Noise is then confirmed on a few close points (Moré and Wild,
SIAM J. Sci. Comput. 33, 2011).
"""

import math
from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

from pyport.methods.common.compose import together
from pyport.methods.common.noise import noise_along
from pyport.methods.protocol import Smoothness, Steps

_NOISE_SPAN, _NOISE_ORDER = 3.0, 0.6  # a fall of ρ, and the order that suggests noise
_KINK_SPAN, KINK_ORDER = 100.0, 1.5  # the same for a kink
_MOSTLY = 0.7  # the share of the levels at which the fit must have been rough
_RESOLVED = 10.0  # a bend within this many times the noise is lost in it
_CLEAR = 1e3  # the shape of a bend shows when it is this far above the noise
_QUIET = 1e7  # and differences can follow a kink when it is this far above
_STRETCH = 5e-3  # of the radius: so short a stretch is a parabola, but for noise
_ROUNDING = 1e-14  # of the bend over the whole scale: less noise is only rounding
_BLOCKED_LEVELS, _BLOCKED_RHO = 6, 1e-4  # each ended by a failed trial, so far down
WIDE, NARROW = 1e-3, 1e-5  # two radii on one line, in units of the scales


class Level(NamedTuple):
    """What was seen at a resolution ρ before it was given up."""

    rho: float
    bend: float  # the error of the linear model at that distance
    predicted: float  # the gain that the model still predicts
    rounding: float  # the least error that the values can have
    is_curved: bool  # the model had its minimum inside, curved in every free direction
    is_rough: bool  # by the model's own fit
    has_failed: bool  # whether the last step met a value that is not finite
    is_fine: bool  # the region, with the model's minimum inside, is within tolerance


def noise_beside(along: Callable[[float], Steps[float]], width: int) -> Steps[float]:
    """Return the noise in `along(t)` near t = 1, which is clear of a kink at 0."""
    return noise_along(lambda t: along(1 - _STRETCH * t), width)


def is_rounding(noise: float, rounding: float, bend: float) -> bool:
    """Whether that explains the noise, given the bend over the whole scale."""
    return noise <= max(_RESOLVED * rounding, _ROUNDING * bend)


def smoothness_of_line(
    bend: Callable[[float], Steps[float]],
    aside: Callable[[float], Steps[float]],
    rounding: float,
    width: int,
) -> Steps[Smoothness]:
    """Judge by the bend f(t) + f(−t) − 2f(0) at two radii, then by values `aside`."""
    wide, narrow = yield from together(map(bend, (WIDE, NARROW)), width)
    if not wide + narrow < math.inf:
        return Smoothness.BLOCKED
    if narrow <= max((NARROW / WIDE) ** KINK_ORDER * wide, rounding):
        return Smoothness.CURVED
    noise = yield from noise_beside(lambda t: aside(t * WIDE), width)
    return Smoothness.KINKED if narrow > 100 * noise else Smoothness.NOISY


class BendHistory:
    """Follows the bend from level to level."""

    def __init__(self, measure_noise: Callable[[], Steps[float]], noise: float) -> None:
        self.noise = self._known = noise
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
        if level.bend + level.predicted < self._known:
            self.noise = self._known
            return Smoothness.NOISY
        if level.bend + level.predicted <= _RESOLVED * self.noise:
            return self._shape()
        is_kinked = self._suggests(_KINK_SPAN, KINK_ORDER)
        is_suspect = is_kinked or self._suggests(_NOISE_SPAN, _NOISE_ORDER)
        may_probe = level.is_fine or level.rho * _NOISE_SPAN <= self._probed_at
        if is_suspect and may_probe:
            self._probed_at = level.rho
            self.noise = max(self.noise, (yield from self._measure_noise()))
            if level.bend <= (_CLEAR if level.is_fine else _RESOLVED) * self.noise:
                whole = min(each.bend / each.rho**2 for each in levels)
                is_quiet = is_rounding(self.noise, level.rounding, whole)
                return self._shape() if is_quiet else Smoothness.NOISY
            if is_kinked and level.bend > _QUIET * self.noise:
                return Smoothness.KINKED
        return self._shape() if level.is_fine else None

    def _suggests(self, span: float, order: float) -> bool:
        """Whether the bend lags. Before the last level, the fit must be rough too."""
        levels = self._levels
        is_doubted = levels[-1].is_fine or _is_rough(levels, span)
        return is_doubted and _lags(levels, span, order)

    def looks_smooth(self) -> bool:
        """Whether the bend has just fallen like ρ², twice running."""
        last = self._levels[-3:]
        return len(last) == 3 and all(
            after.bend <= before.bend * (after.rho / before.rho) ** KINK_ORDER
            for before, after in pairwise(last)
        )

    def _shape(self) -> Smoothness:
        """Judge by the last levels whose bend stood clear of the noise."""
        if self._levels[-1].has_failed:
            return Smoothness.BLOCKED
        clear = [each for each in self._levels if each.bend > _CLEAR * self.noise]
        # A loose tolerance leaves only a short span, over which the fit must agree.
        span = _NOISE_SPAN if clear and _is_rough(clear, _NOISE_SPAN) else _KINK_SPAN
        if clear and _lags(clear, span):
            # A kink's bend does not grow as ρ falls; that of a failing fit does.
            least = min(each.bend for each in self._levels if each.rho >= clear[-1].rho)
            has_grown = clear[-1].bend > _RESOLVED * least
            return Smoothness.FLAT if has_grown else Smoothness.KINKED
        is_curved = any(each.is_curved for each in (clear or self._levels)[-2:])
        return Smoothness.CURVED if is_curved else Smoothness.FLAT


def _lags(levels: list[Level], span: float, order: float = KINK_ORDER) -> bool:
    """Whether the bend fell slower than ρ^order, from two levels `span` times wider."""
    last = levels[-1]
    wider = [each for each in levels if each.rho >= span * last.rho][-2:]
    return bool(wider) and all(
        each.bend < last.bend * (each.rho / last.rho) ** order for each in wider
    )


def _is_rough(levels: list[Level], span: float) -> bool:
    """Whether the fit was rough at most levels within the span."""
    recent = [each for each in levels if each.rho < span * levels[-1].rho]
    return sum(each.is_rough for each in recent) > _MOSTLY * len(recent)
