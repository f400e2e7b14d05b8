"""Does the function stay exactly level along an axis, and then jump?

It does where a model rounds its input or its output, or compares a variable with a
table. Such a terrace looks perfectly smooth to any probe that is narrower than it is.
The terraces on either side are then tried, and the function counts as rough.
"""

import math

import numpy as np

from pyport.methods.common.compose import together
from pyport.methods.protocol import Mask, Outcome, Point, Steps
from pyport.methods.verify.decisions import Decision, Revise, listed
from pyport.methods.verify.knowledge import Knowledge

_SHORTEST, _LONGEST = 3e-6, 0.4  # a terrace has a width between these
_HALVINGS = 5  # of the logarithm of that range, to find its edge
# A smooth function leaves its level by less than these shares of the value, and of the
# decrease so far, which stands for any terms that have cancelled.
_OF_VALUE, _OF_DECREASE = 1e-9, 1e-12
_COSINE = 1e-4  # between the residuals and a true column of J, at a minimum


def check(outcome: Outcome, known: Knowledge) -> Steps[Decision]:
    if known.task.has_derivative:  # which a function with steps could not give
        return None
    claim = known.best
    is_stepped = _suspects(outcome) & ~known.domain.box.touches(claim.x)
    axes = np.flatnonzero(is_stepped).tolist()
    probes = (_Axis(known, claim, axis).has_step() for axis in axes)
    latest = known.archive.latest.copy()
    is_stepped[axes] = yield from together(probes, known.task.batch)
    known.archive.latest = latest  # among which a jump to a failure is looked for next
    if not is_stepped.any():
        return None
    known.is_stepped = known.is_stepped | is_stepped
    why = f"the value changes in steps with variables {listed(is_stepped)}"
    return Revise(why, outcome)


def _suspects(outcome: Outcome) -> Mask:
    """Return the variables for which the method has not seen a true slope vanish."""
    if jacobian := outcome.jacobian:
        allowed = _COSINE * jacobian.slopes * jacobian.centre.residual_norm
        return abs(jacobian.gradient) >= allowed
    if outcome.is_level is not None:
        return outcome.is_level & (outcome.is_curved is None or ~outcome.is_curved)
    return np.ones(outcome.point.x.size, dtype=bool)


class _Axis:
    def __init__(self, known: Knowledge, centre: Point, axis: int) -> None:
        self._known, self._centre = known, centre
        self._scale = known.scales.current * (np.arange(centre.x.size) == axis)
        self._longest = _LONGEST * (known.scales.wide / known.scales.current)[axis]

    def has_step(self) -> Steps[bool]:
        known, f = self._known, self._centre.f
        if (yield from self._change_at(_SHORTEST)):
            return False
        least = max(_OF_VALUE * abs(f), _OF_DECREASE * abs(known.origin.f - f))
        if not abs((yield from self._cross_edge(1))) > least:
            return False
        yield from self._cross_edge(-1)
        return True

    def _cross_edge(self, side: int) -> Steps[float]:
        """Return the change just beyond the edge, and go on while that leads down."""
        level, t = _SHORTEST, self._longest
        if not (jump := (yield from self._change_at(side * t))):
            return 0.0
        for _ in range(_HALVINGS):
            middle = math.sqrt(level * t)
            if change := (yield from self._change_at(side * middle)):
                t, jump = middle, change
            else:
                level = middle
        before, change = 0.0, jump
        may_go_on = not self._known.is_constrained  # or it would only go outside
        while may_go_on and change < before and 2 * t < self._longest:
            t *= 2
            before, change = change, (yield from self._change_at(side * t))
        return jump

    def _change_at(self, t: float) -> Steps[float]:
        centre = self._centre
        return (yield from self._known.at(centre.x + t * self._scale)).f - centre.f
