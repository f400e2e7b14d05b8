"""The profile of the objective: its least value with one variable held."""

import math
from typing import Any

import numpy as np

from pyport.methods.common.compose import Halt, intercept, limited, silently
from pyport.methods.protocol import Archive, Box, Point, Steps, Task, Vector
from pyport.methods.verify.knowledge import Knowledge

_CALLS = 100  # times the number of variables, for each point of a profile


def lowest_with(
    known: Knowledge,
    x: Vector,
    held: int,
    scales: Vector,
    reach: Vector | float = math.inf,
    low_enough: float = -math.inf,
) -> Steps[Point]:
    """Search the other variables within their reach of x, and return the best point."""
    start = yield from known.at(x)
    is_done = start.has_failed or known.rank(start) <= (0.0, low_enough)
    if is_done or x.size == 1 or known.default is None:
        return start
    others = np.arange(x.size) != held
    box = Box(start.x - reach, start.x + reach).within(known.domain.box)
    archive = Archive(start, known.rank)

    def evaluate(part: Vector) -> Steps[Point]:
        point = yield from known.evaluate(np.insert(part, held, start.x[held]))
        archive.add(point)
        if known.rank(point) <= (0.0, low_enough):
            raise Halt
        return point._replace(x=point.x[others])

    task: Task[Any] = Task(
        start._replace(x=start.x[others]),
        Box(box.lower[others], box.upper[others]),
        known.task.tol,
        batch=known.task.batch,
        scale=scales[others],
        noise=known.noise,
    )
    search = limited(silently(known.default(task)), _CALLS * x.size)
    yield from intercept(search, evaluate)
    return archive.best
