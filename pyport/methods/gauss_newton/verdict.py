"""Whether a point where the search has come to rest is a root, a minimum or neither."""

import math

import numpy as np

from pyport.methods.common.algebra import norm
from pyport.methods.common.differences import derivative
from pyport.methods.gauss_newton.constants import Verdict
from pyport.methods.gauss_newton.fresh_jacobian import spacings
from pyport.methods.gauss_newton.state import Point, SearchState
from pyport.methods.protocol import Matrix, Search, Status


def predicted_reduction(state: SearchState, centre: Point, jacobian_t: Matrix) -> float:
    """Return the most that the linear model gains by moving a single variable."""
    x, r, r_norm = centre
    gradient = jacobian_t.dot(r / r_norm) / r_norm
    curvature = np.vecdot(jacobian_t, jacobian_t) / r_norm / r_norm
    room = np.where(gradient > 0, x - state.box.lower, state.box.upper - x)
    fall = np.abs(gradient)
    move = np.fmin(fall / curvature, np.minimum(room, state.sizes))
    return float((move * (2 * fall - move * curvature)).max())


def is_root(state: SearchState) -> bool:
    """Whether the residuals vanish, each by its own scale as well as together."""
    best, tol = state.best, state.task.tol
    if not best.r_norm:
        return True
    reach = norm(state.slopes * state.magnitudes(best))
    if not best.r_norm <= tol * min(reach, state.start.r_norm):
        return False
    terms = np.abs(best.x).dot(np.abs(state.jacobian_t))
    allowed = max(tol, Verdict.BALANCED) * terms + state.noise(best)
    return bool((np.abs(best.r) <= allowed).all())


def verdict(state: SearchState, predicted: float) -> Search:
    """Judge the best point, which is no root, by what its fresh Jacobian predicts."""
    best = state.best
    doubt = Verdict.DOUBT * math.sqrt(state.noise(best) / best.r_norm)
    allowed = max(Verdict.STATIONARY, doubt, state.task.tol)
    if not predicted <= allowed:
        # Forward differences predict too much where a column of the Jacobian vanishes.
        steps = spacings(state, best)
        jacobian = yield from derivative(
            best.x, best.r, steps, state.box, central=True, width=state.task.batch
        )
        if not predicted_reduction(state, best, jacobian.T) <= allowed:
            return Status.STALLED
    return Status.CONVERGED
