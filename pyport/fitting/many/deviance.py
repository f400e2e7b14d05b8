"""The covariances of many Poisson fits, from the full Hessian of the deviance.

This is the method of `errors/deviance.py`, applied to all the curves at once.
"""

from itertools import combinations_with_replacement

import numpy as np

from pyport.fitting.errors.deviance import MIN_CURVATURE, best_step
from pyport.fitting.many.curves import Curves, sums_of_squares
from pyport.fitting.many.linearisation import Linearisation
from pyport.methods.protocol import Matrix, Vector


def calls_of_hessian(n: int) -> int:
    """Return the calls of the model that `observed_covariance` makes per curve."""
    return n * (n + 1) + 1


def observed_covariance(
    curves: Curves, params: Matrix, covariance: Matrix, linear: Linearisation
) -> Matrix:
    """Return the covariance of each curve from its observed information.

    `covariance` is (JᵀJ)⁻¹, which must be positive definite. The deviance is
    differenced along the columns of a factor F with FFᵀ = (JᵀJ)⁻¹. The result is NaN
    for a curve whose Hessian is not safely positive definite, or whose bounds leave no
    room for the differences.
    """
    n, count = params.shape
    model = curves.model
    step = best_step(linear.rounding)
    errors = np.sqrt(covariance[range(n), range(n)])
    values, vectors = np.linalg.eigh((covariance / errors / errors[:, None]).T)
    factor = errors.T[:, :, None] * vectors * np.sqrt(values)[:, None]
    moves = step * factor.T  # indexed by direction, parameter and curve
    # The stencil moves along two directions at once, and must stay within the bounds.
    margin = np.sort(abs(moves), axis=0)[-2:].sum(axis=0)
    centre = params.clip(model.lower + margin, model.upper - margin)

    def cost(move: Matrix | float) -> Vector:
        return sums_of_squares(curves.residuals(model(model.clip(centre + move))))

    at_centre = cost(0.0)
    rises = np.empty((count, n, n))
    for i, j in combinations_with_replacement(range(n), 2):
        move = moves[i] + (i != j) * moves[j]
        second_difference = (cost(move) - at_centre) + (cost(-move) - at_centre)
        rises[:, i, j] = rises[:, j, i] = second_difference
    diagonal = rises[:, range(n), range(n)]
    hessian = (rises - diagonal[:, None] - diagonal[:, :, None]) / 2
    hessian[:, range(n), range(n)] = diagonal
    hessian /= 2 * step[:, None, None] ** 2
    # For a parameter on a bound, the square of the deviance's slope counts as
    # curvature.
    is_at_bound = (params == model.lower) | (params == model.upper)
    bound_slopes = 2 * is_at_bound * linear.gradient * linear.column_norms
    bound_rows = bound_slopes.T[:, :, None] * factor
    hessian += bound_rows.swapaxes(1, 2) @ bound_rows
    is_valid = np.isfinite(hessian).all(axis=(1, 2))
    is_valid &= (2 * margin <= model.upper - model.lower).all(axis=0)
    values, vectors = np.linalg.eigh(np.where(is_valid[:, None, None], hessian, 0.0))
    values[values <= MIN_CURVATURE] = np.nan
    factor = factor @ vectors / np.sqrt(values)[:, None]
    return (factor @ factor.swapaxes(1, 2)).T
