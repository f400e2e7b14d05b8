"""The plan behind `fit`: a least-squares search, and then the Jacobian at its end.

Both run in one session, so the differencing is bounded, counted and journalled like
every other evaluation.
"""

from dataclasses import replace

import numpy as np

from pyport.fitting.jacobian import Differencer, Jacobian
from pyport.fitting.linear import reduce_rows
from pyport.fitting.sensitivity import Sensitivity, analyse, norm, rounding_resolution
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
_REAL_GAIN = 1e-4  # a fall in the residuals' norm that would show in the errors
_SHORT = 1e-5  # a move that changes this part of the model leaves the Jacobian valid


class _OutOfBudget(Exception):
    """Cuts the search short where the Jacobian's share of the budget begins."""


class FitPlan:
    """Leaves what the Jacobian says in `sensitivity` and `bends`, if it was found."""

    def __init__(self, search: Plan, max_evals: int, data_size: float) -> None:
        self.sensitivity: Sensitivity | None = None
        self.bends: Vector | float = 0.0
        self.is_searching = True
        self._search, self._max_evals = search, max_evals
        self._data_size = data_size  # the norm of the weighted data
        self._calls = 1  # the start has been evaluated

    def __call__(self, task: Task[Vector]) -> Search:
        lowest, guess = Lowest(task.x0, task.value, norm), task.x0
        limit = self._max_evals - self._reserve(task)

        def evaluate(x: Vector) -> Steps[Vector]:
            if self.is_searching and self._calls >= limit:
                raise _OutOfBudget
            self._calls += bool(np.isfinite(x).all())
            return (yield from lowest.evaluate(task.box.clip(x)))

        for _ in range(_MAX_RESTARTS + 1):
            self.is_searching = True
            try:
                status = yield from relay(self._search(task), evaluate)
            except _OutOfBudget:
                status = Status.MAX_EVALS
            self.is_searching = False
            end = replace(task, x0=lowest.x, value=lowest.value)
            jacobian = yield from relay(self._differentiate(end, guess), evaluate)
            # A long step of the differencing may find the way off a plateau.
            is_settled = norm(lowest.value) >= (1 - _REAL_GAIN) * norm(end.value)
            if is_settled or status is Status.MAX_EVALS:
                if jacobian:
                    yield from relay(self._conclude(jacobian, end), evaluate)
                return status
            task = replace(task, x0=lowest.x, value=lowest.value)
        return Status.STALLED

    def _reserve(self, task: Task[Vector]) -> int:
        """Return the evaluations kept back for the errors; none from a tiny budget."""
        n = task.x0.size
        usual = 2 * n + 1
        if task.has_derivative or self._max_evals < 2 * usual:
            return 0
        return max(usual, min(self._max_evals // 5, _LADDER_COST * n))

    def _differentiate(
        self, end: Task[Vector], guess: Vector
    ) -> Steps[Jacobian | None]:
        if end.has_derivative:
            matrix = yield Derivative(end.x0)
            if np.isfinite(matrix).all():
                return Jacobian(matrix, rounding_resolution(matrix, len(matrix)))
        size = self._data_size + norm(end.value)
        return (yield from Differencer(end.x0, end.value, end.box, size, guess).run())

    def _conclude(self, jacobian: Jacobian, end: Task[Vector]) -> Steps[None]:
        """Analyse the Jacobian, and take a last Gauss-Newton step if it would tell.

        With nearly exact data, what the search's tolerance leaves over can be most of
        χ², and would be taken for scatter.
        """
        n = end.x0.size
        triangle = reduce_rows(jacobian.matrix, end.value)[:n]
        self.sensitivity, left = analyse(triangle[:, :n], jacobian.resolution)
        self.bends = jacobian.bends
        removable = left.T @ triangle[:, n]
        step = -self.sensitivity.spread @ removable
        would_tell = norm(removable) > np.sqrt(2 * _REAL_GAIN) * norm(end.value)
        is_short = norm(triangle[:, :n] * step) < _SHORT * self._data_size
        if would_tell and is_short and self._calls < self._max_evals:
            yield end.x0 + step
