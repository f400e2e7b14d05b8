"""Running one method inside another, which stands between it and the driver."""

from collections.abc import Callable
from typing import Any, Generic

import numpy as np

from pyport.methods.protocol import Outcome, Steps, Value, Vector


def relay(
    steps: Steps[Outcome], evaluate: Callable[[Vector], Steps[Any]]
) -> Steps[Outcome]:
    """Run `steps` with its points answered by `evaluate`; other requests pass on."""
    answer = None
    while True:
        try:
            request = steps.send(answer)
        except StopIteration as stop:
            return stop.value
        if isinstance(request, np.ndarray):
            answer = yield from evaluate(request)
        else:
            answer = yield request


class Lowest(Generic[Value]):
    """Keeps the lowest of the points that go through `evaluate`."""

    def __init__(self, x: Vector, value: Value, rank: Callable[[Value], Any]) -> None:
        self.x, self.value = x, value
        self._rank, self._lowest = rank, rank(value)

    def evaluate(self, x: Vector) -> Steps[Value]:
        value = yield x
        if (rank := self._rank(value)) < self._lowest and np.isfinite(x).all():
            self.x, self.value, self._lowest = x, value, rank
        return value
