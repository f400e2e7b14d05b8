"""The errors of a fit to counts, from the full Hessian of the deviance.

Where bins are nearly empty, the residuals are too nonlinear for 2JᵀJ to approximate
that Hessian. So the deviance is differenced, along the columns of a factor F with FFᵀ =
(JᵀJ)⁻¹. In those coordinates JᵀJ is the identity.

An empty bin makes the deviance linear in a background, with no curvature. That slope g
holds the background on its bound, or where the model reaches 0. Treated as free, the
background would inflate the errors of the other parameters. So g² is added to half the
Hessian: that curvature raises the deviance by 1 over the same distance, 1/g.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from pyport.fitting.errors.covariance import Sensitivity, truncated_svd
from pyport.fitting.errors.hessian import second_differences
from pyport.fitting.errors.norm import norm
from pyport.methods.common.algebra import EPS
from pyport.methods.protocol import Matrix, Steps, Task, Vector

# The Hessian counts as positive definite if its eigenvalues, relative to those that JᵀJ
# predicts, all exceed this.
MIN_CURVATURE = 1e-3
# A curvature this many times the predicted one is taken again with a longer step. If it
# then falls by as much, it came from a kink or from noise.
_SUSPECT_CURVATURE, _LONGER = 1.5, 10


def best_step(noise: Any) -> Any:
    """Return the step, in standard errors, that balances noise and truncation."""
    return noise**0.25


def observed_sensitivity(
    end: Task[Vector], expected: Sensitivity, data_size: float
) -> Steps[Sensitivity]:
    """Return the sensitivity from the observed information.

    `expected` is that from JᵀJ. It is returned as it is if the Hessian is not finite or
    not positive definite, or if the deviance has a kink.
    """
    if not expected.rank:
        return expected
    # The relative error of the best central difference is the relative noise to the
    # power 2/3, so the error of J gives an estimate of that noise.
    jacobian_error = np.median(expected.units / norm(expected.gram_factor, axis=0))
    relative_noise = np.clip(jacobian_error**1.5, EPS, 1)
    step = best_step((data_size + norm(end.value)) * relative_noise)
    moves = step * expected.covariance_factor.T
    firsts, seconds = yield from second_differences(
        end.x0, end.start.f, end.box, moves, end.batch
    )
    gradient = firsts / step @ expected.gram_factor
    hessian = seconds / (2 * step**2)
    if (steepest := hessian.diagonal().max()) > _SUSPECT_CURVATURE:
        move = _LONGER * moves[[hessian.diagonal().argmax()]]
        _, longer = yield from second_differences(end.x0, end.start.f, end.box, move, 1)
        if longer.item() / (2 * (_LONGER * step) ** 2) < steepest / _SUSPECT_CURVATURE:
            return expected
    hessian = hessian + _boundary_curvature(end, gradient, expected.covariance_factor)
    if not np.isfinite(hessian).all():
        return expected
    values, vectors = np.linalg.eigh(hessian)
    if values[0] <= MIN_CURVATURE:
        return expected
    root = (np.sqrt(values) * vectors).T @ expected.gram_factor
    observed, _ = truncated_svd(root, expected.units)
    undetermined = observed.undetermined | expected.undetermined
    return replace(observed, undetermined=undetermined, bends=expected.bends)


def _boundary_curvature(end: Task[Vector], gradient: Vector, factor: Matrix) -> Matrix:
    """Return the g² terms of the module's docstring, in the coordinates of `factor`.

    Each parameter on a bound gives a term of its own. The rest of the gradient gives
    one more, since it is nonzero only at the edge of the model's domain.
    """
    is_at_bound = end.box.touches(end.x0)
    rows = np.vstack([np.diag(gradient)[is_at_bound], gradient * ~is_at_bound]) @ factor
    return rows.T @ rows
