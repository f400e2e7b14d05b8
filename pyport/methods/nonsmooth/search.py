"""Runs of the r-algorithm from wide steps down, until one gains nothing. Ours."""

import math
from typing import Any

import numpy as np

from pyport.methods.common.algebra import eigh
from pyport.methods.nonsmooth.constants import Change, Step, Stopping
from pyport.methods.nonsmooth.objective import Objective
from pyport.methods.nonsmooth.r_algorithm import RAlgorithm
from pyport.methods.protocol import (
    Evidence,
    Jacobian,
    Matrix,
    Outcome,
    Steps,
    Task,
    Vector,
    reasons,
)


def nonsmooth_search(
    task: Task[Any], jacobian: Jacobian | None = None
) -> Steps[Outcome]:
    """Minimise any kind of value. A Jacobian only suggests the shape of the valley."""
    objective = Objective(task)
    yield from objective.calibrate()
    algorithm = RAlgorithm(objective, _first_space(objective.scale, jacobian))
    while True:
        before = objective.best.f
        yield from _run(algorithm, objective)
        least_gain = Change.GAIN * objective.negligible
        is_inside = yield from objective.return_inside(least_gain)
        if is_inside and not before - objective.best.f > least_gain:
            break
        # The next run keeps the space, and so follows any ridge found so far.
        algorithm.step *= Step.JUMP
    end = objective.best.point
    if end.rank()[0]:
        return Outcome(end, reasons.END_INFEASIBLE, scales=objective.scale)
    reason = reasons.NO_GAIN_AT_ANY_STEP
    return Outcome(end, reason, Evidence.ALL_SCALES, objective.scale)


def _run(algorithm: RAlgorithm, objective: Objective) -> Steps[None]:
    """Descend from wide steps, until that ends at the level of the best point.

    Wide steps may stray to a higher basin, or be stuck among several, and narrower ones
    are then tried. Where those change f no less, they have met noise.
    """
    yield from algorithm.start_wide(Change.WIDE * objective.negligible)
    stuck_change = math.inf
    while True:
        space, step, first_change = (
            algorithm.space.copy(),
            algorithm.step,
            algorithm.change,
        )
        end = yield from algorithm.descend()
        height = end.lowest - objective.best.f
        least = max(end.change, objective.negligible)
        if height > max(Change.WIDE * least, Stopping.BACK * first_change):
            algorithm.space, algorithm.step = space, step
        elif end.is_blocked or (end.is_stuck and end.change < stuck_change / 2):
            stuck_change = end.change
        else:
            objective.floor = end.change
            return
        algorithm.step /= Step.JUMP
        if not algorithm.step > objective.min_step:
            return
        yield from algorithm.start()


def _first_space(scale: Vector, jacobian: Jacobian | None) -> Matrix:
    """Return the identity, shrunk in the directions where the residuals are steep."""
    if jacobian is None:
        return np.eye(scale.size)
    units = scale * Step.FIRST / (Step.RESIDUALS * jacobian.centre.residual_norm)
    gram = jacobian.gram * np.outer(units, units)
    if not np.isfinite(gram).all():
        return np.eye(scale.size)
    squares, axes = eigh(gram)
    return axes / np.sqrt(1 + abs(squares))
