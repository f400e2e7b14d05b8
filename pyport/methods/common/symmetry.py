"""Keeping off planes of symmetry, which is cheaper than ruling out a saddle.

A method that follows slopes or axes never leaves such a plane once it is on it.
"""

import numpy as np

from pyport.methods.common.quasi_random import generic_direction
from pyport.methods.protocol import Mask, Steps, Task, Value, Vector

ALIKE = 1e-6  # moves that agree to this share are kept equal by a symmetry
_NUDGE = 1e-2  # of the scales: far enough for a cubic term to show


def off_symmetry(task: Task[Value], scale: Vector) -> Steps[Task[Value]]:
    """Return the task from a point nearby on no bound and no such plane, if one works.

    Moves lead away from 0 first, since a model's parameters tend to keep their signs.
    """
    uneven = generic_direction(scale.size, 1)
    move = np.where(task.x0 < 0, -scale, scale) * (1 + uneven / abs(uneven).max() / 2)
    for length in _NUDGE, -_NUDGE:
        point = yield task.box.inward(task.x0, length * move)
        if not point.has_failed:
            return task.starting_at(point)
    return task


def may_be_symmetric(moves: Vector, least: Vector, share: float = ALIKE) -> Mask:
    """Return which variables have moved no more than `least`, or just as another."""
    sizes = abs(moves)
    order = sizes.argsort()
    rising = sizes[order]
    is_close = rising[1:] - rising[:-1] <= share * rising[1:]
    is_held: Mask = sizes <= least
    is_held[order[:-1][is_close]] = is_held[order[1:][is_close]] = True
    return is_held


def symmetric_variables(moves: Vector, least: Vector, among: Mask) -> Mask:
    """Return the same, but compare only the variables `among`."""
    return may_be_symmetric(np.where(among, moves, np.nan), least)
