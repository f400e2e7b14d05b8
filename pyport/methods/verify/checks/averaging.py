"""Does the mean fall any further, if the noise is random and large beside the gain?

The other searches compare single values, so they stop once no step gains a few
deviations. In a valley, or with many variables, a lot of such steps can remain. A short
run of the stochastic method finds them, since it averages.
"""

from pyport.methods.common.compose import intercept, silently
from pyport.methods.common.noise import objective_noise
from pyport.methods.protocol import Handover, Outcome, Point, Steps, reasons
from pyport.methods.stochastic import search
from pyport.methods.stochastic.constants import Budget
from pyport.methods.stochastic.region import widened
from pyport.methods.verify.decisions import Accept, Decision, Reject
from pyport.methods.verify.knowledge import Knowledge

_LARGE = 1e-3  # noise above this share of the gain is large
_REPEATS = 4  # a random value with few digits can repeat by chance
_CALLS, _RUNS = 25, 3  # a run has so many times n + 1 calls; at most so many are made


def check(outcome: Outcome, known: Knowledge) -> Steps[Decision]:
    claim, n = known.best, known.best.x.size
    noise = objective_noise(claim, known.noise)
    if not (
        outcome.status.is_success and noise > _LARGE * abs(known.origin.f - claim.f)
    ):
        return None
    for _ in range(_REPEATS):
        if (yield from known.at(claim.x)).f != claim.f:
            break
    else:
        return Accept("the value repeats, so averaging would gain nothing")
    known.has_large_noise = True
    # The stochastic method follows a wall less closely than the other checks have.
    if known.is_at_wall or n > Budget.MOST_VARIABLES:
        return None
    yield Handover(search.NAME, "the noise is large")
    for seed in range(_RUNS):
        end = yield from _average(claim, known, seed)
        if end.reason is reasons.NOISY_CONSTRAINTS:
            return None
        known.noise, claim = end.noise or known.noise, end.point
        yield known.remarks
        if end.reason is not reasons.STILL_DESCENDING:
            return Accept("the mean falls no further")
    return Reject(reasons.FALLS_IN_NOISE)


def _average(start: Point, known: Knowledge, seed: int) -> Steps[Outcome]:
    last_call = known.calls + _CALLS * (start.x.size + 1)
    task = known.task_from(start).starting_at(
        start,
        scale=widened(known.scales.wide, known.domain.box),
        calls_left=lambda: last_call - known.calls,
    )
    steps = silently(search.stochastic(task, search.Settings(seed)))
    return intercept(steps, known.evaluate)
