"""Quadratic models of several functions, fitted on the same points.

Each refit changes the Hessian as little as it can in the Frobenius norm, as in Powell's
NEWUOA (2006). That is the mean of a Gaussian process with the kernel ¼(sᵀt)², and so
read, the fit can allow for what a quadratic cannot follow:

    K(s, t) = ¼(sᵀt)² + cubic·(sᵀt)³ + [s = t]·(rough·|s|² + far·|s|⁶)

The cubic and far terms let distant points fade, and the rough term absorbs kinks and
noise. `cubic` and `rough` follow the data by MacKay's likelihood iteration (1992).
Offsets s are measured from the centre, in units of the trust region.
"""

import numpy as np

from pyport.methods.protocol import Matrix, Vector

_FAR = 1e-5
_CUBIC_START, _CUBIC_RANGE = 1e-3, (1e-6, 1.0)
_ROUGH_RANGE = 1e-6, 1.0
_HALF_ROUGH = 1e-2  # the weight at which a function counts as half rough
_FASTEST_CHANGE = 10.0  # of either weight, in one refit
_GRADIENT_VARIANCE = 1e10  # the old gradient stays only where no point speaks
_LEAK = 1.0
_JITTER = 1e-18
# The candidates for κ in `_straightened`, in units of 1 / (the median rise).
_BENDS = np.array([[0.0], [1.0], [4.0], [16.0], [100.0]])
_TINY = 1e-300


class Model:
    """The quadratics gᵀs + ½sᵀHs: one row of `gradients` for each function."""

    def __init__(self, functions: int, n: int) -> None:
        self.gradients = np.zeros((functions, n))
        self.hessians = np.zeros((functions, n, n))
        self.covariance = np.eye(n)  # of a gradient, over the variance of a Hessian
        self._cubic, self._rough = _CUBIC_START, _ROUGH_RANGE[0]
        self.raggedness = 0.0
        self._is_fitted = False

    @property
    def roughness(self) -> float:
        """Near 0 for a smooth function, and near 1 at a kink or in noise."""
        return self._rough / (self._rough + _HALF_ROUGH)

    def changes(self, step: Vector) -> Vector:
        """Return the predicted change of each function."""
        return (self.gradients + 0.5 * (self.hessians @ step)) @ step

    def shift(self, step: Vector) -> None:
        """Move the centre."""
        self.gradients = self.gradients + self.hessians @ step

    def rescale(self, factor: float) -> None:
        """Follow a change in the size of the region."""
        self.gradients = factor * self.gradients
        self.hessians = factor * factor * self.hessians

    def transform(self, stretch: Matrix) -> None:
        """Follow a change in the shape of the region, by a symmetric matrix."""
        self.gradients = self.gradients @ stretch
        self.hessians = stretch @ self.hessians @ stretch

    def refit(self, offsets: Matrix, rises: Matrix, weights: Vector) -> None:
        """Fit the rises above the centre, given as a row for each function.

        The kernel is tuned to the sum of the functions with these weights.
        """
        p, n = offsets.shape
        gram = offsets @ offsets.T
        squares, cubes = gram.diagonal(), gram * gram * gram
        kernel = 0.25 * gram * gram + self._cubic * cubes
        kernel.flat[:: p + 1] += (
            self._rough * squares + _FAR * cubes.diagonal() + _JITTER
        )
        inverse = _bordered_inverse(kernel, offsets)
        precision = inverse[:p, :p]

        bowls = 0.5 * ((offsets @ self.hessians) * offsets).sum(axis=2)
        if self._is_fitted and len(rises) == 1:
            rises = _straightened(rises[0], bowls[0], precision)
        kept = _share_to_keep(rises, bowls, precision)
        errors = rises - kept * bowls - self.gradients @ offsets.T
        solution = errors @ inverse[:p]
        loads = solution[:, :p]
        self.gradients = self.gradients + solution[:, p:]
        update = (0.5 * offsets.T * loads[:, None]) @ offsets
        self.hessians = kept[:, None] * self.hessians + update
        self.covariance = -inverse[p:, p:]

        if self._is_fitted and p > n + 1:
            load, error = weights @ loads, weights @ errors
            size = abs(error).max() + _TINY
            load, error = load / size, error / size
            variance = load @ error / (p - n - 1)
            self.raggedness = size * (abs(variance) * self._rough) ** 0.5
            if variance > 0:
                seen = (load * load) @ squares / variance
                ratio = _within(seen / (precision.diagonal() @ squares), 0.1, 10)
                self._rough = _within(self._rough * ratio * _LEAK, *_ROUGH_RANGE)
                seen = load @ cubes @ load / variance
                ratio = _within(seen / np.vdot(precision, cubes), 0.1, 10)
                self._cubic = _within(self._cubic * ratio**0.5, *_CUBIC_RANGE)
        self._is_fitted = True


def _within(value: float, low: float, high: float) -> float:
    return min(high, max(low, value))


def _bordered_inverse(kernel: Matrix, offsets: Matrix) -> Matrix:
    """Invert [[K, S], [Sᵀ, −I / the gradient's variance]], with K's diagonal at 1."""
    p, n = offsets.shape
    system = np.zeros((p + n, p + n))
    system.flat[:: p + n + 1] = -1 / _GRADIENT_VARIANCE
    system[:p, :p], system[:p, p:], system[p:, :p] = kernel, offsets, offsets.T
    units = np.ones(p + n)
    units[:p] = kernel.diagonal() ** -0.5
    balance = units * units[:, None]
    return np.linalg.inv(system * balance) * balance


def _share_to_keep(rises: Matrix, bowls: Matrix, precision: Matrix) -> Matrix:
    """Return, as a column, how much of each old Hessian the data still bear out.

    Without this, curvature learnt on a steep wall would linger long after.
    """
    pulls = bowls / (abs(bowls).max(axis=1, keepdims=True) + _TINY) @ precision
    shares = (rises * pulls).sum(axis=1) / (bowls * pulls).sum(axis=1)
    return np.fmin(np.fmax(shares, 0.0), 1.0)[:, None]


def _straightened(rises: Vector, bowl: Vector, precision: Matrix) -> Matrix:
    """Return 2(√(1 + κ·rise) − 1) / κ, for the likeliest κ (Box and Cox, 1964).

    Far from its minimum a function often grows like a fourth power. Its square root
    has the same minimum and slope at the centre, and is nearly quadratic.
    """
    p = rises.size
    typical = np.sort(rises)[p // 2] or rises.max() or 1.0
    rises = rises / typical
    roots = np.sqrt(1 + _BENDS * rises)
    candidates = 2 * rises / (roots + 1)
    bowl = bowl[None] / typical
    errors = candidates - _share_to_keep(candidates, bowl, precision) * bowl
    misfits = abs((errors @ precision * errors).sum(axis=1)) + _TINY
    costs = 0.5 * np.log(misfits) + np.log(roots).sum(axis=1) / (p - 1)
    return typical * candidates[costs.argmin(), None]
