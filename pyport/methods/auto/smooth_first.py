"""Levenberg-Marquardt first, and the default for whatever that cannot prove.

Most models are smooth, and their fit ends at a proved minimum with no more ado. The
others meet the default and the confirmation, so every promise holds for all.
"""

import math
from dataclasses import replace

from pyport.methods.auto.default import default
from pyport.methods.common.compose import Halt, Lowest, intercept
from pyport.methods.common.values import objective_of
from pyport.methods.levenberg_marquardt import End, Ending, levenberg_marquardt
from pyport.methods.levenberg_marquardt.constants import Gain
from pyport.methods.levenberg_marquardt.proof import (
    is_idle,
    is_lost,
    is_proved,
    may_be_saddle,
)
from pyport.methods.levenberg_marquardt.renewal import weak_variables
from pyport.methods.levenberg_marquardt.restarts import with_renewals, with_signs_held
from pyport.methods.protocol import Search, Status, Steps, Task, Vector
from pyport.methods.wrappers.confirmation import confirmed
from pyport.methods.wrappers.confirmation.constants import Wall

# A default that is still gaining after so many times n + 1 calls is in a valley, which
# Levenberg-Marquardt follows faster. They take turns, and each turn is twice as long.
_FIRST_TURN, _LONG_TURN = 100, 200
_CRAWL = 1e-3  # of the cost: a long turn that gains less ends the fit


def solve_smooth(task: Task[Vector]) -> Search:
    """Plain Levenberg-Marquardt, for `least_squares`."""
    end = yield from levenberg_marquardt(task, updates=False)
    task = task.as_begun()
    is_doubtful = is_idle(end).any() or may_be_saddle(task, end)
    is_claimed = end.ending is Ending.MINIMUM and not is_doubtful
    if is_claimed and (yield from is_proved(task, end)):
        return Status.CONVERGED
    is_plateau = bool((is_idle(end) | weak_variables(end)).any())
    return (yield from _by_default(task, end, is_plateau))[0]


def fit_smooth(task: Task[Vector], updates: bool) -> Search:
    """A fit also tries other starts, and succeeds where nothing remains to gain."""
    start, task = task, task.as_begun()
    end = yield from with_renewals(task, start, updates)
    end = yield from with_signs_held(task, end, updates)
    is_doubtful = is_lost(end) or may_be_saddle(task, end)
    if not is_doubtful and (yield from is_proved(task, end)):
        return Status.CONVERGED
    is_plateau, turn = is_lost(end) or bool(weak_variables(end).any()), _FIRST_TURN
    while True:
        before = end.lowest.cost
        status, found = yield from _by_default(task, end, is_plateau, turn)
        if status not in (Status.CONVERGED, Status.STALLED, Status.RUNNING):
            return status
        if status is Status.RUNNING:  # a wrong `jac` would explain that
            task, found = (replace(t, has_derivative=False) for t in (task, found))
        # The default has left any plateau or saddle that it could, so a proof will do.
        end, is_plateau = (yield from with_renewals(task, found, updates)), False
        if status is Status.STALLED:  # its word for an asymptote
            end = end._replace(has_crept=True)
        if (yield from is_proved(task, end)):
            return Status.CONVERGED
        has_gained = end.lowest.cost < (1 - Gain.SMALL) * objective_of(found.value)
        if not (has_gained or status is Status.RUNNING):
            return status
        if turn >= _LONG_TURN and end.lowest.cost > (1 - _CRAWL) * before:
            return Status.STALLED if status is Status.RUNNING else status
        turn *= 2


def _by_default(
    task: Task[Vector], end: End, is_plateau: bool, turn: float = math.inf
) -> Steps[tuple[Status, Task[Vector]]]:
    """Return the default's verdict, or RUNNING, and the task that goes on from there.

    A plateau or a flat valley gives it nothing to go by, so it then begins afresh.
    """
    lowest = Lowest(end.lowest.x, end.lowest.r, objective_of)
    # In rounds, the same progress takes about the root of their width in calls.
    calls_left = allowed = turn * (task.x0.size + 1) * math.sqrt(task.batch)

    def evaluate(x: Vector) -> Steps[Vector]:
        nonlocal calls_left
        value = yield from lowest.evaluate(x)
        # Only the default can follow a wall, where trials keep failing.
        calls_left += (objective_of(value) == math.inf) / Wall.CROWDED - 1
        # While it finds nothing lower it is on a detour, which may take as long again.
        if calls_left < (0 if lowest.x is x else -allowed):
            raise Halt(Status.RUNNING)
        return value

    past = end.trail.leading_to(lowest.x, lowest.value) if end.trail else None
    onward = replace(task, x0=lowest.x, value=lowest.value, origin=task.x0, past=past)
    for start in [end.second(task), onward] if is_plateau else [onward]:
        status = yield from intercept(confirmed(default, start, default), evaluate)
        if lowest.x is not end.lowest.x or end.lowest.x is task.x0:
            break
    return status, lowest.as_start_of(task)
