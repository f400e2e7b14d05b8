"""A Poisson likelihood as least squares, by means of deviance residuals.

For a mean m and a count y, the deviance of a bin is 2(m − y − y·ln(m/y)), or 2m if the
bin is empty. Its residual is the square root, with the sign of m − y. The total
deviance is twice the negative log-likelihood, less a constant (Baker and Cousins,
1984).

The residual √(2m) of an empty bin has an infinite slope at m = 0, which is just where a
fitted background often ends. So the search is given √(2m + 1) for such a bin, which
only adds a constant to the sum of squares.

A bin of weighted events holds y = Σw, with the variance σ² = Σw². It is treated as
y/w̄ events of the one weight w̄ = σ²/|y|, which have that sum and that variance (Bohm
and Zech, NIM A 748, 2014). With negative weights y can be negative. Then 2(m − y·ln m)
still has the gradient that makes the fit unbiased, and iminuit minimises it. But it has
no lower bound, so here it is continued along its tangent from a small m down to 0, and
measured from its value there.

The formulas expect numpy's floating-point warnings to be off.
"""

import warnings
from collections.abc import Iterable
from typing import Any

import numpy as np

from pyport.fitting.data.observations import as_numbers
from pyport.fitting.data.points import Points
from pyport.methods.protocol import Estimate, Matrix, Point, Vector

NAME = "poisson"
# If |m − y|/y is below this, the formula for a residual's derivative approaches 0/0,
# and its limit 1/√m is used instead.
_CANCELLATION_THRESHOLD = 1e-5
# The m below which a negative bin follows the tangent, as a fraction of |y|.
_TANGENT_BELOW = 1e-3
# Counts or weights that differ by less than this fraction differ only by rounding.
_ROUNDING = 1e-9

_NOT_WHOLE = (
    "loss='poisson' takes the data for plain counts, but they are not whole. If they "
    "are weighted or scaled, the errors will be wrong: fit the counts themselves, or "
    "give fit the root of each bin's sum of squared weights as sigma. For expected "
    "counts that is sqrt(y)"
)


def residuals(means: Matrix, counts: Matrix) -> Matrix:
    """Return the deviance residuals: NaN where m < 0, and -inf where m = 0 < y."""
    differences = means - counts
    relative = differences / counts
    # Both branches are ln(m/y). log1p is accurate for m near y, and log for m ≪ y.
    logs = np.where(relative > -0.5, np.log1p(relative), np.log(means / counts))
    half_deviances = np.where(
        counts > 0, counts * np.maximum(relative - logs, 0.0), means
    )
    if np.any(is_negative := counts < 0):
        ratios = means / (_TANGENT_BELOW * -counts)
        logs = np.where(ratios > 1, 1 + np.log(ratios), ratios)
        half_deviances = np.where(is_negative, means - counts * logs, half_deviances)
    return np.copysign(np.sqrt(2 * half_deviances), differences)


def smoothed(residuals: Matrix, counts: Matrix) -> Matrix:
    """Return the residuals for the search, with 1 added to the squares if y ≤ 0."""
    return np.where(counts <= 0, np.hypot(residuals, 1.0), residuals)


def unsmoothed(residuals: Matrix, counts: Matrix) -> Matrix:
    """Return the deviance residuals, given the `smoothed` ones."""
    return np.where(counts <= 0, np.sqrt(abs(residuals**2 - 1)), residuals)


def unsmoothed_estimate(estimate: Estimate, counts: Matrix) -> Estimate:
    point, error, _ = estimate
    r = unsmoothed(point.residuals, counts)
    if error is not None:
        error = error * np.where(r == 0, 1.0, point.residuals / r)
    return estimate._replace(point=Point.of(point.x, r), error=error)


def smoothed_slopes(means: Matrix, counts: Matrix) -> Matrix:
    """Return the derivative of each `smoothed` residual with respect to its mean."""
    is_near = abs(means - counts) < _CANCELLATION_THRESHOLD * counts
    divisors = np.maximum(means, _TANGENT_BELOW * -counts)
    gradients = 1 - np.where(counts != 0, counts / divisors, 0.0)
    quotients = gradients / smoothed(residuals(means, counts), counts)
    return np.where(is_near, 1 / np.sqrt(means), quotients)


def typical_weights(points: Points) -> Vector:
    """Return w̄ for each bin. It is inf where the weights cancel.

    An empty bin says nothing of its weights, so as in iminuit it gets the median of the
    others' 1/w̄.
    """
    y, sigma, is_kept = points.y.ravel(), points.sigma.deviations, ~points.is_dropped
    if (is_wrong := (sigma == 0) & (y != 0)).any():
        raise ValueError(
            f"sigma is 0 in row {is_wrong.argmax()}, counting from 0, but that bin is "
            "not empty; for counts it is the root of the sum of squared weights"
        )
    if not y.any():
        raise ValueError("every bin is empty, so sigma does not tell the weights")
    is_filled = is_kept & (sigma > 0)
    if (is_filled & (y == 0)).any() and not (y < 0).any():
        warnings.warn(
            "some bins have y = 0 but sigma > 0. They are ignored, as bins whose "
            "weights cancel; if they are empty, give them sigma = 0",
            UserWarning,
            stacklevel=5,
        )
    with np.errstate(all="ignore"):
        inverses = abs(y) / sigma / sigma
        median = np.median(inverses[is_filled])
        is_usual = ~is_filled | (abs(inverses - median) <= _ROUNDING * median)
        return 1 / np.where(is_usual, median, inverses)


def warn_unless_whole(blocks: Iterable[Any]) -> None:
    """Warn the caller of a fit, once, if any block of its counts has a fraction."""
    counts = (as_numbers(block, "y") for block in blocks)
    with np.errstate(invalid="ignore"):
        if any((abs(y - np.rint(y)) > _ROUNDING * abs(y)).any() for y in counts):
            warnings.warn(_NOT_WHOLE, UserWarning, stacklevel=3)


def require_counts(y: Any, is_weighted: bool) -> None:
    if y.dtype.kind == "c":
        raise ValueError("loss='poisson' needs counts, but y is complex")
    if (y < 0).any() and not is_weighted:
        place = tuple(np.argwhere(y < 0)[0])
        raise ValueError(
            f"loss='poisson' needs counts, but y is negative in row {place[0]}, "
            f"counting from 0: {y[place]}. Put a background into the model, and fit "
            "the counts as they were before it was subtracted"
        )


def refuse_sigma(sigma: Any) -> None:
    if sigma is not None:
        raise ValueError(
            "here loss='poisson' takes no sigma, as the model gives a count's "
            "variance; to drop points, mask them, and for weighted counts use fit"
        )
