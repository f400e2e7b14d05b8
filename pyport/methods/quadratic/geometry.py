"""Steps that improve the interpolation points, and not the value.

Powell maximises a Lagrange function. Our model is a regression, so the step goes where
its gradient has the greatest variance. Where a round has room, each step brings such
points with it, so that the gradient at its end is known as soon as its value.
"""

import math

import numpy as np

from pyport.methods.common.algebra import eigh, norm
from pyport.methods.common.quasi_random import generic_direction, uneven_shares
from pyport.methods.protocol import Steps, Vector
from pyport.methods.quadratic.constants import Geometry, Round
from pyport.methods.quadratic.state import SearchState


def improve_geometry(state: SearchState, is_noisy: bool) -> Steps[bool]:
    """Add a point if the gradient is in doubt, and return whether that was done.

    In noise, each resolution gets at least n trials, so that the fit can average it.
    """
    is_due = state.needs_oblique_step or (is_noisy and state.idle < state.centre.x.size)
    state.needs_oblique_step = False
    if (step := _geometry_step(state, is_due)) is not None:
        for x in map(state.region.point, (step, -step)):
            if x in state.points:
                break
            if max((yield from state.evaluate(with_companions(state, x)))) > -math.inf:
                state.refit()
                return True
    return False


def with_companions(state: SearchState, x: Vector) -> list[Vector]:
    """Return x, and then points beside it that fill its round.

    They lie along the eigenvectors of the gradient's covariance, the least certain
    first: downhill, then uphill, and then in no special direction.
    """
    if state.width == 1:
        return [x]
    region, model, n = state.region, state.model, x.size
    # Slightly uneven, or rounding would choose among equal variances and distances.
    uneven = uneven_shares(2 * n + state.width) ** Round.UNEVEN
    axes = eigh(model.covariance * np.outer(uneven[:n], uneven[:n]))[1].T[::-1]
    axes[axes @ model.gradients[0] > 0] *= -1
    numbers = range(state.rounds * state.width, (state.rounds + 1) * state.width)
    directions = np.array([*axes, *-axes, *(generic_direction(n, i) for i in numbers)])
    lengths = Round.ASIDE * norm(region.offsets(x)) * uneven[:, None]
    moves = lengths * directions @ region.axes.T
    # A bound can turn two moves into one.
    distinct = {tuple(point): point for point in region.box.inward(x, moves)}
    others = [p for p in distinct.values() if (p != x).any() and p not in state.points]
    return [x, *others][: state.width]


def _geometry_step(state: SearchState, is_due: bool) -> Vector | None:
    covariance, n = state.model.covariance, state.centre.x.size
    is_in_doubt = is_due or covariance.trace() > Geometry.VARIANCE
    if state.idle > Geometry.MOST_IDLE * n or not is_in_doubt:
        return None
    state.geometry_steps += 1
    direction = generic_direction(n, state.geometry_steps)
    for _ in range(0 if is_due else 3):  # power iteration
        direction = covariance.dot(direction)
        direction /= norm(direction)
    # Downhill; but uphill at an active constraint, where downhill is infeasible.
    is_uphill = direction.dot(state.model.gradients[0]) > 0
    if is_uphill != state.merit.weights[1:].any():
        direction = -direction
    if is_due:
        return state.region.inward(direction)
    steps = state.region.steps_like(direction)
    variances = np.vecdot(steps.dot(covariance), steps)
    return steps[variances.argmax()] if variances.max() > Geometry.VARIANCE else None
