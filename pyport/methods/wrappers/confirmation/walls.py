"""Walls: where the function fails just beside the best point.

A wall has no slope, so no method can follow it, but bisection can find it. One that
depends on a single variable becomes a bound. On any other, `surface.py` searches.
"""

import math

import numpy as np

from pyport.methods.common.compose import together
from pyport.methods.common.quasi_random import generic_direction
from pyport.methods.protocol import Box, Mask, Plan, Search, Status, Steps, Vector
from pyport.methods.wrappers.confirmation.constants import Wall
from pyport.methods.wrappers.confirmation.record import Record, Seen
from pyport.methods.wrappers.confirmation.scatter import noise_in, sample
from pyport.methods.wrappers.confirmation.surface import slide


class Walls:
    def __init__(self, record: Record, solve: Plan | None) -> None:
        self.is_impassable = False  # a wall was met, with no plan to follow it
        self._record, self._solve = record, solve
        self._may_be_bounds, self._has_stalled = True, False
        self._minimum: Seen | None = None  # of the last search along a wall

    def follow(self, failure: Seen, status: Status) -> Search:
        """Search along the wall, if there is one on the way to this failed trial."""
        record = self._record
        if self._minimum and not record.has_gained(self._minimum):
            record.remark(is_at_wall=True)
            return Status.CONVERGED
        was_scattered = record.is_scattered
        point = yield from self._bisect(record.best, failure.x, Wall.STEP / 100)
        is_low, is_high = yield from self._blocked(point.x, Wall.STEP)
        if not (is_low | is_high).any():
            record.has_news |= not record.is_scattered
            record.note_scatter()
            return status
        outward = 1.0 * is_high - is_low
        if self._may_be_bounds and (yield from self._find_bounds(point, outward)):
            return status
        # In a wedge some variables are blocked both ways, but we have come from inside.
        if (is_low & is_high).any() and (
            way := (point.x - record.start.x) / record.scale
        ).any():
            outward += way / abs(way).max()
        if self._solve is None or not outward.any():
            self.is_impassable = self._solve is None
            return Status.STALLED
        # Stray failures would mislead a bisection, and noise the search.
        samples = yield from sample(record, point, -Wall.STEP * record.scale * outward)
        if any(seen.f == math.inf for seen in samples):
            record.note_scatter()
        if record.is_scattered and not was_scattered:
            record.has_news = True
            return status
        record.remark(
            noise=record.remarks.noise or noise_in(record, samples, point, record.scale)
        )
        on_wall, end, is_final = yield from slide(
            record, point, outward, self._solve, is_wedge=self._has_stalled
        )
        self._has_stalled = not on_wall.is_success
        record.revise_scale(record.scale, point.x)
        is_at_wall = not record.has_gained(end)
        record.remark(is_at_wall=is_at_wall)
        if is_at_wall and is_final and on_wall.is_success:
            self._minimum = record.best
        return on_wall if is_at_wall else status

    def check_bounds(self) -> Steps[None]:
        """Give up the bounds that stand for walls, unless they still do at the end."""
        record = self._record
        x, box, domain = record.best.x, record.box, record.domain
        steps = Wall.STEP * record.scale
        for ends, limits, side in (
            (box.lower, domain.lower, -1),
            (box.upper, domain.upper, 1),
        ):
            for axis in np.flatnonzero((ends != limits) & (abs(x - ends) <= steps)):
                beyond = x.copy()
                beyond[axis] = ends[axis] + side * steps[axis]
                yield from record.evaluate(domain.clip(beyond))
                if record.recent[-1].f < math.inf:
                    record.box, record.has_news = domain, True
                    self._may_be_bounds = False
                    return
                record.remark(is_at_wall=True)

    def _find_bounds(self, point: Seen, sides: Vector) -> Steps[bool]:
        """Make a bound of each wall that stays put when the other variables move."""
        record, scale = self._record, self._record.scale
        is_low, is_high = yield from self._blocked(point.x, Wall.ASIDE)
        if (is_low & is_high).any():
            return False  # a variable that cannot move cannot show a slant
        uneven = generic_direction(scale.size, 2)
        away = (1.0 * is_low - is_high) * (1 + uneven / 2)
        move = Wall.ASIDE * scale * np.where(is_low | is_high, away, uneven)
        lower, upper = record.box.lower.copy(), record.box.upper.copy()
        for axis in np.flatnonzero(sides).tolist():
            inside, outside = point.x + move, point.x + move
            inside[axis] = point.x[axis]
            outside[axis] = point.x[axis] + sides[axis] * Wall.STEP * scale[axis]
            if (yield from record.at(outside)).f < math.inf:
                continue
            if (seen := (yield from record.at(inside))).f < math.inf:
                seen = yield from self._bisect(seen, outside, Wall.PRECISION)
                (upper if sides[axis] > 0 else lower)[axis] = seen.x[axis]
        box, best = Box(lower, upper), record.best.x
        is_new = (lower != record.box.lower) | (upper != record.box.upper)
        if not (is_new.any() and ((lower < upper) & (box.clip(best) == best)).all()):
            return False
        record.box, record.has_news = box, True
        record.failed.clear()
        return True

    def _blocked(self, x: Vector, length: float) -> Steps[Mask]:
        """Return two rows: for which variables a step down fails, and a step up."""
        record, is_blocked = self._record, np.zeros((2, x.size), dtype=bool)

        def along(axis: int, step: float) -> Steps[None]:
            for end in record.box.neighbours(x, axis, step):
                has_failed = (yield from record.at(end)).f == math.inf
                is_blocked[int(end[axis] > x[axis]), axis] = has_failed

        steps = (length * record.scale).tolist()
        yield from together(map(along, range(x.size), steps), record.task.batch)
        return is_blocked

    def _bisect(self, inside: Seen, outside: Vector, precision: float) -> Steps[Seen]:
        gap = abs((outside - inside.x) / self._record.scale).max()
        for _ in range(math.ceil(math.log2(1 + gap / precision))):
            middle = yield from self._record.at((inside.x + outside) / 2)
            if middle.f < math.inf:
                inside = middle
            else:
                outside = middle.x
        return inside
