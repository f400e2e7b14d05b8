"""The errors of many fits to counts, from the whole Hessian, as `fit` finds them."""

from itertools import combinations_with_replacement

import numpy as np

from pyport.fitting.errors.likelihood import LEAST_CURVATURE, best_step
from pyport.fitting.many.curves import Curves, squares
from pyport.fitting.many.linearisation import Linearisation
from pyport.methods.protocol import Matrix, Vector


def calls_of_hessian(n: int) -> int:
    return n * (n + 1) + 1


def observed_covariance(
    curves: Curves, params: Matrix, covariance: Matrix, linear: Linearisation
) -> Matrix:
    """Correct those from JᵀJ, which must be definite. NaN where there is no bowl."""
    (n, count), model, step = params.shape, curves.model, best_step(linear.rounding)
    errors = np.sqrt(covariance[range(n), range(n)])
    values, vectors = np.linalg.eigh((covariance / errors / errors[:, None]).T)
    spread = errors.T[:, :, None] * vectors * np.sqrt(values)[:, None]
    moves = step * spread.T  # direction, parameter, curve
    reach = np.sort(abs(moves), axis=0)[-2:].sum(axis=0)
    centre = params.clip(model.lower + reach, model.upper - reach)

    def cost(move: Matrix | float) -> Vector:
        return squares(curves.residuals(model(model.clip(centre + move))))

    middle, rises = cost(0.0), np.empty((count, n, n))
    for i, j in combinations_with_replacement(range(n), 2):
        move = moves[i] + (i != j) * moves[j]
        rises[:, i, j] = rises[:, j, i] = (cost(move) - middle) + (cost(-move) - middle)
    own = rises[:, range(n), range(n)]
    hessian = (rises - own[:, None] - own[:, :, None]) / 2
    hessian[:, range(n), range(n)] = own
    hessian /= 2 * step[:, None, None] ** 2
    is_held = (params == model.lower) | (params == model.upper)
    holding = (2 * is_held * linear.gradient * linear.slopes).T[:, :, None] * spread
    hessian += holding.swapaxes(1, 2) @ holding
    is_sound = np.isfinite(hessian).all(axis=(1, 2))
    is_sound &= (2 * reach <= model.upper - model.lower).all(axis=0)
    values, vectors = np.linalg.eigh(np.where(is_sound[:, None, None], hessian, 0.0))
    values[values <= LEAST_CURVATURE] = np.nan
    spread = spread @ vectors / np.sqrt(values)[:, None]
    return (spread @ spread.swapaxes(1, 2)).T
