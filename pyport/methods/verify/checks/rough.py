"""Does the claim survive a search with wide steps, if the function is rough?

At a kink, every axis can lead uphill from a ridge that itself leads down. Noise,
rounding and steps hide such a ridge from short probes, and a saddle too. So once any
of these has been seen, the r-algorithm searches afresh, and its verdict stands.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from pyport.methods.common.smoothness import KINK_ORDER
from pyport.methods.nonsmooth.search import nonsmooth_search
from pyport.methods.protocol import (
    Handover,
    Outcome,
    Point,
    Smoothness,
    Steps,
    Vector,
    reasons,
)
from pyport.methods.verify.checks.smoothness import SAME_NOISE, noise_on
from pyport.methods.verify.decisions import Accept, Decision, Retry, Revise
from pyport.methods.verify.knowledge import Knowledge
from pyport.methods.verify.line import Line, lagrangian
from pyport.methods.verify.watch import watched

_WIDER = 100  # a scale that has shrunk with its variable is widened by up to this
# The search takes several times n² calls. With more variables than this, mere noise
# does not call for it, unless second differences over these lengths show a kink.
_MANY, _LENGTHS = 32, (0.3, 0.03)
_FAR = 10  # scales, beyond which the noise may be another
_OTHER_TERRACE = 1e-6  # a smaller relative gain has only refined the smooth variables


def check(outcome: Outcome, known: Knowledge) -> Steps[Decision]:
    is_kinked = outcome.smoothness is Smoothness.KINKED
    if not (is_kinked or known.noise or outcome.smoothness is Smoothness.NOISY):
        return None
    if known.rank(known.best)[0] or (known.is_at_wall and not known.has_steps):
        return None  # the search along a wall has had checks of its own
    scales = known.scales
    wide = np.clip(scales.first, scales.current, _WIDER * scales.current)
    if wide.size > _MANY and not is_kinked and (yield from _looks_smooth(known, wide)):
        return Accept(
            "the function is smooth on a line that is far wider than its noise"
        )

    yield Handover("r-algorithm", "the function is rough, so short steps prove nothing")
    # Differences across steps say nothing of the shape of the valley.
    search = partial(
        nonsmooth_search, jacobian=None if known.has_steps else outcome.jacobian
    )
    while True:
        claim = known.best
        task = replace(known.task_from(claim), scale=wide)
        end = yield from watched(search, task, known)
        if not (end.evidence and (yield from _has_noise_fallen(known, claim, wide))):
            break
    if end.reason is reasons.JUMP:
        return Retry("the r-algorithm has met a jump")
    gain = outcome.point.f - known.best.f
    if (
        known.has_steps
        and not known.noise
        and gain > _OTHER_TERRACE * abs(known.best.f)
    ):
        return Retry("there is a lower terrace")
    return Revise(f"the r-algorithm ends. {end.reason.text}", end)


def _has_noise_fallen(known: Knowledge, former: Point, scales: Vector) -> Steps[bool]:
    """Measure it again if the value has halved, or if x has left its scales behind.

    Rounding to so many digits falls with the value, and cancellation grows with x.
    """
    best, assumed = known.best, known.noise
    has_halved = abs(best.f) < abs(former.f) / SAME_NOISE
    has_left = (abs(best.x - former.x) > _FAR * scales).any()
    if not (assumed and (has_halved or has_left)):
        return False
    line = Line(known, best, known.scales.current)
    known.noise = (yield from noise_on(line, known)) or assumed
    yield known.remarks
    return known.noise < assumed / SAME_NOISE**2


def _looks_smooth(known: Knowledge, scales: Vector) -> Steps[bool]:
    line, differences = Line(known, known.best, scales, 1), []
    for length in _LENGTHS:
        points = line.centre, *(yield from line.pair(length))
        f, ahead, behind = (lagrangian(point, known.multipliers) for point in points)
        differences.append(ahead + behind - 2 * f)
    allowed = differences[0] * (_LENGTHS[1] / _LENGTHS[0]) ** KINK_ORDER
    return bool(differences[1] <= allowed + 2 * known.significant_decrease)
