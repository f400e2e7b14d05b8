"""Has the search run down a valley that has no end?

Far enough out, such a valley is narrower than the rounding of x, and a method stops
there as if it were at a minimum.
"""

from pyport.methods.common.quasi_random import generic_direction
from pyport.methods.protocol import Outcome, Status, Steps, reasons
from pyport.methods.verify.decisions import Decision, Reject
from pyport.methods.verify.knowledge import Knowledge

FAR = 1e13  # in first scales, and in values of the start
_NUDGE, _JOLT = 1e-8, 1e-6  # relative changes of x, and of f in so narrow a valley


def check(outcome: Outcome, known: Knowledge) -> Steps[Decision]:
    if outcome.status is Status.UNBOUNDED:
        return Reject(outcome.reason)
    return Reject(reasons.FAR_AND_FALLING) if (yield from is_unbounded(known)) else None


def has_run_away(known: Knowledge) -> bool:
    """Whether the best point is feasible, far from the start, and far below it."""
    is_far_below = known.best.f < -FAR * abs(known.origin.f)
    is_feasible = not known.rank(known.best)[0]
    return is_far_below and is_feasible and bool(known.has_moved(FAR).any())


def is_unbounded(known: Knowledge) -> Steps[bool]:
    """Whether it has run away, to where a tiny move changes f far too much."""
    if not has_run_away(known):
        return False
    x, f, _ = known.best
    nudged = yield from known.at(x + _NUDGE * x * generic_direction(x.size, 1))
    return abs(nudged.f - f) > _JOLT * abs(f)
