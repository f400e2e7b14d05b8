"""Was the method only held up by a wall, beyond which the function fails?

A wall has no slope, so no method can follow it, but bisection can find it. One that
depends on a single variable becomes a bound. On any other, `wall_search.py` minimises.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from pyport.methods.common.compose import together
from pyport.methods.common.quasi_random import generic_direction
from pyport.methods.protocol import (
    Box,
    Evidence,
    Mask,
    Outcome,
    Plan,
    Point,
    Smoothness,
    Steps,
    Vector,
    reasons,
)
from pyport.methods.verify.decisions import Accept, Decision, Reject, Retry, Revise
from pyport.methods.verify.knowledge import Knowledge
from pyport.methods.verify.scatter import noise_in, sample_row
from pyport.methods.verify.wall_search import PRECISION, search_along_wall

_TOUCHING = 2e-5  # a failure this near casts doubt on a smooth minimum,
_NEAR = 0.1  # and one this near on any other ending
_STEP = 1e-6  # along each axis, to see on which side the wall lies
_ASIDE = 1e-2  # a move of the other variables, to see whether the wall depends on them


class Walls:
    def __init__(self) -> None:
        self._may_be_bounds = True  # until a wall that was taken for one has moved
        self._has_stalled = False  # as a search along one wall does in a wedge
        self._minimum: Point | None = None  # of the last search along a wall

    def check(self, outcome: Outcome, known: Knowledge) -> Steps[Decision]:
        """Search along the wall, if there is one on the way to the nearest failure."""
        is_blocked = outcome.smoothness is Smoothness.BLOCKED
        is_rough = known.noise or outcome.evidence is Evidence.ALL_SCALES
        is_clean = outcome.status.is_success and not (is_rough or is_blocked)
        if not (failure := known.nearest_failure(_TOUCHING if is_clean else _NEAR)):
            return None
        # The kink that a line shows beside a wall is the wall's.
        outcome = replace(outcome, smoothness=Smoothness.BLOCKED)
        if self._minimum and not known.has_improved_on(self._minimum):
            known.is_at_wall = True
            why = "this is still the minimum that was found along the wall"
            return Revise(why, replace(outcome, reason=reasons.FINISHED))

        domain, was_scattered = known.domain, known.domain.is_scattered
        scattered = Retry("the failures are scattered, and form no wall")
        point = yield from _bisect(known, known.best, failure.x, _STEP / 100)
        fails_below, fails_above = yield from _failing_sides(known, point.x, _STEP)
        if not (fails_below | fails_above).any():
            domain.note_scattered_failures()
            return Revise(scattered.why, outcome) if was_scattered else scattered
        outward = 1.0 * fails_above - fails_below
        if self._may_be_bounds and (yield from _find_bounds(known, point, outward)):
            return Retry("the wall depends on one variable, and becomes a bound")
        if known.solve is None:
            return Reject(reasons.IMPASSABLE_WALL)

        # In a wedge some variables fail both ways, but the search has come from inside.
        way_here = (point.x - known.origin.x) / known.scales.current
        if (fails_below & fails_above).any() and way_here.any():
            outward += way_here / abs(way_here).max()
        if not outward.any():
            why = "the function fails on both sides of the point"
            return Revise(why, replace(outcome, reason=reasons.WALL))
        # Scattered failures would mislead a bisection, and unknown noise the search.
        scales = known.scales.current
        row = yield from sample_row(known, point, -_STEP * scales * outward)
        if any(each.has_failed for each in row):
            domain.note_scattered_failures()
        if domain.is_scattered and not was_scattered:
            return Retry("there are scattered failures beside the wall")
        known.noise = known.noise or noise_in(known, row, point, scales) or 0.0
        return (yield from self._search(outcome, known, known.solve, point, outward))

    def _search(
        self,
        outcome: Outcome,
        known: Knowledge,
        solve: Plan,
        point: Point,
        outward: Vector,
    ) -> Steps[Decision]:
        end = yield from search_along_wall(
            known, point, outward, solve, is_wedge=self._has_stalled
        )
        self._has_stalled = not end.reason.status.is_success
        known.scales.revise(known.scales.current, point.x, known.best.x)
        known.is_at_wall = not known.has_improved_on(end.point)
        if not known.is_at_wall:
            return Revise("the wall nearby has no point as low as this one", outcome)
        if end.is_final and not self._has_stalled:
            self._minimum = known.best
        why = f"a search along the wall ends. {end.reason.text}"
        return Revise(why, replace(outcome, reason=end.reason))

    def check_bounds(self, outcome: Outcome, known: Knowledge) -> Steps[Decision]:
        """A wall that serves as a bound must still be there, beside the final point."""
        domain, x, steps = known.domain, known.best.x, _STEP * known.scales.current
        box, bounds, decision = domain.box, domain.bounds, None
        for walls, limits, side in (
            (box.lower, bounds.lower, -1),
            (box.upper, bounds.upper, 1),
        ):
            for axis in np.flatnonzero((walls != limits) & (abs(x - walls) <= steps)):
                beyond = x.copy()
                beyond[axis] = walls[axis] + side * steps[axis]
                if not (yield from known.evaluate(bounds.clip(beyond))).has_failed:
                    domain.box, self._may_be_bounds = domain.bounds, False
                    return Retry("the function works beyond one of them")
                known.is_at_wall = True
                decision = Accept("the function still fails just beyond them")
        return decision


def _find_bounds(known: Knowledge, point: Point, outward: Vector) -> Steps[bool]:
    """Make a bound of each wall that stays put when the other variables move."""
    scale, old = known.scales.current, known.domain.box
    fails_below, fails_above = yield from _failing_sides(known, point.x, _ASIDE)
    if (fails_below & fails_above).any():
        return False  # a variable that cannot move cannot show that a wall is slanted
    uneven = generic_direction(scale.size, 2)
    away = (1.0 * fails_below - fails_above) * (1 + uneven / 2)
    move = _ASIDE * scale * np.where(fails_below | fails_above, away, uneven)
    lower, upper = old.lower.copy(), old.upper.copy()
    for axis in np.flatnonzero(outward).tolist():
        inside, outside = point.x + move, point.x + move
        inside[axis] = point.x[axis]
        outside[axis] = point.x[axis] + outward[axis] * _STEP * scale[axis]
        if not (yield from known.at(outside)).has_failed:
            continue
        if not (last := (yield from known.at(inside))).has_failed:
            last = yield from _bisect(known, last, outside, PRECISION)
            (upper if outward[axis] > 0 else lower)[axis] = last.x[axis]
    box, best = Box(lower, upper), known.best.x
    is_new = (lower != old.lower) | (upper != old.upper)
    if not (is_new.any() and ((lower < upper) & (box.clip(best) == best)).all()):
        return False
    known.domain.box = box
    known.archive.failures.clear()
    return True


def _failing_sides(known: Knowledge, x: Vector, length: float) -> Steps[Mask]:
    """Return two rows: for which variables a step down fails, and a step up."""
    fails = np.zeros((2, x.size), dtype=bool)

    def along(axis: int, step: float) -> Steps[None]:
        for end in known.domain.box.neighbours(x, axis, step):
            fails[int(end[axis] > x[axis]), axis] = (
                yield from known.at(end)
            ).has_failed

    steps = (length * known.scales.current).tolist()
    yield from together(map(along, range(x.size), steps), known.task.batch)
    return fails


def _bisect(
    known: Knowledge, inside: Point, outside: Vector, precision: float
) -> Steps[Point]:
    """Return the last point that works, on the way to one that fails."""
    gap = abs((outside - inside.x) / known.scales.current).max()
    for _ in range(math.ceil(math.log2(1 + gap / precision))):
        middle = yield from known.at((inside.x + outside) / 2)
        if middle.has_failed:
            outside = middle.x
        else:
            inside = middle
    return inside
