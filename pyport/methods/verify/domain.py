"""Where the function works, and which of its values count as failures.

A huge value becomes a failed trial. A trial that fails is repeated a few bits away, for
as long as that helps: failures may be scattered at random, or lie exactly on a bound.
"""

import numpy as np

from pyport.methods.common.algebra import EPS
from pyport.methods.protocol import Archive, Box, Point, Sample, Steps, Vector

_HUGE = 1e100  # a value this many times the start's, or 1, counts as a failure
_INSIDE = 1e-14  # a trial that fails on a bound is repeated this far inside it
_REPEATS = 4  # of each failed trial, once failures are known to be scattered


class Domain:
    def __init__(self, box: Box, start: Point, archive: Archive) -> None:
        self.bounds = box  # the user's, drawn in where the function fails on them
        self.box = box  # the same, and any flat walls that serve as further bounds
        # Values of `badness` above these are failures. A jump lowers them.
        self.ceilings: Vector = _HUGE * np.maximum(abs(badness(start)), 1.0)
        self.is_scattered = False  # whether failures also strike at random
        self._archive, self._failures = archive, 0

    def read(self, point: Point) -> Point:
        """Return the point, or a failed one if a value is above its ceiling."""
        is_usable = point.f < self.ceilings[0] and (
            type(point.value) is not Sample or (badness(point) < self.ceilings).all()
        )
        return point if is_usable else point.as_failure()

    def repeat(self, failed: Point, scales: Vector) -> Steps[Point]:
        """Return a point just beside a failed one that works, or else the failed one.

        Until a repeat has helped, only failures number 1, 2, 4, 8... get one.
        """
        self._failures += 1
        x, bounds = failed.x, self.bounds
        on_bound = bounds.touches(x)
        is_due = self._failures.bit_count() == 1 or bool(on_bound.any())
        move = _INSIDE * np.maximum(abs(x), scales)
        move = np.where(on_bound | (not x.any()), move, -2 * EPS * x)
        for _ in range(_REPEATS if self.is_scattered else is_due):
            x = bounds.inward(x, move)
            if (point := self.read((yield x))).has_failed:
                continue
            if on_bound.any():
                self._draw_in(failed.x, x)
            else:
                self.note_scattered_failures()
            return point
        return failed

    def note_scattered_failures(self) -> None:
        """The failures that were tried only once then show no wall, so forget them."""
        if not self.is_scattered:
            self.is_scattered, self.box = True, self.bounds
            self._archive.failures.clear()

    def _draw_in(self, failed: Vector, inside: Vector) -> None:
        """Move the bounds on which `failed` lies to `inside`."""
        lower, upper = self.bounds.lower, self.bounds.upper
        self.bounds = Box(
            np.where(failed == lower, inside, lower),
            np.where(failed == upper, inside, upper),
        )
        self.box = self.box.within(self.bounds)


def badness(point: Point) -> Vector:
    """Return f, each |equality| and each −inequality: for each, higher is worse."""
    if type(sample := point.value) is not Sample:
        return np.array([point.f])
    return np.concatenate([[point.f], abs(sample.equalities), -sample.inequalities])
