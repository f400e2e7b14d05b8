"""Running one method inside another, or several parts of one side by side."""

from collections import deque
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any, Generic

from numpy import ndarray

from pyport.methods.common.values import objective_of
from pyport.methods.protocol import (
    Batch,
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
    width: int | None = None,
) -> Steps[Outcome]:
    """Run `steps`, with a hook for each kind of request. The others pass straight on.

    `observe` returns the event to pass on, if any. If `steps` has been started,
    `answer` goes to its open request. The points of a batch each go through `evaluate`,
    side by side, and `width` limits the batches that come of it.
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
            elif type(request) is Batch:
                parts = map(evaluate, request.points)
                answer = yield from together(parts, width or len(request.points))
            elif type(request) is not Derivative:
                event = observe(request) if observe else request
                answer = None if event is None else (yield event)
            elif differentiate:
                answer = yield from differentiate(request)
            else:
                answer = yield request
        except Halt as halt:
            return halt.outcome


def together(parts: Iterable[Steps[Outcome]], width: int) -> Steps[list[Outcome]]:
    """Run independent parts side by side, in rounds of up to `width` points.

    With a width of 1 they run one after the other. A `Halt` in one part ends them all,
    but only once the others have been sent the values that are already paid for.
    """
    outcomes: list[Any] = []
    if width == 1:
        for part in parts:
            outcomes.append((yield from part))
        return outcomes

    # Each open point: its part, its value's place, and the answer that is gathering.
    queue: deque[tuple[int, Vector, int | None, list[Any]]] = deque()
    started, halts = list(parts), []
    outcomes = [None] * len(started)

    def advance(i: int, answer: Any) -> Steps[None]:
        try:
            request: Any = started[i].send(answer)
            while type(request) not in (ndarray, Batch):
                request = started[i].send((yield request))
        except StopIteration as stop:
            outcomes[i] = stop.value
        except Halt as halt:
            halts.append(halt)
        else:
            values: list[Any] = []
            size = len(request.points) if type(request) is Batch else None
            points = request.points if size else [request]
            queue.extend((i, x, size, values) for x in points)

    for i in range(len(started)):
        yield from advance(i, None)
        if halts:
            break
    # A part that halts before it asks for anything leaves the earlier ones their round.
    while queue:
        due = [queue.popleft() for _ in range(min(width, len(queue)))]
        answers = yield Batch([x for _, x, _, _ in due])
        for (i, _, size, values), value in zip(due, answers, strict=True):
            values.append(value)
            if size in (None, len(values)):
                yield from advance(i, values if size else value)
        if halts:
            break
    if halts:
        raise halts[0]
    return outcomes


def values_at(points: Iterable[Vector], width: int) -> Steps[list[Any]]:
    """Return the values at the points, asked for in rounds of up to `width`."""
    return together(map(_value_at, points), width)


def _value_at(x: Vector) -> Steps[Any]:
    return (yield x)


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
        return replace(task, x0=self.x, value=self.value, past=None)


def followed(
    steps: Steps[Outcome], task: Task[Value]
) -> Steps[tuple[Outcome, Task[Value]]]:
    """Run a search; return its outcome, and the task that goes on from its best."""
    best = Lowest(task.x0, task.value, objective_of)
    outcome = yield from intercept(steps, best.evaluate)
    return outcome, best.as_start_of(task)
