"""When to descend on the model, when to start afresh, and when to hand over."""

import numpy as np

from pyport.methods.penalty import penalised
from pyport.methods.plans import variable_metric_plan
from pyport.methods.protocol import Handover, Sample, Search, Status, Task
from pyport.methods.quadratic.descent import Descent, Texture
from pyport.methods.quadratic.goal import Goal
from pyport.methods.quadratic.stencil import Visit, stencil
from pyport.methods.scale import guess_scales

_MOST_VARIABLES = 60  # a step costs n³, which is milliseconds from here on
_FIRST_STEP = 0.5  # of each variable's size


def quadratic(task: Task[float]) -> Search:
    """Minimise within the box."""
    if task.has_derivative or task.x0.size > _MOST_VARIABLES:
        return (yield from variable_metric_plan(task))
    yield Handover("quadratic-model")
    goal, best, noise = Goal(), Visit(task.x0, np.array([task.value])), 0.0
    steps = _FIRST_STEP * guess_scales(task.x0, task.box)
    while True:
        start = yield from stencil(goal.measure, best, steps, task.box, noise)
        ending = yield from Descent(goal, start, task.box, task.tol).run()
        gain = best.values[0] - ending.best.values[0]
        if ending.texture is Texture.SMOOTH:
            return Status.CONVERGED
        is_noisy = ending.texture is Texture.NOISY
        if gain <= 3 * ending.scatter:
            return Status.NOISE_FLOOR if is_noisy else Status.CONVERGED
        best, noise, steps = ending.best, ending.scatter, start.steps


def constrained_quadratic(task: Task[Sample]) -> Search:
    """Minimise within the box and the constraints."""
    return (yield from penalised(quadratic, task))
