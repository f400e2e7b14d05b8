"""Which curves hold no signal, like the dark or the saturated pixels of an image.

A curve holds none if its data are all equal. Nor does it if the fitted model is about
as good as a constant, by the likelihood ratio, and the data look like white noise about
that constant. The second test finds a signal that the search has missed.
"""

from typing import Any, NamedTuple

import numpy as np

from pyport.fitting.errors.robust import robust_scales
from pyport.fitting.many.constants import Signal
from pyport.fitting.many.curves import Curves, sums_of_squares
from pyport.fitting.many.stacked import Indices
from pyport.methods.least_squares.constants import Decrease
from pyport.methods.protocol import Mask, Matrix, Vector


class Comparison(NamedTuple):
    is_as_good: Mask  # the data show no signal, and the model fits as a constant does
    is_worse: Mask  # they show none, and it fits worse
    gain: Vector  # by how many variances it fits better; 0 if the data are constant
    constant: Matrix  # the best one, at each point
    least_step: Vector  # from the median to any other of the weighted data; 0 if none

    def take(self, rows: Indices) -> "Comparison":
        return Comparison._make(each[rows] for each in self)


def compare_with_constant(curves: Curves, values: Matrix) -> Comparison:
    """Compare the model's values with the constant that fits each curve best."""
    criterion, is_constant = curves.criterion, curves.is_constant
    median = np.broadcast_to(_quantiles(curves, curves.ys, [0.5]).T, values.shape)
    if criterion.robust:
        constant, deviations = median, curves.residuals(median)
    else:
        constant, deviations = _means(curves), curves.whiten(curves.ys - median)
    # Data are uncertain by half of their least step. Sparse counts have no other sign
    # of their noise, since a model can pass through a lone count exactly.
    least_step = np.where(deviations, abs(deviations), np.inf).min(axis=1)
    least_step[is_constant] = 0.0
    least_variance = (least_step / 2) ** 2
    if criterion.is_absolute:
        least_variance = np.minimum(least_variance, 1.0)

    squares = curves.residuals(values) ** 2
    constant_squares = curves.residuals(constant) ** 2
    cost, constant_cost = squares.sum(axis=1), constant_squares.sum(axis=1)
    gain, lower_cost = constant_cost - cost, np.minimum(cost, constant_cost)
    variance = np.maximum(_variances(curves, values, lower_cost), least_variance)
    significant = np.minimum(Signal.GAIN * variance, Signal.RELATIVE_GAIN * lower_cost)
    significant = np.maximum(significant, Signal.GAIN * least_variance)
    # Noise of unknown size may have long tails, so one point does not make a signal.
    rests_on_one = (constant_squares - squares).max(axis=1) > Signal.ONE_POINT * gain
    is_noise = (gain < significant) | (rests_on_one & (not criterion.is_absolute))
    is_noise &= _is_white(curves, constant, least_step)
    if not criterion.robust:
        is_noise &= ~_has_spike(curves, deviations, least_step)

    # Constant data have no scatter by which to judge the model's distance from them.
    is_reached = -gain <= Decrease.SMALL * curves.weighted_norms(constant) ** 2
    is_as_good = np.where(is_constant, is_reached, is_noise & (-gain < significant))
    is_worse = (is_constant | is_noise) & ~is_as_good
    gain = np.where(is_constant, 0.0, gain / variance)
    return Comparison(is_as_good, is_worse, gain, constant, least_step)


def _means(curves: Curves) -> Matrix:
    """Return the weighted mean of each curve, at each point."""
    weights = curves.whiten(np.ones(curves.ys.shape))
    means = np.vecdot(weights, curves.whiten(curves.ys)) / sums_of_squares(weights)
    return np.broadcast_to(means[:, None], weights.shape)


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


def _is_white(curves: Curves, constant: Matrix, least_step: Vector) -> Mask:
    """Return which curves show neither a broad feature nor an oscillation."""
    points = curves.point_counts
    if curves.criterion.robust:
        r = curves.residuals(constant)  # about the median, so their mean is not 0
        r = curves.fill_dropped(r - (r.sum(axis=1) / points)[:, None], 0.0)
    else:
        r = curves.whiten(curves.ys - constant)
    r = r[:, curves.model.order_of_points]
    total = sums_of_squares(r)
    # In noise, the autocorrelation at lag 1 has the standard error 1/√points.
    limit = np.minimum(Signal.CORRELATION_ERRORS / np.sqrt(points), Signal.CORRELATION)
    by_chance = np.maximum(limit * total, Signal.ADJACENT_COUNTS * least_step**2)
    is_uncorrelated = np.vecdot(r[:, 1:], r[:, :-1]) < by_chance
    # The periodogram gives the share of the total that the best sinusoid explains. It
    # is padded to find one between its frequencies, and is too high near the last.
    spectrum = np.fft.rfft(r, 2 * r.shape[1])[:, :-2]
    share = 2 * abs(spectrum).max(axis=1, initial=0.0) ** 2 / (points * total)
    return is_uncorrelated & (share < -np.expm1(-Signal.GAIN / points))


def _has_spike(curves: Curves, deviations: Matrix, least_step: Vector) -> Mask:
    """Return which curves have a point far beyond their quartiles."""
    least, lower, upper, most = _quantiles(curves, deviations, [0, 0.25, 0.75, 1])
    fence = Signal.SPIKE * np.maximum(upper - lower, least_step)
    return np.maximum(most - upper, lower - least) > fence


def _quantiles(curves: Curves, values: Matrix, levels: list[float]) -> Matrix:
    """Return, for each level, the nearest ranked value among each row's kept points."""
    ordered = np.sort(curves.fill_dropped(values, np.inf), axis=1)
    ranks = np.rint(np.outer(levels, curves.point_counts - 1)).astype(int)
    return ordered[np.arange(len(ordered)), ranks]
