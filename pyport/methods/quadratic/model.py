"""Quadratic models of several functions, fitted on the same points.

Each refit scales the old Hessian down as far as the data require, and then changes it
as little as it can in the Frobenius norm, as in Powell's NEWUOA (2006). The result is
the mean of a Gaussian process with the kernel ¼(sᵀt)². Further terms in the kernel turn
the interpolation into a regression, which allows for what a quadratic cannot follow:

    K(s, t) = ¼(sᵀt)² + cubic·(sᵀt)³ + [s = t]·(rough·|s|² + far·|s|⁶)

The cubic and far terms give distant points less weight, and the rough term (the nugget)
absorbs kinks and noise. `cubic` and `rough` are tuned by MacKay's iteration (1992).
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
        # The covariance of a gradient, in units of the prior variance of the Hessian.
        self.covariance = np.eye(n)
        self._cubic = Kernel.INITIAL_CUBIC
        self._rough = Kernel.RANGE[0]
        self._is_fitted = False
        # A refit after a round of many new points may change `rough` by more.
        self._tuning_power = math.sqrt(width)

    @property
    def roughness(self) -> float:
        """Near 0 for a smooth function, and near 1 at a kink or in noise."""
        return self._rough / (self._rough + Kernel.HALF_ROUGH)

    def assume_smooth(self) -> None:
        """Reduce the rough term. Once large, it hides the evidence of smoothness."""
        self._rough = min(self._rough, Kernel.MAX_ROUGH_IF_SMOOTH)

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
        """Fit the models to `values`, which has a row for each function.

        The values are relative to those at the centre. The kernel is tuned to the sum
        of the functions with the given `weights`.
        """
        gram = offsets.dot(offsets.T)
        kernel = gram * gram
        cubes = kernel * gram
        kernel *= 0.25
        kernel += self._cubic * cubes
        squares = gram.diagonal()
        variances = self._rough * squares + Kernel.FAR * cubes.diagonal()
        _add_to_diagonal(kernel, variances + Kernel.MIN_VARIANCE)
        to_gradient, precision, self.covariance = _kriging(kernel, offsets)

        halves = 0.5 * offsets
        quadratics = np.vecdot(offsets @ self.hessians, halves)  # ½sᵀHs
        linears = self.gradients.dot(offsets.T)
        if self._is_fitted and len(values) == 1:
            values, factors = _box_cox(values[0], quadratics[0], precision)
        else:
            units = abs(values).max(axis=1, keepdims=True) + _TINY  # against overflow
            factors = _hessian_factors(values / units, quadratics / units, precision)
        errors = values - factors * quadratics - linears
        multipliers = errors.dot(precision)
        self.gradients += errors.dot(to_gradient)
        self.hessians *= factors[:, None]
        self.hessians += (offsets.T * multipliers[:, None]) @ halves

        # The degrees of freedom that are left once the centre and gradient are fitted.
        freedom = len(offsets) - offsets.shape[1] - 1
        if self._is_fitted and freedom > 0:
            error = weights.dot(errors)
            size = math.hypot(*error.tolist()) + _TINY
            multiplier = weights.dot(multipliers) / size
            if (variance := multiplier.dot(error) / size / freedom) > 0:
                self._tune(multiplier / math.sqrt(variance), precision, squares, cubes)
        self._is_fitted = True

    def _tune(
        self, multiplier: Vector, precision: Matrix, squares: Vector, cubes: Matrix
    ) -> None:
        """Scale each weight by its term's observed variance over the expected one."""
        rough = np.square(multiplier).dot(squares) / precision.diagonal().dot(squares)
        cubic = multiplier.dot(cubes).dot(multiplier) / np.vdot(precision, cubes)
        rough, cubic = (_clip(ratio, Kernel.UPDATE_LIMITS) for ratio in (rough, cubic))
        self._rough = _clip(self._rough * rough**self._tuning_power, Kernel.RANGE)
        self._cubic = _clip(self._cubic * math.sqrt(cubic), Kernel.RANGE)


def _clip(value: float, limits: tuple[float, float]) -> float:
    return min(limits[1], max(limits[0], float(value)))


def _add_to_diagonal(matrix: Matrix, entries: Vector | float) -> None:
    matrix.ravel()[:: len(matrix) + 1] += entries  # a view: our matrices are contiguous


def _kriging(kernel: Matrix, offsets: Matrix) -> tuple[Matrix, Matrix, Matrix]:
    """Solve Kλ + Sg = errors with Sᵀλ = 0, by generalised least squares.

    Returns the matrices that take a row of errors to g and to λ, and g's
    covariance (SᵀK⁻¹S)⁻¹.
    """
    units = kernel.diagonal() ** -0.5
    equilibration = units[:, None].dot(units[None])
    precision = inverse(kernel * equilibration)
    precision *= equilibration
    weighted = precision.dot(offsets)
    information = offsets.T.dot(weighted)
    _add_to_diagonal(information, Kernel.PRIOR + Kernel.RIDGE * information.diagonal())
    covariance = inverse(information)
    to_gradient = weighted.dot(covariance)
    precision -= to_gradient.dot(weighted.T)
    return to_gradient, precision, covariance


def _hessian_factors(values: Matrix, quadratics: Matrix, precision: Matrix) -> Matrix:
    """Return, as a column, the factor in [0, 1] on each old Hessian that fits best.

    Without this, curvature that was learnt in a steep region would persist long after
    the search has left it.
    """
    weighted = quadratics.dot(precision)
    factors = np.vecdot(values, weighted) / np.vecdot(quadratics, weighted)
    return np.fmin(np.fmax(factors, 0.0), 1.0)[:, None]


def _box_cox(
    values: Vector, quadratic: Vector, precision: Matrix
) -> tuple[Matrix, Matrix]:
    """Return 2(√(1 + κ·value) − 1) / κ for the likeliest κ, and the Hessian's factor.

    Far from its minimum a function often grows like a fourth power. Its square root has
    the same minimum and slope at the centre, and is nearly quadratic (Box and Cox, J.
    R. Stat. Soc. B 26, 1964).
    """
    typical = sorted(values.tolist())[values.size // 2] or values.max() or 1.0
    values, quadratic = values / typical, quadratic / typical
    roots = np.sqrt(1.0 + _KAPPAS.dot(values[None]))
    candidates = (values + values) / (roots + 1.0)
    factors = _hessian_factors(candidates, quadratic, precision)
    errors = candidates - factors * quadratic
    squares = abs(np.vecdot(errors.dot(precision), errors))
    log_jacobians = np.add.reduce(np.log(roots), axis=1)
    best = (squares * np.exp(log_jacobians * (2 / (values.size - 1)))).argmin()
    return typical * candidates[best, None], factors[best, None]
