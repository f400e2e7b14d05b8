"""Without constraints: models or gradients, and what takes over where they stop."""

import math
from dataclasses import replace
from typing import Any

from pyport.methods.common.past import has_followed_slopes
from pyport.methods.common.smoothness import Smoothness
from pyport.methods.nonsmooth.r_algorithm import r_algorithm
from pyport.methods.nonsmooth.resumption import resume_at_kink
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
    if (status := (yield from resume_at_kink(task))) is not None:
        return status
    n = task.x0.size
    if suits_gradients(task, _FEW):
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


def suits_gradients(task: Task[Any], few: int) -> bool:
    """Whether they will cost less than a model, as a rule beyond a few variables.

    Large rounds fill a larger model, and stored points serve the kind that made them.
    """
    if task.past and has_followed_slopes(task.past):
        return True
    reach = max(min(2 * task.batch, _MOST), _FEW if task.past else 0)
    return task.x0.size > (few if task.has_derivative else max(few, reach))


def _by_gradients(task: Task[float]) -> Search:
    """At a kink this stalls, and the confirmation goes on, unless it is only jitter."""
    yield Handover("limited-memory-bfgs")
    return (yield from quasi_newton(merit.Merit(task), task)).status
