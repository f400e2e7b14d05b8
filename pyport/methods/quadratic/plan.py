"""When to descend on the model, when to start afresh, and when to hand over."""

from dataclasses import replace

import numpy as np

from pyport.methods.penalty import penalised
from pyport.methods.plans import simplex_plan, variable_metric_plan
from pyport.methods.protocol import (
    Handover,
    Sample,
    Search,
    Status,
    Steps,
    Task,
    Vector,
)
from pyport.methods.quadratic.descent import Descent, Ending
from pyport.methods.quadratic.goal import Goal
from pyport.methods.quadratic.kinks import settle_on_kinks
from pyport.methods.quadratic.sqp import ConstrainedGoal, as_visit
from pyport.methods.quadratic.stencil import Visit, stencil
from pyport.methods.quadratic.texture import Texture
from pyport.methods.relay import relay
from pyport.methods.scale import guess_scales

_MOST_VARIABLES = 60  # a step costs n³, which is milliseconds from here on
_FIRST_STEP = 0.5  # of each variable's size
_VERDICTS = {Texture.SMOOTH: Status.CONVERGED, Texture.NOISY: Status.NOISE_FLOOR}


def quadratic(task: Task[float]) -> Search:
    """Minimise within the box."""
    if task.has_derivative or task.x0.size > _MOST_VARIABLES:
        return (yield from variable_metric_plan(task))
    yield Handover("quadratic-model")
    ending = yield from _descents(Goal(), Visit(task.x0, np.array([task.value])), task)
    if ending.texture in _VERDICTS:
        return _VERDICTS[ending.texture]
    x, (f,) = ending.best
    rest = replace(task, x0=x, value=float(f), scale=ending.sizes)
    if ending.texture is Texture.KINKED:
        return (yield from settle_on_kinks(rest, ending.noise))
    return (yield from simplex_plan(rest))


def _descents(goal, best, task) -> Steps[Ending]:
    box = task.box
    steps = _FIRST_STEP * (
        guess_scales(task.x0, box) if task.scale is None else task.scale
    )
    last = None
    while True:
        start = yield from stencil(
            goal.measure, best, steps, box, last.noise if last else 0.0
        )
        ending = yield from Descent(goal, start, box, task.tol).run()
        if ending.texture not in _VERDICTS:
            return ending
        if ending.texture is Texture.SMOOTH and ending.is_sharp:
            return ending
        if last:
            before, after = goal.merits(np.array([best.values, ending.best.values]))
            is_still = (
                abs(ending.best.x - best.x) <= 100 * task.tol * last.sizes
            ).all()
            if is_still or before - after <= 5 * max(ending.noise, last.noise):
                return ending
        best, last = ending.best, ending
        steps = _FIRST_STEP * np.minimum(ending.sizes, box.upper - box.lower)


def constrained_quadratic(task: Task[Sample]) -> Search:
    """Minimise within the box and the constraints."""
    if task.x0.size > _MOST_VARIABLES:
        return (yield from penalised(variable_metric_plan, task))
    yield Handover("quadratic-model")
    goal = ConstrainedGoal(task.value, task.has_derivative)
    ending = yield from _descents(goal, as_visit(task.x0, task.value), task)
    return _VERDICTS.get(ending.texture, Status.STALLED)
