"""Checks that each curve's search ended at a minimum, with reliable standard errors.

They usually take two calls of the model. A curve that fails them is left to `fit`.
"""

from typing import Any, NamedTuple

import numpy as np

from pyport.fitting.errors.robust import robust_scales
from pyport.fitting.many.constants import Probe
from pyport.fitting.many.curves import Curves, sums_of_squares
from pyport.fitting.many.deviance import calls_of_hessian, observed_covariance
from pyport.fitting.many.linearisation import Linearisation
from pyport.fitting.many.search import Batch
from pyport.methods.common.quasi_random import uneven_shares
from pyport.methods.least_squares.constants import Mismatch
from pyport.methods.protocol import Mask, Matrix, Status, Vector
from pyport.methods.verify.checks.saddle import UNMOVED


class Verdict(NamedTuple):
    is_accepted: Mask  # which curves passed all the checks
    status: Any
    covariance: Matrix
    scale: Vector  # as in `Uncertainty`
    rounding: Vector  # as in `Linearisation`
    nfev: Vector


def prove(
    curves: Curves,
    ends: Batch,
    linear: Linearisation,
    starts: Matrix,
) -> Verdict:
    """Check the ends of the search. All arguments hold the same curves, in order."""
    n, precision = len(ends.params), curves.model.precision
    inverse = linear.inverse()
    # The factor by which correlation with the others widens each parameter's error: the
    # square root of its variance inflation factor.
    inflation = np.sqrt(inverse[range(n), range(n)])
    scale, scatter = _scales(curves, ends, linear)
    conditional_errors = scale / linear.column_norms
    covariance = inverse * conditional_errors * conditional_errors[:, None]
    variances = covariance[range(n), range(n)]
    is_proved = ((variances > np.finfo(float).tiny) & (variances < np.inf)).all(axis=0)

    # Check the Jacobian. Over steps opposite to those of the differences, the error of
    # its prediction shows their error, be it from rounding, curvature, noise or a kink.
    error, _ = _prediction_error(curves, ends, linear, -linear.steps)
    changes = abs(linear.steps) * linear.column_norms
    relative_errors = (error + linear.rounding) / changes
    is_proved &= (relative_errors * inflation < precision.stderr_accuracy).all(axis=0)

    # Check that the model is linear over a fraction of the standard errors. It is not
    # if the effect of a parameter is vanishing, since its error is then huge.
    probes = Probe.LINEAR_RANGE * np.maximum(scale, scatter) * inflation
    probes = probes / linear.column_norms
    probes = np.maximum(probes, precision.step_ratio * abs(linear.steps))
    probes = np.where(is_proved, probes, 0.0)
    error, moves = _prediction_error(curves, ends, linear, probes)
    smallest_change = (abs(moves) * linear.column_norms).min(axis=0)
    is_proved &= error < Mismatch.SMALL * smallest_change

    may_be_saddle = is_proved & _may_be_symmetric(curves, ends, linear, starts)
    if may_be_saddle.any():
        rises = _cost_rises(curves, ends, linear, inverse, may_be_saddle)
        is_proved[may_be_saddle] = rises
    nfev = ends.nfev + 2 + n * may_be_saddle

    if curves.criterion.needs_hessian and (rows := np.flatnonzero(is_proved)).size:
        covariance[..., rows] = observed_covariance(
            curves[rows],
            ends.params[:, rows],
            covariance[..., rows],
            linear.take(rows),
        )
        is_proved &= np.isfinite(covariance).all(axis=(0, 1))
        nfev += calls_of_hessian(n)
    status = np.full(is_proved.size, Status.CONVERGED)
    return Verdict(is_proved, status, covariance, scale, linear.rounding, nfev)


def _scales(curves: Curves, ends: Batch, linear: Linearisation) -> tuple[Any, Any]:
    """Return the factor on the errors, and the one that the scatter would give."""
    n = len(ends.params)
    loss, is_absolute = curves.criterion.robust, curves.criterion.is_absolute
    # As in `error_scale`: even exact data are known only to their rounding.
    data_norm = curves.criterion.data_norm(curves.whiten(curves.ys))
    floor = curves.model.precision.eps * (data_norm + curves.least_norms)
    if loss:
        residuals = curves.fill_dropped(curves.plain_residuals(ends.values), np.nan)
        scale, _ = robust_scales(loss, residuals, n, is_absolute, floor)
        return scale, scale
    scatter = np.sqrt(np.maximum(linear.cost, floor**2) / (curves.point_counts - n))
    return np.ones(scatter.size) if is_absolute else scatter, scatter


def _prediction_error(
    curves: Curves, ends: Batch, linear: Linearisation, moves: Matrix
) -> tuple[Vector, Matrix]:
    """Return the norm of the error of J's prediction, and the moves really made."""
    uneven = uneven_shares(len(moves))[:, None]
    point = curves.model.step_within_bounds(ends.params, moves * uneven)
    moves = point - ends.params
    change = curves.change(ends.values, curves.model(point))
    return np.sqrt(sums_of_squares(change - linear.change(moves))), moves


def _may_be_symmetric(
    curves: Curves, ends: Batch, linear: Linearisation, starts: Matrix
) -> Mask:
    """Whether a parameter has not moved, or two have moved by the same distance.

    A descent ends at a saddle point only if it starts there, or if a symmetry confines
    it. Either leaves one of these signs.
    """
    moves, model = abs(ends.params - starts), curves.model
    floor = UNMOVED * np.sqrt(linear.cost) / linear.column_norms
    is_inside = (model.lower < ends.params) & (ends.params < model.upper)
    # Each parameter also counts itself.
    equal_moves = (abs(moves - moves[:, None]) <= floor).sum(axis=1)
    return (is_inside & ((moves <= floor) | (equal_moves > 1))).any(axis=0)


def _cost_rises(
    curves: Curves,
    ends: Batch,
    linear: Linearisation,
    inverse: Matrix,
    may_be_saddle: Mask,
) -> Mask:
    """Whether the cost rises along each column of (JᵀJ)⁻¹, as at a minimum."""
    rows = np.flatnonzero(may_be_saddle)
    curves, linear, params = curves[rows], linear.take(rows), ends.params[:, rows]
    above_rounding = curves.model.precision.step_ratio * linear.rounding
    change = Probe.LINEAR_RANGE * np.sqrt(linear.cost) + above_rounding
    rises = np.ones(rows.size, bool)
    for axis, column in enumerate(inverse[..., rows]):
        moves = change * column / np.sqrt(column[axis]) / linear.column_norms
        values = curves.model(curves.model.step_within_bounds(params, moves))
        rises &= sums_of_squares(curves.residuals(values)) > linear.cost
    return rises
