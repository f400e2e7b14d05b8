"""The errors of a fit to counts, from the whole Hessian of the deviance.

Where bins are nearly empty, the residuals bend too much for JᵀJ to stand for it. So
JᵀJ only gives the directions and the lengths in which the deviance is differenced.

An empty bin adds no curvature to a background, only a slope, which holds it on its
bound or at 0. Left free there, it would swell the others' errors. So the square of that
slope is added: it is the curvature that gives the same move for a rise of 1.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from pyport.fitting.errors.covariance import Sensitivity, truncated_svd
from pyport.fitting.errors.hessian import second_differences
from pyport.fitting.errors.norm import norm
from pyport.methods.common.algebra import EPS
from pyport.methods.protocol import Matrix, Steps, Task, Vector

LEAST_CURVATURE = 1e-3  # of what JᵀJ gives: less is no bowl


def best_step(noise: Any) -> Any:
    """Return the one, in standard errors, that balances noise and truncation."""
    return noise**0.25


def observed_sensitivity(
    end: Task[Vector], known: Sensitivity, data_size: float
) -> Steps[Sensitivity]:
    """Correct that of JᵀJ, which stands if the deviance shows no bowl."""
    if not known.rank:
        return known
    # The best central difference is as good as the noise to the power 2/3.
    roughness = np.median(known.units / norm(known.gram_factor, axis=0))
    step = best_step((data_size + norm(end.value)) * np.clip(roughness**1.5, EPS, 1))
    moves = step * known.covariance_factor.T
    slopes, rises = yield from second_differences(
        end.x0, end.start.f, end.box, moves, end.batch
    )
    gradient = slopes / step @ known.gram_factor
    hessian = rises / (2 * step**2) + _holding(end, gradient, known.covariance_factor)
    if not np.isfinite(hessian).all():
        return known
    values, vectors = np.linalg.eigh(hessian)
    if values[0] <= LEAST_CURVATURE:
        return known
    root = (np.sqrt(values) * vectors).T @ known.gram_factor
    observed, _ = truncated_svd(root, known.units)
    undetermined = observed.undetermined | known.undetermined
    return replace(observed, undetermined=undetermined, bends=known.bends)


def _holding(end: Task[Vector], gradient: Vector, spread: Matrix) -> Matrix:
    """Each bound holds its own parameter, and a wall the combination that is left."""
    is_held = end.box.touches(end.x0)
    rows = np.vstack([np.diag(gradient)[is_held], gradient * ~is_held]) @ spread
    return rows.T @ rows
