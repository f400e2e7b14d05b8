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
        for i, known in enumerate(self.listed):
            if known.point.f <= point.f and known.contains(point.x):
                self.listed[i] = known._replace(reached=known.reached + 1)
                return True
        return False

    def measure(self, point: Point, reason: Reason, remarks: Remarks) -> Steps[Minimum]:
        found = self._found
        radius = radius_at(point.x, found.cube.widths(point.x))
        radius[found.cube.is_whole] = 0.0
        resolution = yield from resolution_at(found.task, point, radius, remarks.noise)
        return Minimum(point, reason, remarks, radius, resolution)

    def add(self, new: Minimum) -> Steps[None]:
        """List a minimum, or merge it with the one that it is."""
        if same := (yield from self._same_as(new)):
            # Other runs may have changed the list while a valley was followed.
            for i, known in enumerate(self.listed):
                if known.point is same.point:
                    lower = min(known, new, key=lambda each: each.point.f)
                    self.listed[i] = lower._replace(reached=known.reached + 1)
        else:
            self.listed.append(new)
        self.listed.sort(key=lambda each: each.point.f)
        del self.listed[MOST_KEPT:]

    def _same_as(self, new: Minimum) -> Steps[Minimum | None]:
        found, x = self._found, new.point.x
        if near := [known for known in self.listed if known.contains(x)]:
            return near[0]
        ranges = found.cube.widths(x)
        return (yield from joined_to(new, self.listed, found.task, self._local, ranges))
