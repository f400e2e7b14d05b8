"""Bounds on the variables, and steps that respect them."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pyport.methods.protocol.arrays import Mask, Vector

_NEARLY = 1 - 1e-9  # a step that goes this share of the way to a bound has reached it


@dataclass(frozen=True, eq=False)
class Box:
    """Bounds on the variables; either side may be infinite."""

    lower: Vector
    upper: Vector

    @cached_property
    def is_open(self) -> bool:
        return all(map(math.isinf, self.lower.tolist() + self.upper.tolist()))

    def clip(self, x: Vector) -> Vector:
        return np.minimum(np.maximum(x, self.lower), self.upper)

    def touches(self, x: Vector) -> Mask:
        """Return which variables lie on a bound."""
        return (x == self.lower) | (x == self.upper)

    def blocks(self, x: Vector, gradient: Vector) -> Mask:
        """Return which variables the way down presses against a bound."""
        return (x == self.lower) & (gradient > 0) | (x == self.upper) & (gradient < 0)

    def within(self, other: "Box") -> "Box":
        return Box(other.clip(self.lower), other.clip(self.upper))

    def inward(self, x: Vector, move: Vector) -> Vector:
        """Return x + move, with each variable that would leave the box turned back."""
        ahead = x + move
        return self.clip(np.where(ahead == self.clip(ahead), ahead, x - move))

    def two_way(self, x: Vector, direction: Vector, t: float) -> Vector:
        """Return the direction, less the variables that have no room for ±t of it."""
        reach = t * abs(direction)
        return direction * ((self.lower <= x - reach) & (x + reach <= self.upper))

    def around(self, x: Vector, units: Vector) -> "Box":
        """Return the room for a step from x, in the given units."""
        return Box((self.lower - x) / units, (self.upper - x) / units)

    def landing(self, x: Vector, s: Vector, room: "Box") -> Vector:
        """Return x, which a step s has reached, exactly on the bounds that s meets."""
        x = np.where(s <= _NEARLY * room.lower, self.lower, x)
        return self.clip(np.where(s >= _NEARLY * room.upper, self.upper, x))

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
        """Return the same neighbours, the one away from 0 first if it has room."""
        ends = list(self.neighbours(x, axis, step))
        if self.lower[axis] + step < x[axis] < 0:
            ends.sort(key=lambda end: end[axis])
        return ends
