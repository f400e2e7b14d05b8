"""The variables' scales, as the runs of one search have revised them."""

import numpy as np

from pyport.methods.common.scale import rescale, scale_floor
from pyport.methods.protocol import Mask, Vector

_WIDER = 100  # a scale that has shrunk with its variable is widened by up to this


class Scales:
    def __init__(self, guess: Vector) -> None:
        self.current = guess
        self.first = guess  # until a method has checked them
        self.floor = scale_floor(guess)  # for variables that tend to 0
        self.opening: Vector | None = None  # the first that the latest run reported
        self.latest = guess  # and the last
        self._are_checked = False
        self.has_left_start = False  # whether a method has taken a step yet

    @property
    def wide(self) -> Vector:
        """The scales for wide steps, where a variable near 0 has its first one back."""
        return np.clip(self.first, self.current, _WIDER * self.current)

    def begin_run(self) -> None:
        self.opening, self.latest = None, self.current

    def report(self, found: Vector) -> None:
        """Take note of a method's scales. The very first replace the guess."""
        self.latest = found
        if self.opening is None:
            self.opening = found
        if not self._are_checked:
            self._are_checked = True
            self.current = found
            # Scales that are found only far on say nothing of how far that is.
            largest = np.maximum(self.first, 1.0) if self.has_left_start else np.inf
            self.first = np.minimum(found, largest)
            self.floor = scale_floor(found)

    def revise(self, found: Vector, start: Vector, best: Vector) -> None:
        """Update them after a search that has gone from `start` to `best`.

        A wall shortens a method's steps, so only a smaller |x| may lower a scale.
        """
        self.current = rescale(np.maximum(found, self.current), start, best, self.floor)

    def shrink(self, chosen: Mask, sizes: Vector) -> None:
        self.current = np.where(chosen, sizes, self.current)
        self.floor = np.minimum(self.floor, self.current)
