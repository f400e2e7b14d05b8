"""Shor's r-algorithm (in his book of 1985), on wide differences.

It walks down the gradient until the value rises, and then shrinks space along the
change of the gradient, which points across the kink just passed. The gradient comes
from differences in that shrunken space, which are a fixed share of the step. So, as in
Kelley's implicit filtering (2011), it does not see roughness that is finer than that.
"""

import math
from itertools import count
from typing import NamedTuple

import numpy as np

from pyport.methods.common.algebra import norm
from pyport.methods.common.compose import together
from pyport.methods.common.quasi_random import generic_direction
from pyport.methods.nonsmooth.constants import Step, Stopping
from pyport.methods.nonsmooth.objective import Objective, ScaledPoint
from pyport.methods.protocol import ITERATION, Matrix, Steps, Vector


class Descent(NamedTuple):
    """How a descent has ended."""

    lowest: float  # the least f of its iterates
    change: float  # over its last differences, and so a step's height if they then tied
    is_stuck: bool = False  # whether those had stopped getting smaller
    is_blocked: bool = False  # whether every step downhill has failed


class RAlgorithm:
    _point: ScaledPoint
    _g: Vector  # Bᵀ∇f there

    def __init__(self, objective: Objective, space: Matrix) -> None:
        self._objective = objective
        self.space = space  # Shor's matrix B, the product of the dilations
        self.step = Step.FIRST
        self._directions = (generic_direction(len(space), k) for k in count(1))
        self._iterations = 0

    @property
    def change(self) -> float:
        """The root mean square of the changes of f over the latest differences."""
        return Step.DIFFERENCE * self.step * norm(self._g) / math.sqrt(self._g.size)

    def start(self) -> Steps[None]:
        """Start beside the best point, which may be a low draw or lie on a kink."""
        centre = self._objective.best
        aside = Step.DIFFERENCE * self.step * self.space @ next(self._directions)
        point = yield from self._objective.evaluate(centre.z + aside)
        yield from self._move_to(centre if point.f == math.inf else point)

    def start_wide(self, change: float) -> Steps[None]:
        """Lengthen the step until the differences change f by about so much."""
        longest = Step.LONGEST / abs(self.space).max()
        self.step = min(self.step, longest)
        yield from self.start()
        while self.change < change / 3 and self.step < longest:
            wanted = change / self.change if self.change else math.inf
            self.step = min(self.step * min(wanted, Step.JUMP), longest)
            yield from self.start()

    def descend(self) -> Steps[Descent]:
        """Iterate until the moves or the changes are negligible, or stop falling."""
        objective, n = self._objective, len(self.space)
        lowest, change, quiet, progress = self._point.f, 0.0, 0, _Progress()
        while 0 < self.change < math.inf:
            start, g, change = self._point, self._g, self.change
            if progress.iterations_without(start.f, change) > Stopping.STUCK * (n + 1):
                return Descent(lowest, change, is_stuck=True)
            step = self.step
            point = yield from self._search_line(start, -self.space @ g / norm(g))
            if point is start:  # a wall is in the way, which another start may avoid
                self.step = step
                return Descent(lowest, change, is_blocked=True)
            self._iterations, lowest = self._iterations + 1, min(lowest, point.f)
            yield ITERATION
            if not abs(point.z - start.z).max() > objective.min_step:
                return Descent(
                    lowest, min(change, objective.min_step * objective.slope)
                )
            is_quiet = max(change, (start.f - point.f) / 2) < objective.negligible
            quiet = quiet + 1 if is_quiet else 0
            if quiet == Stopping.QUIET:
                if self._iterations >= Stopping.LEAST_ITERATIONS * n:
                    break
                # The noise has come before the space could take the shape of a ridge.
                self.step *= Step.JUMP
                quiet, progress = 0, _Progress()
            yield from self._move_to(point)
            self._dilate(self._g - g)
        return Descent(lowest, change)

    def _move_to(self, point: ScaledPoint) -> Steps[None]:
        """Take the gradient, by differences to varying sides against their bias."""
        lengths = np.copysign(Step.DIFFERENCE * self.step, next(self._directions))
        changes = yield from self._objective.changes(point, (self.space * lengths).T)
        self._point, self._g = point, changes / lengths

    def _dilate(self, across: Vector) -> None:
        """Shrink the space along a direction, and keep its size 1 against underflow."""
        if across.any():
            across = across / norm(across)
            shrinking = (1 / Step.DILATION - 1) * across
            self.space += np.outer(self.space @ across, shrinking)
            size = abs(self.space).max()
            self._g = (self._g + self._g.dot(across) * shrinking) / size
            self.space /= size
            self.step *= size

    def _search_line(self, point: ScaledPoint, direction: Vector) -> Steps[ScaledPoint]:
        """Return the step at which f rises, or the last one before a failed trial."""
        objective, taken, failures = self._objective, 0, 0
        pending: list[ScaledPoint] = []
        while True:
            # The steps up to the next change of length can be evaluated in one round.
            if not pending:
                multiples = range(1, min(3 - taken % 3, objective.width) + 1)
                trials = (point.z + k * self.step * direction for k in multiples)
                evaluations = map(objective.evaluate, trials)
                pending = yield from together(evaluations, objective.width)
            ahead = pending.pop(0)
            if ahead.f == math.inf:
                self.step, pending = self.step / 2, []
                if taken or (failures := failures + 1) == Stopping.FAILURES:
                    return point
                continue
            taken += 1
            if not ahead.f < point.f:
                self.step *= Step.SHORTER if taken == 1 else 1
                return ahead
            point = ahead
            if taken % 3 == 0:
                self.step *= Step.LONGER if taken < Step.MANY else 2


class _Progress:
    """Notices when neither f nor its changes fall any more, as in unknown noise."""

    def __init__(self) -> None:
        self._f = self._change = math.inf
        self._iterations = 0

    def iterations_without(self, f: float, change: float) -> int:
        self._iterations += 1
        if change < self._change / 2 or f < self._f - change:
            self._f, self._change = min(f, self._f), min(change, self._change)
            self._iterations = 0
        return self._iterations
