"""One run of Shor's r-algorithm (in his book of 1985), on wide differences.

It walks down the gradient until the value rises, and then shrinks space along the
change of the gradient, which points across the kink just passed. The gradient comes
from differences in that shrunken space, which are a fixed share of the step. So, as in
Kelley's implicit filtering (2011), it does not see roughness that is finer than that.
"""

import math
from itertools import count

import numpy as np

from pyport.methods.common.algebra import norm
from pyport.methods.common.compose import together
from pyport.methods.common.quasi_random import generic_direction
from pyport.methods.nonsmooth.constants import E, Step, Stopping
from pyport.methods.nonsmooth.objective import Objective, ScaledPoint
from pyport.methods.protocol import ITERATION, Matrix, Steps, Vector, note


class RAlgorithm:
    """Keeps the shape of the space from one run to the next."""

    def __init__(self, objective: Objective, space: Matrix) -> None:
        self._objective = objective
        self._space = space  # Shor's matrix B, the product of the dilations
        self._step = Step.FIRST
        self._directions = (generic_direction(len(space), k) for k in count(1))
        self._iterations = 0

    def run(self, first_change: float) -> Steps[float]:
        """Search from the best point, with differences that change f by about so much.

        Returns the least change of f that it has been able to heed. Wide steps may
        stray to a higher basin or plateau, and it then starts again with shorter ones.
        """
        objective, former = self._objective, math.inf
        start = yield from self._widen(objective.best, first_change)
        while True:
            space, step = self._space.copy(), self._step
            lowest, change = yield from self._descend(*start)
            least = max(change, objective.negligible)
            is_back = lowest - objective.best.f <= Stopping.BACK * least
            if E('DBG',0): yield note('  descent',f'step {step:.2g} change {change:.2g} above {(lowest-objective.best.f)/least:.2g} stuck {self._is_stuck}')
            is_floor = not self._is_stuck or change > former / 2
            if (is_back and is_floor) or step < Step.WIDER * objective.min_step:
                return least
            if is_back:
                former, space, step = change, self._space, self._step
            self._space, self._step = space, step / Step.WIDER
            start = yield from self._beside(objective.best)

    def _descend(self, point: ScaledPoint, g: Vector) -> Steps[tuple[float, float]]:
        """Return the lowest f of its iterates, and the change over the last differences."""
        objective, n = self._objective, len(self._space)
        change, lowest, quiet, progress = 0.0, point.f, 0, _Progress()
        self._is_stuck = False
        while 0 < norm(g) < math.inf:
            start, change = point, self._change(g)
            if progress.iterations_without(point.f, change) > Stopping.STUCK * (n + 1):
                self._is_stuck = True
                break
            point = yield from self._search_line(start, -self._space @ g / norm(g))
            self._iterations, lowest = self._iterations + 1, min(lowest, point.f)
            yield ITERATION
            if not abs(point.z - start.z).max() > objective.min_step:
                return lowest, min(change, objective.min_step * objective.slope)
            is_quiet = max(change, (start.f - point.f) / 2) < objective.negligible
            quiet = quiet + 1 if is_quiet else 0
            if quiet == Stopping.QUIET:
                if self._iterations >= Stopping.LEAST_ITERATIONS * n:
                    break
                # The noise has come before the space could take the shape of a ridge.
                self._step *= Step.WIDER
                quiet, progress = 0, _Progress()
            previous, g = g, (yield from self._gradient(point))
            g = self._dilate(g, g - previous)
        return lowest, change

    def _widen(self, centre: ScaledPoint, change: float) -> Steps[tuple[ScaledPoint, Vector]]:
        """Lengthen the step until f changes enough; return a start and its gradient."""
        longest = Step.LONGEST / abs(self._space).max()
        if self._iterations:
            self._step = min(self._step * Stopping.AGAIN, longest * Step.FIRST)
        while True:
            point, g = yield from self._beside(centre)
            if self._change(g) >= change / 3 or self._step >= longest:
                return point, g
            wanted = change / self._change(g) if g.any() else math.inf
            self._step = min(self._step * min(wanted, Step.WIDER), longest)

    def _beside(self, centre: ScaledPoint) -> Steps[tuple[ScaledPoint, Vector]]:
        """Start aside, since the centre may be a low draw or lie on a kink."""
        aside = Step.DIFFERENCE * self._step * self._space @ next(self._directions)
        point = yield from self._objective.evaluate(centre.z + aside)
        point = centre if point.f == math.inf else point
        return point, (yield from self._gradient(point))

    def _gradient(self, point: ScaledPoint) -> Steps[Vector]:
        """Return Bᵀ∇f. The differences change sides, or their bias would add up."""
        lengths = np.copysign(Step.DIFFERENCE * self._step, next(self._directions))
        moves = (self._space * lengths).T
        return (yield from self._objective.changes(point, moves)) / lengths

    def _change(self, g: Vector) -> float:
        """Return the root mean square of the changes of f over the differences."""
        return Step.DIFFERENCE * self._step * norm(g) / math.sqrt(g.size)

    def _dilate(self, g: Vector, across: Vector) -> Vector:
        """Shrink the space along a direction, and return the gradient in the new one."""
        if not across.any():
            return g
        across = across / norm(across)
        shrinking = (1 / Step.DILATION - 1) * across
        self._space += np.outer(self._space @ across, shrinking)
        return g + g.dot(across) * shrinking

    def _search_line(self, point: ScaledPoint, direction: Vector) -> Steps[ScaledPoint]:
        """Return the step at which f rises, or the last one before a failed trial."""
        objective, taken = self._objective, 0
        pending: list[ScaledPoint] = []
        while True:
            # The steps up to the next change of length can be evaluated in one round.
            if not pending:
                multiples = range(1, min(3 - taken % 3, objective.width) + 1)
                trials = (point.z + k * self._step * direction for k in multiples)
                evaluations = map(objective.evaluate, trials)
                pending = yield from together(evaluations, objective.width)
            ahead = pending.pop(0)
            if ahead.f == math.inf:
                self._step, pending = self._step / 2, []
                if taken or not self._step * abs(direction).max() > objective.min_step:
                    return point
                continue
            taken += 1
            if not ahead.f < point.f:
                self._step *= Step.SHORTER if taken == 1 else 1
                return ahead
            point = ahead
            if taken % 3 == 0:
                self._step *= Step.LONGER if taken < Step.MANY else 2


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
