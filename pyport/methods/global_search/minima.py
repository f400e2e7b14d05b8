"""The distinct minima at which local runs have ended."""

import math

from pyport.methods.common.same_minimum import joined_to, radius_at, resolution_at
from pyport.methods.global_search.findings import Findings
from pyport.methods.protocol import Minimum, Plan, Point, Reason, Remarks, Steps

MOST_KEPT = 20


class Minima:
    """`listed` has the lowest ones, in order. `local` follows valleys between them."""

    def __init__(self, found: Findings, local: Plan) -> None:
        self.listed: list[Minimum] = []
        self._found, self._local = found, local

    def value_of(self, place: int) -> float:
        """Return f at the minimum in this place, from 0, or inf if there is none."""
        return self.listed[place].point.f if place < len(self.listed) else math.inf

    def count_arrival(self, point: Point) -> bool:
        """Count a run that has come to a known minimum, and is no lower than that."""
        for known in self.listed:
            if known.point.f <= point.f and known.contains(point.x):
                self._merge(known, known)
                return True
        return False

    def is_level_with(self, point: Point) -> bool:
        return any(known.is_level_with(point) for known in self.listed)

    def count_arrival_in_valley(self, point: Point) -> Steps[bool]:
        """Count a run that has come to the floor of a known straight valley."""
        found = self._found
        new = self.listed[0]._replace(point=point, resolution=0.0)
        ranges = found.cube.widths(point.x)
        known = yield from joined_to(new, self.listed, found.task, None, ranges)
        return known is not None and self._merge(known, known)

    def measure(self, point: Point, reason: Reason, remarks: Remarks) -> Steps[Minimum]:
        found = self._found
        radius = radius_at(point.x, found.cube.widths(point.x))
        radius[found.cube.is_whole] = 0.0
        resolution = yield from resolution_at(found.task, point, radius, remarks.noise)
        return Minimum(point, reason, remarks, radius, resolution)

    def add(self, new: Minimum) -> Steps[None]:
        """List a minimum, or merge it with the one that it is."""
        found, x = self._found, new.point.x
        ranges = found.cube.widths(x)
        compared: list[Minimum] = []
        # Other runs may change the list while a valley is being followed.
        while others := [m for m in self.listed if not _is_among(m, compared)]:
            same = next((known for known in others if known.contains(x)), None)
            if same is None:
                same = yield from joined_to(
                    new, others, found.task, self._local, ranges
                )
            if same and self._merge(same, new):
                return
            compared += others
        self._insert(new)

    def _merge(self, known: Minimum, new: Minimum) -> bool:
        """Count one more run, and keep the lower end. False if `known` has gone."""
        for i, listed in enumerate(self.listed):
            if listed.point is known.point:
                lower = min(self.listed.pop(i), new, key=_value)
                self._insert(lower._replace(reached=listed.reached + 1))
                return True
        return False

    def _insert(self, new: Minimum) -> None:
        """List it, merged with any that lie at the same point."""
        same = [known for known in self.listed if new.contains(known.point.x)]
        others = [known for known in self.listed if not _is_among(known, same)]
        reached = sum(each.reached for each in (new, *same))
        lowest = min([new, *same], key=_value)._replace(reached=reached)
        self.listed = sorted([*others, lowest], key=_value)
        del self.listed[MOST_KEPT:]


def _value(minimum: Minimum) -> float:
    return minimum.point.f


def _is_among(minimum: Minimum, others: list[Minimum]) -> bool:
    return any(minimum.point is other.point for other in others)
