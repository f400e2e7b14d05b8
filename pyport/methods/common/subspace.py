"""A search in some of the variables, while the others are held."""

from __future__ import annotations

from typing import Any

import numpy as np

from pyport.methods.common.compose import intercept
from pyport.methods.protocol import (
    Box,
    Derivative,
    Event,
    InverseHessian,
    Mask,
    Matrix,
    Outcome,
    Plan,
    Point,
    Remarks,
    Steps,
    Task,
    Vector,
)


def in_subspace(plan: Plan, task: Task[Any], is_free: Mask) -> Steps[Outcome]:
    """Solve the task for the free variables. The others keep their start."""

    def part(values: Any) -> Any:
        return None if values is None else values[is_free]

    def full(free: Vector) -> Vector:
        x = task.x0.copy()
        x[is_free] = free
        return x

    def reduced(point: Point) -> Point:
        return Point(point.x[is_free], point.f, point.value)

    def evaluate(free: Vector) -> Steps[Point]:
        return reduced((yield full(free)))

    def differentiate(at: Derivative) -> Steps[Matrix]:
        return (yield at._replace(x=full(at.x)))[..., is_free]

    def observe(event: Event) -> Event | None:
        if type(event) is Remarks:
            runaways = np.flatnonzero(is_free)[list(event.runaways)]
            return event._replace(runaways=tuple(runaways.tolist()))
        return None if type(event) is InverseHessian else event

    inner = task.starting_at(
        reduced(task.start),
        box=Box(part(task.box.lower), part(task.box.upper)),
        scale=part(task.scale),
        origin=None,
        logarithmic=part(task.logarithmic),
        whole=None,
    )
    end: Outcome = yield from intercept(plan(inner), evaluate, differentiate, observe)
    point = end.point._replace(x=full(end.point.x))
    return Outcome(point, end.reason, noise=end.noise)
