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
from pyport.methods.levenberg_marquardt.proof import is_dead, is_proved, may_be_saddle
from pyport.methods.levenberg_marquardt.renewal import renewed_start
from pyport.methods.protocol import Search, Status, Steps, Task, Vector
from pyport.methods.wrappers.confirmation import confirmed

_RENEWALS = 3  # each of which must gain
_CRAWL = 100  # times n + 1 calls: a default that is still gaining then is in a valley


def solve_smooth(task: Task[Vector]) -> Search:
    """Plain Levenberg-Marquardt, for `least_squares`."""
    end = yield from levenberg_marquardt(task, updates=False)
    if end.ending is Ending.MINIMUM and (yield from _stands(task, end)):
        return Status.CONVERGED
    return (yield from _by_default(task, end))[0]


def fit_smooth(task: Task[Vector], updates: bool) -> Search:
    """A fit also renews lost components, and succeeds where nothing remains to gain."""
    end = yield from _with_renewals(task, task, updates)
    if (yield from _stands(task, end)):
        return Status.CONVERGED
    status, found = yield from _by_default(task, end, _CRAWL * (task.x0.size + 1))
    if status not in (Status.CONVERGED, Status.STALLED, Status.RUNNING):
        return status
    # The default has left any plateau or saddle that it could, so a proof is enough.
    end = yield from _with_renewals(task, found, updates)
    if (yield from is_proved(task, end)):
        return Status.CONVERGED
    has_gained = end.lowest.cost < (1 - Gain.SMALL) * objective_of(found.value)
    if has_gained or status is Status.RUNNING:
        return (yield from confirmed(default, _from(task, end), default))
    return status


def _stands(task: Task[Vector], end: End) -> Steps[bool]:
    if end.ending is Ending.ROUGH or may_be_saddle(task, end):
        return False
    return not (yield from is_dead(task, end)) and (yield from is_proved(task, end))


def _with_renewals(
    task: Task[Vector], start: Task[Vector], updates: bool
) -> Steps[End]:
    end = yield from levenberg_marquardt(start, updates)
    for _ in range(_RENEWALS):
        x = yield from renewed_start(task, end)
        if x is None or objective_of(value := (yield x)) == math.inf:
            break
        other = yield from levenberg_marquardt(
            replace(task, x0=x, value=value), updates
        )
        if not other.lowest.cost < (1 - Gain.SMALL) * end.lowest.cost:
            break
        end = other
    return end


def _by_default(
    task: Task[Vector], end: End, patience: float = math.inf
) -> Steps[tuple[Status, Task[Vector]]]:
    """Return the default's verdict, or RUNNING, and the task that goes on from there.

    A plateau gives it nothing to go by, so then it begins at the first start.
    """
    lowest, calls = Lowest(end.lowest.x, end.lowest.r, objective_of), 0

    def evaluate(x: Vector) -> Steps[Vector]:
        nonlocal calls
        value = yield from lowest.evaluate(x)
        if (calls := calls + 1) > patience and lowest.x is x:
            raise Halt(Status.RUNNING)
        return value

    starts = [task] if (yield from is_dead(task, end)) else []
    for start in *starts, _from(task, end):
        status = yield from intercept(confirmed(default, start, default), evaluate)
        if lowest.x is not end.lowest.x or end.lowest.x is task.x0:
            break
    return status, lowest.as_start_of(task)


def _from(task: Task[Vector], end: End) -> Task[Vector]:
    return replace(task, x0=end.lowest.x, value=end.lowest.r, origin=task.x0)
