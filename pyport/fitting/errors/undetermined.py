"""The profile of χ² has the last word on whether a parameter is undetermined.

A Jacobian can be singular although χ² rises: the position of a step has no slope, and a
parameter that acts through its square has none at 0. So the parameters that the
Jacobian leaves undetermined are profiled, and each keeps that name only if χ² stays
below the threshold on one side. The others take their errors from their profiles.
"""

from dataclasses import replace

import numpy as np

from pyport.fitting.errors.covariance import (
    Sensitivity,
    sensitivity_from_factor,
    truncated_svd,
)
from pyport.fitting.errors.ends import Ends, find_end
from pyport.fitting.errors.norm import norm
from pyport.fitting.errors.profile import Precision, Profile
from pyport.fitting.errors.uncertainty import Uncertainty
from pyport.methods.protocol import Mask, Steps, Vector

# An error needs two digits at most. The short reach keeps the model from extreme values
# in a fit that has not asked for intervals.
COARSE = Precision(tolerance=0.05, jump_width=0.1, reach=10, zero=0.01, effort=12)
# A parameter is redundant if a step that alone would be worth the first number of
# standard errors is worth less than the second once the others have been fitted again.
_STRONG, _LEVEL = 3, 0.1
# A profile replaces the error from the Jacobian if they differ by this factor.
_AGREEMENT = 1.25


def after_profiles(errors: Uncertainty, profile: Profile) -> Steps[Sensitivity]:
    """Profile the undetermined parameters, with a threshold of one standard error.

    A side on which a parameter is already at its bound does not count.
    """
    assert errors.sensitivity is not None
    x = profile.best.x0
    ends: Ends = {}
    is_open, is_settled = np.zeros((2, x.size), dtype=bool)
    effects = profile.first_steps * norm(errors.sensitivity.gram_factor, axis=0)

    def rises(axis: int) -> Steps[bool]:
        # Many models have a pole at 0, so the side away from it comes first.
        signs = (-1, 1) if x[axis] < 0 else (1, -1)
        # One fit shows that the others make up for a redundant parameter.
        is_strong = effects[axis] > _STRONG * errors.scale
        if (
            is_strong
            and (yield from profile.tau_after_first_step(axis, signs[0])) < _LEVEL
        ):
            return False
        for sign in signs:
            end = ends[axis, sign] = yield from find_end(profile, axis, sign)
            if not end.has_risen and end.value != x[axis]:
                return False
        return True

    for axis in np.flatnonzero(errors.undetermined).tolist():
        if not (is_settled[axis] or (yield from rises(axis))):
            is_open[axis] = True
            is_settled = is_open | _depend_on(errors.sensitivity, is_open)
    return _with_errors(
        errors, x, ends, errors.undetermined & ~is_settled, np.ones(x.size)
    )


def after_intervals(
    errors: Uncertainty, x: Vector, ends: Ends, quantiles: Vector, runs_away: Mask
) -> Sensitivity:
    """Give an error to each parameter with a finite interval that χ² has closed.

    A bound may close one end, unless the parameter is running away towards it.
    """
    is_closed = errors.undetermined & [(axis, 1) in ends for axis in range(x.size)]
    for axis in np.flatnonzero(is_closed).tolist():
        pair = ends[axis, -1], ends[axis, 1]
        is_finite = np.isfinite([end.value for end in pair]).all()
        closed_ends = sum(end.has_risen for end in pair)
        is_closed[axis] = is_finite and closed_ends > runs_away[axis]
    return _with_errors(errors, x, ends, is_closed, quantiles)


def _depend_on(sensitivity: Sensitivity, held: Mask) -> Mask:
    """Return which parameters leave the null space of J if these are held."""
    root, units = sensitivity.gram_factor, sensitivity.units
    before, _ = truncated_svd(root, units)
    after, _ = truncated_svd(root * ~held, units * ~held)
    return before.undetermined & ~after.undetermined


def _with_errors(
    errors: Uncertainty, x: Vector, ends: Ends, is_closed: Mask, quantiles: Vector
) -> Sensitivity:
    """Return the sensitivity with the errors that the closed profiles give.

    Each error is the distance to the further end, over its quantile. The moves to
    those ends give the correlations of what the Jacobian did not account for.
    """
    is_closed = is_closed.copy()
    for axis in np.flatnonzero(is_closed).tolist():
        # A profile that has found no room on either side has measured nothing.
        is_closed[axis] = ends[axis, -1].value < ends[axis, 1].value
    old, axes = errors.sensitivity, np.flatnonzero(is_closed).tolist()
    assert old is not None
    if not axes:
        return old

    def move_to_further_end(axis: int) -> Vector:
        end = max(ends[axis, -1], ends[axis, 1], key=lambda e: abs(e.value - x[axis]))
        return np.where(np.arange(x.size) == axis, end.value, end.x) - x

    moves = np.column_stack([move_to_further_end(axis)[axes] for axis in axes])
    wanted = abs(moves.diagonal()) / quantiles[axes] / errors.scale
    factor, added = old.covariance_factor, np.zeros((x.size, len(axes)))
    ratios = norm(factor[axes], axis=1) / wanted
    factor[axes] /= np.where(ratios > _AGREEMENT, ratios, 1.0)[:, None]
    missing = np.where(ratios < 1 / _AGREEMENT, np.sqrt(1 - ratios**2), 0.0) * wanted
    added[axes] = moves * (missing / norm(moves, axis=1))[:, None]
    new = sensitivity_from_factor(np.hstack([factor, added]), old, axes)
    return replace(new, undetermined=errors.undetermined & ~is_closed)
