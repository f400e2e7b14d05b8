"""Regression on the sites' means: a Gaussian process, with a column for each output.

This is stochastic kriging (Ankenman, Nelson and Staum, 2010) with a linear trend. The
variances θ of `kernel.py` are shared by the outputs, and maximise the restricted
likelihood of the means and of the scatter within the sites. Each is multiplied by the
sum of squares that its term explains, over the one expected of it, as in MacKay's
iteration (1992). So a term that the data do not need fades, and the design can widen.
One that they do need is part of the model's error, and the design narrows.
"""

import math

import numpy as np

from pyport.methods.common.algebra import EPS, inverse, solve
from pyport.methods.protocol import Matrix, Vector
from pyport.methods.stochastic.constants import Fit
from pyport.methods.stochastic.kernel import (
    MISFIT,
    NOISE,
    Kernel,
    error_terms,
    signal_terms,
)

_RIDGE = 1e-12  # on the trend, in case the sites do not span every direction
_RANGE = 1e-40  # the least ratio of two variances, from which the smaller can recover
_UNTESTED = 1e-6  # a site whose share of the precision is below this fixes the trend


class Model:
    """The fit to `means` at the offsets S. It raises LinAlgError if that overflows.

    `scatters` are the sums of squares within the sites, averaged over the outputs.
    """

    def __init__(
        self, S: Matrix, counts: Vector, means: Matrix, scatters: Vector, kernel: Kernel
    ) -> None:
        self.offsets, self.counts, self._scatters = S, counts, scatters
        self._terms, size = signal_terms(S, S), len(S)
        level = means[np.vecdot(S, S).argmin()]
        rounding = EPS**2 * np.mean(level**2)
        excess = np.zeros(size)  # the further variance of each outlier
        self.next_kernel = kernel
        for done in range(Fit.PASSES):
            self.kernel = self.next_kernel
            K = self.kernel.combined(self._terms)
            self._errors = self.kernel.errors(S, counts, K.diagonal()) + rounding
            K.ravel()[:: size + 1] += self._errors + excess
            self._inverse = _bordered_inverse(K, _trend(S))
            self._weights = self._inverse[:, :size] @ (means - level)
            factors = self._variance_factors()
            variances = self.kernel.variances * factors
            if not np.isfinite(variances).all():
                raise np.linalg.LinAlgError("the variances overflow")
            self.next_kernel = Kernel(np.maximum(variances, _RANGE * variances.max()))
            excess = self._excess_variances(excess, K.diagonal())
            is_settled = abs(np.log(factors)).max() < math.log(Fit.SETTLED)
            if is_settled and (done or not excess.any()):
                break
        del self._terms
        self.value: Vector = level + self._weights[size]  # at the centre
        self.gradients: Matrix = self._weights[size + 1 :]  # a row for each variable
        self.trend_covariance: Matrix = -self._inverse[size:, size:]  # of those two

    def changes(self, T: Matrix) -> Matrix:
        """Return the change of the outputs from the centre to each row of T."""
        return self._basis(T) @ self._weights

    def covariance(self, T: Matrix) -> Matrix:
        """Return the covariance of the errors of those changes, for any one output."""
        basis = self._basis(T)
        return self.kernel(T, T) - basis @ self._inverse @ basis.T

    def slopes(self, T: Matrix, factors: Matrix) -> Matrix:
        """Return the gradient at each row of T, of the outputs times those factors."""
        weights, size = factors @ self._weights.T, len(self.offsets)
        return weights[:, size + 1 :] + self.kernel.slopes(
            self.offsets, T, weights[:, :size]
        )

    def information(self, design: Matrix, count: int, goals: Matrix) -> float:
        """Return what `count` calls at each row of `design` would tell about the goals.

        That is the fall in the variances of the changes from the first goal.
        """
        T, size = np.vstack([design, goals]), len(design)
        basis = self._basis(T)
        basis[:size, len(self.offsets)] = 1.0  # a call gives a value, and not a change
        K = self.kernel(design, T)
        errors = self.kernel.errors(design, count, K.diagonal())
        K -= basis[:size] @ self._inverse @ basis.T
        shared = K[:, size + 1 :] - K[:, size, None]
        return float(np.vdot(shared, solve(K[:, :size] + np.diag(errors), shared)))

    def influences(self) -> tuple[Matrix, Matrix]:
        """Return the sites' weights in the value and gradient, and their errors.

        A site's error is what the others fail to predict, scaled to its own variance.
        The weights are enlarged to allow for the terms that the sites leave uncertain.
        """
        size = len(self.offsets)
        weights, precision = (
            self._inverse[size:, :size],
            self._inverse.diagonal()[:size],
        )
        excess = self.trend_covariance.diagonal() / (weights**2 @ self._errors)
        scales = np.sqrt(abs(self._errors / precision))[:, None]
        return weights * np.sqrt(abs(excess))[:, None], self._weights[:size] * scales

    def _basis(self, T: Matrix) -> Matrix:
        return np.column_stack([self.kernel(T, self.offsets), np.zeros(len(T)), T])

    def _variance_factors(self) -> Vector:
        """Return each term's observed sum of squares over its expected one."""
        S, counts, variances = self.offsets, self.counts, self.kernel.variances
        weights, expected = self._weights[: len(S)], self._inverse[: len(S), : len(S)]
        observed = weights @ weights.T / weights.shape[1]
        signals, errors = self._terms.reshape(-1, observed.size), error_terms(S, counts)
        seen, due = (
            np.concatenate([signals @ squares.ravel(), errors @ squares.diagonal()])
            for squares in (observed, expected)
        )
        noises = error_terms(S, 1.0)[:MISFIT]
        noise = variances[NOISE] @ noises
        seen[NOISE] += noises @ (self._scatters / noise / noise)
        due[NOISE] += noises @ ((counts - 1) / noise)
        return (abs(variances * seen) + Fit.INERTIA) / (
            abs(variances * due) + Fit.INERTIA
        )

    def _excess_variances(self, excess: Vector, diagonal: Vector) -> Vector:
        """Return the variance to add to each site that the others predict too badly.

        It is the means that are judged, so as they take in more calls, skewed noise is
        no longer trimmed, and leaves no bias.
        """
        precision = self._inverse.diagonal()[: excess.size]
        misses = self._weights[: excess.size] / precision[:, None]
        needed = np.mean(misses**2, axis=1) / Fit.OUTLIER**2 - (1 / precision - excess)
        return np.where(precision * diagonal > _UNTESTED, np.maximum(needed, 0.0), 0.0)


def _trend(S: Matrix) -> Matrix:
    return np.column_stack([np.ones(len(S)), S])


def _bordered_inverse(K: Matrix, F: Matrix) -> Matrix:
    """Return the inverse of [[K, F], [Fᵀ, 0]], which is equilibrated first."""
    size, rows = len(K), K.diagonal() ** -0.5
    columns = np.sqrt(rows**2 @ F**2)
    units = np.concatenate([rows, 1 / np.where(columns, columns, columns[0])])
    scaling = np.outer(units, units)
    matrix = np.zeros(scaling.shape)
    matrix[:size, :size], matrix[:size, size:], matrix[size:, :size] = K, F, F.T
    matrix *= scaling
    matrix[size:, size:] = -_RIDGE * np.eye(F.shape[1])
    return inverse(matrix) * scaling
