"""Finds the step for a difference by trial, so that no scale has to be assumed.

The difference is taken with a geometric sequence of steps, extended until two
neighbours agree. Too short a step disagrees through rounding or noise, and too long a
step through truncation, so the best agreement also measures the error.
"""

import math
from collections.abc import Callable
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from pyport.fitting.errors.norm import norm
from pyport.methods.protocol import Steps

# The ratio of neighbouring steps. It is irrational, so that their rounding errors are
# unrelated.
_RATIO = math.e**2
_MAX_STEPS = 40
# The first step grows by this factor while the function does not change, or shrinks by
# it while the function is not finite.
_JUMP = 1e4
_MAX_JUMPS = 7
# Two estimates that agree to this relative error show that a good step is near.
_ROUGH_AGREEMENT = 0.05


class Difference(NamedTuple):
    """A finite-difference estimate of a derivative, with one step."""

    step: float
    estimate: Any  # an array; not finite where the function is undefined
    rounding: float  # the rounding error of the estimate
    is_unchanged: bool = False  # the function changed by no more than its rounding
    is_change_large: bool = False  # so large that a longer step cannot help
    slope_change: float = 0.0  # the relative change of the slope over the step

    @property
    def is_defined(self) -> bool:
        return bool(np.isfinite(self.estimate).all())


class StepSearch(NamedTuple):
    """The search along one axis. `probe` takes the difference with a given step."""

    probe: Callable[[float], Steps[Difference]]
    shortest: float
    longest: float
    tolerance: float  # the search ends once two estimates agree this closely
    hint: float = 0.0  # a step to try if the first does not change the function

    def within(self, step: float) -> float:
        """Clip a step to the allowed range, leaving room for one shorter step."""
        return min(max(step, self.shortest * _RATIO), self.longest)

    def run(self, first: Difference) -> Steps[tuple[Difference, float]]:
        """Return the best difference and its relative error: 1 if none agreed."""
        start = yield from self._find_usable_step(first)
        if start.is_unchanged or not start.is_defined:
            return first, 1.0
        differences = [(yield from self.probe(start.step / _RATIO)), start]
        while True:
            errors = _errors(differences)
            best = int(np.argmin(errors))
            down, up = self._can_extend(differences[0], differences[-1])
            if errors[best] < _ROUGH_AGREEMENT:
                # Go on until the best pair has one shorter pair and two longer ones
                # beside it. Two are needed since short steps can agree by chance.
                down, up = down and best == 0, up and best >= len(errors) - 2
            can_extend = (down or up) and len(differences) != _MAX_STEPS
            if errors[best] < self.tolerance or not can_extend:
                break
            # If both directions are open, they take turns.
            if up and not (down and len(differences) % 2):
                longer = yield from self.probe(differences[-1].step * _RATIO)
                differences.append(longer)
            else:
                shorter = yield from self.probe(differences[0].step / _RATIO)
                differences.insert(0, shorter)
        if errors[best] >= _ROUGH_AGREEMENT:
            return start, 1.0
        if errors[best] < self.tolerance:
            return differences[best], errors[best]
        # At the geometric mean of the best two steps, noise and truncation error are
        # both smaller than the disagreement of those two.
        middle = yield from self.probe(differences[best].step * math.sqrt(_RATIO))
        return middle if middle.is_defined else differences[best], errors[best]

    def _find_usable_step(self, difference: Difference) -> Steps[Difference]:
        """Jump to a step over which the function changes and stays finite."""
        is_unchanged = difference.is_unchanged
        for _ in range(_MAX_JUMPS):
            if is_unchanged and difference.is_unchanged:
                step = self.within(max(difference.step * _JUMP, self.hint))
            elif not (is_unchanged or difference.is_defined):
                step = self.within(difference.step / _JUMP)
            else:
                break
            if step == difference.step:
                break
            difference = yield from self.probe(step)
        return difference

    def _can_extend(self, bottom: Difference, top: Difference) -> tuple[bool, bool]:
        """Return whether a shorter step, and a longer one, are worth trying."""
        down = bottom.step / _RATIO >= self.shortest and not bottom.is_unchanged
        has_room = top.step * _RATIO <= self.longest
        up = has_room and top.is_defined and not top.is_change_large
        return down, up


def _errors(differences: list[Difference]) -> list[float]:
    """Return the relative disagreement of each pair of neighbouring steps."""
    errors = [_disagreement(*pair) for pair in pairwise(differences)]
    for i in reversed(range(len(errors) - 2)):
        # Truncation error grows with the step. So if the disagreement falls from pair
        # i + 1 to i + 2, it is due to noise, which is no smaller at pair i.
        if errors[i + 2] < errors[i + 1] < _ROUGH_AGREEMENT:
            errors[i] = max(errors[i], errors[i + 1])
    return errors


def _disagreement(short: Difference, long: Difference) -> float:
    gap = norm(short.estimate - long.estimate) + short.rounding
    size = norm(long.estimate)
    return float(gap / size) if gap < size else math.inf
