"""With constraints: SQP on quadratic models, and penalties where that goes wrong."""

from pyport.methods.auto.unconstrained import MOST_VARIABLES, minimise
from pyport.methods.common.compose import Lowest, intercept
from pyport.methods.common.smoothness import Smoothness
from pyport.methods.nonsmooth.r_algorithm import r_algorithm
from pyport.methods.protocol import (
    Handover,
    Sample,
    Search,
    Status,
    Steps,
    Task,
    Vector,
)
from pyport.methods.quadratic.interpolation import Point
from pyport.methods.quadratic.iteration import Ending, quadratic_search
from pyport.methods.quadratic.sqp import ConstrainedMerit
from pyport.methods.wrappers.confirmation import confirmed
from pyport.methods.wrappers.penalty import penalised
from pyport.methods.wrappers.restoration import restore

_MOST_COEFFICIENTS = 5_000_000  # in the Hessians of all the constraints
_ATTEMPTS = 2  # another SQP search costs far less than the penalties
_SAME_PLACE = 1e-3  # of each variable's size
_SAME_VALUE = 1e-6  # relative; the tolerance on the constraints is worth about this


def minimise_constrained(task: Task[Sample]) -> Search:
    """Minimise within the box and the constraints."""
    n, count = task.x0.size, task.value.inequalities.size + task.value.equalities.size
    if not count or n > MOST_VARIABLES or count * n * n > _MOST_COEFFICIENTS:
        return (yield from penalised(minimise, task, minimise))
    yield Handover("quadratic-model")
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
    """Search on the models; None if it ends with no verdict that holds for `best`."""
    merit = ConstrainedMerit(task.value, task.has_derivative)
    ending = yield from quadratic_search(merit, task)
    status, end = ending.status, ending.best
    if ending.smoothness is Smoothness.KINKED:
        # Noise can pass for a kink, which the confirmation tells apart. So can a poor
        # fit at the last radii, but seldom twice.
        if not is_again:
            is_unexamined = best.value.feasible and task.origin is None
            return Status.STALLED if is_unexamined else None
        status, end = yield from _settle_on_merit(merit, ending, task)
    x, sample = yield from restore(end.x, end.answer, task.box, ending.sizes)

    def is_near(point: Vector) -> bool:
        return bool((abs(point - end.x) <= _SAME_PLACE * ending.sizes).all())

    if ending.smoothness is Smoothness.BLOCKED and is_near(best.x):
        return Status.STALLED  # at a wall, which the confirmation follows
    if not (status.is_success and best.value.feasible and is_near(x)):
        return None
    slack = _SAME_VALUE * max(abs(sample.f), abs(task.value.f)) + 10 * ending.noise
    is_matched = sample.feasible and sample.f <= best.value.f + slack
    return status if is_matched or is_near(best.x) else None


def _settle_on_merit(
    merit: ConstrainedMerit, ending: Ending, task: Task[Sample]
) -> Steps[tuple[Status, Point]]:
    """Finish on the merit: as an exact penalty, it only adds more kinks."""
    lowest = Lowest(ending.best.x, ending.best, merit)

    def evaluate(x: Vector) -> Steps[float]:
        point = yield from merit.measure(x)
        lowest.note(x, point)
        return merit(point)

    inner = Task(lowest.x, merit(lowest.value), task.box, task.tol)
    status = yield from intercept(r_algorithm(inner, ending.sizes), evaluate)
    return status, lowest.value


def _lower_violation(task: Task[Sample], best: Lowest[Sample]) -> Search:
    def violation(x: Vector) -> Steps[float]:
        return (yield from best.evaluate(x)).standing()[0]

    inner = Task(best.x, best.value.violation, task.box, task.tol)
    return intercept(confirmed(minimise, inner), violation)
