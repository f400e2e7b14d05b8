"""Sharing the calls out among searches that run side by side.

The next call goes to the search that has made the fewest since it last improved the
best point, counted in units of its share. So one that keeps gaining gets them all.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field
from operator import attrgetter
from typing import Any

from numpy import ndarray

from pyport.methods.global_search.findings import Findings
from pyport.methods.protocol import Batch, Point, Steps, Vector


class Paused:
    """A generator, and the points that it waits for. Other requests pass through."""

    def __init__(self, steps: Steps[None]) -> None:
        self.waiting: deque[Vector] = deque()  # those that are not yet in a round
        self._send = steps.send
        self._batch_size = 0  # or 0 for a single point
        self._answers: list[Point] = []

    def tell(self, point: Point) -> Steps[None]:
        """Answer the earliest point. The last answer resumes the generator."""
        self._answers.append(point)
        if len(self._answers) >= self._batch_size:
            yield from self.resume(self._answers if self._batch_size else point)

    def resume(self, answer: Any = None) -> Steps[None]:
        self._answers = []
        try:
            request: Any = self._send(answer)
            while type(request) is not ndarray and type(request) is not Batch:
                request = self._send((yield request))
        except StopIteration:
            return
        self.waiting.extend(request.points if isinstance(request, Batch) else [request])
        self._batch_size = len(self.waiting) if isinstance(request, Batch) else 0


@dataclass(eq=False)
class Searcher:
    """A search, of which up to `most_copies` run at once if rounds have room."""

    steps: Callable[[], Steps[None]] | None
    share: float = 1.0
    most_copies: int = 1
    idle: float = 0.0  # its calls since it last gained, divided by its share
    copies: list[Paused] = field(default_factory=list)


class Schedule:
    def __init__(self, found: Findings) -> None:
        self.current: Paused | None = None  # the one that is running now
        self._found = found

    def begin(self, steps: Steps[None]) -> Steps[Paused]:
        """Run a generator up to its first point."""
        self.current = copy = Paused(steps)
        yield from copy.resume()
        return copy

    def round_of(self, searchers: list[Searcher]) -> Steps[None]:
        """Make one round of calls for these searchers."""
        found, ready = self._found, list(searchers)
        room = min(found.task.batch, found.task.calls_left())
        taken: list[tuple[Searcher, Paused, Vector]] = []
        new: dict[bytes, Vector] = {}
        while ready and len(new) < room:
            searcher = min(ready, key=attrgetter("idle"))
            if (copy := (yield from self._ready_copy(searcher))) is None:
                ready.remove(searcher)
                continue
            searcher.idle += 1 / searcher.share
            taken.append((searcher, copy, x := copy.waiting.popleft()))
            if not found.recall(x):
                new[x.tobytes()] = x
        answers = dict(zip(new, (yield from _evaluate([*new.values()])), strict=True))
        points = [answers.get(x.tobytes()) or found.recall(x) for *_, x in taken]
        for searcher, copy, x in taken:
            if (point := answers.pop(x.tobytes(), None)) and found.add(point):
                self._credit(searcher, copy)
        if found.may_go_on:
            for (_, copy, _), point in zip(taken, points, strict=True):
                assert point is not None
                # New multipliers can put a remembered point ahead of the best one.
                found.keep_if_best(point)
                self.current = copy
                yield from copy.tell(point)

    def _ready_copy(self, searcher: Searcher) -> Steps[Paused | None]:
        """Return the first copy that waits for a point, or else begin another."""
        for copy in searcher.copies:
            if copy.waiting:
                return copy
        if searcher.steps is None or len(searcher.copies) == searcher.most_copies:
            return None
        searcher.copies.append(copy := (yield from self.begin(searcher.steps())))
        return copy if copy.waiting else None

    def _credit(self, searcher: Searcher, copy: Paused) -> None:
        searcher.copies.sort(key=lambda each: each is not copy)
        found = self._found
        if found.best.f < found.worthwhile:
            searcher.idle = min(searcher.idle, 0.0)
            if least_gain := found.tuning.least_gain:
                found.worthwhile = (1 - least_gain) * found.best.f


def _evaluate(points: list[Vector]) -> Steps[list[Point]]:
    if len(points) > 1:
        return (yield Batch(points))
    return [(yield points[0])] if points else []
