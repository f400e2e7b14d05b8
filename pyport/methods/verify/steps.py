"""A test for steps: does the function stay exactly level along an axis, and then jump?

It does where a model rounds its input or its output, or compares a variable with a
table. Such a terrace looks perfectly smooth to any probe that is narrower than it is.
"""

import numpy as np

from pyport.methods.common.algebra import EPS
from pyport.methods.protocol import Mask, Outcome, Steps
from pyport.methods.verify.knowledge import Knowledge

_LENGTHS = 1e-6, 1e-4, 1e-3, 1e-2, 1e-1, 1.0
_JUMP = 1e6 * EPS  # of the value: a smooth function leaves its level more gently
_COSINE = 1e-4  # between the residuals and a true column of J, at a minimum


def has_steps(outcome: Outcome, known: Knowledge) -> Steps[bool]:
    """Lengthen each suspect's step until the value changes, and see by how much."""
    centre, box = known.best, known.domain.box
    for axis in np.flatnonzero(_suspects(outcome) & ~box.touches(centre.x)).tolist():
        move = known.scales.current * (np.arange(centre.x.size) == axis)
        for length in _LENGTHS:
            point = yield from known.at(box.inward(centre.x, length * move))
            if change := abs(point.f - centre.f):
                if length > _LENGTHS[0] and _JUMP * abs(centre.f) < change < np.inf:
                    return True
                break
    return False


def _suspects(outcome: Outcome) -> Mask:
    """Return the variables for which the method has not seen a true slope vanish."""
    if jacobian := outcome.jacobian:
        allowed = _COSINE * jacobian.slopes * jacobian.centre.residual_norm
        return ~(abs(jacobian.gradient) < allowed)
    if outcome.is_level is not None:
        return outcome.is_level
    return np.ones(outcome.point.x.size, dtype=bool)
