"""A finite box as the unit cube, in which points are drawn and compared."""

import math
from typing import Any

import numpy as np

from pyport.methods.protocol import Box, Mask, Task, Vector


class Cube:
    """Equal lengths in the cube are equal factors in a logarithmic variable.

    A whole variable gets half a unit more on each side, so that rounding gives a bound
    as often as any other value.
    """

    def __init__(
        self, box: Box, logarithmic: Mask | None = None, whole: Mask | None = None
    ) -> None:
        self.box, self.n = box, box.lower.size
        self.is_log = np.zeros(self.n, bool) if logarithmic is None else logarithmic
        self.is_whole = np.zeros(self.n, bool) if whole is None else whole
        self._has_logs, self._has_whole = self.is_log.any(), self.is_whole.any()
        self._signs = np.sign(box.lower[self.is_log])
        margin = self.is_whole / 2
        lower, upper = (
            self._warped(box.lower - margin),
            self._warped(box.upper + margin),
        )
        # Halves, since the width of a finite box can overflow.
        self._middle, self._half = lower / 2 + upper / 2, upper / 2 - lower / 2

    @classmethod
    def of(cls, task: Task[Any]) -> "Cube":
        return cls(task.box, task.logarithmic, task.whole)

    @property
    def count(self) -> float:
        """How many points there are; inf if any variable is real."""
        values = self.box.upper - self.box.lower + 1
        is_real = (self.box.lower < self.box.upper) & ~self.is_whole
        return math.inf if is_real.any() else math.prod(values.tolist())

    @property
    def centre(self) -> Vector:
        return self.to_x(np.full(self.n, 0.5))

    def to_x(self, z: Vector) -> Vector:
        """Return the nearest point of the box. z may also hold a point in each row."""
        x = self._middle + (2 * z - 1) * self._half
        if self._has_logs:
            x[..., self.is_log] = self._signs * np.exp(
                self._signs * x[..., self.is_log]
            )
        if self._has_whole:
            x = np.where(self.is_whole, np.rint(x) + 0.0, x)  # never -0.0
        return self.box.clip(x)

    def to_z(self, x: Vector) -> Vector:
        return (self._warped(x) - self._middle) / self._half / 2 + 0.5

    def widths(self, x: Vector) -> Vector:
        """Return dx/dz."""
        return 2 * self._half * np.where(self.is_log, abs(x), 1.0)

    def _warped(self, x: Vector) -> Vector:
        x = x.copy()
        x[self.is_log] = self._signs * np.log(abs(x[self.is_log]))
        return x


def mirrored(z: Vector) -> Vector:
    """Return the points reflected into the unit cube at its faces."""
    return abs((z + 1) % 2 - 1)
