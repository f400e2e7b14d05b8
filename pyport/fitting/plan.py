"""The plan behind `fit`: a least-squares search, and then the Jacobian at its end.

Both run in one session, so the differencing is bounded, counted and journalled like
every other evaluation.
"""

from dataclasses import dataclass, replace

import numpy as np

from pyport.fitting.jacobian import Differencer, Jacobian
from pyport.fitting.sensitivity import norm, rounding_resolution
from pyport.methods.protocol import (
    Derivative,
    Plan,
    Search,
    Status,
    Steps,
    Task,
    Vector,
)
from pyport.methods.relay import Lowest, relay

_LADDER_COST = 20  # evaluations for a column of a noisy model, with some to spare
_MAX_RESTARTS = 3
_REAL_GAIN = 1e-4  # a fall in the residuals' norm that shows the search ended too soon


class _OutOfBudget(Exception):
    """Cuts the search short where the Jacobian's share of the budget begins."""


@dataclass(eq=False)
class FitPlan:
    """Leaves the Jacobian in `jacobian`, if it could be found."""

    search: Plan
    max_evals: int
    data_size: float  # the norm of the weighted data
    jacobian: Jacobian | None = None
    is_differencing: bool = False
    _calls: int = 1  # the start has been evaluated

    def __call__(self, task: Task[Vector]) -> Search:
        lowest, guess = Lowest(task.x0, task.value, norm), task.x0
        limit = self.max_evals - self._reserve(task)

        def evaluate(x: Vector) -> Steps[Vector]:
            if self._calls >= limit and not self.is_differencing:
                raise _OutOfBudget
            self._calls += bool(np.isfinite(x).all())
            return (yield from lowest.evaluate(task.box.clip(x)))

        for _ in range(_MAX_RESTARTS + 1):
            self.jacobian = None
            try:
                status = yield from relay(self.search(task), evaluate)
            except _OutOfBudget:
                status = Status.MAX_EVALS
            end = replace(task, x0=lowest.x, value=lowest.value)
            self.is_differencing = True
            self.jacobian = yield from relay(self._differentiate(end, guess), evaluate)
            self.is_differencing = False
            # A long step of the differencing may find the way off a plateau.
            if norm(lowest.value) >= (1 - _REAL_GAIN) * norm(end.value):
                return status
            if status is Status.MAX_EVALS:
                return status
            task = replace(task, x0=lowest.x, value=lowest.value)
        return Status.STALLED

    def _reserve(self, task: Task[Vector]) -> int:
        """Return the evaluations kept back for the errors; none from a tiny budget."""
        n = task.x0.size
        usual = 2 * n + 1
        if task.has_derivative or self.max_evals < 2 * usual:
            return 0
        return max(usual, min(self.max_evals // 5, _LADDER_COST * n))

    def _differentiate(
        self, end: Task[Vector], guess: Vector
    ) -> Steps[Jacobian | None]:
        if end.has_derivative:
            matrix = yield Derivative(end.x0)
            if np.isfinite(matrix).all():
                return Jacobian(matrix, rounding_resolution(matrix, len(matrix)))
        size = self.data_size + norm(end.value)
        return (yield from Differencer(end.x0, end.value, end.box, size, guess).run())
