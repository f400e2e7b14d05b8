"""The prior of the model: a sum of terms, each with a variance that the data choose.

Offsets s and t are measured from the centre, in radii. Beside a constant and a slope,
on which nothing is assumed, the function has the covariance

    K(s, t) = θ₀|s|²|t|² + Σ θ_d (sᵀt)^d + θ₇ φ(s, t),     d = 2, …, 6.

The first term is a round bowl, which is what the region's shape predicts. The sum is a
Taylor series. φ is Duchon's cubic spline |s − t|³ less its value and slope at the
centre, and follows what no polynomial can, such as a kink. The mean of k calls at s
also has an error of its own, with the variance

    (θ₈ + θ₉|s|² + θ₁₀|s|⁴) / k + θ₁₁|s|⁸.

The bracket is the noise, which may grow with f. The last term is misfit, which no
repetition removes.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from pyport.methods.protocol import Matrix, Vector
from pyport.methods.stochastic.constants import Fit

_DEGREES = np.arange(2, Fit.DEGREE + 1)
# Each term's variance grows as this power of |s|².
_POWERS = np.array([2, *_DEGREES, 1.5, 0, 1, 2, 4])
# The first guess at θ, in units of the variance of the first values.
_FIRST = np.array([1, *0.3 ** (_DEGREES - 2), 0.03, 0.3, 0.03, 0.03, 1e-3])
SPLINE = Fit.DEGREE
SIGNAL, NOISE, MISFIT = slice(SPLINE + 1), slice(SPLINE + 1, -1), -1


def signal_terms(S: Matrix, T: Matrix) -> NDArray[np.float64]:
    """Return the matrix of each term of K, between the rows of S and those of T."""
    dots, s2, t2 = S @ T.T, np.vecdot(S, S)[:, None], np.vecdot(T, T)
    terms = np.empty((SPLINE + 1, *dots.shape))
    terms[0], terms[1] = s2 * t2, dots * dots
    for d in range(2, SPLINE):
        np.multiply(terms[d - 1], dots, out=terms[d])
    s, t, gaps = np.sqrt(s2), np.sqrt(t2), abs(s2 + t2 - 2 * dots)
    terms[SPLINE] = gaps * np.sqrt(gaps) - s * s2 - t * t2 + 3 * (s + t) * dots
    return terms


def error_terms(S: Matrix, counts: Vector | float) -> Matrix:
    """Return a row for each term of the variance of the means at the rows of S."""
    terms: Matrix = np.vecdot(S, S) ** _POWERS[SPLINE + 1 :, None]
    terms[:MISFIT] /= counts
    return terms


@dataclass(frozen=True, eq=False)
class Kernel:
    variances: Vector  # θ

    @classmethod
    def first(cls, values: Matrix) -> "Kernel":
        return cls(_FIRST * (values.var(axis=0).mean() or np.mean(values**2) or 1.0))

    @property
    def noise(self) -> float:
        """The standard deviation of one call at the centre."""
        return float(np.sqrt(self.variances[NOISE][0]))

    @property
    def noise_to_rise(self) -> float:
        """The noise at a distance of one radius, over the quadratic terms there."""
        return float(np.sqrt(self.variances[NOISE].sum() / self.variances[:2].sum()))

    def rescaled(self, factor: float) -> "Kernel":
        """Return the same prior for a region that is so many times as large."""
        return Kernel(self.variances * factor ** (2 * _POWERS))

    def __call__(self, S: Matrix, T: Matrix) -> Matrix:
        return self.combined(signal_terms(S, T))

    def combined(self, terms: NDArray[np.float64]) -> Matrix:
        flat = self.variances[SIGNAL] @ terms.reshape(len(terms), -1)
        return flat.reshape(terms.shape[1:])

    def errors(self, S: Matrix, counts: Vector | float, diagonal: Vector) -> Vector:
        """Return the variances of the means at S, where K has this diagonal."""
        jitter = Fit.JITTER * (diagonal + self.variances[0])
        return self.variances[SPLINE + 1 :] @ error_terms(S, counts) + jitter

    def slopes(self, S: Matrix, T: Matrix, weights: Matrix) -> Matrix:
        """Return the gradient of Σⱼ weightsᵢⱼ·K(sⱼ, t) at each row tᵢ of T."""
        theta, dots, s2 = self.variances, T @ S.T, np.vecdot(S, S)
        t = np.sqrt(np.vecdot(T, T))[:, None]
        gaps = np.sqrt(abs(s2 + t * t - 2 * dots))
        along_s = np.zeros(dots.shape)
        for d in range(Fit.DEGREE, 1, -1):
            along_s = (along_s + d * theta[d - 1]) * dots
        along_s += 3 * theta[SPLINE] * (np.sqrt(s2) + t - gaps)
        along_t = 2 * theta[0] * s2 + 3 * theta[SPLINE] * (
            gaps - t + dots / np.where(t, t, 1)
        )
        return (weights * along_s) @ S + np.vecdot(weights, along_t)[:, None] * T
