"""Tests of whether the final point is a root, a minimum or neither."""

import math

import numpy as np

from pyport.methods.common.algebra import norm
from pyport.methods.common.differences import derivative
from pyport.methods.least_squares.interpolated.constants import Stationary
from pyport.methods.least_squares.interpolated.fresh_jacobian import (
    steps_for_differences,
)
from pyport.methods.least_squares.interpolated.state import SearchState
from pyport.methods.protocol import Matrix, Point, Steps


def predicted_decrease(state: SearchState, centre: Point, Jt: Matrix) -> float:
    """Return the largest relative decrease that is predicted along any one axis."""
    x, r, r_norm = centre.x, centre.residuals, centre.residual_norm
    gradient = Jt.dot(r / r_norm) / r_norm
    curvature = np.vecdot(Jt, Jt) / r_norm / r_norm
    room = np.where(gradient > 0, x - state.box.lower, state.box.upper - x)
    slope = np.abs(gradient)
    move = np.fmin(slope / curvature, np.minimum(room, state.sizes))
    return float((move * (2 * slope - move * curvature)).max())


def is_root(state: SearchState) -> bool:
    """Whether |r| is within the tolerance, and each residual small beside its terms."""
    best, tol = state.best, state.task.tol
    if not best.residual_norm:
        return True
    effect_of_x = norm(state.slopes * state.magnitudes(best))
    if not best.residual_norm <= tol * min(effect_of_x, state.start.residual_norm):
        return False
    terms = np.abs(best.x).dot(np.abs(state.Jt))
    allowed = max(tol, Stationary.CANCELLED) * terms + state.error_norm(best)
    return bool((np.abs(best.residuals) <= allowed).all())


def is_stationary(state: SearchState, predicted: float) -> Steps[bool]:
    """Whether the decrease that the last fresh Jacobian predicts is negligible."""
    best = state.best
    relative_error = state.error_norm(best) / best.residual_norm
    from_noise = Stationary.IN_NOISE * math.sqrt(relative_error)
    allowed = max(Stationary.SMALL, from_noise, state.task.tol)
    if predicted <= allowed:
        return True
    # Forward differences predict too much where a column of the Jacobian vanishes.
    steps = steps_for_differences(state, best)
    jacobian = yield from derivative(
        best, steps, state.box, central=True, width=state.task.batch
    )
    return predicted_decrease(state, best, jacobian.T) <= allowed
