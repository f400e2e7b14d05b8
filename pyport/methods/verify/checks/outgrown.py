"""Were the run's scales so wrong that its evidence is worthless?

Too small a scale hides a slope. At too large a one, a smooth bowl looks like a kink.
"""

from dataclasses import replace

import numpy as np

from pyport.methods.protocol import Evidence, Outcome
from pyport.methods.verify.checks.unbounded import FAR
from pyport.methods.verify.decisions import Decision, Revise
from pyport.methods.verify.knowledge import Knowledge

_TOO_LARGE = 100  # times |x|, or 1
_TOO_SMALL = 1e4  # a scale that has had to grow by this factor


def check(outcome: Outcome, known: Knowledge) -> Decision:
    scales, best = known.scales, known.best
    if not outcome.evidence or scales.opening is None:
        return None
    # After such a fall, all that mattered at the start is lost in rounding.
    has_fallen_far = (
        best.f < -FAR * abs(known.run.best.f) < 0 and not known.is_constrained
    )
    is_too_large = scales.latest > _TOO_LARGE * np.maximum(abs(best.x), 1.0)
    was_too_small = scales.current > _TOO_SMALL * scales.opening
    if not (has_fallen_far or (is_too_large | was_too_small).any()):
        return None
    why = "the run has left its scales far behind, so its evidence does not count"
    return Revise(why, replace(outcome, evidence=Evidence.NONE))
