"""The search for the best basis parameters, and their errors.

χ²(p) has many local minima, so p is scanned on a grid, and each minimum on the grid is
refined with the exact derivative. The errors come from the Hessian of χ²(p) rather than
from JᵀJ, which is singular at every other minimum of the oscillator basis.
"""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from pyport.fitting.errors.covariance import Sensitivity, truncated_svd
from pyport.fitting.errors.norm import norm
from pyport.fitting.expansion.projection import Projection, Projector
from pyport.methods.common.algebra import EPS
from pyport.methods.protocol import Box, Matrix, Status, Vector
from pyport.solve.minimize import minimize

# Only this many of the lowest minima are refined. More arise only where χ² is rounding
# noise.
_MAX_MINIMA = 24
# The difference step for the Hessian, as a fraction of the parameter's length scale.
_HESSIAN_STEP = 1e-5
_SLOPE_ERROR = 1e-8  # the relative error of the differenced derivative of a basis
# The relative error assumed for the columns of R. It can be this small because the
# curvatures that cannot be told from zero have been set to zero exactly.
_RESOLUTION = 1e4 * EPS
_SAFETY_FACTOR = 10  # multiplies the estimated error of the Hessian


class Scan(NamedTuple):
    """χ² on a grid of the basis parameters."""

    p: tuple[Vector, ...]  # the values of each parameter
    chi2: Matrix  # one axis per parameter; inf where the basis is not finite
    gradient: Matrix  # with one more axis, the last


def scan_grid(projector: Projector, count: int) -> Scan:
    """Scan the box, with `count` values of each free parameter."""
    sides = zip(projector.box.lower, projector.box.upper, strict=True)
    grids = tuple(_spaced(low, high, count) for low, high in sides)
    chi2 = np.full([grid.size for grid in grids], np.inf)
    gradient = np.full((*chi2.shape, len(grids)), np.nan)
    for index in np.ndindex(chi2.shape):
        if projection := projector.project(_point(grids, index)):
            chi2[index], gradient[index] = projection.chi2, projection.gradient
    return Scan(grids, chi2, gradient)


def _spaced(low: float, high: float, count: int) -> Vector:
    """Return a grid that blends uniform and, if low > 0, geometric spacing.

    The first suits a parameter that is a position, and the second a length.
    """
    even = np.linspace(low, high, count if low < high else 1)
    if 0 < low < high:
        both = np.sort([*even, *np.geomspace(low, high, count)])
        even = both[::2] / 2 + both[1::2] / 2
    return even.clip(low, high)


def refine(projector: Projector, scan: Scan) -> Status:
    """Minimise from each minimum of the scan, and return the best run's status."""
    minima = [i for i in np.ndindex(scan.chi2.shape) if _is_grid_minimum(scan, i)]
    descend, ends = partial(minimize, method="variable-metric", jac=True), []
    for index in sorted(minima, key=scan.chi2.__getitem__)[:_MAX_MINIMA]:
        box = projector.box
        if len(index) == 1:  # the neighbours bracket the minimum
            cell = scan.p[0][max(index[0] - 1, 0) : index[0] + 2]
            box = Box(cell[:1], cell[-1:])
        ends.append(descend(projector.profile, _point(scan.p, index), bounds=box))
    status = min(ends, key=lambda end: end.fun).status
    return Status.CONVERGED if status is Status.NO_CHANGE else status


def _point(grids: tuple[Vector, ...], index: tuple[int, ...]) -> Vector:
    return np.array([grid[i] for grid, i in zip(grids, index, strict=True)])


def _is_grid_minimum(scan: Scan, index: tuple[int, ...]) -> bool:
    """Whether this grid point lies next to a local minimum of χ².

    It does if, along every axis, the neighbour in the downhill direction is no lower.
    In one dimension this catches every change of the derivative's sign from − to +.
    """
    if scan.chi2[index] == math.inf:
        return False
    for axis, slope in enumerate(scan.gradient[index]):
        neighbour = list(index)
        neighbour[axis] += 1 if slope < 0 else -1
        is_inside = 0 <= neighbour[axis] < scan.chi2.shape[axis]
        if is_inside and scan.chi2[tuple(neighbour)] < scan.chi2[index]:
            return False
    return True


def sensitivity_at(projector: Projector, best: Projection) -> Sensitivity | None:
    """Return the sensitivity to the coefficients and the free basis parameters.

    Half the Hessian of χ²(a, p) is RᵀR with R = [[I, −a′], [0, √(G/2)]], where a′ is
    da/dp and G is the Hessian of χ²(p).

    The result is None if the basis is not finite next to the best p.
    """
    box = projector.box
    free = np.flatnonzero(box.lower < box.upper)
    # A parameter's length scale is the move 1/‖∂c/∂p‖ that changes the basis entirely,
    # or the width of its bounds if that is less.
    rates = np.array([norm(slopes) for slopes in best.basis.slopes[free]])
    lengths = 1 / np.maximum(rates, 1 / (box.upper - box.lower)[free])
    length_by_axis = dict(zip(free.tolist(), lengths, strict=True))
    found = _half_hessian(projector, best, length_by_axis)
    if found is None:
        return None
    half_hessian, error = found
    # In units of the Hessian's error, an eigenvalue below 1 cannot be told from zero.
    units = np.sqrt(np.where(error > 0, error, 1.0))
    values, vectors = np.linalg.eigh(half_hessian / units / units[:, None])
    root = np.sqrt(np.where(values > 1, values, 0.0))[:, None] * vectors.T * units
    da_dp = (best.basis.slopes[free] @ projector.target).T
    da_dp[abs(da_dp) * lengths < _SLOPE_ERROR * norm(projector.target)] = 0.0
    kept = best.basis.functions.any(axis=1)
    factor = np.block([[np.diag(kept), -da_dp], [np.zeros(da_dp.T.shape), root]])
    return truncated_svd(factor, _RESOLUTION * norm(factor, axis=0))[0]


def _half_hessian(
    projector: Projector, best: Projection, lengths: dict[int, float]
) -> tuple[Matrix, Vector] | None:
    """Return G/2 from central differences of the gradient, and its diagonal's error.

    `lengths` maps the index of each free parameter to its length scale.
    """
    box = projector.box
    target_norm = norm(projector.target)
    free = list(lengths)
    half = np.zeros((len(free), len(free)))
    error = np.zeros(len(free))
    for column, (axis, length) in enumerate(lengths.items()):
        move = np.zeros(best.p.size)
        move[axis] = step = max(_HESSIAN_STEP * length, 16 * math.ulp(best.p[axis]))
        centre = np.clip(best.p, box.lower + move, box.upper - move)
        stencil = [projector.project(box.clip(centre + i * move)) for i in (-1, 0, 1)]
        gradients = [projection.gradient[free] for projection in stencil if projection]
        if len(gradients) < len(stencil):
            return None
        behind, middle, ahead = gradients
        half[:, column] = (ahead - behind) / (4 * step)
        asymmetry = abs(ahead - 2 * middle + behind)[column] / (4 * step)
        rounding = EPS * target_norm * norm(best.residuals) / (step * length)
        floor = (EPS * target_norm / step) ** 2
        error[column] = _SAFETY_FACTOR * (asymmetry + rounding + floor)
    return (half + half.T) / 2, error
