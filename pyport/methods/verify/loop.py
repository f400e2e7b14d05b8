"""Run a method, try to refute its claim of a minimum, and run it again if need be."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from types import GeneratorType
from typing import Any

from pyport.methods.common.scale import resumed_scales
from pyport.methods.protocol import (
    Note,
    Outcome,
    Plan,
    Remarks,
    Steps,
    Task,
    note,
    reasons,
)
from pyport.methods.verify import order
from pyport.methods.verify.checks.unbounded import FAR, has_run_away
from pyport.methods.verify.decisions import (
    Accept,
    Check,
    Reject,
    Retry,
    Revise,
)
from pyport.methods.verify.knowledge import Knowledge, Run
from pyport.methods.verify.watch import watched

_MAX_RUNS = 20  # and two more for each variable
_FAR_OUT = (
    100  # first scales: a variable that is still growing there is named in a stall
)


def verified(
    plan: Plan, task: Task[Any], default: Plan | None = None
) -> Steps[Outcome]:
    """Solve a task by a plan, and give the verdict.

    `default` must take any task of this kind. It goes on where the plan cannot: in
    noise, and along a wall, which without it ends the search.
    """
    yield Remarks()
    if task.archive:
        task = replace(task, scale=resumed_scales(task))
    known = Knowledge(task, default, default and partial(verified, default))
    checks, previous, once = order.checks(), None, None
    for number in range(_MAX_RUNS + 2 * task.x0.size):
        known.begin_run(
            Run(number, plan, task, known.best, known.domain.is_scattered, previous)
        )
        outcome = yield from watched(once or plan, task, known)
        if number and not known.noise:  # in noise, any variable can look idle
            known.has_lost_effect = known.has_lost_effect | known.is_idle
        yield _ending(outcome)
        outcome, retry = yield from _apply(checks, outcome, known)
        if retry is None:
            break
        plan, once, previous = retry.plan or plan, retry.once, outcome.reason
        task = known.task_from(known.best)
    else:
        outcome = replace(outcome, reason=reasons.TOO_MANY_RUNS)
    reason, noise = outcome.reason, known.noise
    if not reason.status.is_success and has_run_away(known):
        reason, known.runaways = reasons.FAR_AND_FALLING, known.has_moved(FAR)
    elif reason in (reasons.TOO_SLOW, reasons.TOO_MANY_RUNS):
        known.runaways = known.has_moved(_FAR_OUT) & known.is_still_growing()
    elif reason.status.is_success and noise:
        reason = reasons.LARGE_NOISE if known.has_large_noise else reasons.NOISE_FLOOR
    yield known.remarks
    return Outcome(known.best, reason, noise=noise)


def proved(
    checks: Sequence[Check], outcome: Outcome, task: Task[Any]
) -> Steps[Outcome | None]:
    """Return the outcome if it passes these checks, which are given only the task."""
    yield _ending(outcome)
    outcome, retry = yield from _apply(checks, outcome, task)
    return None if retry else outcome


def _ending(outcome: Outcome) -> Note:
    return note(
        "search", "ends at {x}. {why}", x=outcome.point.x, why=outcome.reason.text
    )


def _apply(
    checks: Sequence[Check], outcome: Outcome, given: Any
) -> Steps[tuple[Outcome, Retry | None]]:
    """Make the checks in turn; return the outcome as they leave it, and any `Retry`."""
    for name, test, spared_by in checks:
        if spared_by is not None and outcome.evidence >= spared_by:
            continue
        decision: Any = test(outcome, given)
        if isinstance(decision, GeneratorType):
            decision = yield from decision
        who = f"check of {name}"
        if isinstance(decision, Reject):
            yield note(who, f"fails. {decision.reason.text}")
            return replace(outcome, reason=decision.reason), None
        if isinstance(decision, Retry):
            yield note(who, f"{decision.why}, so the search goes on")
            return outcome, decision
        if isinstance(decision, Revise):
            yield note(who, decision.why)
            outcome = decision.outcome
        elif isinstance(decision, Accept):
            yield note(who, f"passes, as {decision.why}")
    return outcome, None
