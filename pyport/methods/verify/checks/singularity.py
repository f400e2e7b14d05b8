"""Does the value fall by as much for each decade that a variable shrinks or grows?

A likelihood does so when a standard deviation collapses on to a single reading. The
valley narrows as it falls, until a method takes it for a minimum. Such a variable is
held further on, and the others follow it. There is no minimum unless the value rises
again before the valley is as narrow as the rounding of x.
"""

import math

import numpy as np

from pyport.methods.common.algebra import EPS
from pyport.methods.common.quasi_random import uneven_shares
from pyport.methods.protocol import Mask, Outcome, Point, Steps, Vector, reasons
from pyport.methods.verify.checks.unbounded import FAR
from pyport.methods.verify.decisions import Accept, Decision, Reject, Retry
from pyport.methods.verify.knowledge import NOISE_MARGIN, Knowledge
from pyport.methods.verify.profile import lowest_with

_DECADES = 1e4  # a variable that has shrunk or grown by this factor is a suspect,
_MOVED = 10  # as is one that has gone so many first scales, which may be a logarithm
_FEW_DECADES = 100  # so much shrinkage will do, if the method has seen no minimum
_STRIDE = 30.0  # the factor between the places where a suspect is held
_MAX_NARROWINGS = 16  # of a valley's width, by a decade each
_VANISHED = 1e-12  # a value that has come so near to 0 is falling no further

_LEAST_RISE = 1e-7  # of the value, over one decade
_LOGARITHMIC = 2  # over a decade further back, it rises less than this many times more
_REAL = 0.1  # this share of that rise counts as a change of the value

_NUDGE = 30 * EPS  # a relative change of x that is hardly more than its rounding
_JOLT = 1e-4  # in so narrow a valley, it undoes this share of the whole decrease
_WIDER = 100  # a nudge this much longer raises f this much more there, but not in noise


def check(outcome: Outcome, known: Knowledge) -> Steps[Decision]:
    claim = known.best
    if type(claim.value) is np.ndarray or known.rank(claim)[0]:
        return None
    if 0 <= claim.f <= _VANISHED * abs(known.origin.f):
        return None
    way = _Way(known, _DECADES if outcome.evidence else _FEW_DECADES)
    for axis, decade in (yield from way.logarithmic_variables(outcome.noise)):
        chosen = way.moving_with(axis)
        if (yield from way.keeps_falling(axis, chosen, _REAL * decade)):
            known.runaways = chosen
            return Reject(reasons.SINGULARITY)
        if claim.f - known.best.f > _REAL * decade:
            return Retry(f"the value falls further as variable {axis} goes on")
        return Accept(f"the value rises again beyond variable {axis}")
    suspects = known.has_moved(_MOVED)
    jolt = _JOLT * abs(known.origin.f - claim.f)
    if suspects.any() and (yield from _is_too_narrow(known, claim, jolt)):
        known.runaways = suspects & known.is_still_growing()
        return Reject(reasons.TOO_NARROW)
    return None


def _widths(
    known: Knowledge, centre: Point, held: int, widths: Vector, change: float
) -> Steps[Vector]:
    """Shorten the other variables' steps until one way moves f by under `change`."""
    x, widths = centre.x, widths.copy()

    def is_level(step: Vector) -> Steps[bool]:
        return abs((yield from known.at(x + step)).f - centre.f) < change

    for axis in np.delete(np.arange(x.size), held).tolist():
        for _ in range(_MAX_NARROWINGS):
            step = widths * (np.arange(x.size) == axis)
            is_lost = widths[axis] <= _NUDGE * abs(x[axis])
            if is_lost or (yield from is_level(step)) or (yield from is_level(-step)):
                break
            widths[axis] /= 10
    return widths


def _is_too_narrow(known: Knowledge, point: Point, change: float) -> Steps[bool]:
    """Whether the rounding of x changes the value by so much."""

    def rise(nudge: float) -> Steps[float]:
        nudged = point.x * (1 + nudge * uneven_shares(point.x.size))
        return abs((yield from known.at(nudged)).f - point.f)

    jolt = yield from rise(_NUDGE)
    return change < jolt < math.inf and (yield from rise(_WIDER * _NUDGE)) > (
        _WIDER / 2 * jolt
    )


class _Way:
    """Each variable as a pole and an offset, which has changed by some factor.

    The pole is a bound or a wall that the variable has all but reached, or else 0.
    """

    def __init__(self, known: Knowledge, shrinkage: float) -> None:
        self._known, self._claim = known, known.best
        x, x0, box = known.best.x, known.origin.x, known.domain.box
        is_lower = x - box.lower <= box.upper - x
        ends = np.where(is_lower, box.lower, box.upper)
        is_near = abs(x - ends) < abs(x0 - ends) / _DECADES
        self._poles = np.where(is_near, ends, 0.0)
        # The true pole of a wall is a few roundings beyond it.
        gaps = _WIDER * _NUDGE * np.maximum(abs(x), known.scales.first)
        is_beside_wall = is_near & (abs(x - ends) < gaps) & self._are_walls(ends)
        inwards = np.where(is_lower, gaps, -gaps)
        self._offsets = np.where(is_beside_wall, inwards, x - self._poles)
        sizes, first = abs(self._offsets), abs(x0 - self._poles)
        self._has_shrunk = (sizes > 0) & (sizes < first / shrinkage)
        self._has_grown = sizes > _DECADES * np.maximum(first, known.scales.first)

    def logarithmic_variables(self, noise: float) -> Steps[list[tuple[int, float]]]:
        """Return a suspect in which f is a logarithm, and f's fall per decade."""
        known, claim = self._known, self._claim
        error = max(known.significant_decrease, NOISE_MARGIN * noise)
        least = max(_LEAST_RISE * abs(claim.f), error / _REAL)

        def rise(chosen: Mask, factor: float) -> Steps[float]:
            return (yield from known.at(self._moved(chosen, 1 / factor))).f - claim.f

        # Any number of variables may simply have their minimum at 0.
        shrunk = self._has_shrunk
        if shrunk.sum() > 1 and not (yield from rise(shrunk, 10)) > least:
            shrunk = ~np.ones_like(shrunk)
        for axis in np.flatnonzero(shrunk).tolist():
            chosen = np.arange(shrunk.size) == axis
            if (first := (yield from rise(chosen, 10))) > least:
                second = yield from rise(chosen, 100)
                decade, next_decade = (
                    second - first,
                    (yield from rise(chosen, 1e3)) - second,
                )
                if 0 < next_decade < _LOGARITHMIC * decade:
                    return [(axis, decade)]
        # One that grows takes others with it, so the search's own points must serve.
        for axis in np.flatnonzero(self._has_grown).tolist():
            decade, earlier = (self._fall_per_decade(axis, by) for by in (10, 1e3))
            if decade > max(least, earlier / _LOGARITHMIC):
                return [(axis, decade)]
        return []

    def moving_with(self, axis: int) -> Mask:
        """Return this variable, and any that have grown with it in its last decade."""
        chosen = np.arange(self._claim.x.size) == axis
        if self._has_grown[axis]:
            earlier = self._before(axis, 10)[0]
            chosen |= self._has_grown & (abs(self._claim.x) > 2 * abs(earlier))
        return chosen

    def keeps_falling(self, axis: int, chosen: Mask, change: float) -> Steps[bool]:
        """Follow the valley as far as the arithmetic allows, or by a factor of 1e13."""
        known, point, factor = self._known, self._claim, 1.0
        decade, scales = change / _REAL, known.scales.current
        widths = yield from _widths(known, point, axis, scales, decade)
        # From the side of a narrow valley, a stride would leave it.
        if (widths < scales / _STRIDE).any():
            point = yield from lowest_with(known, point.x, axis, widths)
        while (factor := factor * _STRIDE) < FAR:
            if self._is_at_wall(point, axis) or (widths <= _NUDGE * abs(point.x)).any():
                return True
            x = np.where(chosen, self._moved(chosen, factor), point.x)
            start = yield from known.at(x)
            widths = yield from _widths(known, start, axis, widths, decade)
            before, point = point, (yield from lowest_with(known, x, axis, widths))
            least = before.f - change * (not self._is_at_wall(point, axis))
            if not known.rank(point) < (0.0, least):
                return False
        return True

    def _moved(self, chosen: Mask, factor: float) -> Vector:
        """Return the claim with these variables further on, or back if factor < 1."""
        factors = np.where(self._has_grown, factor, 1 / factor)
        return np.where(chosen, self._poles + self._offsets * factors, self._claim.x)

    def _before(self, axis: int, factor: float) -> tuple[Vector, float]:
        """Return the latest x and f at which a variable was so many times smaller."""
        size, known = abs(self._claim.x[axis]) / factor, self._known
        earlier = (each for each in reversed(known.trail) if abs(each[0][axis]) < size)
        return next(earlier, known.origin[:2])

    def _fall_per_decade(self, axis: int, factor: float) -> float:
        x, f = self._before(axis, factor)
        size = max(abs(x[axis]), self._known.scales.first[axis])
        return (f - self._claim.f) / math.log10(abs(self._claim.x[axis]) / size)

    def _are_walls(self, ends: Vector) -> Mask:
        """Which of these limits are where the function fails, and not the user's."""
        return ~self._known.task.box.touches(ends)

    def _is_at_wall(self, point: Point, axis: int) -> bool:
        box, gap = self._known.domain.box, _NUDGE * self._known.scales.first
        ends = box.clip(point.x - np.sign(self._offsets) * gap)
        return bool((box.touches(ends) & self._are_walls(ends))[axis])
