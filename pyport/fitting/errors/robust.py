"""The errors of a fit under a robust loss, after Huber's for an M-estimate.

With ψ(r) = r·ρ′ the pull of a residual, the covariance is ⟨ψ²⟩/⟨ψ′⟩²·(JᵀJ)⁻¹, and the
sum of the losses rises by ⟨ψ²⟩/⟨ψ′⟩ at one standard error. The search knows J only with
each row shrunk by the loss. That serves for J once its mean shrinkage is taken out, and
it has the merit that an outlier lends the fit no precision.
"""

from typing import Any

import numpy as np

from pyport.methods.protocol import Matrix
from pyport.run.loss import Loss

_SIGMAS_PER_MEDIAN = 1.4826  # for the sizes of normal residuals
# ψ′ is averaged over this many sigmas/∛dof. At the residuals alone, few or none would
# have any if f_scale is small.
_WINDOW = 1.5
_LEAST_WINDOW = 1e-6  # of f_scale, for exact data
_OUTLYING = 3.0  # sigmas
_NORMAL_GRID = np.geomspace(1e-9, 9, 500)  # fine enough for any f_scale


def robust_scales(
    loss: Loss, residuals: Matrix, rank: int, is_absolute: bool, least: Any
) -> tuple[Any, Any]:
    """Return the factor on the errors, and the root of the rise at one of them.

    Each row of `residuals` is a fit, with NaN for a dropped point. `least` is the norm
    that rounding gives a row. Both results are inf if the residuals hold no answer.
    """
    with np.errstate(all="ignore"):
        sizes = np.sort(abs(residuals), axis=-1)
        squares, stiffness = (
            _of_known_sigma(loss, sizes)
            if is_absolute
            else _of_scatter(loss, sizes, rank, least)
        )
        unit = np.sqrt(squares / stiffness)
        scale = unit * np.sqrt(_mean(loss.slopes(sizes) ** 2, sizes) / stiffness)
    return np.where(stiffness > 0, scale, np.inf), np.where(stiffness > 0, unit, np.inf)


def typical_size(residuals: Matrix, rank: int) -> Any:
    """Estimate the standard deviation of the residuals that are not outliers."""
    # A fit can bring as many to 0 as it has parameters.
    sizes = np.sort(abs(residuals), axis=-1)[..., rank:]
    if not sizes.size:
        return np.full(sizes.shape[:-1], np.inf)
    count = np.count_nonzero(~np.isnan(sizes), axis=-1, keepdims=True)
    middles = np.concatenate([(count - 1) // 2, count // 2], axis=-1)
    return _SIGMAS_PER_MEDIAN * np.take_along_axis(sizes, middles, -1).mean(axis=-1)


def _of_scatter(loss: Loss, sizes: Matrix, rank: int, least: Any) -> tuple[Any, Any]:
    """Return ⟨ψ²⟩ and ⟨ψ′⟩ over the degrees of freedom."""
    rest = sizes[..., rank:]
    dof = np.count_nonzero(~np.isnan(rest), axis=-1)
    squares = np.maximum(np.nansum(_pulls(loss, sizes) ** 2, axis=-1), least**2) / dof
    window = _WINDOW * typical_size(sizes, rank) / np.cbrt(dof)
    return squares, _mean(_stiffnesses(loss, rest, window), rest)


def _of_known_sigma(loss: Loss, sizes: Matrix) -> tuple[Any, Any]:
    """Return the same, with all but the outliers taken as normal with a sigma of 1."""
    z, pulls = _NORMAL_GRID, _pulls(loss, _NORMAL_GRID)
    shares = z * np.exp(-z * z / 2)
    shares /= shares.sum()
    is_outlier = sizes > _OUTLYING
    squares = np.where(is_outlier, _pulls(loss, sizes) ** 2, shares @ pulls**2)
    # For a normal z, the mean of ψ′ is that of zψ.
    stiffnesses = np.where(
        is_outlier, _stiffnesses(loss, sizes, 0), shares @ (z * pulls)
    )
    return _mean(squares, sizes), _mean(stiffnesses, sizes)


def _pulls(loss: Loss, r: Matrix) -> Matrix:
    return r * loss.rho(np.square(r / loss.scale))[1]


def _stiffnesses(loss: Loss, r: Matrix, window: Any) -> Matrix:
    half = np.maximum(window, _LEAST_WINDOW * loss.scale)[..., None]
    return (_pulls(loss, r + half) - _pulls(loss, r - half)) / (2 * half)


def _mean(values: Matrix, sizes: Matrix) -> Any:
    is_kept = ~np.isnan(sizes)
    return np.sum(values, axis=-1, where=is_kept) / is_kept.sum(axis=-1)
