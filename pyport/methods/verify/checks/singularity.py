"""Does the value fall by as much for each decade that a variable shrinks or grows?

A likelihood does so when a standard deviation collapses on to a single reading. The
valley narrows as it falls, until a method takes it for a minimum. The sign is a value
that rises like a logarithm on the way back. The variable is then held further on, and
the others follow it, until the value rises or the valley is as narrow as their rounding.
"""

from typing import NamedTuple

import numpy as np

from pyport.methods.common.algebra import EPS
from pyport.methods.common.quasi_random import uneven_shares
from pyport.methods.protocol import Outcome, Point, Steps, Vector, reasons
from pyport.methods.verify.checks.unbounded import FAR
from pyport.methods.verify.decisions import Accept, Decision, Reject, Retry
from pyport.methods.verify.knowledge import Knowledge
from pyport.methods.verify.profile import lowest_with

_DECADES = 1e4  # a variable that has shrunk or grown by this factor is a suspect
_LEAST_RISE = 1e-7  # of the value, over one decade
_LOGARITHMIC = 3  # the rise over two decades is less than this many times that over one
_STRIDE = 30.0  # the factor between the places where the variable is held
_NUDGE = 30 * EPS  # a relative change of x that is hardly more than its rounding
_SHARE = 0.1  # of the rise over one decade, which counts as a real change


class _Approach(NamedTuple):
    """How the variables have gone: x = pole + offset, whose size has changed by a factor."""

    poles: Vector
    offsets: Vector
    factors: Vector

    def moved(self, x: Vector, chosen: Vector, on: float) -> Vector:
        """Return x with the chosen variables further on by a factor, or back if below 1."""
        factors = np.where(self.factors > 1, on, 1 / on)
        return np.where(chosen, self.poles + self.offsets * factors, x)


def check(outcome: Outcome, known: Knowledge) -> Steps[Decision]:
    claim = known.best
    has_vanished = 0 <= claim.f <= 1e-12 * abs(known.origin.f)
    if type(claim.value) is np.ndarray or known.rank(claim)[0] or has_vanished:
        return None
    approach = _approach(known)
    has_shrunk = (approach.factors > 0) & (approach.factors < 1 / _DECADES)
    least = max(_LEAST_RISE * abs(claim.f), known.significant_decrease)

    def rise(chosen: Vector, back: float) -> Steps[float]:
        return (
            yield from known.at(approach.moved(claim.x, chosen, 1 / back))
        ).f - claim.f

    # Any number of variables may simply have their minimum at 0.
    if has_shrunk.sum() > 1 and not (yield from rise(has_shrunk, 10)) > least:
        has_shrunk[:] = False
    for axis in np.flatnonzero(has_shrunk | (approach.factors > _DECADES)).tolist():
        chosen = np.arange(claim.x.size) == axis
        decade = yield from rise(chosen, 10)
        if (
            decade > least
            and decade < (yield from rise(chosen, 100)) < _LOGARITHMIC * decade
        ):
            if (
                yield from _keeps_falling(known, claim, approach, axis, _SHARE * decade)
            ):
                known.runaways = chosen
                return Reject(reasons.SINGULARITY)
            if known.has_improved_on(claim):
                return Retry(f"the value falls further as variable {axis} goes on")
            return Accept(f"the value rises again beyond variable {axis}")
    return None


def _approach(known: Knowledge) -> _Approach:
    """The pole is the nearest bound or wall if that is nearer than 0, and else 0."""
    x, box, given = known.best.x, known.domain.box, known.task.box
    is_lower = x - box.lower <= box.upper - x
    ends = np.where(is_lower, box.lower, box.upper)
    is_wall = ends != np.where(is_lower, given.lower, given.upper)
    is_near = abs(x - ends) < abs(known.origin.x - ends) / _DECADES
    poles = np.where(is_near, ends, 0.0)
    # Where the function fails, its true pole is a few roundings beyond the wall.
    sizes = np.maximum(abs(x), known.scales.first)
    least = np.where(is_near & is_wall, 1e2 * _NUDGE * sizes, 0.0)
    offsets = np.where(
        abs(x - poles) < least, np.where(is_lower, least, -least), x - poles
    )
    first = np.where(
        known.origin.x == poles, known.scales.first, abs(known.origin.x - poles)
    )
    factors = abs(offsets) / np.where(
        abs(offsets) > first, np.maximum(first, known.scales.first), first
    )
    return _Approach(poles, offsets, factors)


def _keeps_falling(
    known: Knowledge, claim: Point, approach: _Approach, axis: int, real: float
) -> Steps[bool]:
    """Follow the valley for as long as the arithmetic allows, or by a factor of 1e13."""
    chosen, point, on = np.arange(claim.x.size) == axis, claim, 1.0
    box, factor = known.domain.box, approach.factors[axis]
    while (on := on * _STRIDE) < FAR:
        x = approach.moved(point.x, chosen, on)
        is_at_wall = (
            box.touches(point.x)[axis] and not known.task.box.touches(point.x)[axis]
        )
        nudged = point.x * (1 + _NUDGE * uneven_shares(x.size))
        if is_at_wall or abs((yield from known.at(nudged)).f - point.f) > real:
            return True
        narrowing = min(factor, 1 / factor) / on
        scales = np.maximum(narrowing * known.scales.current, _NUDGE * abs(x))
        further = yield from lowest_with(known, x, axis, scales)
        if not known.rank(further) < (0.0, point.f - real):
            return False
        point = further
    return True
