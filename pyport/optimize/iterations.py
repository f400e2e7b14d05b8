"""Our iterations, grouped into ones that do as much work as one of SciPy's.

A step on a model costs one call, where a step on a differenced gradient costs n + 1.
Without the grouping, a `maxiter` that is ample in SciPy would end our runs early.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from pyport.methods.protocol import Status, Vector
from pyport.optimize.result import new_result
from pyport.run.result import Result
from pyport.run.watchers import adapt_callback


class Iterations:
    """Its `step` is the callback of a run, and stands in front of the user's."""

    def __init__(
        self,
        x0: Vector,
        callback: Any,
        fields: Callable[[Result], dict[str, Any]],
        calls_each: int = 1,
        limit: float = math.inf,
    ) -> None:
        self.nit, self.path = 0, [x0]
        self.keeps_path = False
        self._callback: Any = None if callback is None else adapt_callback(callback)
        self._fields, self._calls_each = fields, calls_each
        self._limit = limit
        self._calls, self._is_at_limit = 1, False

    def step(self, intermediate_result: Result) -> None:
        result = intermediate_result
        if result.nfev >= self._calls + self._calls_each and self._count(result):
            raise StopIteration
        self._is_at_limit = self.nit >= self._limit
        if self._is_at_limit:
            raise StopIteration

    def finish(self, result: Result) -> Status:
        """Show the callback the last point too, and return why the run ended."""
        is_stopped = result.status is Status.STOPPED
        is_new = not np.array_equal(result.x, self.path[-1])
        if is_new and not is_stopped and self.nit < self._limit:
            self._count(result)
        return Status.MAX_ITER if is_stopped and self._is_at_limit else result.status

    def _count(self, result: Result) -> bool:
        self.nit, self._calls = self.nit + 1, result.nfev
        self.path[len(self.path) * self.keeps_path :] = [result.x.copy()]
        if self._callback is None:
            return False
        counts = {"nit": self.nit, "niter": self.nit}
        return self._callback(new_result(**self._fields(result), **counts))
