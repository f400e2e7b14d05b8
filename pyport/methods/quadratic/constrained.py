"""A constrained search: descend on the models, and fall back where that goes wrong."""

from dataclasses import replace

from pyport.methods.kinks import settle_on_kinks
from pyport.methods.penalty import penalised
from pyport.methods.protocol import (
    Handover,
    Sample,
    Search,
    Status,
    Steps,
    Task,
    Vector,
)
from pyport.methods.quadratic.descent import Ending
from pyport.methods.quadratic.plan import MOST_VARIABLES, VERDICTS, descend, quadratic
from pyport.methods.quadratic.points import Visit
from pyport.methods.quadratic.sqp import ConstrainedGoal
from pyport.methods.relay import Lowest, relay
from pyport.methods.restoration import restore
from pyport.methods.texture import Texture

_MOST_COEFFICIENTS = 5_000_000  # in the Hessians of all the constraints
_ATTEMPTS = 2
_SAME_PLACE = 1e-3  # of each variable's size
_SAME_VALUE = 1e-6  # relative; the tolerance on the constraints is worth about this


def constrained_quadratic(task: Task[Sample]) -> Search:
    """Minimise within the box and the constraints."""
    n, count = task.x0.size, task.value.inequalities.size + task.value.equalities.size
    if not count or n > MOST_VARIABLES or count * n * n > _MOST_COEFFICIENTS:
        return (yield from penalised(quadratic, task))
    yield Handover("quadratic-model")
    best = Lowest(task.x0, task.value, _standing)
    for _ in range(_ATTEMPTS):
        status = yield from relay(_attempt(task, best), best.evaluate)
        if status is not Status.STALLED:
            return status
        if not best.value.feasible:
            yield from _lower_violation(task, best)
        if not best.value.feasible:
            return Status.INFEASIBLE
        task = replace(task, x0=best.x, value=best.value)
    return (yield from penalised(quadratic, task))


def _standing(sample: Sample) -> tuple[float, float]:
    return 0.0 if sample.feasible else sample.violation, sample.f


def _attempt(task: Task[Sample], best: Lowest[Sample]) -> Search:
    """Descend once. The verdict must hold for `best`, which is what is returned."""
    goal = ConstrainedGoal(task.value, task.has_derivative)
    ending = yield from descend(goal, task)
    if ending.texture is Texture.ENDLESS and ending.best.answer.feasible:
        return Status.UNBOUNDED
    status, end = VERDICTS.get(ending.texture, Status.STALLED), ending.best
    if ending.texture is Texture.KINKED:
        status, end = yield from _settle_on_merit(goal, ending, task)
    x, sample = yield from restore(end.x, end.answer, task.box, ending.sizes)

    def is_near(point: Vector) -> bool:
        return bool((abs(point - end.x) <= _SAME_PLACE * ending.sizes).all())

    if not (best.value.feasible and is_near(x)):
        return Status.STALLED
    slack = _SAME_VALUE * max(abs(sample.f), abs(task.value.f)) + 10 * ending.noise
    is_matched = sample.feasible and sample.f <= best.value.f + slack
    return status if is_matched or is_near(best.x) else Status.STALLED


def _settle_on_merit(
    goal: ConstrainedGoal, ending: Ending, task: Task[Sample]
) -> Steps[tuple[Status, Visit]]:
    """Finish on the merit: as an exact penalty, it only adds more kinks."""
    lowest = Lowest(ending.best.x, ending.best, goal.merit)

    def merit(x: Vector) -> Steps[float]:
        visit = yield from goal.measure(x)
        lowest.note(x, visit)
        return goal.merit(visit)

    inner = Task(lowest.x, goal.merit(lowest.value), task.box, task.tol)
    status = yield from relay(settle_on_kinks(inner, ending.sizes), merit)
    return status, lowest.value


def _lower_violation(task: Task[Sample], best: Lowest[Sample]) -> Search:
    def violation(x: Vector) -> Steps[float]:
        return _standing((yield from best.evaluate(x)))[0]

    inner = Task(best.x, best.value.violation, task.box, task.tol)
    return relay(quadratic(inner), violation)
