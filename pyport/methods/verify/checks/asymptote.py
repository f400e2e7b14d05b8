"""Does the value rise again beyond the point, on the way that the search has come?

It does not in a logistic regression whose classes are separated: the coefficients grow
together, and the value levels off. The sign is a last stretch of the way that was long
and gained next to nothing. The variable that has grown most is then held at other
places on its way, and the others follow it. `runaway.py` does this for residuals.
"""

import math

import numpy as np

from pyport.methods.protocol import Mask, Outcome, Point, Steps, Vector, reasons
from pyport.methods.verify.checks.smoothness import noise_on
from pyport.methods.verify.decisions import Accept, Decision, Reject, Retry
from pyport.methods.verify.knowledge import ROUNDING, Knowledge
from pyport.methods.verify.line import Line
from pyport.methods.verify.profile import lowest_with

_GROWN = 2  # first scales: a variable that has gone so far outwards is a suspect
_FAR_OUT = 100  # one that has gone so far needs no sign, if the method has no proof
_CANCELLING = 1e4  # and one that has gone so far may itself be the cause of any noise;
_CANCELLED = 1e10  # this far, no digits may be left to show even that
_STRETCH = 0.1  # a share of the way that counts as long
_FURTHER = 2, 10, 1e2, 1e4  # multiples of the way, for as long as the value falls
_NEARER = 1.3, 1.03  # and where the function fails out there
_REACH = 0.3  # the others may leave the straight way by this share of their part in it

# Shares of the whole decrease along the way.
_LITTLE = 1e-6  # a long stretch that has gained less is the sign
_LEVEL = 1e-10  # a smaller difference may be the error of a search
_TAIL = 1e-7, 1e-4  # a point between these is in a tail, or just before an edge
_HALVINGS = 8  # to find such a point


def check(outcome: Outcome, known: Knowledge) -> Steps[Decision]:
    claim = known.best
    if type(claim.value) is np.ndarray or not outcome.status.is_success:
        return None
    growth = (abs(claim.x) - abs(known.origin.x)) / known.scales.first
    growth[known.domain.box.touches(claim.x)] = 0
    if (yield from _may_be_cancelling(known, growth)):
        return (yield from _check_in_noise(known, int(growth.argmax())))
    if outcome.evidence or growth.max() < _FAR_OUT:
        growth *= yield from _suspects(known, growth > _GROWN)
    if not growth.max() > 0:
        return None

    axis = int(growth.argmax())
    level = yield from _error_of_profile(known, axis)
    way, outer = _Way(known, axis, claim, known.has_moved(0)), claim
    for share in _FURTHER:
        before, outer = outer, (yield from way.lowest_at(share, outer.f + level))
        # A failure is no rise: a probability may just have been rounded to 1.
        for nearer in _NEARER:
            if outer.has_failed:
                outer = yield from way.lowest_at(nearer, before.f + level)
        outer = before if outer.has_failed else outer
        rise = way.height(outer) - way.height(before)
        if rise > level or known.domain.box.touches(outer.x)[axis]:
            return _has_risen(known, claim, axis)
        if rise > -level:
            break
    runaways = _gone_on(known, claim, outer, axis) & known.has_moved(1)
    if not (yield from _has_tail(_Way(known, axis, claim, runaways), known)):
        return Accept("the value is level further on, and has reached its least")
    known.runaways = runaways
    return Reject(reasons.ASYMPTOTE)


def _may_be_cancelling(known: Knowledge, growth: Vector) -> Steps[bool]:
    """Without noise, it must fit worse nearer in, or it has only drifted on a floor."""
    if known.noise or growth.max() < _CANCELLED:
        return bool(known.noise and growth.max() > _CANCELLING)
    x, f, _ = known.best
    nearer = x * np.where(growth == growth.max(), _CANCELLING / growth.max(), 1.0)
    return (yield from known.at(nearer)).f - f > known.significant_decrease


def _check_in_noise(known: Knowledge, axis: int) -> Steps[Decision]:
    """Terms that cancel lose their digits as they grow, and lucky draws lead on.

    That noise hides any tail, and grows on the way, so one step is judged, loosely.
    """
    claim, share = known.best, _FURTHER[0]
    line = Line(known, claim, np.maximum(known.scales.current, abs(claim.x)))
    known.noise = (yield from noise_on(line, known)) or known.noise
    highest = claim.f + (1 + share) * known.significant_decrease
    way = _Way(known, axis, claim, known.has_moved(0))
    outer = yield from way.lowest_at(share, highest)
    if way.height(outer) > highest or known.domain.box.touches(outer.x)[axis]:
        return _has_risen(known, claim, axis)
    known.runaways = _gone_on(known, claim, outer, axis) & known.has_moved(_CANCELLING)
    return Reject(reasons.ASYMPTOTE)


def _has_risen(known: Knowledge, claim: Point, axis: int) -> Decision:
    if known.has_improved_on(claim):
        return Retry("there is a lower point further on")
    return Accept(f"variable {axis} meets a rise or a bound further on")


def _gone_on(known: Knowledge, claim: Point, outer: Point, axis: int) -> Mask:
    """Return the variables that have gone on outwards together with this one."""
    shares = (abs(outer.x) - abs(claim.x)) / abs(claim.x - known.origin.x)
    is_held = np.arange(shares.size) == axis
    return is_held | (shares > _STRETCH * max(shares[axis], _STRETCH))


def _error_of_profile(known: Knowledge, axis: int) -> Steps[float]:
    """Return it as a share of the value, or of its rise up the side of the valley."""
    x, f, _ = known.best
    aside = x + known.scales.first * (np.arange(x.size) == axis)
    side = min(abs((yield from known.at(aside)).f - f), abs(known.origin.f - f))
    return max(known.significant_decrease, _LEVEL * max(abs(f), side))


def _suspects(known: Knowledge, has_grown: Mask) -> Steps[Mask]:
    """Return those of the variables that have lately grown for next to nothing."""
    if not has_grown.any():
        return has_grown
    (x, f, _), origin = known.best, known.origin
    way = x - origin.x
    # A start far uphill would make every valley look level, so the value counts too.
    whole = abs(origin.f - f)
    little = _LITTLE * min(whole, max(abs(f), ROUNDING * whole))
    little = max(little, known.significant_decrease)
    for earlier, value in known.trail:
        is_suspect = has_grown & (abs(x) - abs(earlier) > _STRETCH * abs(way))
        if abs(value - f) <= little and is_suspect.any():
            return is_suspect
    # A line search may have crossed the whole tail in one step.
    return has_grown & (abs((yield from known.at(x + way)).f - f) <= little)


class _Way:
    """The profile along one variable, from its start (0) to the claim (1) and on."""

    def __init__(self, known: Knowledge, axis: int, claim: Point, along: Mask) -> None:
        """`along` marks the variables that are taken to travel with this one."""
        self._known, self._axis = known, axis
        self._way = (claim.x - known.origin.x) * along
        self._points: dict[float, Vector] = {0.0: claim.x - self._way, 1.0: claim.x}
        self.length = abs(self._way[axis]) / known.scales.first[axis]  # in scales

    def lowest_at(self, share: float, low_enough: float) -> Steps[Point]:
        """Search from the line through the two nearest points of the profile."""
        known, points, scales = self._known, self._points, self._known.scales.first
        a, b = sorted(points, key=lambda other: abs(other - share))[:2]
        x = points[a] + (share - a) * (points[a] - points[b]) / (a - b)
        # On the way back, the others must not make up for it by running away instead.
        is_held_back = (self._way != 0) & (share < 1)
        reach = np.where(is_held_back, _REACH * share * abs(self._way) + scales, np.inf)
        point = yield from lowest_with(known, x, self._axis, scales, reach, low_enough)
        if not point.has_failed:
            points[share] = point.x
        return point

    def height(self, point: Point) -> float:
        violation, f = self._known.rank(point)
        return math.inf if violation else f


def _has_tail(way: _Way, known: Knowledge) -> Steps[bool]:
    """Whether the profile approaches its limit without reaching it at an edge.

    Bisection finds where little of the decrease is left. A stretch further on, some is
    still left in a tail, but none beyond an edge or in a level valley.
    """
    limit, error = known.best.f, known.significant_decrease

    def left_at(share: float, low_enough: float) -> Steps[float]:
        return way.height((yield from way.lowest_at(share, limit + low_enough))) - limit

    least = max(_LEVEL * abs(limit), error / _TAIL[1])
    if not least < (whole := (yield from left_at(0.0, least))) < math.inf:
        return False
    level = max(_LEVEL * whole, error)
    low, high = max(_TAIL[0] * whole, 10 * level), max(_TAIL[1] * whole, 100 * level)
    inner, outer = 0.0, math.asinh(way.length)  # which suits ways of many decades too
    for _ in range(_HALVINGS):
        middle = (inner + outer) / 2
        share = math.sinh(middle) / way.length
        if low < (left := (yield from left_at(share, low))) < high:
            return level < (yield from left_at(share * (1 + _STRETCH), level)) < left
        inner, outer = (inner, middle) if left < high else (middle, outer)
    return False
