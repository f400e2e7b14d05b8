"""Other starts, for a search that seems to have taken a wrong turn. Ours.

A fit tries them all. `verify/checks/runaway.py` takes its start from here too.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import TypeAlias

import numpy as np

from pyport.methods.common.scale import guess_scales
from pyport.methods.common.scale.starts import default_start, other_starts
from pyport.methods.least_squares.constants import Decrease
from pyport.methods.least_squares.differenced.outcome import DifferencedOutcome
from pyport.methods.least_squares.renewal import renewed_start, weak_variables
from pyport.methods.protocol import Box, Mask, Point, Steps, Task, Vector, note, reasons

# Takes a task and the cost that it must be able to beat, or else give up.
LocalSearch: TypeAlias = Callable[[Task[Vector], float], Steps[DifferencedOutcome]]

GROWN = 100.0  # a variable that has changed by this factor may have run away
_MAX_RESTARTS = 3  # each of which must gain
_HEAD_START = 10.0  # the factor on the start of a component that has died
_NEAREST_TO_ZERO = (
    0.01  # a variable whose sign is held may fall to this share of its start
)


def with_restarts(
    search: LocalSearch, task: Task[Vector], start: Point
) -> Steps[DifferencedOutcome]:
    """Search from a point, and restart while some variables are weak and that gains."""
    end = yield from search(task.starting_at(start), math.inf)
    for _ in range(_MAX_RESTARTS):
        if not (end.status.is_success and (is_weak := weak_variables(end)).any()):
            break
        x = _beyond_infinity(task, end.point.x, is_weak)
        other = yield from _better_from(
            x, "with a runaway's sign turned", search, task, end
        )
        if other is None:
            x = yield from renewed_start(task, end, is_weak)
            other = yield from _better_from(
                x, "with a dead component renewed", search, task, end
            )
        # If the renewal promised a gain in vain, a bound may have been in its way.
        if other is None and x is not None and not task.box.is_open:
            x = _with_head_start(task, end.point.x, is_weak)
            other = yield from _better_from(
                x, "with a head start for a dead component", search, task, end
            )
        if other is None:
            break
        end = other
    return end


def with_signs_held(
    search: LocalSearch, task: Task[Vector], end: DifferencedOutcome
) -> Steps[DifferencedOutcome]:
    """If a variable has changed sign, search once more with all signs held at first.

    The signs of a start are seldom wrong. A search that changes one has often turned a
    peak into a dip, or gone through a pole.
    """
    has_turned = (end.point.x / task.x0 < -_NEAREST_TO_ZERO) & (task.x0 != 0)
    if not (end.status.is_success and has_turned.any()) or end.reason is reasons.ROOT:
        return end
    yield note("restart", "with the signs of the start held, since one has changed")
    edge = _NEAREST_TO_ZERO * task.x0
    signs = Box(np.where(edge > 0, edge, -np.inf), np.where(edge < 0, edge, np.inf))
    held = yield from search(replace(task, box=task.box.within(signs)), end.point.f)
    other = yield from _better_from(
        held.point.x, "with the signs free again", search, task, end
    )
    return (yield from with_restarts(search, task, other.point)) if other else end


def with_other_magnitudes(
    search: LocalSearch, task: Task[Vector], end: DifferencedOutcome
) -> Steps[tuple[Task[Vector], DifferencedOutcome]]:
    """If a start that was guessed from the bounds has led astray, try other guesses.

    Returns the task with the start that did best, and the end of its search.
    """
    if task.box.is_open or (task.x0 != default_start(task.box)).any():
        return task, end
    for x in other_starts(task.box):
        if end.status.is_success and not weak_variables(end).any():
            break
        if (start := (yield x)).has_failed:
            continue
        # The sizes of the variables must come from the new start too.
        anew = task.starting_at(start, origin=None)
        other = yield from with_restarts(search, anew, start)
        if (yield from _is_better(other, end, "at other magnitudes in the bounds")):
            task, end = anew, other
    return task, end


def mirrored_start(x: Vector, sizes: Vector, others: Vector) -> Vector:
    """Negate each variable that has run away, and take the root of its growth.

    The minimum often lies beyond infinity: a(tᵇ − 1) passes through log t as a changes
    its sign. The other variables are taken from `others`.
    """
    growth = np.abs(x) / sizes
    has_run_away = (growth > GROWN) | (growth < 1 / GROWN)
    return np.where(has_run_away, np.copysign(np.sqrt(growth) * sizes, -x), others)


def _beyond_infinity(task: Task[Vector], x: Vector, is_weak: Mask) -> Vector | None:
    sizes = guess_scales(task.x0, task.box)
    turned = np.where(is_weak, mirrored_start(x, sizes, x), x)
    has_grown = (is_weak & (abs(x) > GROWN * sizes)).any()
    return turned if has_grown and (turned == task.box.clip(turned)).all() else None


def _with_head_start(task: Task[Vector], x: Vector, is_weak: Mask) -> Vector | None:
    """Return the first start, with the variables of a dead component enlarged.

    A component dies, as a rule on a bound, if another takes over its part of the data
    first. Renewing it is then no use: the two must change places, from the beginning.
    """
    is_dead = is_weak | task.box.touches(x)
    start = task.box.clip(np.where(is_dead, _HEAD_START, 1) * task.x0)
    return None if is_dead.all() or (start == task.x0).all() else start


def _better_from(
    x: Vector | None,
    how: str,
    search: LocalSearch,
    task: Task[Vector],
    end: DifferencedOutcome,
) -> Steps[DifferencedOutcome | None]:
    """Return the end of a search from x, if there is an x and that beats `end`."""
    if x is None or (start := (yield x)).has_failed:
        return None
    other = yield from search(task.starting_at(start), end.point.f)
    return other if (yield from _is_better(other, end, how)) else None


def _is_better(
    other: DifferencedOutcome, end: DifferencedOutcome, how: str
) -> Steps[bool]:
    """Compare the end of a restart with the best one so far, and tell the trace."""
    is_better = other.point.f < (1 - Decrease.SMALL) * end.point.f
    yield note("restart", f"{how}, it ends {'lower' if is_better else 'no lower'}")
    return is_better
