"""The scales that an earlier run found, read from its steps along the axes."""

from typing import Any

import numpy as np

from pyport.methods.common.past import Stencil, stencils
from pyport.methods.common.scale import constants as c
from pyport.methods.common.scale.search import find_scales
from pyport.methods.common.scale.sizes import STEP, guess_scales, rescale, scale_floor
from pyport.methods.protocol import Box, Findings, Past, Steps, Task, Vector


def stored_scales(past: Past, task: Task[Any]) -> Steps[Vector]:
    """Return the scales at the start of the past, and report them as if just found."""
    stencil = next(stencils(past))
    sizes = _first_scales(past, task.box) if task.scale is None else task.scale
    is_idle = [_is_idle(stencil, axis) for axis in range(sizes.size)]
    yield Findings(sizes, is_idle=np.array(is_idle))
    return sizes


def known_scales(task: Task[Any]) -> Steps[Vector]:
    """Return the scales, from the past if there is one, or else by trial."""
    if task.past:
        return (yield from stored_scales(task.past, task))
    return (yield from find_scales(task)).sizes


def last_fresh_start(past: Past, box: Box) -> tuple[int, Vector]:
    """Return the last row where a run began by checking its scales, and those."""
    first = _first_scales(past, box)
    for stencil in reversed(list(stencils(past))[1:]):
        sizes = rescale(first, past.x[0], stencil.centre.x, scale_floor(first))
        if all(len(each) > 1 for each in stencil.neighbours):
            steps = np.abs([stencil.moves(i)[0] for i in range(sizes.size)])
            if np.median(steps / sizes) > STEP / 2:
                return stencil.row, sizes
    return 0, first


def _first_scales(past: Past, box: Box) -> Vector:
    """Return the guesses at the start, changed as that run changed its first steps."""
    stencil, sizes = next(stencils(past)), guess_scales(past.x[0], box)
    axes = [i for i in range(sizes.size) if stencil.neighbours[i]]
    # Methods differ in the share of a scale that they step. Bounds can only cut it.
    shares = [abs(stencil.moves(i)[0]) / sizes[i] for i in axes[: c.HABIT]]
    if (share := min(max(shares, default=0.0), 1.0)) < c.FAINT:
        return sizes  # they were differences
    # The last step that was tried may have been turned down. The next moves tell.
    moves = abs(past.x - past.x[0])
    oblique = moves[np.count_nonzero(moves, axis=1) > 1][: 2 * sizes.size]
    taken = oblique.max(axis=0, initial=0.0)
    for i in axes:
        steps = np.abs(
            stencil.moves(i)[::2] if sizes.size > 1 else stencil.moves(i)[:1]
        )
        nearest = abs(np.log(steps / taken[i])).argmin() if taken[i] else -1
        sizes[i] = steps[nearest] / share
    return np.minimum(sizes, box.upper - box.lower)


def _is_idle(stencil: Stencil, axis: int) -> bool:
    f = stencil.centre.values[0]
    rises = [abs(point.values[0] - f) for point in stencil.neighbours[axis][:2]]
    level = max(c.CLEAR * c.ROUNDING * abs(f), c.LOPSIDED * max(rises, default=0.0))
    return any(rise <= level for rise in rises)
