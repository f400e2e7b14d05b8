"""One SQP search, on models or on slopes, held against the best feasible point.

SQP ranks points by a merit function, so it can end at an infeasible point, or away from
a better feasible one that it has passed. Its outcome then says so, and `routes.py`
tries again. `default` is the plan for the searches without constraints that this needs.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import TypeAlias

from pyport.methods.common.compose import intercept, untraced
from pyport.methods.common.restoration import restore
from pyport.methods.protocol import (
    Archive,
    Outcome,
    Plan,
    Point,
    Sample,
    Smoothness,
    Steps,
    Task,
    Vector,
    distances,
    note,
    reasons,
)
from pyport.methods.quadratic import sqp as model_sqp
from pyport.methods.quadratic.iteration import quadratic_search
from pyport.methods.quasi_newton import sqp as slope_sqp
from pyport.methods.quasi_newton.iteration import quasi_newton
from pyport.methods.verify import verified

Merit: TypeAlias = Callable[[Point], float]

_SAME_PLACE = 1e-3  # points this near, in units of the scales, count as one
_SAME_VALUE = 1e-6  # a violation within the tolerance can lower f by about this share


def sqp_on_models(
    default: Plan, task: Task[Sample], is_second: bool = False
) -> Steps[Outcome]:
    merit = model_sqp.TrustRegionSqpMerit(task.value, task.has_derivative)
    return _Attempt(default, task, merit, is_second).run(quadratic_search(merit, task))


def sqp_on_slopes(
    default: Plan, task: Task[Sample], is_second: bool = False
) -> Steps[Outcome]:
    merit = slope_sqp.LineSearchSqpMerit(task)
    return _Attempt(default, task, merit, is_second).run(quasi_newton(merit, task))


class _Attempt:
    def __init__(
        self, default: Plan, task: Task[Sample], merit: Merit, is_second: bool
    ) -> None:
        self._default, self._task, self._merit = default, task, merit
        self._is_second = is_second
        self._archive = Archive(task.start, Point.rank)

    def run(self, search: Steps[Outcome]) -> Steps[Outcome]:
        archive = self._archive
        if outcome := (yield from intercept(self._settle(search), archive.evaluate)):
            return outcome
        if not archive.best.value.feasible:
            yield from self._minimise_violation()
        if not archive.best.value.feasible:
            return Outcome(archive.best, reasons.VIOLATION_REMAINS)
        reason = (
            reasons.SQP_UNSETTLED_TWICE if self._is_second else reasons.SQP_UNSETTLED
        )
        return Outcome(archive.best, reason)

    def _settle(self, search: Steps[Outcome]) -> Steps[Outcome | None]:
        """Return the outcome of the search, if it holds for the best point seen."""
        task, archive = self._task, self._archive
        end = yield from search
        scales = end.scales
        assert scales is not None
        restored = yield from restore(end.point, task.box, scales, task.batch)
        best = archive.best
        is_restored_near, is_best_near = (
            distances([restored, best], end.point.x, scales) <= _SAME_PLACE
        )
        if end.smoothness is Smoothness.KINKED and best.value.feasible:
            return end  # the checks search on with wide steps
        if end.reason in (reasons.WALL, reasons.OVERFLOW) and is_best_near:
            return end  # the checks search along a wall
        if end.reason is reasons.CONSTRAINTS_CONFLICT:
            if not best.value.feasible:
                return end
            end = replace(end, reason=reasons.SLOPES_VANISH)
        if not (end.status.is_success and best.value.feasible and is_restored_near):
            return None
        return end if is_best_near or self._is_as_low(end, restored) else None

    def _is_as_low(self, end: Outcome, restored: Point) -> bool:
        """Whether the end, made feasible, is as low as the best point elsewhere."""
        best, merit = self._archive.best, self._merit
        size = max(abs(restored.f), abs(self._task.start.f))
        if (
            restored.value.feasible
            and restored.f <= best.f + _SAME_VALUE * size + 10 * end.noise
        ):
            return True
        # Near f = 0 that margin vanishes, and a violation within the tolerance lowers f
        # by far more. The merit allows for that, but only if its multipliers come from
        # slopes: those of the models are too rough.
        has_multipliers = isinstance(merit, slope_sqp.LineSearchSqpMerit)
        return (
            has_multipliers
            and end.point.value.feasible
            and merit(end.point) <= merit(best)
        )

    def _minimise_violation(self) -> Steps[None]:
        """Search from the least infeasible point so far."""
        task, archive = self._task, self._archive

        def as_violation(point: Point) -> Point:
            return Point.of(point.x, point.rank()[0])

        def evaluate(x: Vector) -> Steps[Point]:
            return as_violation((yield from archive.evaluate(x)))

        start = as_violation(archive.best)
        inner: Task[float] = Task(start, task.box, task.tol, batch=task.batch)
        yield from intercept(verified(self._default, inner), evaluate, observe=untraced)
        yield note(
            "SQP", "found no feasible point, so the violation has been minimised"
        )
