"""Has a method without evidence stopped at a kink?

Every axis can lead uphill from a ridge that itself leads down. The r-algorithm follows
such a ridge, and tests whether the gradients around its end cancel.
"""

from dataclasses import replace

from pyport.methods.nonsmooth.r_algorithm import r_algorithm
from pyport.methods.protocol import Handover, Outcome, Smoothness, Steps, reasons
from pyport.methods.verify.decisions import Decision, Retry, Revise
from pyport.methods.verify.knowledge import Knowledge
from pyport.methods.verify.watch import watched


def check(outcome: Outcome, known: Knowledge) -> Steps[Decision]:
    # Under constraints, the default finishes at a kink in its next run.
    if outcome.smoothness is not Smoothness.KINKED or known.is_constrained:
        return None
    if not isinstance(outcome.point.value, float):
        why = "no method can finish at a kink in residuals"
        return Revise(why, replace(outcome, reason=reasons.KINKED_RESIDUALS))
    yield Handover("r-algorithm", "the search has stopped at a kink")
    end = yield from watched(r_algorithm, known.task_from(known.best), known)
    if end.reason is reasons.JUMP:
        return Retry("the r-algorithm has met a jump")
    return Revise(f"the r-algorithm ends. {end.reason.text}", end)
