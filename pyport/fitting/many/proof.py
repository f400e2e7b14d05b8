"""Whether the ends of a search are minima with sound errors: two calls, as a rule."""

from typing import Any, NamedTuple

import numpy as np

from pyport.fitting.errors.robust import robust_scales
from pyport.fitting.many.constants import Difference, Probe, Tolerance
from pyport.fitting.many.curves import Curves, sums_of_squares
from pyport.fitting.many.likelihood import calls_of_hessian, observed_covariance
from pyport.fitting.many.linearisation import Linearisation
from pyport.fitting.many.search import Batch
from pyport.methods.common.algebra import EPS
from pyport.methods.common.quasi_random import uneven_shares
from pyport.methods.least_squares.constants import Mismatch
from pyport.methods.protocol import Mask, Matrix, Vector
from pyport.methods.verify.checks.saddle import UNMOVED


class Verdict(NamedTuple):
    is_proved: Mask
    covariance: Matrix
    scale: Vector  # as in `Uncertainty`
    nfev: Vector


def prove(
    curves: Curves,
    ends: Batch,
    linear: Linearisation,
    starts: Matrix,
) -> Verdict:
    """Test the ends, given the curves and the starts that belong to them."""
    n = len(ends.params)
    inverse = linear.inverse()
    # How much the others' making up for a parameter widens its error.
    inflation = np.sqrt(inverse[range(n), range(n)])
    scale, scatter = _scales(curves, ends, linear)
    spreads = scale / linear.column_norms
    covariance = inverse * spreads * spreads[:, None]
    variances = covariance[range(n), range(n)]
    is_proved = ((variances > np.finfo(float).tiny) & (variances < np.inf)).all(axis=0)

    # A step like the differences, but to the other side, misses by their error,
    # whether that comes from rounding, curvature, noise or a kink.
    miss, _ = _miss(curves, ends, linear, -linear.steps)
    errors = (miss + linear.rounding) / (abs(linear.steps) * linear.column_norms)
    is_proved &= (errors * inflation < Tolerance.STDERR_ACCURACY).all(axis=0)

    # A parameter that is dying has an error far beyond where the model is linear.
    reach = (
        Probe.LINEAR_RANGE
        * np.maximum(scale, scatter)
        * inflation
        / linear.column_norms
    )
    reach = np.maximum(reach, Difference.MAX_STEP_RATIO * abs(linear.steps))
    miss, moves = _miss(curves, ends, linear, np.where(is_proved, reach, 0.0))
    is_proved &= miss < Mismatch.SMALL * (abs(moves) * linear.column_norms).min(axis=0)

    is_suspect = is_proved & _may_be_symmetric(curves, ends, linear, starts)
    if is_suspect.any():
        is_proved[is_suspect] = _rises(curves, ends, linear, inverse, is_suspect)
    nfev = ends.nfev + 2 + n * is_suspect

    if curves.criterion.is_poisson and (rows := np.flatnonzero(is_proved)).size:
        covariance[..., rows] = observed_covariance(
            curves[rows],
            ends.params[:, rows],
            covariance[..., rows],
            linear.take(rows),
        )
        is_proved &= np.isfinite(covariance).all(axis=(0, 1))
        nfev += calls_of_hessian(n)
    return Verdict(is_proved, covariance, scale, nfev)


def _scales(curves: Curves, ends: Batch, linear: Linearisation) -> tuple[Any, Any]:
    """Return the factor on the errors, and the one that the scatter would give."""
    n, (_, loss, is_absolute) = len(ends.params), curves.criterion
    # As in `error_scale`: even exact data are known only to their rounding.
    least = EPS * curves.criterion.data_norm(curves.whiten(curves.ys))
    if loss:
        residuals = curves.fill_dropped(curves.plain_residuals(ends.values), np.nan)
        scale, _ = robust_scales(loss, residuals, n, is_absolute, least)
        return scale, scale
    scatter = np.sqrt(np.maximum(linear.cost, least**2) / (curves.point_counts - n))
    return np.ones(scatter.size) if is_absolute else scatter, scatter


def _miss(
    curves: Curves, ends: Batch, linear: Linearisation, moves: Matrix
) -> tuple[Vector, Matrix]:
    """Return by how much the Jacobian misses after such moves, and those made."""
    uneven = uneven_shares(len(moves))[:, None]
    point = curves.model.step_within_bounds(ends.params, moves * uneven)
    moves = point - ends.params
    change = curves.change(ends.values, curves.model(point))
    return np.sqrt(sums_of_squares(change - linear.change(moves))), moves


def _may_be_symmetric(
    curves: Curves, ends: Batch, linear: Linearisation, starts: Matrix
) -> Mask:
    """Whether a parameter has not moved, or two have moved alike.

    Only a symmetry, or a start on the spot, leads a descent to a saddle.
    """
    moves, model = abs(ends.params - starts), curves.model
    least = UNMOVED * np.sqrt(linear.cost) / linear.column_norms
    is_inside = (model.lower < ends.params) & (ends.params < model.upper)
    alike = (abs(moves - moves[:, None]) <= least).sum(axis=1)  # itself among them
    return (is_inside & ((moves <= least) | (alike > 1))).any(axis=0)


def _rises(
    curves: Curves,
    ends: Batch,
    linear: Linearisation,
    inverse: Matrix,
    is_suspect: Mask,
) -> Mask:
    """Whether the cost rises as each parameter moves, with the others making up."""
    rows = np.flatnonzero(is_suspect)
    curves, linear, params = curves[rows], linear.take(rows), ends.params[:, rows]
    change = (
        Probe.LINEAR_RANGE * np.sqrt(linear.cost)
        + Difference.MAX_STEP_RATIO * linear.rounding
    )
    rises = np.ones(rows.size, bool)
    for axis, column in enumerate(inverse[..., rows]):
        moves = change * column / np.sqrt(column[axis]) / linear.column_norms
        values = curves.model(curves.model.step_within_bounds(params, moves))
        rises &= sums_of_squares(curves.residuals(values)) > linear.cost
    return rises
