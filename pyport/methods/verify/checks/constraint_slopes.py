"""Does an active constraint have no slope, as h(x)² = 0 has none?

Then no Lagrange multiplier exists, and no test can show a minimum. Near such a double
root Kantorovich's number c·c″/c′² is ½, where at a simple root it tends to 0.
"""

from __future__ import annotations

import numpy as np

from pyport.methods.common.compose import together
from pyport.methods.common.smoothness import KINK_ORDER, NARROW, WIDE
from pyport.methods.protocol import Mask, Outcome, Steps, Vector, reasons
from pyport.methods.verify.decisions import Accept, Decision, Reject
from pyport.methods.verify.knowledge import Knowledge
from pyport.methods.verify.line import Line

_DOUBLE_ROOT = 0.1  # the least Kantorovich number that counts as one
_HOLDS = (
    1e-3  # a constraint nearly holds if its violation is below this share of its size
)


def check(outcome: Outcome, known: Knowledge) -> Steps[Decision]:
    if not known.is_constrained or (outcome.noise and not outcome.evidence):
        return None
    line, other = (Line(known, outcome.point, known.scales.current, i) for i in (0, 1))
    is_slopeless = yield from _slopeless_along(line, known.task.batch)
    # A constraint that is far from holding has a large Kantorovich number too.
    sample, usual = outcome.point.value, abs(np.array(known.first_values)).max(axis=0)
    is_slopeless &= sample.feasible | (sample.violations <= _HOLDS * usual[1:])
    if is_slopeless.any():  # the line may have been a tangent of the constraint
        is_slopeless &= yield from _slopeless_along(other, known.task.batch)
    if not is_slopeless.any():
        return Accept("every active constraint has a slope")
    known.slopeless_constraint = int(is_slopeless.argmax())
    return Reject(reasons.SLOPELESS_CONSTRAINT)


def _slopeless_along(line: Line, width: int) -> Steps[Mask]:
    values, equalities = line.centre.functions, line.centre.value.equalities.size

    def differences(t: float) -> Steps[tuple[Vector, Vector]]:
        ahead, behind = (point.functions for point in (yield from line.pair(t)))
        return abs(ahead - behind) / 2, abs(ahead + behind - 2 * values)

    (first, second), (_, wide_second) = yield from together(
        map(differences, (NARROW, WIDE)), width
    )
    is_active = (np.arange(values.size) <= equalities) | (values <= second)
    is_double = (abs(values) + second) * second > _DOUBLE_ROOT * first * first
    # A second difference that is curvature, and not noise or a kink, grows like t².
    is_curved = wide_second > (WIDE / NARROW) ** KINK_ORDER * second
    has_objective_slope = first[0] > second[0]  # or else no multiplier is needed
    return (is_active & is_double & is_curved)[1:] & has_objective_slope
