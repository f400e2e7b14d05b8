"""Without constraints: models or gradients, and what takes over where they stop."""

import math
from dataclasses import replace
from typing import Any

from pyport.methods.common.smoothness import Smoothness
from pyport.methods.nonsmooth.r_algorithm import r_algorithm
from pyport.methods.protocol import Handover, Search, Task
from pyport.methods.quadratic.iteration import quadratic_search
from pyport.methods.quadratic.merit import Merit
from pyport.methods.quasi_newton import merit
from pyport.methods.quasi_newton.iteration import quasi_newton
from pyport.methods.wrappers.paper_methods import variable_metric_plan

_FEW = 12  # variables; beyond them gradients need fewer calls than models
_VERY_FEW = 6  # up to here a model keeps up with any valley
_MOST = 32  # however large the rounds, since a model's steps cost n³
_PATIENCE = 25  # times n + 1 rounds, after which gradients follow a valley faster


def minimise(task: Task[float]) -> Search:
    """Minimise within the box."""
    if (n := task.x0.size) > _FEW and not fills_a_model(task):
        return (yield from _by_gradients(task))
    if task.has_derivative and not task.noise:
        return (yield from variable_metric_plan(task))
    yield Handover("quadratic-model")
    patience = _PATIENCE * (n + 1) if n > _VERY_FEW else math.inf
    ending = yield from quadratic_search(Merit(), task, patience)
    task = replace(task, x0=ending.best.x, value=ending.best.answer)
    if ending.smoothness is Smoothness.WINDING:
        return (yield from _by_gradients(replace(task, scale=ending.sizes)))
    if ending.smoothness is Smoothness.KINKED:
        return (yield from r_algorithm(task, ending.sizes))
    return ending.status


def fills_a_model(task: Task[Any]) -> bool:
    """Whether rounds are so large that a model needs fewer of them than differences."""
    return task.x0.size <= min(2 * task.batch, _MOST) and not task.has_derivative


def _by_gradients(task: Task[float]) -> Search:
    """At a kink this stalls, and the confirmation goes on, unless it is only jitter."""
    yield Handover("limited-memory-bfgs")
    return (yield from quasi_newton(merit.Merit(task), task)).status
