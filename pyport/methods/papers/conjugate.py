"""What the conjugate-direction methods share: sweeps, forced steps and the stop rule.

Source: Kanemitsu, Miyakoshi and Shimbo, whose name for a sweep is Md.
"""

import math
from collections.abc import Iterable

from pyport.methods.common.algebra import norm
from pyport.methods.papers.line_search import Point, bracketing_line_search
from pyport.methods.papers.step_sizes import StepSizes
from pyport.methods.protocol import Steps, Vector

_NO_MOVE = 1e-8  # a search that moves this little, relative to L, did not move
_FORCED = 0.1  # the forced step, relative to L


class Walker:
    """Line searches that remember how far the last ones went.

    `reach` is L, the length of the last cycle's move. It sizes forced steps, and the
    search ends when it is below the tolerance.
    """

    def __init__(self, sizes: StepSizes) -> None:
        self.reach = sizes.step / _FORCED
        self._step = sizes.step
        self._tol = sizes.tol

    @property
    def has_arrived(self) -> bool:
        return self.reach <= self._tol

    def sweep(self, point: Point, directions: Iterable[Vector]) -> Steps[Point]:
        """Minimise along each unit direction in turn."""
        for d in directions:
            step = max(self._step, _FORCED * self.reach)
            point, moved = yield from bracketing_line_search(point, d, step, self._tol)
            self._step = abs(moved)
        return point

    def leave(self, point: Point, e: Vector) -> Steps[Point]:
        """Minimise along e; if that does not move, force a step, even uphill."""
        moved = yield from self.sweep(point, [e])
        if self._step > _NO_MOVE * self.reach:
            return moved
        return (yield from self.force(point, e, _FORCED))

    def force(self, point: Point, e: Vector, q: float) -> Steps[Point]:
        """Step q·L along e, or back if that fails; stay if both do."""
        for sign in 1, -1:
            x = point.x + sign * q * self.reach * e
            if (f := (yield x)) < math.inf:
                return Point(x, f)
        return point

    def end_cycle(self, start: Point, end: Point) -> Point:
        """Return where the next cycle starts: `end` only if it is lower."""
        if end.f < start.f:
            # One short move may be bad luck, so L comes down by degrees.
            self.reach = max(norm(end.x - start.x), 1e-2 * self.reach)
            return end
        self.reach /= 10
        return start


def unit(v: Vector) -> Vector | None:
    size = norm(v)
    return v / size if 0 < size < math.inf else None
