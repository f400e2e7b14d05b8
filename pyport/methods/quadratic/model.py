"""Quadratic models of several functions, fitted on the same points.

Each refit scales the old Hessian down to what the data bear out, and then changes it
as little as it can in the Frobenius norm, as in Powell's NEWUOA (2006). That is the
mean of a Gaussian process with the kernel ¼(sᵀt)², and so read, the fit becomes a
regression that allows for what a quadratic cannot follow:

    K(s, t) = ¼(sᵀt)² + cubic·(sᵀt)³ + [s = t]·(rough·|s|² + far·|s|⁶)

The cubic and far terms let distant points fade, and the rough term (the nugget) absorbs
kinks and noise. `cubic` and `rough` follow the data by MacKay's iteration (1992).
Offsets s are measured from the centre, in units of the trust region.
"""

import math

import numpy as np

from pyport.methods.common.algebra import inverse
from pyport.methods.protocol import Matrix, Vector
from pyport.methods.quadratic.constants import Kernel

# The candidates for κ in `_box_cox`, in units of 1 / (the median value).
_KAPPAS = np.array([[0.0], [1.0], [4.0], [16.0], [100.0]])
_TINY = 1e-300


class Model:
    """The quadratics gᵀs + ½sᵀHs: one row of `gradients` for each function."""

    def __init__(self, functions: int, n: int, width: int = 1) -> None:
        self.gradients = np.zeros((functions, n))
        self.hessians = np.zeros((functions, n, n))
        self.covariance = np.eye(n)  # of a gradient, over the variance of a Hessian
        self._cubic, self._rough = Kernel.CUBIC, Kernel.RANGE[0]
        self._is_fitted = False
        self._pace = math.sqrt(width)  # a refit after many new points must learn more

    @property
    def roughness(self) -> float:
        """Near 0 for a smooth function, and near 1 at a kink or in noise."""
        return self._rough / (self._rough + Kernel.HALF_ROUGH)

    def assume_smooth(self) -> None:
        """Cut the rough term, which once large can hide the evidence against it."""
        self._rough = min(self._rough, Kernel.CALM)

    def changes(self, step: Vector) -> Vector:
        """Return the predicted change of each function."""
        return (self.gradients + 0.5 * (self.hessians @ step)) @ step

    def shift(self, step: Vector) -> None:
        """Move the centre."""
        self.gradients += self.hessians.dot(step)

    def rescale(self, factor: float) -> None:
        """Follow a change in the size of the region."""
        self.gradients *= factor
        self.hessians *= factor * factor
        self.covariance /= factor * factor

    def transform(self, stretch: Matrix) -> None:
        """Follow a change in the shape of the region, by a symmetric matrix."""
        self.gradients = self.gradients.dot(stretch)
        self.hessians = stretch @ self.hessians @ stretch

    def refit(self, offsets: Matrix, values: Matrix, weights: Vector) -> None:
        """Fit values, less those at the centre, given as a row for each function.

        The kernel is tuned to the sum of the functions with these weights.
        """
        gram = offsets.dot(offsets.T)
        kernel = gram * gram
        cubes = kernel * gram
        kernel *= 0.25
        kernel += self._cubic * cubes
        squares = gram.diagonal()
        variances = self._rough * squares + Kernel.FAR * cubes.diagonal()
        _add_to_diagonal(kernel, variances + Kernel.JITTER)
        to_gradient, precision, self.covariance = _kriging(kernel, offsets)

        halves = 0.5 * offsets
        quadratics = np.vecdot(offsets @ self.hessians, halves)  # ½sᵀHs
        linears = self.gradients.dot(offsets.T)
        if self._is_fitted and len(values) == 1:
            values, sizing = _box_cox(values[0], quadratics[0], precision)
        else:
            units = abs(values).max(axis=1, keepdims=True) + _TINY  # against overflow
            sizing = _sizing(values / units, quadratics / units, precision)
        errors = values - sizing * quadratics - linears
        multipliers = errors.dot(precision)
        self.gradients += errors.dot(to_gradient)
        self.hessians *= sizing[:, None]
        self.hessians += (offsets.T * multipliers[:, None]) @ halves

        # The degrees of freedom that the centre and the gradient leave.
        if self._is_fitted and (spare := len(offsets) - offsets.shape[1] - 1) > 0:
            error = weights.dot(errors)
            size = math.hypot(*error.tolist()) + _TINY
            multiplier = weights.dot(multipliers) / size
            if (variance := multiplier.dot(error) / size / spare) > 0:
                self._tune(multiplier / math.sqrt(variance), precision, squares, cubes)
        self._is_fitted = True

    def _tune(
        self, multiplier: Vector, precision: Matrix, squares: Vector, cubes: Matrix
    ) -> None:
        """Scale each weight by the variance that its term shows over that expected."""
        rough = np.square(multiplier).dot(squares) / precision.diagonal().dot(squares)
        cubic = multiplier.dot(cubes).dot(multiplier) / np.vdot(precision, cubes)
        rough, cubic = (_within(ratio, Kernel.EVIDENCE) for ratio in (rough, cubic))
        self._rough = _within(self._rough * rough**self._pace, Kernel.RANGE)
        self._cubic = _within(self._cubic * math.sqrt(cubic), Kernel.RANGE)


def _within(value: float, limits: tuple[float, float]) -> float:
    return min(limits[1], max(limits[0], float(value)))


def _add_to_diagonal(matrix: Matrix, entries: Vector | float) -> None:
    matrix.ravel()[:: len(matrix) + 1] += entries  # a view: our matrices are contiguous


def _kriging(kernel: Matrix, offsets: Matrix) -> tuple[Matrix, Matrix, Matrix]:
    """Solve Kλ + Sg = errors with Sᵀλ = 0, by generalised least squares.

    Returns the matrices that take a row of errors to g and to λ, and g's
    covariance (SᵀK⁻¹S)⁻¹.
    """
    units = kernel.diagonal() ** -0.5
    balance = units[:, None].dot(units[None])
    precision = inverse(kernel * balance)
    precision *= balance
    weighted = precision.dot(offsets)
    information = offsets.T.dot(weighted)
    _add_to_diagonal(information, Kernel.PRIOR + Kernel.RIDGE * information.diagonal())
    covariance = inverse(information)
    to_gradient = weighted.dot(covariance)
    precision -= to_gradient.dot(weighted.T)
    return to_gradient, precision, covariance


def _sizing(values: Matrix, quadratics: Matrix, precision: Matrix) -> Matrix:
    """Return, as a column, how much of each old Hessian the data still bear out.

    Without this, curvature learnt on a steep wall would linger long after.
    """
    weighted = quadratics.dot(precision)
    shares = np.vecdot(values, weighted) / np.vecdot(quadratics, weighted)
    return np.fmin(np.fmax(shares, 0.0), 1.0)[:, None]


def _box_cox(
    values: Vector, quadratic: Vector, precision: Matrix
) -> tuple[Matrix, Matrix]:
    """Return 2(√(1 + κ·value) − 1) / κ for the likeliest κ, and its sizing.

    Far from its minimum a function often grows like a fourth power. Its square root
    has the same minimum and slope at the centre, and is nearly quadratic (Box and Cox,
    J. R. Stat. Soc. B 26, 1964).
    """
    typical = sorted(values.tolist())[values.size // 2] or values.max() or 1.0
    values, quadratic = values / typical, quadratic / typical
    roots = np.sqrt(1.0 + _KAPPAS.dot(values[None]))
    candidates = (values + values) / (roots + 1.0)
    shares = _sizing(candidates, quadratic, precision)
    errors = candidates - shares * quadratic
    squares = abs(np.vecdot(errors.dot(precision), errors))
    jacobians = np.add.reduce(np.log(roots), axis=1)
    best = (squares * np.exp(jacobians * (2 / (values.size - 1)))).argmin()
    return typical * candidates[best, None], shares[best, None]
