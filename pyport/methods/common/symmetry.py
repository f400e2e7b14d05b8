"""Planes of symmetry. Starting off them is cheaper than ruling out a saddle later.

A method that follows slopes or axes never leaves such a plane once it is on it.
"""

import numpy as np

from pyport.methods.common.quasi_random import generic_direction
from pyport.methods.protocol import Mask, Steps, Task, Value, Vector

# Two moves that agree to this relative tolerance may be kept equal by a symmetry.
ALIKE = 1e-6
# The start is moved by this fraction of the scales, enough for a cubic term to show.
_NUDGE = 1e-2


def off_symmetry(task: Task[Value], scale: Vector) -> Steps[Task[Value]]:
    """Return the task with a start nearby that is on no bound or plane of symmetry.

    The move away from 0 is tried first, since a model's parameters tend to keep their
    signs. If the function fails both ways, the task is returned unchanged.
    """
    uneven = generic_direction(scale.size, 1)
    move = np.where(task.x0 < 0, -scale, scale) * (1 + uneven / abs(uneven).max() / 2)
    for length in _NUDGE, -_NUDGE:
        point = yield task.box.inward(task.x0, length * move)
        if not point.has_failed:
            return task.starting_at(point)
    return task


def may_be_symmetric(moves: Vector, least: Vector, rtol: float = ALIKE) -> Mask:
    """Return which variables have moved at most `least`, or as far as another has.

    Two moves are equal if their sizes agree to the relative tolerance `rtol`.
    """
    sizes = abs(moves)
    order = sizes.argsort()
    ascending = sizes[order]
    is_close = ascending[1:] - ascending[:-1] <= rtol * ascending[1:]
    is_suspect: Mask = sizes <= least
    is_suspect[order[:-1][is_close]] = is_suspect[order[1:][is_close]] = True
    return is_suspect


def symmetric_variables(moves: Vector, least: Vector, among: Mask) -> Mask:
    """Return `may_be_symmetric` for the variables `among`, ignoring the others."""
    return may_be_symmetric(np.where(among, moves, np.nan), least)
