"""A Poisson likelihood as least squares, by means of deviance residuals.

For a mean m and a count y, the deviance of a bin is 2(m − y − y·ln(m/y)), or 2m if the
bin is empty. Its residual is the square root, with the sign of m − y. The total
deviance is twice the negative log-likelihood, less a constant (Baker and Cousins,
1984).

The residual √(2m) of an empty bin has an infinite slope at m = 0, which is just where a
fitted background often ends. So the search is given √(2m + 1) for such a bin, which
only adds a constant to the sum of squares.

These functions expect numpy's floating-point warnings to be off.
"""

from typing import Any

import numpy as np

from pyport.methods.protocol import Estimate, Matrix, Point

NAME = "poisson"
# If |m − y|/y is below this, the formula for a residual's derivative approaches 0/0,
# and its limit 1/√m is used instead.
_CANCELLATION_THRESHOLD = 1e-5


def residuals(means: Matrix, counts: Matrix) -> Matrix:
    """Return the deviance residuals: NaN where m < 0, and -inf where m = 0 < y."""
    differences = means - counts
    relative = differences / counts
    # Both branches are ln(m/y). log1p is accurate for m near y, and log for m ≪ y.
    logs = np.where(relative > -0.5, np.log1p(relative), np.log(means / counts))
    half_deviances = np.where(
        counts > 0, counts * np.maximum(relative - logs, 0.0), means
    )
    return np.copysign(np.sqrt(2 * half_deviances), differences)


def smoothed(residuals: Matrix, counts: Matrix) -> Matrix:
    """Return the residuals for the search, with √(2m + 1) in each empty bin."""
    return np.where(counts == 0, np.hypot(residuals, 1.0), residuals)


def unsmoothed(residuals: Matrix, counts: Matrix) -> Matrix:
    """Return the deviance residuals, given the `smoothed` ones."""
    return np.where(counts == 0, np.sqrt(abs(residuals**2 - 1)), residuals)


def unsmoothed_estimate(estimate: Estimate, counts: Matrix) -> Estimate:
    point, error, _ = estimate
    r = unsmoothed(point.residuals, counts)
    if error is not None:
        error = error * np.where(r == 0, 1.0, point.residuals / r)
    return estimate._replace(point=Point.of(point.x, r), error=error)


def smoothed_slopes(means: Matrix, counts: Matrix) -> Matrix:
    """Return the derivative of each `smoothed` residual with respect to its mean."""
    is_near = abs(means - counts) < _CANCELLATION_THRESHOLD * counts
    gradients = 1 - np.where(counts > 0, counts / means, 0.0)
    quotients = gradients / smoothed(residuals(means, counts), counts)
    return np.where(is_near, 1 / np.sqrt(means), quotients)


def require_counts(y: Any) -> None:
    if y.dtype.kind == "c":
        raise ValueError("loss='poisson' needs counts, but y is complex")
    if (y < 0).any():
        place = tuple(np.argwhere(y < 0)[0])
        raise ValueError(
            f"loss='poisson' needs counts, but y is negative in row {place[0]}, "
            f"counting from 0: {y[place]}. Put a background into the model, and fit "
            "the counts as they were before it was subtracted"
        )


def refuse_sigma(sigma: Any) -> None:
    if sigma is not None:
        raise ValueError(
            "loss='poisson' takes no sigma, as the model gives a count's variance; "
            "to drop points, mask them in y"
        )
