"""Second searches for a fit whose first has ended in a way that suggests a wrong turn."""

import math
from dataclasses import replace

import numpy as np

from pyport.methods.common.values import objective_of
from pyport.methods.levenberg_marquardt.constants import Gain, Restart
from pyport.methods.levenberg_marquardt.iteration import (
    End,
    Ending,
    levenberg_marquardt,
)
from pyport.methods.levenberg_marquardt.renewal import renewed_start
from pyport.methods.protocol import Box, Steps, Task, Vector


def with_renewals(task: Task[Vector], start: Task[Vector], updates: bool) -> Steps[End]:
    """Search from the start, and again while renewing lost components gains."""
    end = yield from levenberg_marquardt(start, updates)
    for _ in range(Restart.RENEWALS):
        x = yield from renewed_start(task, end)
        if x is None or objective_of(value := (yield x)) == math.inf:
            break
        renewed = replace(task, x0=x, value=value)
        other = yield from levenberg_marquardt(renewed, updates, end.lowest.cost)
        if not _is_better(other, end):
            break
        end = other
    return end


def with_signs_held(task: Task[Vector], end: End, updates: bool) -> Steps[End]:
    """If a variable has changed sign, search once more with all signs held at first.

    The signs of a start are seldom wrong. A search that changes one has often turned a
    peak into a dip, or gone through a pole.
    """
    if end.ending is Ending.ROUGH or not (end.point.x * task.x0).min() < 0:
        return end
    if end.point.cost < (task.tol * end.region.level) ** 2:  # a root
        return end
    edge = Restart.NEAREST_ZERO * task.x0
    signs = Box(np.where(edge > 0, edge, -np.inf), np.where(edge < 0, edge, np.inf))
    inside = replace(task, box=task.box.within(signs))
    held = (yield from levenberg_marquardt(inside, updates, end.lowest.cost)).lowest
    freed = replace(task, x0=held.x, value=held.r)
    other = yield from levenberg_marquardt(freed, updates, end.lowest.cost)
    if not _is_better(other, end):
        return end
    return (
        yield from with_renewals(
            task, replace(task, x0=other.lowest.x, value=other.lowest.r), updates
        )
    )


def _is_better(other: End, end: End) -> bool:
    return other.lowest.cost < (1 - Gain.SMALL) * end.lowest.cost
