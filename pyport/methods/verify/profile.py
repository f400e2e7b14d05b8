"""The profile of the objective: its least value with one variable held."""

from typing import Any

import numpy as np

from pyport.methods.common.compose import intercept, limited, silently
from pyport.methods.protocol import Archive, Box, Point, Steps, Task, Vector
from pyport.methods.verify.knowledge import Knowledge

_CALLS = 100  # times the number of variables, for each point of a profile


def lowest_with(known: Knowledge, x: Vector, held: int, scales: Vector) -> Steps[Point]:
    """Search from x in the other variables, and return the best point."""
    start = yield from known.at(x)
    if x.size == 1 or start.has_failed or known.default is None:
        return start
    others, box = np.arange(x.size) != held, known.domain.box
    archive = Archive(start, known.rank)

    def evaluate(part: Vector) -> Steps[Point]:
        point = yield from known.evaluate(np.insert(part, held, start.x[held]))
        archive.add(point)
        return point._replace(x=point.x[others])

    task: Task[Any] = Task(
        start._replace(x=start.x[others]),
        Box(box.lower[others], box.upper[others]),
        known.task.tol,
        batch=known.task.batch,
        scale=scales[others],
    )
    search = limited(silently(known.default(task)), _CALLS * x.size)
    yield from intercept(search, evaluate)
    return archive.best
