"""The proof of a minimum that Levenberg-Marquardt has found, in one or two calls.

These checks are given the task in the place of the `Knowledge`. A `Retry` hands over to
the default, with all of its checks.
"""

from dataclasses import replace

import numpy as np

from pyport.methods.common.algebra import eigh
from pyport.methods.common.ordered_sums import norm
from pyport.methods.common.quasi_random import uneven_shares
from pyport.methods.common.symmetry import symmetric_variables
from pyport.methods.least_squares import DifferencedOutcome
from pyport.methods.least_squares.constants import LONG_STEP, NO_EFFECT, Mismatch
from pyport.methods.protocol import (
    Box,
    Jacobian,
    Steps,
    Task,
    Vector,
    reasons,
    rounding_error,
)
from pyport.methods.verify.checks.saddle import UNMOVED
from pyport.methods.verify.decisions import Accept, Decision, Retry, Revise, listed

_COLUMN_ERROR = 1e-3  # a larger relative error of a column of J is noise or a kink
_RESOLVED = 1e3  # the least singular value of J, in units of the errors of its columns


def check_effects(outcome: DifferencedOutcome, task: Task[Vector]) -> Decision:
    """Every variable must have an effect, and the search must have come to rest."""
    if outcome.is_idle.any() or outcome.onward is not None:
        return Retry("some variable or direction has next to no effect")
    return None


def check_lost_variables(outcome: DifferencedOutcome, task: Task[Vector]) -> Decision:
    if has_lost_variables(outcome):
        return Retry(f"variables {listed(outcome.is_idle)} have no effect")
    return None


def has_lost_variables(outcome: DifferencedOutcome) -> bool:
    """Whether any variable has no effect, except a single one that had some at first.

    That one has run out along an asymptote, or acts through its square and is now 0.
    """
    is_idle = outcome.is_idle
    had_effect = outcome.first_effects > NO_EFFECT * outcome.point.residual_norm
    return bool(np.count_nonzero(is_idle) > np.count_nonzero(had_effect[is_idle][:1]))


def check_symmetry(outcome: DifferencedOutcome, task: Task[Vector]) -> Decision:
    """Look for the sign of a saddle, which `saddle.py` explains and deals with."""
    x, least = outcome.point.x, UNMOVED * outcome.units
    if outcome.reason is reasons.ROOT:
        return None
    if symmetric_variables(x - task.x0, least, ~task.box.touches(x)).any():
        return Retry("a variable has not moved, or two have moved equally far")
    return None


def check_ending(outcome: DifferencedOutcome, task: Task[Vector]) -> Decision:
    """A flat ending counts only on an asymptote. Else it may be a shallow valley."""
    if outcome.status.is_success and outcome.reason is not reasons.FLAT:
        return None
    return Retry("Levenberg-Marquardt has not come to a minimum")


def check_differences(
    outcome: DifferencedOutcome, task: Task[Vector]
) -> Steps[Decision]:
    """Measure the errors of the last Jacobian, which must leave no direction unknown.

    A step as short as the differences, but to the other side, misses its prediction by
    their error, whether that comes from rounding, curvature, noise or a kink.
    """
    jacobian = outcome.jacobian
    assert jacobian.steps is not None
    centre, slopes = jacobian.centre, jacobian.slopes
    error, _ = yield from _prediction_error(jacobian, -jacobian.steps, task.box)
    errors = (error + rounding_error(centre, slopes)) / abs(jacobian.steps)
    # The error of a small column matters only as far as it could tilt the cost.
    sizes = np.maximum(slopes, centre.residual_norm / outcome.units)
    if not (errors < _COLUMN_ERROR * sizes).all():
        return Retry("the Jacobian has errors like those of noise or a kink")
    if outcome.onward is None and not _has_full_rank(outcome, errors):
        return Retry("the Jacobian is singular to within its errors")
    why = "passes, as a step to the other side agrees with the Jacobian"
    return Revise(why, replace(outcome, column_errors=errors))


def check_long_step(outcome: DifferencedOutcome, task: Task[Vector]) -> Steps[Decision]:
    """An inner solver's error is smooth between its jumps; a long step shows it."""
    if not outcome.was_linear:
        move = LONG_STEP * outcome.units
        error, change = yield from _prediction_error(outcome.jacobian, move, task.box)
        if not error < Mismatch.SMALL * change:
            return Retry("a long step does not go as the Jacobian predicts")
    return Accept("a long step has changed the residuals as predicted")


def _prediction_error(
    jacobian: Jacobian, move: Vector, box: Box
) -> Steps[tuple[float, float]]:
    """Try about this move; return the norms of the error and the predicted change."""
    x, _, r = jacobian.centre
    point = yield box.inward(x, move * uneven_shares(x.size))
    change = (point.x - x).dot(jacobian.Jt)
    return norm(point.residuals - r - change), norm(change)


def _has_full_rank(outcome: DifferencedOutcome, errors: Vector) -> bool:
    """A variable without effect is left out, since other checks deal with it."""
    gram = outcome.jacobian.gram / errors / errors[:, None]
    gram.ravel()[:: errors.size + 1] += 2 * _RESOLVED**2 * outcome.is_idle
    return bool(np.isfinite(gram).all() and eigh(gram)[0][0] > _RESOLVED**2)
