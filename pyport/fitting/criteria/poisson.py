"""Counts as least squares: the signed roots of each bin's Poisson deviance.

For a mean m and a count y that is 2(m − y − y·ln(m/y)), or 2m in an empty bin. The sum
is twice the negative log-likelihood, less a constant (Baker and Cousins, 1984).

An empty bin's root has an infinite slope at m = 0, which is just where a background
often ends. So a search sees √(2m + 1) there, which only adds a constant to the sum.

These functions expect numpy's floating-point warnings to be off.
"""

from typing import Any

import numpy as np

from pyport.methods.protocol import Matrix

NAME = "poisson"
_NEAR = 1e-5  # of the count: nearer than this, a slope's quotient has lost its digits


def residuals(means: Matrix, counts: Matrix) -> Matrix:
    """Return NaN where the mean is negative, and -inf where 0 meets a count."""
    misses = means - counts
    shares = misses / counts
    # log1p keeps the digits of a near miss, and log those of a tiny mean.
    logs = np.where(shares > -0.5, np.log1p(shares), np.log(means / counts))
    halves = np.where(counts > 0, counts * np.maximum(shares - logs, 0.0), means)
    return np.copysign(np.sqrt(2 * halves), misses)


def smoothed(residuals: Matrix, counts: Matrix) -> Matrix:
    """Return the residuals that a search sees."""
    return np.where(counts == 0, np.hypot(residuals, 1.0), residuals)


def smoothed_slopes(means: Matrix, counts: Matrix) -> Matrix:
    """Return the derivatives of those in the means."""
    is_near = abs(means - counts) < _NEAR * counts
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
