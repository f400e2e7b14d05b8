"""Without constraints: models or gradients, and what takes over where they stop."""

from dataclasses import replace

from pyport.methods.common.smoothness import Smoothness
from pyport.methods.nonsmooth.r_algorithm import r_algorithm
from pyport.methods.protocol import Handover, Search, Task
from pyport.methods.quadratic.iteration import quadratic_search
from pyport.methods.quadratic.merit import Merit
from pyport.methods.quasi_newton import merit
from pyport.methods.quasi_newton.iteration import quasi_newton
from pyport.methods.wrappers.paper_methods import variable_metric_plan

FEW = 12  # variables; beyond them gradients need fewer calls than models, even in noise


def minimise(task: Task[float]) -> Search:
    """Minimise within the box."""
    if task.x0.size > FEW:
        yield Handover("limited-memory-bfgs")
        return (yield from quasi_newton(merit.Merit(task), task)).status
    if task.has_derivative and not task.noise:
        return (yield from variable_metric_plan(task))
    yield Handover("quadratic-model")
    ending = yield from quadratic_search(Merit(), task)
    if ending.smoothness is not Smoothness.KINKED:
        return ending.status
    task = replace(task, x0=ending.best.x, value=ending.best.answer)
    return (yield from r_algorithm(task, ending.sizes))
