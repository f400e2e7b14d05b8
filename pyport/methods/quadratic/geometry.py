"""Geometry steps, which improve the interpolation points rather than the value.

Powell maximises a Lagrange function. Our model is a regression, so the step goes where
its gradient has the greatest variance. If several points can be evaluated at once, each
trial point is surrounded by such points, so that the gradient there is known as soon as
the value.
"""

import math

import numpy as np

from pyport.methods.common.algebra import eigh, norm
from pyport.methods.common.quasi_random import generic_direction, uneven_shares
from pyport.methods.protocol import Steps, Vector
from pyport.methods.quadratic.constants import Geometry, Round
from pyport.methods.quadratic.state import SearchState


def improve_geometry(state: SearchState, is_noisy: bool) -> Steps[bool]:
    """Add a point if the model's gradient is uncertain, and return whether one was.

    In noise, each resolution gets at least n trials, so that the fit can average it.
    """
    needs_averaging = is_noisy and state.failed_trials < state.centre.x.size
    is_forced = state.needs_oblique_step or needs_averaging
    state.needs_oblique_step = False
    step = _geometry_step(state, is_forced)
    if step is None:
        return False
    for x in map(state.region.point, (step, -step)):
        if x in state.points:
            break
        reductions = yield from state.evaluate(fill_round(state, x))
        if max(reductions) > -math.inf:
            state.refit()
            return True
    return False


def fill_round(state: SearchState, x: Vector) -> list[Vector]:
    """Return x, followed by enough points around it to fill a round.

    They lie along the eigenvectors of the gradient's covariance, the least certain
    first: downhill, then uphill, and then in generic directions.
    """
    if state.width == 1:
        return [x]
    region, model, n = state.region, state.model, x.size
    # Factors close to 1 break ties, or rounding errors would choose among equal
    # variances and distances.
    uneven = uneven_shares(2 * n + state.width) ** Round.TIE_BREAK
    axes = eigh(model.covariance * np.outer(uneven[:n], uneven[:n]))[1].T[::-1]
    axes[axes @ model.gradients[0] > 0] *= -1
    numbers = range(state.rounds * state.width, (state.rounds + 1) * state.width)
    directions = np.array([*axes, *-axes, *(generic_direction(n, i) for i in numbers)])
    lengths = Round.DISTANCE * norm(region.offsets(x)) * uneven[:, None]
    moves = lengths * directions @ region.axes.T
    # Two moves can lead to the same point when one is reflected at a bound.
    distinct = {tuple(point): point for point in region.box.inward(x, moves)}
    others = [p for p in distinct.values() if (p != x).any() and p not in state.points]
    return [x, *others][: state.width]


def _geometry_step(state: SearchState, is_forced: bool) -> Vector | None:
    """Return the step along which the gradient is least certain, or None if needless.

    If `is_forced`, the step has a generic direction, whatever the variance.
    """
    covariance, n = state.model.covariance, state.centre.x.size
    is_uncertain = is_forced or covariance.trace() > Geometry.MAX_VARIANCE
    if state.failed_trials > Geometry.MAX_FAILED_TRIALS * n or not is_uncertain:
        return None
    state.geometry_steps += 1
    direction = generic_direction(n, state.geometry_steps)
    for _ in range(0 if is_forced else 3):  # power iteration
        direction = covariance.dot(direction)
        direction /= norm(direction)
    # Step downhill, except at an active constraint, where downhill is infeasible.
    is_uphill = direction.dot(state.model.gradients[0]) > 0
    if is_uphill != state.merit.weights[1:].any():
        direction = -direction
    if is_forced:
        return state.region.inward(direction)
    steps = state.region.candidate_steps(direction)
    variances = np.vecdot(steps.dot(covariance), steps)
    if variances.max() > Geometry.MAX_VARIANCE:
        return steps[variances.argmax()]
    return None
