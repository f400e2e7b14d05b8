"""What the stored points of an earlier search say to a least-squares method.

They come with no labels, and may be any method's. So all is read from their places and
values: the way down, the differences round a point, and where a second search began.
"""

import math
from dataclasses import replace

import numpy as np

from pyport.methods.common.algebra import norm, row_norms, sum_of_squares
from pyport.methods.common.scale import guess_scales
from pyport.methods.protocol import Mask, Matrix, Past, Task, Vector

# Lengths are in sizes. Between these two, a move along an axis is a difference.
_SHORTEST, _SHORT = 1e-13, 1e-5
_LAST = 8  # how many points are searched for their differences
_ALIKE = 0.1  # of the way from the first end to a second start: as good as there


class Trail:
    """A task's past. A point is known by its row there."""

    def __init__(self, task: Task[Vector]) -> None:
        assert task.past
        self.x, self.values, _ = task.past
        self.costs = np.array([sum_of_squares(r) for r in self.values])
        lowest = np.minimum.accumulate(self.costs)
        # The rows that were the best in their time.
        self._descent = np.flatnonzero(lowest < np.append(math.inf, lowest[:-1]))
        reached = abs(self.x[self._descent]).max(axis=0)
        self._first_sizes = guess_scales(self.x[0], task.box)
        self.sizes = np.maximum(self._first_sizes, reached)
        # The same from the start on, less those that are mere differences.
        self._iterates = self._descent[self._has_moved(self.x[self._descent])]

    def centre(self) -> int:
        """Return the best row, or one just beside it that has more differences."""
        rows = self._descent[::-1][: self.sizes.size + _LAST]
        is_beside = self._lengths(self.x[rows] - self.x[rows[0]]) < _SHORT
        return max(rows[is_beside].tolist(), key=lambda row: len(self.neighbours(row)))

    def first_and_last(self) -> list[int]:
        """Return the rows of the start and of the last few iterates."""
        return list(dict.fromkeys([0, *self._iterates[-_LAST:].tolist()]))

    def neighbours(self, row: int) -> dict[int, int]:
        """Return the row of the latest difference along each axis that has one."""
        return dict(self._differences(row))

    def slopes(self, row: int) -> Vector:
        """Return the norm of each column of the Jacobian there, or 0 if unknown."""
        slopes = np.zeros(self.sizes.size)
        for axis, i in self.neighbours(row).items():
            move = abs(self.x[i, axis] - self.x[row, axis])
            slopes[axis] = norm(self.values[i] - self.values[row]) / move
        return slopes

    def steps(self) -> tuple[Vector, Vector]:
        """Return the steps between iterates: lengths in their own sizes, and gains."""
        x, costs = self.x[self._iterates], self.costs[self._iterates]
        sizes = np.maximum(abs(x[:-1]), self._first_sizes)
        return row_norms(np.diff(x, axis=0) / sizes), 1 - costs[1:] / costs[:-1]

    def calls_since(self, cost: float) -> int:
        """Return how many points were tried after one had come down to this cost."""
        return int(np.count_nonzero((self.costs <= cost).cumsum()))

    def leading_to(self, x: Vector, r: Vector) -> Past:
        """Return the past of a search that goes on from a later point."""
        return Past(np.vstack([self.x, x]), [*self.values, r], {})

    def resumed(self, task: Task[Vector], end: Vector) -> Task[Vector]:
        """Return a second search's task, with a past of its own if it had begun.

        The first search has come to this `end`. A second one begins after that, with
        differences, and is over where the points leave its box.
        """
        is_inside = (self.x == task.box.clip(self.x)).all(axis=1)
        away = self._lengths(self.x - task.x0)
        reach = _ALIKE * self._lengths(end - task.x0)
        starts = np.flatnonzero((away <= reach) & is_inside & self._has_moved(self.x))
        is_later = (self._lengths(self.x - end) <= reach).cumsum() > 0
        for start in starts[away[starts].argsort()][:_LAST].tolist():
            if rows := [i for _, i in self._differences(start) if is_later[i]]:
                count = is_inside[rows[0] :].cumprod().sum()
                rows = [start, *range(rows[0], rows[0] + count)]
                past = Past(self.x[rows], [self.values[i] for i in rows], {})
                best = self.costs[rows].argmin()
                return replace(
                    task, x0=past.x[best], value=past.values[best], past=past
                )
        return task

    def _differences(self, row: int) -> list[tuple[int, int]]:
        """Return the axes and the rows of the points a short way along one axis."""
        moves = self.x - self.x[row]
        lengths = self._lengths(moves)
        is_short = (lengths > _SHORTEST) & (lengths < _SHORT)
        is_axial = np.count_nonzero(moves, axis=1) == 1
        rows = np.flatnonzero(is_short & is_axial & (self.costs < math.inf)).tolist()
        return [(int(abs(moves[i]).argmax()), i) for i in rows]

    def _has_moved(self, x: Matrix) -> Mask:
        """Return which points are more than a difference away from the one before."""
        return np.append(True, self._lengths(np.diff(x, axis=0)) > _SHORT)

    def _lengths(self, moves: Matrix) -> Vector:
        lengths: Vector = abs(moves / self.sizes).max(axis=-1)
        return lengths
