"""Has a variable become far smaller than its scale, and does it still matter there?

The method's steps were then too coarse for it, and it gets its own size as its scale.
"""

import numpy as np

from pyport.methods.protocol import Outcome, Steps
from pyport.methods.verify.decisions import Accept, Decision, Retry
from pyport.methods.verify.knowledge import Knowledge

_TINY = 1e-4  # of its scale


def check(outcome: Outcome, known: Knowledge) -> Steps[Decision]:
    (x, f, _), scale = known.best, known.scales.current
    is_tiny = (abs(x) < _TINY * scale) & (x != 0) & ~known.domain.box.touches(x)
    if known.is_constrained or not (f and is_tiny.any()):
        return None
    passed = Accept("the variables that are near 0 need no finer scale")
    move = _TINY * scale * np.where(x < 0, -1, 1)
    rise = (yield from known.at(x + move * is_tiny)).f - f
    if not rise > max(abs(f), known.significant_decrease):
        return passed
    if not (f_at_zero := (yield from known.at(x * ~is_tiny)).f):
        return passed
    # Near a root any step raises f many times over, so the others must do far less.
    if not is_tiny.all():
        rise_of_others = (yield from known.at(x + move * ~is_tiny)).f - f
        if not rise_of_others < _TINY * rise:
            return passed
    known.scales.shrink(is_tiny, abs(x))
    known.has_collapsed |= is_tiny & (f_at_zero - f < abs(f))
    return Retry("a variable far below its scale still matters")
