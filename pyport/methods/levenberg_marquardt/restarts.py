"""Second searches for a fit whose first seems to have taken a wrong turn."""

import math
from dataclasses import replace

import numpy as np

from pyport.methods.common.runaway import ASTRAY, from_the_other_side
from pyport.methods.common.scale import guess_scales
from pyport.methods.common.values import objective_of
from pyport.methods.levenberg_marquardt.constants import Gain, Restart
from pyport.methods.levenberg_marquardt.iteration import (
    End,
    Ending,
    levenberg_marquardt,
)
from pyport.methods.levenberg_marquardt.renewal import renewed_start, weak_variables
from pyport.methods.protocol import Box, Mask, Steps, Task, Vector


def with_renewals(task: Task[Vector], start: Task[Vector], updates: bool) -> Steps[End]:
    """Search from the start, and again while renewing lost components gains."""
    end = yield from levenberg_marquardt(start, updates)
    for _ in range(Restart.RENEWALS):
        if end.ending is Ending.ROUGH or not (is_weak := weak_variables(end)).any():
            break
        x = _beyond_infinity(task, end.point.x, is_weak)
        other = yield from _better_from(x, task, end, updates)
        if other is None:
            x = yield from renewed_start(task, end, is_weak)
            other = yield from _better_from(x, task, end, updates)
        if other is None:
            break
        end = other
    return end


def with_signs_held(task: Task[Vector], end: End, updates: bool) -> Steps[End]:
    """If a variable has changed sign, search once more with all signs held at first.

    The signs of a start are seldom wrong. A search that changes one has often turned a
    peak into a dip, or gone through a pole.
    """
    has_turned = (end.point.x / task.x0 < -Restart.NEAREST_ZERO) & (task.x0 != 0)
    if end.ending is Ending.ROUGH or end.is_root(task.tol) or not has_turned.any():
        return end
    edge = Restart.NEAREST_ZERO * task.x0
    signs = Box(np.where(edge > 0, edge, -np.inf), np.where(edge < 0, edge, np.inf))
    inside = end.second(replace(task, box=task.box.within(signs)))
    held = (yield from levenberg_marquardt(inside, updates, end.lowest.cost)).lowest
    other = yield from _better_from(held.x, task, end, updates)
    if other is None:
        return end
    freed = replace(task, x0=other.lowest.x, value=other.lowest.r)
    return (yield from with_renewals(task, freed, updates))


def _beyond_infinity(task: Task[Vector], x: Vector, is_weak: Mask) -> Vector | None:
    sizes = guess_scales(task.x0, task.box)
    turned = np.where(is_weak, from_the_other_side(x, sizes, x), x)
    has_grown = (is_weak & (abs(x) > ASTRAY * sizes)).any()
    return turned if has_grown and (turned == task.box.clip(turned)).all() else None


def _better_from(
    x: Vector | None, task: Task[Vector], end: End, updates: bool
) -> Steps[End | None]:
    """Return the end of a search from x, if there is an x and that beats the first."""
    if x is None or objective_of(value := (yield x)) == math.inf:
        return None
    rival, start = end.lowest.cost, end.second(replace(task, x0=x, value=value))
    other = yield from levenberg_marquardt(start, updates, rival)
    return other if other.lowest.cost < (1 - Gain.SMALL) * rival else None
