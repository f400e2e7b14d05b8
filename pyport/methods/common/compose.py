"""Running one method inside another, or several parts of one side by side."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Iterable
from typing import Any

from numpy import ndarray

from pyport.methods.protocol import (
    Archive,
    Batch,
    Derivative,
    Event,
    Handover,
    Matrix,
    Note,
    Point,
    Returned,
    Steps,
    Vector,
)


class Halt(Exception):
    """Raised by a hook of `intercept`, which then returns this outcome at once."""

    def __init__(self, outcome: Any = None) -> None:
        self.outcome = outcome


def intercept(
    steps: Steps[Returned],
    evaluate: Callable[[Vector], Steps[Any]],
    differentiate: Callable[[Derivative], Steps[Matrix]] | None = None,
    observe: Callable[[Event], Event | None] | None = None,
    answer: Any = None,
    width: int | None = None,
) -> Steps[Returned]:
    """Run `steps`, with a hook for each kind of request. The others pass straight on.

    `observe` returns the event to pass on, if any. If `steps` has been started,
    `answer` is sent in reply to its pending request. The points of a batch each go
    through `evaluate`, side by side, in rounds of up to `width` points.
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


def together(parts: Iterable[Steps[Returned]], width: int) -> Steps[list[Returned]]:
    """Run independent parts side by side, in rounds of up to `width` points.

    With a width of 1 they run one after the other. A `Halt` in one part ends them all,
    but only once the others have been sent the values that are already paid for.
    """
    outcomes: list[Any] = []
    if width == 1:
        for part in parts:
            outcomes.append((yield from part))
        return outcomes

    # For each pending point: the index of its part, the point, the size of the batch
    # that it belongs to (None if it is alone), and the answers to that batch so far.
    queue: deque[tuple[int, Vector, int | None, list[Any]]] = deque()
    started = list(parts)
    halts: list[Halt] = []
    outcomes = [None] * len(started)

    def advance(i: int, answer: Any) -> Steps[None]:
        """Send part i its answer, and queue the points that it asks for next."""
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
    # If a part has halted before asking for any point, the parts before it still get
    # one round.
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


def evaluate_one(x: Vector) -> Steps[Any]:
    return (yield x)


def evaluate_all(points: Iterable[Vector], width: int) -> Steps[list[Any]]:
    """Return the answers at the points, asked for in rounds of up to `width`."""
    return together(map(evaluate_one, points), width)


def silently(steps: Steps[Returned]) -> Steps[Returned]:
    """Run an inner search without its events."""
    return intercept(steps, evaluate_one, observe=lambda _: None)


def untraced(event: Event) -> Event | None:
    """An `observe` hook that keeps an inner search out of the main one's trace."""
    if type(event) is Handover:
        return event._replace(why="")
    return None if type(event) is Note else event


def limited(steps: Steps[Returned], calls: float) -> Steps[Returned | None]:
    """Run an inner search; return None if it asks for more than so many points."""

    def evaluate(x: Vector) -> Steps[Point]:
        nonlocal calls
        calls -= 1
        if calls < 0:
            raise Halt(None)
        return (yield x)

    return intercept(steps, evaluate)


def while_gaining(
    steps: Steps[Returned], archive: Archive, tolerance: float, patience: int = 3
) -> Steps[Returned | None]:
    """Run a search; return None once `patience`·(n + 1) calls have gained nothing."""
    patience *= archive.best.x.size + 1
    reference, calls_left = archive.best.f, patience

    def evaluate(x: Vector) -> Steps[Point]:
        nonlocal reference, calls_left
        point = yield from archive.evaluate(x)
        calls_left -= 1
        if point.f < reference - tolerance:
            reference, calls_left = point.f, patience
        if calls_left < 0:
            raise Halt(None)
        return point

    return intercept(steps, evaluate)


def followed(steps: Steps[Returned], start: Point) -> Steps[tuple[Returned, Point]]:
    """Run a search from a start, and return its result and the lowest point."""
    archive = Archive(start)
    returned = yield from intercept(steps, archive.evaluate)
    return returned, archive.best
