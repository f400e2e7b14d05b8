"""Do the slopes vanish only because the start was symmetric?

A method that follows slopes never leaves a plane of symmetry, and can end at a saddle
on it. The sign is a variable that has not moved, or two that have moved equally far.
Those are moved off the plane, and the method searches again from there.
"""

import math
from functools import partial
from typing import Any

import numpy as np

from pyport.methods.common.algebra import EPS
from pyport.methods.common.compose import Halt, intercept
from pyport.methods.common.ordered_sums import norm
from pyport.methods.common.symmetry import ALIKE, off_symmetry, symmetric_variables
from pyport.methods.protocol import (
    Archive,
    Event,
    Iteration,
    Jacobian,
    Outcome,
    Point,
    Steps,
    Task,
    Vector,
)
from pyport.methods.verify.decisions import Accept, Decision, Retry, Revise, listed
from pyport.methods.verify.knowledge import Knowledge
from pyport.methods.verify.watch import watched

UNMOVED = 1e-4  # a variable that has moved less than this counts as unmoved
_RETURNED = 1e-3  # over n: a search that keeps less of its first height has come back
_ROUNDING = 100 * EPS  # of the value


def check(outcome: Outcome, known: Knowledge) -> Steps[Decision]:
    if outcome.restart is None or outcome.is_level is None:
        return None
    claim, jacobian, origin = known.best, outcome.jacobian, known.origin
    spans, min_move = np.maximum(known.scales.latest, known.scales.first), UNMOVED
    if jacobian:
        # A large x may vary over a small range, so cap each span at |r| / |Jⱼ|.
        spans = np.fmin(spans, origin.residual_norm / jacobian.slopes)
        # Noise moves a variable too, by about the root of its share of the residuals.
        min_move = max(
            min_move, math.sqrt(outcome.noise * math.sqrt(claim.value.size / claim.f))
        )
    # Variables that end on a bound or at 0 may have moved alike without any symmetry.
    is_free = ~known.domain.box.touches(claim.x) & (
        abs(claim.x) >= ALIKE * abs(origin.x)
    )
    suspects = symmetric_variables(
        claim.x - origin.x, min_move * spans, is_free | outcome.is_level
    )
    if not (suspects := suspects & known.may_be_symmetric).any():
        return None
    known.may_be_symmetric &= ~suspects  # one search from aside is enough

    task = known.task_from(claim)
    aside = yield from _step_aside(known, task, spans * suspects, outcome)
    if jacobian and _is_linear(jacobian, claim, aside.start):
        return Accept("the residuals are linear off the plane of symmetry")
    restart = outcome.restart if jacobian else partial(_until_back, outcome, known)
    end = yield from watched(restart, aside, known)
    if not known.has_improved_on(claim):
        return Accept(
            f"a search with variables {listed(suspects)} moved aside ends no lower"
        )
    if not end.evidence:
        return Retry("a search from off the plane of symmetry has led lower")
    return Revise(
        f"a search from off the plane of symmetry ends lower. {end.reason.text}", end
    )


def _step_aside(
    known: Knowledge, task: Task[Any], spans: Vector, outcome: Outcome
) -> Steps[Task[Any]]:
    """Move the variables that have a span, except any that the residuals ignore."""
    aside = yield from intercept(off_symmetry(task, spans), known.evaluate)
    if outcome.jacobian and (is_flat := outcome.jacobian.slopes == 0).any():
        short = yield from intercept(
            off_symmetry(task, spans * ~is_flat), known.evaluate
        )
        if (short.value == aside.value).all():
            return short
    return aside


def _is_linear(jacobian: Jacobian, centre: Point, point: Point) -> bool:
    predicted = (point.x - centre.x) @ jacobian.Jt
    return norm(point.residuals - centre.residuals - predicted) <= ALIKE * norm(
        predicted
    )


def _until_back(outcome: Outcome, known: Knowledge, task: Task[Any]) -> Steps[Outcome]:
    """Restart, but stop once it is so nearly back that a way down would have shown.

    That saves the last iterations, which cost n calls each.
    """
    assert outcome.restart is not None
    multipliers = known.multipliers

    def merit(point: Point) -> float:
        if multipliers is None or point.has_failed:
            return point.f
        return point.f + float(multipliers.bounds @ point.value.violations)

    level = merit(outcome.point)
    rounding = _ROUNDING * abs(level)
    near = max(_RETURNED / task.x0.size * (merit(task.start) - level), rounding)
    lowest = Archive(task.start, merit)

    def observe(event: Event) -> Event:
        if type(event) is Iteration and -rounding <= merit(lowest.best) - level <= near:
            raise Halt(outcome)
        return event

    return intercept(outcome.restart(task), lowest.evaluate, observe=observe)
