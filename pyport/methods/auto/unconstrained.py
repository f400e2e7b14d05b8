"""Without constraints: the quadratic model, and what takes over where it stops."""

from dataclasses import replace

from pyport.methods.auto.large import minimise_large
from pyport.methods.common.smoothness import Smoothness
from pyport.methods.nonsmooth.r_algorithm import r_algorithm
from pyport.methods.protocol import Handover, Search, Task
from pyport.methods.quadratic.iteration import quadratic_search
from pyport.methods.quadratic.merit import Merit
from pyport.methods.wrappers.paper_methods import variable_metric_plan

MOST_VARIABLES = 60  # a step costs n³, which is milliseconds from here on


def minimise(task: Task[float]) -> Search:
    """Minimise within the box."""
    if task.x0.size > MOST_VARIABLES:
        return (yield from minimise_large(task))
    if task.has_derivative and not task.noise:
        return (yield from variable_metric_plan(task))
    yield Handover("quadratic-model")
    ending = yield from quadratic_search(Merit(), task)
    if ending.smoothness is not Smoothness.KINKED:
        return ending.status
    task = replace(task, x0=ending.best.x, value=ending.best.answer)
    return (yield from r_algorithm(task, ending.sizes))
