"""With constraints: SQP on models or on slopes, and penalties where that fails."""

from collections.abc import Callable
from typing import TypeAlias

from pyport.methods.auto.unconstrained import minimise, suits_gradients
from pyport.methods.common.compose import Lowest, intercept
from pyport.methods.common.smoothness import Ending, Smoothness
from pyport.methods.common.values import Point, measure
from pyport.methods.nonsmooth.r_algorithm import r_algorithm
from pyport.methods.protocol import (
    Handover,
    Known,
    Sample,
    Search,
    Status,
    Steps,
    Task,
    Vector,
)
from pyport.methods.quadratic.iteration import quadratic_search
from pyport.methods.quadratic.sqp import ConstrainedMerit
from pyport.methods.quasi_newton import sqp
from pyport.methods.quasi_newton.iteration import quasi_newton
from pyport.methods.wrappers.confirmation import confirmed
from pyport.methods.wrappers.penalty import penalised
from pyport.methods.wrappers.restoration import restore

Rank: TypeAlias = Callable[[Point], float]

_FEW = 7  # variables; beyond them, SQP on gradients needs fewer calls than on models
_ATTEMPTS = 2  # another SQP search costs far less than the penalties
_SAME_PLACE = 1e-3  # of each variable's size
_SAME_VALUE = 1e-6  # relative; the tolerance on the constraints is worth about this


def minimise_constrained(task: Task[Sample]) -> Search:
    """Minimise within the box and the constraints."""
    if task.value.values.size == 1:
        return (yield from penalised(minimise, task, minimise))
    best = Lowest(task.x0, task.value, Sample.standing)
    for attempt in range(_ATTEMPTS):
        status = yield from intercept(_sqp(task, best, attempt > 0), best.evaluate)
        if status is not None:
            return status
        if not best.value.feasible:
            yield from _lower_violation(task, best)
        if not best.value.feasible:
            return Status.INFEASIBLE
        task = best.as_start_of(task)
    return (yield from penalised(minimise, task, minimise))


def _sqp(
    task: Task[Sample], best: Lowest[Sample], is_again: bool
) -> Steps[Status | None]:
    """Search once; None if it ends with no verdict that holds for `best`."""
    merit, ending = yield from _search(task, is_again)
    status, end = ending.status, ending.best
    if ending.smoothness is Smoothness.KINKED:
        # Noise can pass for a kink, which the confirmation tells apart. So can a poor
        # fit at the last radii, but seldom twice.
        if not is_again:
            is_unexamined = best.value.feasible and task.origin is None
            return Status.STALLED if is_unexamined else None
        status, end = yield from _settle_on_merit(merit, ending, task)
    x, sample = yield from restore(
        end.x, end.answer, task.box, ending.sizes, task.batch
    )

    def is_near(point: Vector) -> bool:
        return bool((abs(point - end.x) <= _SAME_PLACE * ending.sizes).all())

    if ending.smoothness is Smoothness.BLOCKED and is_near(best.x):
        return Status.STALLED  # at a wall, which the confirmation follows
    if ending.is_conflict and not best.value.feasible:
        return Status.INFEASIBLE
    if not (status.is_success and best.value.feasible and is_near(x)):
        return None
    slack = _SAME_VALUE * max(abs(sample.f), abs(task.value.f)) + 10 * ending.noise
    is_matched = sample.feasible and sample.f <= best.value.f + slack
    # Near f = 0 that slack is nil, and violation within the tolerance buys far more.
    # Multipliers from slopes can price that; those from models are too rough.
    if isinstance(merit, sqp.ConstrainedMerit) and end.answer.feasible:
        is_matched |= merit(end) <= merit(Point.of(best.x, best.value))
    return status if is_matched or is_near(best.x) else None


def _search(task: Task[Sample], is_again: bool) -> Steps[tuple[Rank, Ending]]:
    """Use gradients if there are many variables, or if they cost nothing."""
    is_known = task.has_derivative and task.known_constraints is Known.ALL
    are_cheaper = task.x0.size > _FEW if is_again else suits_gradients(task, _FEW)
    if are_cheaper or (is_known and not is_again):
        yield Handover("quasi-newton-sqp")
        on_slopes = sqp.ConstrainedMerit(task)
        return on_slopes, (yield from quasi_newton(on_slopes, task))
    yield Handover("quadratic-model")
    on_models = ConstrainedMerit(task.value, task.has_derivative)
    return on_models, (yield from quadratic_search(on_models, task))


def _settle_on_merit(
    merit: Rank, ending: Ending, task: Task[Sample]
) -> Steps[tuple[Status, Point]]:
    """Finish on the merit: as an exact penalty, it only adds more kinks."""
    lowest = Lowest(ending.best.x, ending.best, merit)

    def evaluate(x: Vector) -> Steps[float]:
        point = yield from measure(x)
        lowest.note(x, point)
        return merit(point)

    inner = Task(lowest.x, merit(lowest.value), task.box, task.tol, batch=task.batch)
    status = yield from intercept(r_algorithm(inner, ending.sizes), evaluate)
    return status, lowest.value


def _lower_violation(task: Task[Sample], best: Lowest[Sample]) -> Search:
    def violation(x: Vector) -> Steps[float]:
        return (yield from best.evaluate(x)).standing()[0]

    inner = Task(best.x, best.value.violation, task.box, task.tol, batch=task.batch)
    return intercept(confirmed(minimise, inner), violation)
