"""Searches that have left their first scales behind, outwards or inwards."""

import numpy as np

from pyport.methods.common.quasi_random import generic_direction
from pyport.methods.protocol import Mask, Steps, Vector
from pyport.methods.wrappers.confirmation.constants import Extent
from pyport.methods.wrappers.confirmation.record import Record, Seen


def is_outgrown(record: Record, start: Seen, first: Vector, last: Vector) -> bool:
    """Whether a run began or ended with scales so wrong that it has proved nothing.

    Too small a scale hides a slope. At too large a one, a bowl can pass for a kink.
    """
    if record.best.f < -Extent.RUNAWAY * abs(start.f) < 0 and not record.is_constrained:
        return True  # what mattered at the start is now lost in rounding
    is_too_large = last > Extent.OUTGROWN * np.maximum(abs(record.best.x), 1.0)
    return bool((is_too_large | (record.scale > Extent.OUTGROWN**2 * first)).any())


def is_astray(record: Record, factor: float) -> Mask:
    return abs(record.best.x - record.start.x) > factor * record.first_scale


def has_run_away(record: Record) -> bool:
    has_sunk = record.best.f < -Extent.RUNAWAY * abs(record.start.f)
    is_feasible = not record.standing(record.best)[0]
    return has_sunk and is_feasible and bool(is_astray(record, Extent.RUNAWAY).any())


def is_knife_edge(record: Record) -> Steps[bool]:
    """Whether the search has run down a valley too thin for the arithmetic."""
    if not has_run_away(record):
        return False
    x, _, f = record.best
    nudged = yield from record.at(x + Extent.NUDGE * x * generic_direction(x.size, 1))
    return abs(nudged.f - f) > Extent.JOLT * abs(f)


def look_closer(record: Record) -> Steps[None]:
    """Give variables that have dwindled, and yet matter, their own scales."""
    (x, _, f), scale = record.best, record.scale
    is_tiny = (abs(x) < Extent.DWINDLED * scale) & (x != 0) & ~record.box.touches(x)
    if record.is_constrained or not (f and is_tiny.any()):
        return
    move = Extent.DWINDLED * scale * np.where(x < 0, -1, 1)
    rise = (yield from record.at(x + move * is_tiny)).f - f
    if not rise > max(abs(f), record.luck):
        return
    if not (without := (yield from record.at(x * ~is_tiny)).f):
        return
    # Near a root any step raises f many times over, so the others must do far less.
    if not is_tiny.all():
        others = (yield from record.at(x + move * ~is_tiny)).f - f
        if not others < Extent.DWINDLED * rise:
            return
    record.scale = np.where(is_tiny, abs(x), scale)
    record.floor = np.minimum(record.floor, record.scale)
    record.has_collapsed |= is_tiny & (without - f < abs(f))
    record.has_news = True
