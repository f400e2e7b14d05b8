"""The standard errors of a fit under a robust loss, by Huber's formula.

Let ψ(r) = r·ρ′ be the influence function, and ⟨·⟩ a mean over the residuals. The
covariance of the M-estimate is ⟨ψ²⟩/⟨ψ′⟩²·(JᵀJ)⁻¹, and the sum of the losses rises by
⟨ψ²⟩/⟨ψ′⟩ at one standard error.

The search has only the Jacobian of the transformed residuals, in which the loss has
scaled down each row of J. That matrix is used for J, after division by the root mean
square of the row factors. This has the merit that an outlier adds no precision.
"""

from typing import Any

import numpy as np

from pyport.methods.protocol import Matrix
from pyport.run.loss import Loss

_SIGMAS_PER_MEDIAN = 1.4826  # σ over the median of |r|, for normal residuals
# The derivative ψ′ is averaged over a window about each residual, whose half-width is
# this multiple of σ/∛dof. Without that, a small f_scale would leave ψ′ ≈ 0 at nearly
# every residual.
_WINDOW = 1.5
# The smallest half-width, as a fraction of f_scale. It applies to exact data.
_MIN_WINDOW = 1e-6
_OUTLIER_SIGMAS = 3.0  # a residual beyond this many σ is an outlier
# Quadrature nodes for means over a normal |z|, geometric so as to suit any f_scale.
_NORMAL_GRID = np.geomspace(1e-9, 9, 500)


def robust_scales(
    loss: Loss, residuals: Matrix, rank: int, is_absolute: bool, rounding: Any
) -> tuple[Any, Any]:
    """Return the factor on the standard errors, and √(⟨ψ²⟩/⟨ψ′⟩).

    Each row of `residuals` is one fit, with NaN for a dropped point. `rounding` is the
    norm of the rounding error in a row. Both results are inf unless ⟨ψ′⟩ > 0.
    """
    with np.errstate(all="ignore"):
        magnitudes = np.sort(abs(residuals), axis=-1)
        mean_psi2, mean_dpsi = (
            _moments_for_known_sigma(loss, magnitudes)
            if is_absolute
            else _moments_from_residuals(loss, magnitudes, rank, rounding)
        )
        root_rise = np.sqrt(mean_psi2 / mean_dpsi)
        mean_row_factor2 = _mean_over_kept(loss.slopes(magnitudes) ** 2, magnitudes)
        scale = root_rise * np.sqrt(mean_row_factor2 / mean_dpsi)
    is_valid = mean_dpsi > 0
    return np.where(is_valid, scale, np.inf), np.where(is_valid, root_rise, np.inf)


def robust_sigma(residuals: Matrix, rank: int) -> Any:
    """Estimate the standard deviation of the residuals that are not outliers."""
    # The `rank` smallest residuals are skipped, since a fit can make that many zero.
    magnitudes = np.sort(abs(residuals), axis=-1)[..., rank:]
    if not magnitudes.size:
        return np.full(magnitudes.shape[:-1], np.inf)
    count = np.count_nonzero(~np.isnan(magnitudes), axis=-1, keepdims=True)
    middles = np.concatenate([(count - 1) // 2, count // 2], axis=-1)
    median = np.take_along_axis(magnitudes, middles, -1).mean(axis=-1)
    return _SIGMAS_PER_MEDIAN * median


def _moments_from_residuals(
    loss: Loss, magnitudes: Matrix, rank: int, rounding: Any
) -> tuple[Any, Any]:
    """Return ⟨ψ²⟩ and ⟨ψ′⟩ from the sorted |r|, corrected for the fitted rank."""
    rest = magnitudes[..., rank:]
    dof = np.count_nonzero(~np.isnan(rest), axis=-1)
    sum_psi2 = np.nansum(_psi(loss, magnitudes) ** 2, axis=-1)
    mean_psi2 = np.maximum(sum_psi2, rounding**2) / dof
    window = _WINDOW * robust_sigma(magnitudes, rank) / np.cbrt(dof)
    return mean_psi2, _mean_over_kept(_smoothed_dpsi(loss, rest, window), rest)


def _moments_for_known_sigma(loss: Loss, magnitudes: Matrix) -> tuple[Any, Any]:
    """Return ⟨ψ²⟩ and ⟨ψ′⟩, taking all but the outliers as standard normal."""
    z, psi = _NORMAL_GRID, _psi(loss, _NORMAL_GRID)
    # The normal density, times the spacing of the grid, which is proportional to z.
    weights = z * np.exp(-z * z / 2)
    weights /= weights.sum()
    is_outlier = magnitudes > _OUTLIER_SIGMAS
    psi2 = np.where(is_outlier, _psi(loss, magnitudes) ** 2, weights @ psi**2)
    # For a normal z, the mean of ψ′ is that of zψ.
    dpsi = np.where(
        is_outlier, _smoothed_dpsi(loss, magnitudes, 0), weights @ (z * psi)
    )
    return _mean_over_kept(psi2, magnitudes), _mean_over_kept(dpsi, magnitudes)


def _psi(loss: Loss, r: Matrix) -> Matrix:
    """Return the influence function ψ(r) = r·ρ′((r/f_scale)²)."""
    return r * loss.rho(np.square(r / loss.scale))[1]


def _smoothed_dpsi(loss: Loss, r: Matrix, window: Any) -> Matrix:
    """Return the mean of ψ′ over r ± window, which is a central difference of ψ."""
    half = np.maximum(window, _MIN_WINDOW * loss.scale)[..., None]
    return (_psi(loss, r + half) - _psi(loss, r - half)) / (2 * half)


def _mean_over_kept(values: Matrix, magnitudes: Matrix) -> Any:
    is_kept = ~np.isnan(magnitudes)
    return np.sum(values, axis=-1, where=is_kept) / is_kept.sum(axis=-1)
