"""Going on with a stored r-algorithm, whatever led up to it.

Its state cannot be rebuilt from its last points, and a new start costs a whole run. But
its first points give away its start and its scales, and from those it can be retraced.
"""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from pyport.methods.common.compose import followed, intercept
from pyport.methods.common.noise import PLACES
from pyport.methods.common.past import stencils
from pyport.methods.common.quasi_random import generic_direction
from pyport.methods.common.rails import Rails
from pyport.methods.common.smoothness import NARROW
from pyport.methods.nonsmooth.objective import JITTER, Objective
from pyport.methods.nonsmooth.r_algorithm import settle
from pyport.methods.protocol import Handover, Past, Status, Steps, Task, Vector

_SOON = 40  # times n + 1 rows: how far on the points that belong to one are sought
_ON_LINE = 1e-2  # of a step, from the line's first point
_REPEATED = 1e-14  # of x: a failed trial is tried again within this


class _Beginning(NamedTuple):
    task: Task[float]
    scale: Vector
    row: int  # at or just before its first point


def resume_at_kink(task: Task[float]) -> Steps[Status | None]:
    """Return None if there is no such search, or if it does not end at the best."""
    if task.past is None or (begun := _last_beginning(task.past, task)) is None:
        return None
    yield Handover("r-algorithm")
    objective = Objective(begun.task, begun.scale)

    def fill_rounds() -> None:
        objective.width = task.batch

    rails = Rails(_with_repeats(task.past), task, fill_rounds, begun.row)
    # Points that were moved along the line of the noise would pass for noise.
    yield from intercept(objective.calibrate(), partial(rails.evaluate, near=0.0))
    objective.width = 1  # steps ahead of need may not be stored
    search = followed(settle(objective), begun.task)
    status, end = yield from intercept(search, rails.evaluate, rails.differentiate)
    is_there = (abs(end.x0 - task.x0) <= NARROW * begun.scale).all()
    return status if is_there or end.value <= task.value else None


def _last_beginning(past: Past, task: Task[float]) -> _Beginning | None:
    """Look for the points of `Objective.calibrate`: one on each axis, then a line."""
    n = task.x0.size
    for stencil in reversed([each for each in stencils(past) if all(each.neighbours)]):
        x, _, value = stencil.centre
        steps = np.abs([stencil.moves(axis)[-1] for axis in range(n)])
        on_line = task.box.clip(x + steps * generic_direction(n, 1))
        later = past.x[stencil.row :][: _SOON * (n + 1)]
        misses = (abs(later - on_line) / steps).max(axis=1)
        is_line = np.count_nonzero(misses <= _ON_LINE) >= PLACES.size
        if is_line and np.count_nonzero(on_line != x) > 1:
            row = stencil.row + max(int(misses.argmin()) - n - PLACES.size, 1)
            begun = replace(task, x0=x, value=value, past=None)
            return _Beginning(begun, steps / JITTER, row)
    return None


def _with_repeats(past: Past) -> Past:
    """Give each failed trial the value of its repeat, which is what the search got."""
    values = np.array(past.values)
    for row in np.flatnonzero(values == np.inf):
        soon = slice(row, row + _SOON * (past.x.shape[1] + 1))
        is_repeat = np.isclose(past.x[soon], past.x[row], _REPEATED, 0).all(axis=1)
        values[row] = values[soon][is_repeat].min(initial=np.inf)
    return past._replace(values=values.tolist())
