"""Any method, run in the logarithms of some variables.

Such a variable becomes u = 1 + ln(x/x₀), where x₀ is the start. Methods take |u| for
its size, so their first steps change x by a modest factor, and their tolerance is a
share of x, whatever its units. Nothing outside the method ever sees a u.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from pyport.methods.common.compose import intercept
from pyport.methods.protocol import (
    Archive,
    Box,
    Derivative,
    Estimate,
    Event,
    InverseHessian,
    Mask,
    Matrix,
    Note,
    Outcome,
    Plan,
    Point,
    Steps,
    Task,
    Vector,
    note,
)


def in_logarithms(plan: Plan, task: Task[Any]) -> Steps[Outcome]:
    """Solve the task by the plan, in the logarithms of `task.logarithmic`."""
    if task.logarithmic is None or not task.logarithmic.any():
        return plan(task)
    return _Logarithms(task, task.logarithmic).solve(plan)


class _Logarithms:
    def __init__(self, task: Task[Any], is_log: Mask) -> None:
        self._task, self._is_log = task, is_log
        self._x0 = np.where(is_log, task.first_start.x, 1.0)
        self._signs, self._log_x0 = np.sign(self._x0), np.log(abs(self._x0))
        self._box = Box(self._to_u(task.box.lower), self._to_u(task.box.upper))
        self._archive = Archive(task.start, Point.rank)

    def solve(self, plan: Plan) -> Steps[Outcome]:
        chosen = np.flatnonzero(self._is_log).tolist()
        yield note("search", "takes the logarithms of variables {i}", i=chosen)
        hooks = self._evaluate, self._differentiate, self._observe
        outcome: Outcome = yield from intercept(plan(self._inner_task()), *hooks)
        point = outcome.point._replace(x=self._to_x(outcome.point.x))
        if means := outcome.means:
            means = means._replace(root=means.root / self._slopes(point.x))
        return Outcome(point, outcome.reason, noise=outcome.noise, means=means)

    def _inner_task(self) -> Task[Any]:
        task, archive = self._task, None
        if task.archive:
            archive = Archive(self._inner(task.start), None, len(task.archive.latest))
            archive.latest.extend(map(self._inner, task.archive.latest))
        return replace(
            task,
            start=self._inner(task.start),
            box=self._box,
            scale=None if task.scale is None else task.scale / self._slopes(task.x0),
            origin=task.origin and self._inner(task.origin),
            archive=archive,
            logarithmic=None,
        )

    def _to_u(self, x: Vector) -> Vector:
        # The sign makes u grow with x, so that lower bounds stay lower bounds.
        logs = 1 + self._signs * (np.log(abs(x)) - self._log_x0)
        return np.where(self._is_log, logs, x)

    def _to_x(self, u: Vector) -> Vector:
        box, limits = self._task.box, self._box
        x = np.where(self._is_log, self._x0 * np.exp(self._signs * (u - 1)), u)
        # Rounding must neither take a point off a bound nor beyond it.
        x = np.where(u <= limits.lower, box.lower, x)
        return box.clip(np.where(u >= limits.upper, box.upper, x))

    def _slopes(self, x: Vector) -> Vector:
        """Return dx/du."""
        return np.where(self._is_log, abs(x), 1.0)

    def _inner(self, point: Point) -> Point:
        return Point(self._to_u(point.x), point.f, point.value)

    def _evaluate(self, u: Vector) -> Steps[Point]:
        x = self._to_x(u) if np.isfinite(u).all() else u
        point = yield from self._archive.evaluate(x)
        # A replay may answer with a stored point beside the one that was asked for.
        return Point(u, point.f, point.value) if point.x is x else self._inner(point)

    def _differentiate(self, at: Derivative) -> Steps[Matrix]:
        x = self._to_x(at.x)
        return (yield at._replace(x=x)) * self._slopes(x)

    def _observe(self, event: Event) -> Event:
        if type(event) is Estimate:
            return event._replace(
                point=event.point._replace(x=self._to_x(event.point.x))
            )
        if type(event) is InverseHessian:
            # The gradient vanishes at a minimum, so only the first derivatives count.
            slopes = self._slopes(self._archive.best.x)
            return InverseHessian(event.matrix * np.outer(slopes, slopes))
        if (
            type(event) is Note
            and np.shape(event.numbers.get("x", 0)) == self._x0.shape
        ):
            x = self._to_x(event.numbers["x"])
            return event._replace(numbers=event.numbers | {"x": x})
        return event
