"""Which curves hold no signal, like the dark or the saturated pixels of an image.

A curve holds none if its data are all equal. Nor does it if the fitted model is about
as good as a constant, by the likelihood ratio, and neighbouring points are uncorrelated
about that constant. The second test finds a signal that the search has missed.
"""

from typing import Any, NamedTuple

import numpy as np

from pyport.fitting.errors.robust import robust_scales
from pyport.fitting.many.constants import Signal
from pyport.fitting.many.curves import Curves, sums_of_squares
from pyport.methods.least_squares.constants import Decrease
from pyport.methods.protocol import Mask, Matrix, Vector


class Comparison(NamedTuple):
    lacks_signal: Mask
    is_as_good: Mask  # the curve lacks one, and the model fits it as a constant does
    gain: Vector  # by how many variances it fits better; 0 if the data are constant
    constant: Matrix  # the best one, at each point


def compare_with_constant(curves: Curves, values: Matrix) -> Comparison:
    """Compare the model's values with the constant that fits each curve best."""
    is_constant = curves.is_constant
    constant = np.broadcast_to(_best_constants(curves)[:, None], values.shape)
    cost = sums_of_squares(curves.residuals(values))
    constant_cost = sums_of_squares(curves.residuals(constant))
    gain, lower_cost = constant_cost - cost, np.minimum(cost, constant_cost)
    variance = _variances(curves, values, lower_cost)
    significant = np.minimum(Signal.GAIN * variance, Signal.RELATIVE_GAIN * lower_cost)
    is_noise = (abs(gain) < significant) & _is_uncorrelated(curves, constant)
    # Constant data have no scatter by which to judge the model's distance from them.
    is_reached = -gain <= Decrease.SMALL * curves.weighted_norms(constant) ** 2
    is_as_good = np.where(is_constant, is_reached, is_noise)
    lacks_signal = is_as_good | is_constant & np.isfinite(cost)
    gain = np.where(is_constant, 0.0, gain / variance)
    return Comparison(lacks_signal, is_as_good, gain, constant)


def _best_constants(curves: Curves) -> Vector:
    """Return the weighted mean of each curve, or its median if it may have outliers."""
    if curves.criterion.robust:
        ordered = np.sort(curves.fill_dropped(curves.ys, np.inf), axis=1)
        return ordered[range(len(ordered)), curves.point_counts // 2]
    weights = curves.whiten(np.ones(curves.ys.shape))
    return np.vecdot(weights, curves.whiten(curves.ys)) / sums_of_squares(weights)


def _variances(curves: Curves, values: Matrix, cost: Vector) -> Any:
    """Return the rise in the cost at one standard error."""
    n, criterion = len(curves.model.lower), curves.criterion
    if criterion.robust:
        residuals = curves.fill_dropped(curves.plain_residuals(values), np.nan)
        _, root = robust_scales(
            criterion.robust, residuals, n, criterion.is_absolute, 0
        )
        return root**2
    scatter = cost / (curves.point_counts - n)
    return np.minimum(scatter, 1.0) if criterion.is_absolute else scatter


def _is_uncorrelated(curves: Curves, constant: Matrix) -> Mask:
    """Test the autocorrelation at lag 1, whose standard error in noise is 1/√points."""
    r = curves.whiten(curves.ys - constant)
    if curves.criterion.robust:
        r = curves.residuals(constant)
    correlation = np.vecdot(r[:, 1:], r[:, :-1]) / sums_of_squares(r)
    limit = Signal.CORRELATION_ERRORS / np.sqrt(curves.point_counts)
    return correlation < np.minimum(limit, Signal.CORRELATION)
