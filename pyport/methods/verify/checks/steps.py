"""Does the function stay exactly level along an axis, and then jump?

It does where a model rounds its input or its output, or compares a variable with a
table. Such a terrace looks perfectly smooth to any probe that is narrower than it is.
The terraces on either side must then be higher, and the function counts as rough.
"""

import math

import numpy as np

from pyport.methods.common.algebra import EPS
from pyport.methods.common.compose import together
from pyport.methods.protocol import Mask, Outcome, Point, Steps
from pyport.methods.verify.decisions import Decision, Revise, listed
from pyport.methods.verify.knowledge import Knowledge

_LENGTHS = 1e-6, 1e-4, 1e-3, 1e-2, 0.1, 0.4  # tried in turn, until the value changes
_JUMP = 1e6 * EPS  # of the value: a smooth function leaves its level more gently
_COSINE = 1e-4  # between the residuals and a true column of J, at a minimum
_HALVINGS = 3  # of a step that has gone uphill, and may have passed a lower terrace


def check(outcome: Outcome, known: Knowledge) -> Steps[Decision]:
    claim, is_stepped = known.best, _suspects(outcome)
    if known.task.has_derivative:  # which a function with steps could not give
        return None
    is_stepped &= ~known.domain.box.touches(claim.x)
    axes = np.flatnonzero(is_stepped).tolist()
    probes = (_has_step(known, claim, axis) for axis in axes)
    latest = known.archive.latest.copy()
    is_stepped[axes] = yield from together(probes, known.task.batch)
    known.archive.latest = latest  # among which a jump to a failure is looked for next
    known.is_stepped = known.is_stepped | is_stepped
    if not is_stepped.any():
        return None
    return Revise(
        f"the value changes in steps with variables {listed(is_stepped)}", outcome
    )


def _suspects(outcome: Outcome) -> Mask:
    """Return the variables for which the method has not seen a true slope vanish."""
    if jacobian := outcome.jacobian:
        allowed = _COSINE * jacobian.slopes * jacobian.centre.residual_norm
        return ~(abs(jacobian.gradient) < allowed)
    if outcome.is_level is not None:
        return outcome.is_level & (outcome.is_curved is None or ~outcome.is_curved)
    return np.ones(outcome.point.x.size, dtype=bool)


def _has_step(known: Knowledge, centre: Point, axis: int) -> Steps[bool]:
    """Find the terrace's two edges, and go on over each while that leads down."""
    scale = known.scales.current * (np.arange(centre.x.size) == axis)
    jump, has_step = _JUMP * abs(centre.f), False

    def change_at(t: float) -> Steps[float]:
        return (yield from known.at(centre.x + t * scale)).f - centre.f

    for side, lengths in (1, _LENGTHS), (-1, _LENGTHS[2:]):
        level = change = 0.0
        for t in lengths:
            if change := (yield from change_at(side * t)):
                break
            level = t
        if change and side == 1 and not (level and abs(change) > jump):
            return False
        has_step |= jump < abs(change) < math.inf
        for _ in range(_HALVINGS):
            if change > known.significant_decrease:
                middle = math.sqrt(level * t) or t / 2
                if found := (yield from change_at(side * middle)):
                    t, change = middle, found
                else:
                    level = middle
        while (
            change < 0
            and known.best.f <= centre.f + change
            and (t := 2 * t) < _LENGTHS[-1]
        ):
            further = yield from change_at(side * t)
            change = further * (further < change)
    return has_step
