"""Bounds on the variables, and steps that respect them."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pyport.methods.protocol.arrays import Mask, Vector

# A step that goes this fraction of the way to a bound is taken to reach it.
_NEARLY = 1 - 1e-9


@dataclass(frozen=True, eq=False)
class Box:
    """Bounds on the variables; either side may be infinite."""

    lower: Vector
    upper: Vector

    @cached_property
    def is_open(self) -> bool:
        """Whether there is no finite bound at all."""
        return all(map(math.isinf, self.lower.tolist() + self.upper.tolist()))

    def clip(self, x: Vector) -> Vector:
        return np.minimum(np.maximum(x, self.lower), self.upper)

    def touches(self, x: Vector) -> Mask:
        """Return which variables lie on a bound."""
        return (x == self.lower) | (x == self.upper)

    def blocks(self, x: Vector, gradient: Vector) -> Mask:
        """Return which variables lie on a bound that steepest descent would cross."""
        return (x == self.lower) & (gradient > 0) | (x == self.upper) & (gradient < 0)

    def within(self, other: "Box") -> "Box":
        """Return this box clipped to another."""
        return Box(other.clip(self.lower), other.clip(self.upper))

    def inward(self, x: Vector, move: Vector) -> Vector:
        """Return x + move, reversed in each variable that would leave the box."""
        ahead = x + move
        return self.clip(np.where(ahead == self.clip(ahead), ahead, x - move))

    def two_way(self, x: Vector, direction: Vector, t: float) -> Vector:
        """Return the direction, with 0 where x ± t·direction would leave the box."""
        move = t * abs(direction)
        return direction * ((self.lower <= x - move) & (x + move <= self.upper))

    def around(self, x: Vector, units: Vector) -> "Box":
        """Return the bounds on a step from x, in the given units."""
        return Box((self.lower - x) / units, (self.upper - x) / units)

    def landing(self, x: Vector, s: Vector, step_bounds: "Box") -> Vector:
        """Return x, with each variable put exactly on any bound that it has reached.

        The step s has led to x, and `step_bounds` are the bounds on s, from `around`.
        """
        x = np.where(s <= _NEARLY * step_bounds.lower, self.lower, x)
        return self.clip(np.where(s >= _NEARLY * step_bounds.upper, self.upper, x))

    def neighbours(self, x: Vector, axis: int, step: float) -> Iterator[Vector]:
        """Yield x ± step along an axis, cut at the bounds, the longer move first."""
        ahead = min(x[axis] + step, self.upper[axis])
        behind = max(x[axis] - step, self.lower[axis])
        is_cut = ahead == self.upper[axis] and ahead - x[axis] < x[axis] - behind
        for end in (behind, ahead) if is_cut else (ahead, behind):
            if end != x[axis]:
                neighbour = x.copy()
                neighbour[axis] = end
                yield neighbour

    def outward(self, x: Vector, axis: int, step: float) -> list[Vector]:
        """Return the `neighbours`, the one further from 0 first if its step fits."""
        ends = list(self.neighbours(x, axis, step))
        if self.lower[axis] + step < x[axis] < 0:
            ends.sort(key=lambda end: end[axis])
        return ends
