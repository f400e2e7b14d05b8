"""Does the claim survive a search with wide steps, if the function is rough?

At a kink, every axis can lead uphill from a ridge that itself leads down. Noise,
rounding and steps hide such a ridge from short probes, and a saddle too. So once any
of these has been seen, the next run is the r-algorithm's, which needs no smoothness.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from pyport.methods.common.quasi_random import oblique_direction
from pyport.methods.common.smoothness import KINK_ORDER
from pyport.methods.nonsmooth.search import nonsmooth_search
from pyport.methods.protocol import (
    Evidence,
    Handover,
    Jacobian,
    Outcome,
    Smoothness,
    Steps,
    Task,
    reasons,
)
from pyport.methods.verify.checks.smoothness import SAME_NOISE, noise_on
from pyport.methods.verify.decisions import Accept, Decision, Retry, Revise
from pyport.methods.verify.knowledge import Knowledge
from pyport.methods.verify.line import Line, lagrangian
from pyport.methods.verify.watch import watched

R_ALGORITHM = "r-algorithm"
_FAR = 10  # a search that has gone so far may have come to another level of noise
_OTHER_TERRACE = 1e-6  # a smaller relative gain has only refined the smooth variables
# The r-algorithm takes several times n² calls. With more variables than this, noise
# alone does not call for it, unless second differences over these lengths show a kink.
_MANY, _LENGTHS = 12, (0.3, 0.1, 0.03, 0.01, 0.003, 0.001)


def check(outcome: Outcome, known: Knowledge) -> Steps[Decision]:
    if outcome.evidence is Evidence.ALL_SCALES:
        return (yield from _review(known))
    has_just_run = outcome.reason is reasons.NO_GAIN_AT_ANY_STEP  # with doubtful scales
    if has_just_run and not known.has_improved_on(known.run.best):
        return None
    is_kinked = outcome.smoothness is Smoothness.KINKED
    # Where the slopes have vanished, a scatter too small to measure is only rounding.
    is_uneven = outcome.smoothness is Smoothness.NOISY and not outcome.evidence
    if not (is_kinked or is_uneven or known.noise or known.has_steps):
        return None
    if outcome.reason is reasons.RUNS_AWAY or known.rank(known.best)[0]:
        return None
    # The search along a wall has had checks of its own, and a method that cannot bear
    # noise says so. But steps may have passed for either.
    is_settled = known.is_at_wall or outcome.reason is reasons.NOISY_DIFFERENCES
    if is_settled and not known.has_steps:
        return None
    may_be_smooth = outcome.status.is_success and not (is_kinked or known.has_steps)
    if known.best.x.size > _MANY and may_be_smooth and (yield from _is_smooth(known)):
        return (yield from _search_from_aside(outcome, known))
    # Differences across steps say nothing of the shape of the valley.
    return _wide_search(known, None if known.has_steps else outcome.jacobian)


def _wide_search(known: Knowledge, jacobian: Jacobian | None = None) -> Retry:
    def plan(task: Task[Any]) -> Steps[Outcome]:
        yield Handover(R_ALGORITHM, "the function is rough")
        task = replace(task, scale=known.scales.wide)
        return (yield from nonsmooth_search(task, jacobian))

    return Retry("short steps prove nothing here", once=plan)


def _review(known: Knowledge) -> Steps[Decision]:
    """Has the wide search ended where the roughness is as it assumed?

    Rounding to so many digits falls with the value, and cancellation grows with x.
    """
    best, former, assumed = known.best, known.run.best, known.noise
    is_lower = former.f - best.f > _OTHER_TERRACE * abs(best.f)
    if known.has_steps and is_lower and not assumed:
        return Retry("there is a lower terrace")
    has_halved = abs(best.f) < abs(former.f) / SAME_NOISE
    far = _FAR * np.maximum(abs(former.x), known.scales.first)
    if assumed and (has_halved or (abs(best.x - former.x) > far).any()):
        line = Line(known, best, known.scales.current)
        known.noise = (yield from noise_on(line, known)) or assumed
        yield known.remarks
        if known.noise < assumed / SAME_NOISE**2:
            return _wide_search(known)
    return Accept("the r-algorithm has come down from wide steps")


def _is_smooth(known: Knowledge) -> Steps[bool]:
    """Whether second differences fall faster than at a kink, down to the noise."""
    line, allowed = Line(known, known.best, known.scales.wide, 1), np.inf
    lost = 2 * known.significant_decrease
    for length in _LENGTHS:
        points = line.centre, *(yield from line.pair(length))
        f, ahead, behind = (lagrangian(point, known.multipliers) for point in points)
        if (difference := ahead + behind - 2 * f) <= lost:
            break
        if difference > allowed * length**KINK_ORDER + lost:
            return False
        allowed = min(allowed, difference / length**KINK_ORDER)
    return True


def _search_from_aside(outcome: Outcome, known: Knowledge) -> Steps[Decision]:
    """Run the method from far beside the point, which leads off a saddle."""
    claim = known.best
    n = claim.x.size  # each variable moves by about the longest of the lengths
    move = _LENGTHS[0] * n**0.5 * known.scales.wide * oblique_direction(n, 1)
    start = yield from known.at(known.domain.box.inward(claim.x, move))
    if not start.has_failed:
        yield from watched(known.run.plan, known.task_from(start), known)
    if known.has_improved_on(claim):
        return Retry("a search from far aside has led lower")
    why = "the function is smooth on wide lines, and a search from aside ends no lower"
    return Revise(why, replace(outcome, evidence=Evidence.FIRST_ORDER))
