"""The valley search: from each minimum of the sum of squares on to its neighbours.

Every new minimum, whether a root or not, is queued, and walks lead from it over the
ridges around it. When the queue is empty, scans through each root look into the decades
beside the bounds and 0. Last, descents from scattered points look for valleys that both
have missed. Nothing guarantees that every root is found.

What a scan finds is far smaller than the start's scales. So each minimum keeps the
`System` in whose scales it was found, and hands that on to its neighbours.
"""

import itertools
import math
from collections import deque
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pyport.methods.common.compose import followed, limited, silently
from pyport.methods.common.quasi_random import spread_points
from pyport.methods.least_squares import gauss_newton
from pyport.methods.papers.steepest_descent.step import System
from pyport.methods.protocol import (
    ITERATION,
    Box,
    Outcome,
    Point,
    Steps,
    Task,
    Vector,
    note,
    reasons,
)
from pyport.methods.roots.decades import Dip, Scan
from pyport.methods.roots.polish import is_root, null_direction, polish
from pyport.methods.roots.walk import Basin

# Distances are in units of the variables' sizes.
SAME = 1e-7  # two roots closer than this are the same
CLOSE = 1e-3  # so are two closer than this, unless f has a smooth hump between them
BETWEEN = 0.41, 0.437, 0.452, 0.48  # the fractions of the way at which that is tested
SMOOTH = 0.5  # on a smooth hump, a residual varies by less than this fraction there
# Limits on one descent, which could otherwise follow an asymptote for ever.
MAX_DESCENT_DISTANCE = 1e3
MAX_EVALS = 100  # per variable
MAX_DISTANCE = 1e15  # no walk starts further than this from the start
# Walks start from at most this many minima in a row that are not roots.
MAX_FALSE_MINIMA = 30
# The search ends when this many scattered starts per variable give no new root.
SCATTER = 8
# A root is not isolated if there are other roots at both of these distances from it.
ISOLATION_DISTANCES = 1e-2, 1e-3


class Minimum(NamedTuple):
    x: Vector
    f: Vector
    is_root: bool
    is_isolated: bool = True  # not on a curve or a surface of roots


def search_roots(
    task: Task[Vector], report: Callable[[Minimum], None], ftol: float | None
) -> Steps[Outcome]:
    """Report each distinct root; an iteration ends with each.

    With `ftol`, a root is a minimum at which no residual exceeds it.
    """
    system = yield from System.probed(task)
    return (yield from _Search(system, report, ftol).run())


class _Search:
    """The minima found so far, and those still to walk from or to scan through."""

    def __init__(
        self, system: System, report: Callable[[Minimum], None], ftol: float | None
    ) -> None:
        self._system, self._task = system, system.task
        self._report, self._ftol = report, ftol
        self._minima: list[Minimum] = []
        self._positions = np.empty((0, self._task.x0.size))
        self._to_walk: deque[tuple[System, Minimum]] = deque()
        self._to_scan: deque[tuple[System, Vector]] = deque()
        self._scanned: list[list[Vector]] = [[] for _ in self._task.x0]  # by axis
        self._false_minima = 0
        self._isolated_roots = 0

    def run(self) -> Steps[Outcome]:
        system, start = self._system, Minimum(self._task.x0, self._task.value, False)
        first = yield from self._descend(system, start.x, start.f)
        if not first.is_root:
            # The descent may have run off down an asymptote, away from every root.
            self._to_walk.appendleft((system, start))
            self._to_scan.append((system, start.x))
        yield from self._empty_queues()
        for seed in itertools.count():
            known = self._isolated_roots
            for x in spread_points(SCATTER * start.x.size, self._region(), seed):
                point = yield x
                if not point.has_failed:
                    yield from self._descend(system, x, point.residuals)
                    yield from self._empty_queues()
            if self._isolated_roots == known:
                break
        has_root = any(minimum.is_root for minimum in self._minima)
        reason = reasons.FINISHED if has_root else reasons.NO_ROOT
        return Outcome(self._task.start, reason)

    def _empty_queues(self) -> Steps[None]:
        while self._to_walk or self._to_scan:
            if not self._to_walk:
                yield from self._scan(*self._to_scan.popleft())
                continue
            system, minimum = self._to_walk.popleft()
            self._false_minima += not minimum.is_root
            if minimum.is_root or self._false_minima <= MAX_FALSE_MINIMA:
                yield from self._explore(system, minimum)

    def _region(self) -> Box:
        """Return the box, with each infinite side moved to just beyond the roots."""
        x0, box = self._task.x0, self._task.box
        positions = np.array([x0, *(m.x for m in self._minima if m.is_root)])
        margin = np.maximum(np.ptp(positions, axis=0) / 2, self._system.scale)
        return Box(
            np.where(box.lower > -np.inf, box.lower, positions.min(axis=0) - margin),
            np.where(box.upper < np.inf, box.upper, positions.max(axis=0) + margin),
        )

    def _explore(self, system: System, minimum: Minimum) -> Steps[None]:
        """Walk from a minimum in each direction, until another minimum is reached."""
        x, f = minimum.x, minimum.f
        basin = yield from Basin.around(system, x, f, _sizes(system, x))
        for walk in basin.walks():
            while dip := (yield from walk.next_dip()):
                if (yield from self._descend(system, *dip)) is not minimum:
                    break

    def _scan(self, system: System, x: Vector) -> Steps[None]:
        """Scan each line through x that is new, and descend from its dips."""
        sizes = _sizes(system, x)
        for axis, scanned in enumerate(self._scanned):
            is_along = np.arange(x.size) == axis
            width = np.where(is_along, np.inf, CLOSE * sizes)
            if any((abs(other - x) <= width).all() for other in scanned):
                continue
            scanned.append(x)
            for scan in Scan.along(self._system, x, axis):
                for dip in (yield from scan.dips()):
                    scale = np.where(is_along, dip.distance, sizes)
                    finer = System(self._task.starting_at(dip.point), scale)
                    if not (root := self._root_in(dip, width)):
                        y, _, f = dip.point
                        yield from self._descend(finer, y, f, dip.bracket)
                    elif root.is_isolated:
                        # Walks in larger scales may have stepped over its neighbours.
                        self._to_walk.append((finer, root))

    def _root_in(self, dip: Dip, width: Vector) -> Minimum | None:
        """Return a known root in the dip's bracket and this near its line, if any."""
        for minimum in self._minima:
            is_inside = (dip.bracket.clip(minimum.x) == minimum.x).all()
            is_near = (abs(minimum.x - dip.point.x) <= width).all()
            if minimum.is_root and is_inside and is_near:
                return minimum
        return None

    def _descend(
        self, system: System, x: Vector, f: Vector, box: Box | None = None
    ) -> Steps[Minimum]:
        """Return the minimum below x, which is recorded if it is new."""
        if f.any():
            x, f = yield from _gauss_newton(system, x, f, box or self._task.box)
        if known := self._nearest(x, SAME * system.sizes(x)):
            return known
        x, f = yield from polish(system, x, f)
        minimum = Minimum(x, f, (yield from self._is_root(system, x, f)))
        if known := (yield from self._known_as(system, minimum)):
            return known
        if minimum.is_root and (yield from self._is_on_curve(system, x, f)):
            minimum = minimum._replace(is_isolated=False)
        self._minima.append(minimum)
        self._positions = np.vstack([self._positions, x])
        scale = self._system.scale
        is_in_range = (_sizes(self._system, x) < MAX_DISTANCE * scale).all()
        # Walks from a curve of roots would find more of its points for ever.
        if is_in_range and minimum.is_isolated:
            self._to_walk.append((system, minimum))
            if minimum.is_root:
                self._to_scan.append((system, x))
                self._false_minima = 0
                self._isolated_roots += 1
        if minimum.is_root:
            self._report(minimum)
            yield note("find_roots", "has found a root at {x}", x=x)
            yield ITERATION
        return minimum

    def _is_on_curve(self, system: System, x: Vector, f: Vector) -> Steps[bool]:
        """Whether a root lies on a curve or a surface of roots."""
        sizes, clip = _sizes(system, x), self._task.box.clip
        direction = yield from null_direction(system, x, f, sizes)
        if direction is None:
            return False
        for distance in ISOLATION_DISTANCES:
            ends = [clip(x + way * sizes * direction) for way in (distance, -distance)]
            y = max(ends, key=lambda end: math.hypot(*(end - x) / sizes))
            point = yield y
            if point.has_failed:
                return False
            y, g = yield from polish(system, y, point.residuals)
            has_stayed = distance / 2 < math.hypot(*(y - x) / sizes) < 2 * distance
            if not (has_stayed and (yield from self._is_root(system, y, g))):
                return False
        return True

    def _known_as(self, system: System, new: Minimum) -> Steps[Minimum | None]:
        """Return the known minimum that this one is, if any."""
        sizes = _sizes(system, new.x)
        if not new.is_root:
            return self._nearest(new.x, CLOSE * sizes)
        # A known root is only as accurate as the scales in which it was found.
        sizes = np.maximum(sizes, _sizes(self._system, new.x))
        known = self._nearest(new.x, CLOSE * sizes, roots_only=True)
        if known and (yield from self._is_same(system, new, known)):
            return known
        return None

    def _is_same(self, system: System, new: Minimum, known: Minimum) -> Steps[bool]:
        """Whether two close roots are one, with no smooth hump of f between them."""
        if (np.abs(new.x - known.x) <= SAME * system.sizes(new.x)).all():
            return True
        values = []
        for share in BETWEEN:
            between = known.x + share * (new.x - known.x)
            values.append((yield between).residuals)
        if (yield from self._is_root(system, between, values[-1])):
            return True
        # Around a multiple root the residuals are rounding errors, and jump about.
        spread, least = np.ptp(values, axis=0), np.abs(values).min(axis=0)
        is_hump = least > np.maximum(abs(new.f), abs(known.f))
        return not (is_hump & (spread < SMOOTH * least)).any()

    def _is_root(self, system: System, x: Vector, f: Vector) -> Steps[bool]:
        if self._ftol is not None:
            return bool((np.abs(f) <= self._ftol).all())
        return (yield from is_root(system, x, f, _sizes(system, x)))

    def _nearest(
        self, x: Vector, within: Vector, *, roots_only: bool = False
    ) -> Minimum | None:
        """Return the nearest known minimum within these distances of x, if any."""
        distances = (np.abs(self._positions - x) / within).max(axis=1)
        if roots_only:
            distances[[not minimum.is_root for minimum in self._minima]] = np.inf
        if distances.min(initial=np.inf) > 1:
            return None
        return self._minima[distances.argmin()]


def _gauss_newton(
    system: System, x: Vector, f: Vector, box: Box
) -> Steps[tuple[Vector, Vector]]:
    """Descend within the box, and return the lowest point."""
    start = Point.of(x, f)
    max_move = MAX_DESCENT_DISTANCE * _sizes(system, x)
    box = Box(x - max_move, x + max_move).within(box)
    descent = gauss_newton(system.task.starting_at(start, box=box))
    limited_descent = limited(silently(descent), MAX_EVALS * (x.size + 1))
    _, lowest = yield from followed(limited_descent, start)
    return lowest.x, lowest.residuals


def _sizes(system: System, x: Vector) -> Vector:
    """Return the lengths over which the landscape around x is explored."""
    return np.maximum(system.scale, np.abs(x - system.task.x0))
