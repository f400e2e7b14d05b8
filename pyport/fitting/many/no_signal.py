"""The errors of curves that hold no signal, and what they leave undetermined.

Without a signal, the model's heights are about 0, so its other parameters have little
effect. χ² has no minimum in them, or a shallow one that the noise has made. `fit` would
profile each, in hundreds of calls. Here a parameter is undetermined if its effect is
lost in the error of the Jacobian, or if the model is not linear in it over the five
standard errors that would make a signal. The others keep their errors from the
Jacobian, which allow for their correlation with those.
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from pyport.fitting.criteria.criterion import Criterion
from pyport.fitting.many.constants import Damping, Probe, Signal, Unresolved
from pyport.fitting.many.curves import Curves, sums_of_squares
from pyport.fitting.many.linearisation import Linearisation, linearise
from pyport.fitting.many.proof import Verdict
from pyport.fitting.many.search import Batch, search
from pyport.fitting.many.signal import Comparison, compare_with_constant
from pyport.fitting.many.stacked import Indices
from pyport.methods.least_squares.constants import Mismatch
from pyport.methods.protocol import Mask, Matrix, Status, Vector


def settle(
    curves: Curves, starts: Matrix, unproved: Batch, converged: Indices
) -> tuple[Batch, Verdict] | None:
    """Return those of the unproved curves that hold no signal, if any, and a verdict.

    `converged` lists the curves whose search met its tolerance.
    """
    curves, starts = curves[unproved.rows], starts[:, unproved.rows]
    comparison = compare_with_constant(curves, unproved.values)
    is_stuck = comparison.is_worse & (not curves.criterion.is_linear)
    if (stuck := np.flatnonzero(is_stuck)).size:
        constant = comparison.constant[stuck]
        again = _search_from_constant(curves[stuck], starts[:, stuck], constant)
        stuck = stuck[again.rows]
        again.rows = unproved.rows[stuck]
        again.nfev += unproved.nfev[stuck]
        unproved.put(stuck, again)
        comparison.is_as_good[stuck] = True
    # Constant data hold no signal, however badly the model fits them.
    is_constant = curves.is_constant & np.isfinite(unproved.values).all(axis=1)
    if not (dark := np.flatnonzero(comparison.is_as_good | is_constant)).size:
        return None
    ends, comparison = unproved.take(dark), comparison.take(dark)
    is_success = comparison.is_as_good | np.isin(ends.rows, converged)
    status = np.where(is_success, Status.CONVERGED, Status.STALLED)
    return ends, _verdict(curves[dark], ends, starts[:, dark], comparison, status)


def _search_from_constant(curves: Curves, starts: Matrix, constant: Matrix) -> Batch:
    """Search again, from where the model is constant. Return those that end as good.

    The search for a row of few counts or none sticks where the model first touches 0.
    Least squares may pass through negative values, so it leads the way to the constant.
    """
    ys = np.where(constant, constant, Signal.NEARLY_ZERO)
    flat = _ends_in_order(replace(_as_least_squares(curves), ys=ys), starts, starts)
    ends = _ends_in_order(
        curves, flat.params, np.maximum(abs(starts), abs(flat.params))
    )
    ends.nfev += flat.nfev
    comparison = compare_with_constant(curves, ends.values)
    return ends.take(np.flatnonzero(comparison.is_as_good))


def _ends_in_order(curves: Curves, starts: Matrix, sizes: Matrix) -> Batch:
    converged, _, others = search(curves, starts, sizes)
    ends = Batch.joined([converged, others])
    return ends.take(np.argsort(ends.rows))


def _as_least_squares(curves: Curves) -> Curves:
    return replace(curves, criterion=Criterion(curves.criterion.is_absolute))


def _verdict(
    curves: Curves, ends: Batch, starts: Matrix, comparison: Comparison, status: Vector
) -> Verdict:
    """Find the covariances, and accept the curves that have undetermined parameters.

    If a curve has none, it is unproved for another reason, which `fit` may mend.
    """
    n, model = len(ends.params), curves.model
    # All the points have about the same mean, so every criterion is like least squares.
    plain = _as_least_squares(curves)
    sizes = np.maximum(abs(starts), abs(ends.params))
    sizes[sizes == 0] = 1.0
    # The search's steps are far too short or too long for a parameter with no effect.
    longest = Probe.REACH * np.where(starts, sizes, np.maximum(sizes, 1.0))
    steps = ends.steps.clip(math.sqrt(model.precision.eps) * sizes, longest)
    once = np.ones(ends.rows.size)
    linear, _, calls = linearise(plain, ends.params, ends.values, steps, sizes, once)
    inverse, is_undetermined = _resolved_inverse(linear)
    # The search has stopped short of any minimum, by about the Gauss-Newton step. That
    # is added to the errors, as `fit` adds it for a noisy model.
    step = (inverse * linear.gradient).sum(axis=1) / linear.column_norms

    def covariance_for(deviations: Vector) -> Matrix:
        scales = deviations / linear.column_norms
        return inverse * scales * scales[:, None] + step * step[:, None]

    deviations = _deviations(curves, ends, linear, comparison, is_undetermined)
    errors = np.sqrt(covariance_for(deviations)[range(n), range(n)])
    moves = np.fmin(math.sqrt(Signal.GAIN) * errors, Probe.REACH * sizes)
    is_undetermined |= ~_is_linear_over(plain, ends, linear, moves)
    is_undetermined |= _depend_on(linear, inverse, is_undetermined)

    deviations = _deviations(curves, ends, linear, comparison, is_undetermined)
    covariance = covariance_for(deviations)
    variances = covariance[range(n), range(n)]
    is_valid = (variances > np.finfo(float).tiny) & (variances < np.inf)
    is_accepted: Any = (is_valid | is_undetermined).all(axis=0)
    is_accepted &= is_undetermined.any(axis=0) & np.isfinite(linear.gram).all((0, 1))
    covariance[is_undetermined | is_undetermined[:, None]] = np.nan
    covariance[range(n), range(n)] = np.where(is_undetermined, np.inf, variances)
    scale = np.ones(once.size) if curves.criterion.is_absolute else deviations
    nfev = ends.nfev + calls + n
    return Verdict(is_accepted, status, covariance, scale, linear.rounding, nfev)


def _resolved_inverse(linear: Linearisation) -> tuple[Matrix, Mask]:
    """Return (JᵀJ)⁻¹ as far as J resolves it, and the parameters that it does not.

    JᵀJ is damped by the squared errors of J's columns. A parameter is unresolved if its
    variance depends on that damping. A column that is mostly error is set to 0.
    """
    diagonal = np.arange(len(linear.gram))
    errors = linear.rounding / abs(linear.steps * linear.column_norms)
    has_effect = errors < Unresolved.COLUMN_ERROR
    linear.gram *= has_effect & has_effect[:, None]
    linear.gradient *= has_effect
    damping = np.where(has_effect, np.maximum(errors**2, Damping.MIN), 1.0)
    inverse, damped = map(linear.inverse, (damping, Unresolved.DAMPING * damping))
    ratios = inverse[diagonal, diagonal] / damped[diagonal, diagonal]
    return inverse, ~(has_effect & (ratios < Unresolved.VARIANCE_RATIO))


def _depend_on(linear: Linearisation, inverse: Matrix, is_undetermined: Mask) -> Mask:
    """Return which parameters owe nearly all of their error to undetermined ones."""
    diagonal = np.arange(len(inverse))
    if_known = linear.inverse(np.where(is_undetermined, 1 / Damping.MIN, Damping.MIN))
    return (inverse > Unresolved.INFLATION * if_known)[diagonal, diagonal]


def _deviations(
    curves: Curves,
    ends: Batch,
    linear: Linearisation,
    comparison: Comparison,
    is_undetermined: Mask,
) -> Vector:
    """Return the standard deviation of each curve's weighted data."""
    criterion, points = curves.criterion, curves.point_counts
    if criterion.is_absolute:
        # A row with no counts is taken to be as uncertain as one with a single count.
        means = curves.whiten(comparison.constant).sum(axis=1) / points
        return np.sqrt(np.maximum(criterion.variances(means), 1 / points))
    scatter = np.sqrt(linear.cost / (points - (~is_undetermined).sum(axis=0)))
    residuals = curves.fill_dropped(curves.plain_residuals(ends.values), np.nan)
    scatter = criterion.scatter(residuals, len(ends.params), scatter)
    # The misfit to constant data is no scatter, and does not average out.
    scatter = np.where(curves.is_constant, np.sqrt(linear.cost), scatter)
    # The model may have passed through every one of a few sparse counts.
    floor = np.maximum(linear.rounding, comparison.least_step)
    return np.maximum(scatter, floor / np.sqrt(points))


def _is_linear_over(
    curves: Curves, ends: Batch, linear: Linearisation, moves: Matrix
) -> Mask:
    """Return whether J predicts the move of each parameter, made by itself."""
    model = curves.model
    moves = np.maximum(moves, model.precision.step_ratio * abs(linear.steps))
    # Many models have a pole at 0, so the move leads away from it.
    ahead = model.step_within_bounds(ends.params, np.copysign(moves, ends.params))
    multiples = (ahead - ends.params) / linear.steps
    is_linear = np.empty(moves.shape, bool)
    for axis, multiple in enumerate(multiples):
        trial = ends.params.copy()
        trial[axis] = ahead[axis]
        predicted = multiple[:, None] * linear.differences[axis]
        mismatch = curves.change(ends.values, model(trial)) - predicted
        allowed = Mismatch.SMALL**2 * sums_of_squares(predicted)
        is_linear[axis] = sums_of_squares(mismatch) < allowed
    return is_linear
