"""Least squares by Mawatari's normalised steepest descent.

Weights leave a root where it is but move any other minimum, so a weighted descent that
ends short of a root goes on without them. A short step proves nothing in a narrow
valley, so convergence is judged by the distance to the minimum of the linearised
problem. Where the descent crawls, Gauss-Newton finishes: the paper itself recommends
mixing its step with Newton's.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pyport.methods.common.algebra import sum_of_squares
from pyport.methods.common.compose import intercept
from pyport.methods.least_squares import gauss_newton
from pyport.methods.papers.steepest_descent.step import (
    RENEW_EVERY,
    Descent,
    Iterate,
    PrintedDescent,
    System,
    reciprocals,
)
from pyport.methods.protocol import (
    ITERATION,
    Archive,
    Handover,
    Outcome,
    Steps,
    Task,
    Vector,
    reasons,
)

CHECK_EVERY = 5  # trials; a check solves a linear least-squares problem
# A descent is too slow unless the predicted remaining decrease shrinks by the factor
# MIN_PROGRESS within PATIENCE trials.
PATIENCE = 50
MIN_PROGRESS = 10.0
# A descent goes on to this fraction of the tolerance, because steep residuals are still
# large at the tolerance itself.
MARGIN = 1e-3
RANK_TOL = 1e-7  # below this, a differenced Jacobian cannot be told from a singular one


@dataclass(frozen=True)
class Settings:
    """The options of `method="steepest-descent"`.

    as_printed: begin with the reading of the paper that reproduces its first table.
    renew_every: the number of trials between renewals of the weights.
    finish: let Gauss-Newton take over where the descent crawls or cannot tell that it
        has converged. Without it, such a run ends as STALLED.
    """

    as_printed: bool = False
    renew_every: int = RENEW_EVERY
    finish: bool = True


class _Prediction(NamedTuple):
    """What the linearised problem predicts at a point."""

    decrease: float  # of the sum of squares, from here to the minimum
    distance: float  # to the minimum, in units of the tolerance
    is_credible: bool  # the Jacobian has full rank, and no variable is close to 0


def steepest_descent(task: Task[Vector], settings: Settings) -> Steps[Outcome]:
    """Descend with weights, then without, then by Gauss-Newton, until converged."""
    yield Handover("steepest-descent", "it is the method that was chosen")
    if not task.value.any():
        return Outcome(task.start, reasons.ROOT)
    archive = Archive(task.start)
    system = yield from intercept(System.probed(task), archive.evaluate)
    if (yield from intercept(_descents(system, settings, archive), archive.evaluate)):
        return Outcome(archive.best, reasons.NO_DECREASE_PREDICTED)
    if not settings.finish:
        return Outcome(archive.best, reasons.DESCENT_UNFINISHED)
    yield Handover("gauss-newton", "steepest descent is too slow to finish")
    return (yield from gauss_newton(task.starting_at(archive.best)))


def _descents(system: System, settings: Settings, archive: Archive) -> Steps[bool]:
    """Descend with weights and then without. Return whether a minimum was reached."""
    first = PrintedDescent if settings.as_printed else Descent
    point = yield from system.linearise(system.task.x0, system.task.value)
    point = yield from _descend(first(system, point, settings.renew_every))
    if point.x is not archive.best.x:
        point = yield from system.linearise(archive.best.x, archive.best.residuals)
    unweighted = Descent(system, point, settings.renew_every, weighted=False)
    point = yield from _descend(unweighted)
    prediction = _predict(system, point)
    is_converged = prediction.distance <= 1 and prediction.is_credible
    return point.x is archive.best.x and is_converged


def _descend(descent: Descent) -> Steps[Iterate]:
    """Return the iterate at a minimum, or where the steps vanish or become too slow."""
    target, deadline = math.inf, PATIENCE
    while descent.trials < deadline:
        if descent.trials % CHECK_EVERY == 0:
            prediction = _predict(descent.system, descent.point)
            if prediction.distance <= MARGIN:
                break
            if prediction.decrease < target:
                target = prediction.decrease / MIN_PROGRESS
                deadline = descent.trials + PATIENCE
        if not (yield from descent.attempt()):
            break
        yield ITERATION
    return descent.point


def _predict(system: System, point: Iterate) -> _Prediction:
    x, f, jacobian = point
    free = ~system.task.box.blocks(x, f @ jacobian)
    if not (f.any() and free.any()):
        return _Prediction(0.0, 0.0, True)
    columns = reciprocals(np.abs(jacobian[:, free]).max(axis=0))
    balanced = jacobian[:, free] * columns
    step, _, rank, _ = np.linalg.lstsq(balanced, -f, rcond=RANK_TOL)
    sizes = system.sizes(x)[free]
    distance = float((np.abs(columns * step) / sizes).max() / system.task.tol)
    # A variable far below its first scale may be zero, or have a finer scale.
    is_credible = rank == min(balanced.shape) and (sizes <= np.abs(x[free])).all()
    return _Prediction(sum_of_squares(balanced @ step), distance, bool(is_credible))
