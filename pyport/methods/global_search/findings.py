"""What the searches of one global run share: the box, the best point, the minima."""

import math
from collections import deque
from typing import Any

import numpy as np

from pyport.methods.common.cube import Cube
from pyport.methods.global_search import constants as c
from pyport.methods.global_search.rivals import Rivals
from pyport.methods.protocol import MultiplierBounds, Point, Task, Vector

_MEMORY = 100_000  # points that are remembered, if some variables are whole
_ENDS = 100


class Findings:
    def __init__(self, task: Task[Any], seed: int) -> None:
        self.task, self.cube = task, Cube.of(task)
        self.rng = np.random.default_rng(seed)
        self.has_residuals = isinstance(task.value, np.ndarray)
        self.tuning = c.RESIDUALS if self.has_residuals else c.SCALAR
        self._is_from_zero = task.box.touches(0 * task.x0) & ~self.cube.is_whole
        self.best = task.start
        self.rivals = Rivals(self.cube)  # in case its value is only lucky
        self.calls = 0
        self.has_seen_noise = False  # in the checks of any local run
        self.ends: deque[Vector] = deque(maxlen=_ENDS)  # of local runs, in the cube
        self.worthwhile = math.inf  # only a value below this is a gain
        self.multipliers: MultiplierBounds | None = None  # at the best point
        # With whole variables, searches often ask for a point again.
        self._seen: dict[bytes, Point] = {}
        self._remembers, self._count = task.whole is not None, self.cube.count
        for point in *(task.archive.latest if task.archive else ()), task.start:
            self.add(point)

    def rank(self, point: Point) -> tuple[float, float]:
        """Return a key that sorts better points first, and failed ones last."""
        return point.rank(self.multipliers)

    def add(self, point: Point) -> bool:
        """Take in a new point, and return whether it is the best."""
        self.calls += 1
        self.rivals.add(point)
        if self._remembers:
            if len(self._seen) == _MEMORY:
                self._seen.clear()
            self._seen[point.x.tobytes()] = point
        return self.keep_if_best(point)

    def keep_if_best(self, point: Point) -> bool:
        if is_best := self.rank(point) < self.rank(self.best):
            self.best = point
        return is_best

    def recall(self, x: Vector) -> Point | None:
        return self._seen.get(x.tobytes()) if self._remembers else None

    @property
    def has_tried_all(self) -> bool:
        return len(self._seen) >= self._count

    @property
    def may_go_on(self) -> bool:
        return self.task.calls_left() > 0 and not self.has_tried_all

    def x_at(self, z: Vector) -> Vector:
        """Return the point for evenly spread numbers from 0 to 1.

        A range that begins at 0 has no logarithm, though its best value may lie decades
        below its end. So half of its values are spread over those decades.
        """
        x = self.cube.to_x(z)
        if not self._is_from_zero.any():
            return x
        box, is_small = self.task.box, self.rng.random(z.size) < 0.5
        small = (box.lower + box.upper) * 10 ** (-c.DECADES * z)
        return np.where(self._is_from_zero & is_small, small, x)

    def random_x(self) -> Vector:
        """Return a random point that has not been tried."""
        while self.recall(x := self.x_at(self.rng.random(self.cube.n))):
            pass
        return x
