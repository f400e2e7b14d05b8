"""The valley search: from each minimum of the sum of squares on to its neighbours.

Every new minimum, root or not, is queued, and walks lead from it over the passes
around it. Nothing guarantees that they come to every root.
"""

from collections import deque
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pyport.methods.gauss_newton import gauss_newton
from pyport.methods.protocol import ITERATION, Box, Search, Status, Steps, Task, Vector
from pyport.methods.relay import Lowest, relay
from pyport.methods.steepest_descent_step import System, sum_of_squares
from pyport.methods.valley_polish import is_root, polish
from pyport.methods.valley_walk import Basin

# Distances are in units of the variables' sizes.
SAME = 1e-7  # closer roots are one
CLOSE = 1e-3  # closer roots are one if the point between is a root too
LEASH = 1e3  # how far one descent may go, or it would follow an asymptote for ever
HORIZON = 1e15  # no walk starts from further away
MAX_FALSE_MINIMA = 30  # walked from in a row, without a new root


class Minimum(NamedTuple):
    x: Vector
    f: Vector
    is_root: bool


def valley_search(
    task: Task[Vector], report: Callable[[Minimum], None], ftol: float | None
) -> Search:
    """Report each distinct root; an iteration ends with each.

    With `ftol`, a root is a minimum at which no residual exceeds it.
    """
    system = yield from System.probed(task)
    return (yield from _Survey(system, report, ftol).run())


class _Survey:
    """The minima found so far, and those still to walk from."""

    def __init__(
        self, system: System, report: Callable[[Minimum], None], ftol: float | None
    ) -> None:
        self._system, self._task = system, system.task
        self._report, self._ftol = report, ftol
        self._minima: list[Minimum] = []
        self._places = np.empty((0, self._task.x0.size))
        self._queue: deque[Minimum] = deque()
        self._false_minima = 0

    def run(self) -> Search:
        start = Minimum(self._task.x0, self._task.value, False)
        first = yield from self._descend(start.x, start.f)
        if not first.is_root:
            # The descent may have run off down an asymptote, away from every root.
            self._queue.appendleft(start)
        while self._queue:
            minimum = self._queue.popleft()
            self._false_minima += not minimum.is_root
            if minimum.is_root or self._false_minima <= MAX_FALSE_MINIMA:
                yield from self._explore(minimum)
        has_root = any(minimum.is_root for minimum in self._minima)
        return Status.CONVERGED if has_root else Status.STALLED

    def _explore(self, minimum: Minimum) -> Steps[None]:
        x, f, _ = minimum
        basin = yield from Basin.around(self._system, x, f, self._sizes(x))
        for walk in basin.walks():
            while hollow := (yield from walk.next_hollow()):
                if (yield from self._descend(*hollow)) is not minimum:
                    break

    def _descend(self, x: Vector, f: Vector) -> Steps[Minimum]:
        """Return the minimum below x, which is recorded if it is new."""
        lowest = Lowest(x, f, sum_of_squares)
        if f.any():
            leash, clip = LEASH * self._sizes(x), self._task.box.clip
            box = Box(clip(x - leash), clip(x + leash))
            descent = gauss_newton(replace(self._task, x0=x, value=f, box=box))
            yield from relay(descent, lowest.evaluate, events=False)
        x, f = lowest.x, lowest.value
        if known := self._nearest(x, SAME * self._system.sizes(x)):
            return known
        x, f = yield from polish(self._system, x, f)
        minimum = Minimum(x, f, (yield from self._is_root(x, f)))
        known = self._nearest(x, CLOSE * self._sizes(x))
        if known and (yield from self._repeats(minimum, known)):
            return known
        self._minima.append(minimum)
        self._places = np.vstack([self._places, x])
        if (self._sizes(x) < HORIZON * self._system.scale).all():
            self._queue.append(minimum)
        if minimum.is_root:
            self._false_minima = 0
            self._report(minimum)
            yield ITERATION
        return minimum

    def _repeats(self, new: Minimum, known: Minimum) -> Steps[bool]:
        """Whether a minimum is the same as a known one close by."""
        if not (new.is_root and known.is_root):
            return not new.is_root
        if self._nearest(new.x, SAME * self._system.sizes(new.x)):
            return True
        between = (new.x + known.x) / 2
        return (yield from self._is_root(between, (yield between)))

    def _is_root(self, x: Vector, f: Vector) -> Steps[bool]:
        if self._ftol is not None:
            return bool((np.abs(f) <= self._ftol).all())
        return (yield from is_root(self._system, x, f, self._sizes(x)))

    def _nearest(self, x: Vector, within: Vector) -> Minimum | None:
        distances = (np.abs(self._places - x) / within).max(axis=1)
        if distances.min(initial=np.inf) > 1:
            return None
        return self._minima[distances.argmin()]

    def _sizes(self, x: Vector) -> Vector:
        """Return the lengths over which the landscape around x is explored."""
        return np.maximum(self._system.scale, np.abs(x - self._task.x0))
