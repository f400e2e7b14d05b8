"""The table of `method="auto"`. docs/architecture.md shows the same rows."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from pyport.methods.auto.constrained import sqp_on_models, sqp_on_slopes
from pyport.methods.least_squares import gauss_newton
from pyport.methods.protocol import (
    Handover,
    Known,
    Outcome,
    Plan,
    Reason,
    Sample,
    Steps,
    Task,
    note,
    reasons,
)
from pyport.methods.quadratic import merit as model_merit
from pyport.methods.quadratic.iteration import quadratic_search
from pyport.methods.quasi_newton import merit as slope_merit
from pyport.methods.quasi_newton.iteration import quasi_newton
from pyport.methods.wrappers.penalty import penalised

# Above so many variables, a gradient by differences takes fewer calls than a model.
_FEW, _FEW_CONSTRAINED = 12, 7
_MOST_MODELLED = 32  # even if large rounds could fill a model, since its steps cost n³
_VERY_FEW = 6  # up to so many variables, a model keeps up with any valley
_VALLEY_ROUNDS = 25  # times n + 1, after which gradients follow a valley faster
_PENALTIES = "penalties"


class Route(NamedTuple):
    after: Reason | None  # why the method before it ended; None for the first
    applies: Callable[[Task[Any]], bool]
    when: str  # both of these in words, for the trace
    name: str
    plan: Plan


def default(task: Task[Any]) -> Steps[Outcome]:
    """Follow the first route that applies, and then any that goes on from its end."""
    route = _first_route(None, task)
    while route:
        if route.name == _PENALTIES:  # they are no method, but run others
            yield note(route.name, "begin, because " + route.when)
        else:
            yield Handover(route.name, route.when)
        outcome = yield from route.plan(task)
        scale = task.scale if outcome.scales is None else outcome.scales
        task = task.starting_at(outcome.point, scale=scale)
        route = _first_route(outcome.reason, task)
    return outcome


def _first_route(after: Reason | None, task: Task[Any]) -> Route | None:
    return next((r for r in ROUTES if r.after is after and r.applies(task)), None)


def _has_residuals(task: Task[Any]) -> bool:
    return isinstance(task.value, np.ndarray)


def _has_constraints(task: Task[Any]) -> bool:
    return isinstance(task.value, Sample)


def _has_empty_constraints(task: Task[Any]) -> bool:
    return _has_constraints(task) and task.start.functions.size == 1


def _has_every_slope(task: Task[Any]) -> bool:
    is_known = task.has_derivative and task.known_constraints is Known.ALL
    return _has_constraints(task) and is_known


def _has_exact_gradient(task: Task[Any]) -> bool:
    return task.has_derivative and not task.noise


def _exceeds(few: int, task: Task[Any]) -> bool:
    """Whether there are more variables than `few`, and than large rounds can model."""
    modelled = 0 if task.has_derivative else min(2 * task.batch, _MOST_MODELLED)
    return task.x0.size > max(few, modelled)


def _always(task: Task[Any]) -> bool:
    return True


def _quadratic_model(task: Task[float]) -> Steps[Outcome]:
    n = task.x0.size
    patience = _VALLEY_ROUNDS * (n + 1) if n > _VERY_FEW else math.inf
    return quadratic_search(model_merit.Merit(), task, patience)


def _limited_memory_bfgs(task: Task[float]) -> Steps[Outcome]:
    return quasi_newton(slope_merit.Merit(task), task)


def _penalties(task: Task[Sample]) -> Steps[Outcome]:
    return penalised(default, task, default)


ROUTES = (
    Route(
        None, _has_residuals, "the values are residuals", "gauss-newton", gauss_newton
    ),
    Route(
        None,
        _has_empty_constraints,
        "the constraints return no values",
        _PENALTIES,
        _penalties,
    ),
    Route(
        None,
        _has_every_slope,
        "there are constraints, and every slope is given",
        "quasi-newton-sqp",
        partial(sqp_on_slopes, default),
    ),
    Route(
        None,
        lambda task: _has_constraints(task) and _exceeds(_FEW_CONSTRAINED, task),
        "there are constraints and over 7 variables",
        "quasi-newton-sqp",
        partial(sqp_on_slopes, default),
    ),
    Route(
        None,
        _has_constraints,
        "there are constraints and few variables",
        "quadratic-model",
        partial(sqp_on_models, default),
    ),
    Route(
        None,
        _has_exact_gradient,
        "jac is given, and no noise has been seen",
        "limited-memory-bfgs",
        _limited_memory_bfgs,
    ),
    Route(
        None,
        partial(_exceeds, _FEW),
        "there are over 12 variables",
        "limited-memory-bfgs",
        _limited_memory_bfgs,
    ),
    Route(
        None, _always, "there are few variables", "quadratic-model", _quadratic_model
    ),
    Route(
        reasons.LONG_VALLEY,
        _always,
        "the model is slow to follow a smooth valley",
        "limited-memory-bfgs",
        _limited_memory_bfgs,
    ),
    Route(
        reasons.SQP_UNSETTLED,
        lambda task: task.x0.size > _FEW_CONSTRAINED,
        "SQP has failed once, with over 7 variables",
        "quasi-newton-sqp",
        partial(sqp_on_slopes, default, is_second=True),
    ),
    Route(
        reasons.SQP_UNSETTLED,
        _always,
        "SQP has failed once, with few variables",
        "quadratic-model",
        partial(sqp_on_models, default, is_second=True),
    ),
    Route(
        reasons.SQP_UNSETTLED_TWICE,
        _always,
        "SQP has failed twice",
        _PENALTIES,
        _penalties,
    ),
)
