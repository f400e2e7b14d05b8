"""Does the value rise again beyond the point, on the way that the search has come?

It does not in a logistic regression whose classes are separated: the coefficients grow
together, and the value levels off. The sign is a last stretch of the way that was long
and gained next to nothing. The variable that has grown most is then held at other
places on its way, and the others follow it.
"""

import math

import numpy as np

from pyport.methods.protocol import Outcome, Point, Steps, reasons
from pyport.methods.verify.decisions import Accept, Decision, Reject, Retry
from pyport.methods.verify.knowledge import Knowledge
from pyport.methods.verify.profile import lowest_with

_GROWN = 2  # first scales: a variable that has gone so far outwards is a suspect
_STRETCH = 0.1  # a share of the way that counts as long
_FURTHER = 2, 10, 1e2, 1e4  # multiples of the way, for as long as the value falls

# Shares of the whole decrease along the way.
_LEVEL = 1e-10  # a smaller difference may be the error of a search
_TAIL = 1e-7, 1e-4  # a point between these is in the tail, or just before an edge
_HALVINGS = 8  # to find such a point


def check(outcome: Outcome, known: Knowledge) -> Steps[Decision]:
    claim = known.best
    is_scalar = type(claim.value) is not np.ndarray  # `runaway.py` is for residuals
    if not (is_scalar and outcome.status.is_success) or known.noise:
        return None
    if (axis := (yield from _suspect(known))) is None:
        return None
    way = _Way(known, axis)
    level = max(known.significant_decrease, _LEVEL * abs(known.origin.f - claim.f))
    outer = claim
    for factor in _FURTHER:
        if not way.is_open(factor):
            return (
                Retry("the way leads down to a bound")
                if known.has_improved_on(claim)
                else None
            )
        before, outer = outer, (yield from way.lowest_at(factor))
        if way.height(outer) > way.height(before) + level:
            if known.has_improved_on(claim):
                return Retry("there is a lower point further on")
            return Accept(f"the value rises again beyond variable {axis}")
        if way.height(outer) > way.height(before) - level:
            break
    if not (yield from _has_tail(way, way.height(known.best))):
        return Accept("the value is level further on, and has reached its least")
    known.runaways = abs(outer.x) > abs(claim.x) + _STRETCH * abs(
        claim.x - known.origin.x
    )
    known.runaways &= known.has_moved(1)
    return Reject(reasons.ASYMPTOTE)


def _suspect(known: Knowledge) -> Steps[int | None]:
    """Return a variable that has lately grown for next to nothing, if there is one."""
    (x, f, _), origin = known.best, known.origin
    growth = (abs(x) - abs(origin.x)) / known.scales.first
    if not (is_grown := (growth > _GROWN) & ~known.domain.box.touches(x)).any():
        return None
    way, little = x - origin.x, _TAIL[0] * 10 * abs(origin.f - f)
    for earlier, value in known.trail:
        is_suspect = is_grown & (abs(x) - abs(earlier) > _STRETCH * abs(way))
        if abs(value - f) <= little and is_suspect.any():
            return int(np.argmax(growth * is_suspect))
    # A line search may have crossed the whole tail in one step.
    if abs((yield from known.at(x + way)).f - f) <= little:
        return int(np.argmax(growth * is_grown))
    return None


class _Way:
    """The profile along one variable, from its start (0) to the claim (1) and on."""

    def __init__(self, known: Knowledge, axis: int) -> None:
        self._known, self._axis = known, axis
        self._start, self._way = known.origin.x, known.best.x - known.origin.x
        self.length = abs(self._way[axis]) / known.scales.first[axis]
        self._points = {1.0: known.best.x}

    def is_open(self, share: float) -> bool:
        box, axis = self._known.domain.box, self._axis
        value = self._start[axis] + share * self._way[axis]
        return bool(box.lower[axis] < value < box.upper[axis])

    def lowest_at(self, share: float) -> Steps[Point]:
        """Search from the line through the two nearest points of the profile."""
        known, points = self._known, self._points
        a, *others = sorted(points, key=lambda other: abs(other - share))
        slope = (
            (points[a] - points[others[0]]) / (a - others[0]) if others else self._way
        )
        x = points[a] + (share - a) * slope
        point = yield from lowest_with(known, x, self._axis, known.scales.first)
        points[share] = point.x
        return point

    def height(self, point: Point) -> float:
        violation, f = self._known.rank(point)
        return math.inf if violation else f


def _has_tail(way: _Way, limit: float) -> Steps[bool]:
    """Whether the profile approaches its limit without reaching it at an edge.

    Bisection finds where little of the decrease is left. A stretch further on, some is
    still left in a tail, but none beyond an edge or in a level valley.
    """
    whole = way.height((yield from way.lowest_at(0.0))) - limit
    if not _LEVEL * abs(limit) < whole < math.inf:
        return False
    inner, outer = 0.0, math.asinh(way.length)  # which suits ways of many decades too
    for _ in range(_HALVINGS):
        middle = (inner + outer) / 2
        share = math.sinh(middle) / way.length
        left = (way.height((yield from way.lowest_at(share))) - limit) / whole
        if _TAIL[0] < left < _TAIL[1]:
            further = yield from way.lowest_at(share * (1 + _STRETCH))
            return _LEVEL < (way.height(further) - limit) / whole < left
        inner, outer = (inner, middle) if left < _TAIL[1] else (middle, outer)
    return False
