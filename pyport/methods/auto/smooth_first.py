"""Levenberg-Marquardt first, and the default for whatever that cannot prove.

Most models are smooth, and their fit ends at a minimum that one or two more calls
prove. The others go on to the default and all its checks, so every promise holds for
all.
"""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial

from pyport.methods.auto.routes import default
from pyport.methods.common.compose import Halt, intercept
from pyport.methods.least_squares import DifferencedOutcome, levenberg_marquardt
from pyport.methods.least_squares.constants import Decrease
from pyport.methods.least_squares.renewal import weak_variables
from pyport.methods.least_squares.restarts import (
    with_other_magnitudes,
    with_restarts,
    with_signs_held,
)
from pyport.methods.protocol import (
    Archive,
    Event,
    Handover,
    Outcome,
    Point,
    Status,
    Steps,
    Task,
    Vector,
    note,
    reasons,
)
from pyport.methods.verify import proved, verified
from pyport.methods.verify.checks.rough import R_ALGORITHM
from pyport.methods.verify.checks.smooth_fit import has_lost_variables
from pyport.methods.verify.order import AFTER_DEFAULT, SMOOTH_FIT, SMOOTH_LEAST_SQUARES
from pyport.methods.verify.watch import WALL_FAILURE_RATE

# A default that still gains after so many times n + 1 calls is in a valley, which
# Levenberg-Marquardt follows faster. They take turns, and each turn is twice as long.
_FIRST_TURN, _LONG_TURN = 100, 200
_LEAST_GAIN = 1e-3  # a long turn that removes a smaller share of the cost ends the fit
_JACOBIANS = 300  # the length of a turn of Levenberg-Marquardt
_LM = "levenberg-marquardt"

plain_search = partial(levenberg_marquardt, updates=False, patience=_JACOBIANS)


def solve_smooth(task: Task[Vector]) -> Steps[Outcome]:
    """Plain Levenberg-Marquardt, for `least_squares`."""
    yield Handover(_LM, "it is the method that was chosen")
    end = yield from plain_search(task)
    task = task.starting_at(task.first_start)
    if proof := (yield from proved(SMOOTH_LEAST_SQUARES, end, task)):
        return proof
    is_plateau = bool((end.is_idle | weak_variables(end)).any())
    outcome, _ = yield from _by_default(task, end, is_plateau)
    assert outcome is not None
    return outcome


def fit_smooth(task: Task[Vector], updates: bool) -> Steps[Outcome]:
    """A fit also tries other starts, and succeeds where nothing remains to gain."""
    search = partial(plain_search, updates=updates)
    start, task = task.start, task.starting_at(task.first_start)
    yield Handover(_LM, "most fits are smooth")
    end = yield from with_restarts(search, task, start)
    task, end = yield from with_other_magnitudes(search, task, end)
    end = yield from with_signs_held(search, task, end)
    if proof := (yield from proved(SMOOTH_FIT, end, task)):
        return proof
    is_plateau = has_lost_variables(end) or bool(weak_variables(end).any())
    turn = _FIRST_TURN
    while True:
        before = end.point.f
        outcome, lowest = yield from _by_default(task, end, is_plateau, turn)
        if outcome is None:  # a wrong `jac` would explain why it is so slow
            task = replace(task, has_derivative=False)
            yield Handover(_LM, "gauss-newton is slow, and they take turns")
        elif outcome.status in (Status.CONVERGED, Status.STALLED):
            yield Handover(_LM, "it may yet prove or improve on that end")
        else:
            return outcome
        end = yield from with_restarts(search, task, lowest)
        has_stalled = outcome is not None and outcome.status is Status.STALLED
        if has_stalled and end.reason is reasons.FLAT and not _is_on_plateau(end, task):
            yield note("fit", "takes this flat end for a best fit at infinity")
            end = replace(end, reason=reasons.AT_INFINITY)
        if proof := (yield from proved(AFTER_DEFAULT, end, task)):
            return proof
        if outcome and end.point.f >= (1 - Decrease.SMALL) * lowest.f:
            yield note(
                "fit", "has gained no more, so the verdict of gauss-newton stands"
            )
            return outcome
        if turn >= _LONG_TURN and end.point.f > (1 - _LEAST_GAIN) * before:
            yield note("fit", "gives up, as a whole turn has gained under 0.1%")
            return outcome or Outcome(end.point, reasons.TOO_SLOW)
        turn, is_plateau = 2 * turn, False


def _is_on_plateau(end: DifferencedOutcome, task: Task[Vector]) -> bool:
    """Whether some variables have no effect, and none of those has ever moved."""
    return bool(end.is_idle.any() and (end.point.x == task.x0)[end.is_idle].all())


def _by_default(
    task: Task[Vector],
    end: DifferencedOutcome,
    is_plateau: bool,
    turn: float = math.inf,
) -> Steps[tuple[Outcome | None, Point]]:
    """Return the default's verdict, or None if its turn ran out, and the lowest point.

    A plateau or a flat valley gives it no slope to follow, so it then begins at the
    start.
    """
    archive = Archive(end.point)
    # In rounds, the same progress takes about the root of their width in calls.
    calls_left = length = turn * (task.x0.size + 1) * math.sqrt(task.batch)

    def evaluate(x: Vector) -> Steps[Point]:
        nonlocal calls_left
        point = yield from archive.evaluate(x)
        # Only the default can follow a wall, so its turn lasts while trials keep
        # failing.
        calls_left += point.has_failed / WALL_FAILURE_RATE - 1
        # A search from another start finds nothing lower at first, and gets twice as
        # long.
        if calls_left < (0 if archive.best is point else -length):
            raise Halt(None)
        return point

    def observe(event: Event) -> Event:
        nonlocal calls_left
        # Nor can Levenberg-Marquardt do better on a rough function.
        if type(event) is Handover and event.method == R_ALGORITHM:
            calls_left = math.inf
        return event

    onward = task.starting_at(end.point, origin=task.start)
    for start in [task, onward] if is_plateau else [onward]:
        where = (
            "the start, since a plateau has no slope"
            if start is task
            else "the best point"
        )
        yield note("default", f"takes over from {where}")
        search = verified(default, start, default)
        outcome = yield from intercept(search, evaluate, observe=observe)
        if archive.best is not end.point or end.point is task.start:
            break
    return outcome, archive.best
