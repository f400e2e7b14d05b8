"""Leading a search over a stored run, where the arithmetic is no longer quite the same.

Left to itself, a search doubles a difference of rounding every few steps. But if each
point that it asks for is moved on to the stored one beside it, the difference never
builds up, and the search arrives at the end of the past knowing all that it knew there.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from pyport.methods.protocol import Derivative, Matrix, Past, Steps, Task, Vector

_NEAR = 0.1  # of the distance from the latest points: a smaller miss is put right
_ALIKE = 10.0  # misses within this factor are not told apart
_SAME = 1e-13  # of the sizes: nearer points differ only by rounding
_SPAN = 64  # the stored points that are looked at, on either side of the place reached


class Rails:
    """Hooks for `intercept`. `on_miss` is called before a request is passed on."""

    def __init__(
        self, past: Past, task: Task[Any], on_miss: Callable[[], None], first: int = 1
    ) -> None:
        self._past, self._span, self._on_miss = past, _SPAN + task.batch, on_miss
        sizes = np.maximum(abs(past.x[0]), abs(task.x0))
        self._sizes = np.where(sizes > 0, sizes, 1.0)
        self._best = int((past.x == task.x0).all(axis=1).argmax())
        self._is_passed = np.arange(len(past.x)) < first
        self._reached = first  # the row after the last one that was passed

    @property
    def has_passed_best(self) -> bool:
        return bool(self._is_passed[self._best])

    @property
    def rows_ahead(self) -> int:
        return len(self._past.x) - self._reached

    def evaluate(self, x: Vector, near: float = _NEAR) -> Steps[Any]:
        rows, distances = self._around(x)
        is_passed = self._is_passed[rows]
        misses = np.where(is_passed, np.inf, distances)
        step = distances[is_passed].min()
        if not misses.min() <= near * step + _SAME:
            self._on_miss()
            return (yield x)
        # A point comes before its differences, which may be about as near.
        row = int(rows[(misses <= _ALIKE * misses.min()).argmax()])
        self._is_passed[row], self._reached = True, max(self._reached, row + 1)
        x[:] = self._past.x[row]  # in place, since the search keeps this array
        return self._past.values[row]

    def differentiate(self, at: Derivative) -> Steps[Matrix]:
        if at.of_constraints:
            return (yield at)
        rows, distances = self._around(at.x)
        for row in rows[distances <= _SAME].tolist():
            if row in self._past.gradients:
                return self._past.gradients[row]
        self._on_miss()
        return (yield at)

    def _around(self, x: Vector) -> tuple[Any, Vector]:
        """Return the rows near the place reached, and how far each is from x."""
        rows = np.arange(self._reached - self._span, self._reached + self._span)
        rows = rows[(rows >= 0) & (rows < len(self._past.x))]
        return rows, abs((self._past.x[rows] - x) / self._sizes).max(axis=1)
