"""Running one method inside another, which stands between it and the driver."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, Generic

from numpy import ndarray

from pyport.methods.common.values import objective_of
from pyport.methods.protocol import (
    Derivative,
    Event,
    Matrix,
    Outcome,
    Search,
    Status,
    Steps,
    Task,
    Value,
    Vector,
)


class Halt(Exception):
    """Raised by a hook of `intercept`, which then returns this outcome at once."""

    def __init__(self, outcome: Any = None) -> None:
        self.outcome = outcome


def intercept(
    steps: Steps[Outcome],
    evaluate: Callable[[Vector], Steps[Any]],
    differentiate: Callable[[Derivative], Steps[Matrix]] | None = None,
    observe: Callable[[Event], Event | None] | None = None,
    answer: Any = None,
) -> Steps[Outcome]:
    """Run `steps`, with a hook for each kind of request. The others pass straight on.

    `observe` returns the event to pass on, if any. If `steps` has been started,
    `answer` goes to its open request.
    """
    send = steps.send
    while True:
        try:
            request: Any = send(answer)
        except StopIteration as stop:
            return stop.value
        try:
            if type(request) is ndarray:
                answer = yield from evaluate(request)
            elif type(request) is not Derivative:
                event = observe(request) if observe else request
                answer = None if event is None else (yield event)
            elif differentiate:
                answer = yield from differentiate(request)
            else:
                answer = yield request
        except Halt as halt:
            return halt.outcome


def silently(search: Search, budget: float = float("inf")) -> Search:
    """Run an inner search without its events, for at most so many evaluations."""

    def evaluate(x: Vector) -> Steps[Any]:
        nonlocal budget
        if (budget := budget - 1) < 0:
            raise Halt(Status.MAX_EVALS)
        return (yield x)

    return intercept(search, evaluate, observe=lambda _: None)


class Lowest(Generic[Value]):
    """Keeps the lowest of the points that go through `evaluate`."""

    def __init__(self, x: Vector, value: Value, rank: Callable[[Value], Any]) -> None:
        self.x, self.value = x, value
        self._rank, self._lowest = rank, rank(value)

    def note(self, x: Vector, value: Value) -> None:
        if (rank := self._rank(value)) < self._lowest:
            self.x, self.value, self._lowest = x, value, rank

    def evaluate(self, x: Vector) -> Steps[Value]:
        value = yield x
        self.note(x, value)
        return value

    def as_start_of(self, task: Task[Value]) -> Task[Value]:
        return replace(task, x0=self.x, value=self.value)


def followed(
    steps: Steps[Outcome], task: Task[Value]
) -> Steps[tuple[Outcome, Task[Value]]]:
    """Run a search; return its outcome, and the task that goes on from its best."""
    best = Lowest(task.x0, task.value, objective_of)
    outcome = yield from intercept(steps, best.evaluate)
    return outcome, best.as_start_of(task)
