"""Going on from a journal whose points a run does not ask for bit for bit.

After a change of rounding, as on another CPU, a search asks for points that are only
near the stored ones, and left to itself it doubles that difference every few steps. So
each request is answered with the stored point beside it, x included. The difference
then never builds up, and the search arrives at the end of the journal in the state that
it had there. If it soon asks for other points, as after a change of method or of
`batch`, it is restarted at the best stored one, and given the rest as its archive.
"""

from collections import defaultdict
from dataclasses import replace
from itertools import compress
from typing import Any

import numpy as np

from pyport.methods.common.compose import Halt, intercept
from pyport.methods.protocol import (
    Archive,
    Derivative,
    Matrix,
    Outcome,
    Plan,
    Point,
    Steps,
    Task,
    Vector,
    distances,
    note,
)

_NEAR = 0.1  # a stored point stands in if it is within this share of the step
_TIE = 10.0  # stored points whose distances agree within this factor count as equal
_ROUNDING = 1e-13  # a smaller relative difference of x is only rounding
_WINDOW = 64  # points are sought this many rows before and after the last one used
_SAME_PLACE = 1e-6  # a point this near, relative to the sizes, is no gain
_SAME_VALUE = 1e-12  # nor is a value that is lower by this share


class Replay:
    """The stored points of a run, oldest first, of which each may be used once."""

    def __init__(
        self, points: list[Point], best: Point, batch: int, is_global: bool = False
    ) -> None:
        self._is_global, self._has_left = is_global, False
        self._points, self._best, self._window = points, best, _WINDOW + batch
        self._x = np.array([point.x for point in points])
        sizes = np.maximum(abs(points[0].x), abs(best.x))
        self._sizes = np.where(sizes > 0, sizes, 1.0)
        self._best_row = int((self._x == best.x).all(axis=1).argmax())
        self._is_used = np.arange(len(points)) == 0
        self._next_row = 1
        self._rows_at: dict[bytes, list[int]] = defaultdict(list)
        for row, point in enumerate(points):
            self._rows_at[point.x.tobytes()].append(row)

    def resume(self, plan: Plan, task: Task[Any]) -> Steps[Outcome]:
        """Run the plan along the stored points, or else from the best of them."""
        yield note("journal", "does not replay bit for bit, so its points are followed")

        def calls_left() -> float:
            """Count as the first run did: the stored points ahead are still to come."""
            ahead = 0 if self._has_left else len(self._points) - self._next_row
            return task.calls_left() + ahead

        replay = plan(task.starting_at(self._points[0], calls_left=calls_left))
        outcome: Outcome | None = yield from intercept(
            replay, self._follow, self._differentiate
        )
        if outcome and self._is_as_good(outcome.point):
            return outcome
        yield note("journal", "holds other points, so the search restarts at its best")
        archive = Archive(self._best, capacity=len(self._points))
        archive.latest.extend(self._points)
        restart = replace(task, origin=self._points[0], archive=archive)
        self._is_used = np.arange(len(self._points)) == self._best_row
        return (yield from intercept(plan(restart), self._recall))

    def _follow(self, x: Vector) -> Steps[Point]:
        rows, misses = self._around(x)
        is_used = self._is_used[rows]
        step, misses = misses[is_used].min(), np.where(is_used, np.inf, misses)
        if misses.min() <= _NEAR * step + _ROUNDING:
            # Take the earliest, since a point comes before its own differences.
            row = int(rows[(misses <= _TIE * misses.min()).argmax()])
            self._is_used[row], self._next_row = True, max(self._next_row, row + 1)
            return self._points[row]
        # Past halfway, what the search has learnt is worth more than the rest of the
        # rows.
        if 2 * self._next_row < len(self._points):
            raise Halt(None)
        # But a global search might not come back to the best of them.
        if (
            self._is_global
            and not self._has_left
            and not self._is_as_good(self._lowest_used)
        ):
            raise Halt(None)
        self._has_left = True
        return (yield from self._recall(x))

    @property
    def _lowest_used(self) -> Point:
        return min(compress(self._points, self._is_used), key=Point.rank)

    def _is_as_good(self, end: Point) -> bool:
        """Whether the verdict on this end also holds for the best stored point."""
        best = self._best
        violation, f = end.rank()
        is_as_low = (violation, f - _SAME_VALUE * abs(f)) <= best.rank()
        is_near = distances([end], best.x, self._sizes).item() <= _SAME_PLACE
        return bool(self._is_used[self._best_row]) or is_as_low or is_near

    def _differentiate(self, at: Derivative) -> Steps[Matrix]:
        """Ask at the stored x, where the journal may have the derivative."""
        rows, misses = self._around(at.x)
        if misses.min() <= _ROUNDING:
            at = at._replace(x=self._x[rows[misses.argmin()]])
        return (yield at)

    def _around(self, x: Vector) -> tuple[Any, Vector]:
        """Return the rows in the window, and how far each is from x."""
        first, last = self._next_row - self._window, self._next_row + self._window
        rows = np.arange(max(first, 0), min(last, len(self._points)))
        return rows, abs((self._x[rows] - x) / self._sizes).max(axis=1)

    def _recall(self, x: Vector) -> Steps[Point]:
        """Evaluate x, unless an unused point is stored at exactly that place."""
        for row in self._rows_at.get(x.tobytes(), ()):
            if not self._is_used[row]:
                self._is_used[row] = True
                return self._points[row]
        return (yield x)
