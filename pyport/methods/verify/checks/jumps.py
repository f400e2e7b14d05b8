"""Does a function jump near the best point?

It does where a model returns a huge constant for a failure, or a constraint says only
yes or no. Values on the upper level then count as failures, which makes the jump a
wall.
"""

import math
from typing import Any

import numpy as np

from pyport.methods.protocol import Outcome, Point, Steps
from pyport.methods.verify.decisions import Decision, Retry
from pyport.methods.verify.domain import badness
from pyport.methods.verify.knowledge import Knowledge

_LEAST_JUMP = 0.1  # as a share of the value at the best point,
_LEAST_OF_USUAL = 1e-4  # and of the function's usual size, below which it is rounding
_BETWEEN = 0.1, 0.6  # no value beside a jump rises by such a share of its height
_LEVEL = 1e-3  # a point that rises by less than this share is on the lower level
_COMPARABLE = 1e-2  # one of those must be at least this share as far as the jump is
_HALVINGS = 50  # down to the last bit, or a narrow well would pass for a jump


def check(outcome: Outcome, known: Knowledge) -> Steps[Decision]:
    if not known.has_steps and (yield from find_jump(known)):
        return Retry("the function jumps, and its upper level now counts as failure")
    return None


def find_jump(known: Knowledge) -> Steps[bool]:
    """Return whether there is a jump, and if so, lower that function's ceiling.

    The latest values must lie on two levels, and bisection must find none between.
    """
    best = known.best
    points = [point for point in known.archive.latest if point.f < math.inf]
    if not points:
        return False
    base = badness(best)
    rows = map(badness, points) if known.is_constrained else ([p.f] for p in points)
    rises = np.array(list(rows)) - base
    heights = rises.max(axis=0)
    shares = rises / heights
    has_two_levels = ~_is_between(shares).any(axis=0) & ((shares > 0.5).sum(axis=0) > 1)
    is_high_enough = heights > _LEAST_JUMP * abs(base)
    for function in np.flatnonzero(has_two_levels & is_high_enough).tolist():
        away, share = known.distances(points), shares[:, function]
        nearest = int(np.where(share > 0.5, away, math.inf).argmin())
        if not (away[abs(share) < _LEVEL] > _COMPARABLE * away[nearest]).any():
            continue  # the high points may just be the far ones
        height = rises[nearest, function]
        sizes = [abs(values[function]) for values in known.first_values]
        if height < _LEAST_OF_USUAL * np.quantile(sizes, 0.5, method="lower"):
            continue
        if (yield from _has_no_value_between(known, best, points[nearest], function)):
            known.domain.ceilings[function] = float(base[function] + height / 2)
            known.archive.latest.clear()
            known.noise = 0.0  # it may have passed for noise
            return True
    return False


def _has_no_value_between(
    known: Knowledge, low: Point, high: Point, function: int
) -> Steps[bool]:
    base = badness(low)[function]
    height = badness(high)[function] - base
    for _ in range(_HALVINGS):
        middle = yield from known.at((low.x + high.x) / 2)
        share = (badness(middle)[function] - base) / height
        if middle.has_failed or _is_between(share):
            return False
        low, high = (middle, high) if share < 0.5 else (low, middle)
    return True


def _is_between(shares: Any) -> Any:
    return (_BETWEEN[0] < abs(shares)) & (shares < _BETWEEN[1])
