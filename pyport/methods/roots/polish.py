"""Polishing a minimum of the sum of squares, and telling whether it is a root.

No threshold on the residuals can tell, since their units are unknown. Here a point is
a root if each residual is smaller than the change that a move in the last few digits
of x makes to it.
"""

import numpy as np

from pyport.methods.common.algebra import sum_of_squares
from pyport.methods.papers.steepest_descent.step import (
    DIFFERENCE_STEP,
    System,
    reciprocals,
)
from pyport.methods.protocol import Box, Matrix, Steps, Vector

MAX_NEWTON_STEPS = 40
MAX_MULTIPLICITY = 8
DIFFERENCE_CUT = 0.01  # the factor on the difference steps after a poor Newton step

# These three are fractions of a variable's size.
LAST_DIGITS = 1e-12
SINGLE_PRECISION = 1e-6  # the longest move tried if f does not respond to shorter ones
# The step that tests whether f changes around x. It is not a round number, or it could
# land exactly on a second root.
SURROUNDINGS = 1.2345e-3

ROUNDINGS = 4.0  # the residual at a root may be this many rounding errors
SINGULAR = 1e-3  # a root is singular if σ_min / σ_max of its Jacobian is below this
# At a root, each residual is below this fraction of its change over SURROUNDINGS.
MAX_RELATIVE_RESIDUAL = 0.1


def polish(system: System, x: Vector, f: Vector) -> Steps[tuple[Vector, Vector]]:
    """Take Newton steps until they reach the last digits of x. Return x and f there."""
    share = DIFFERENCE_STEP
    start = x
    max_move = system.sizes(x)
    for _ in range(MAX_NEWTON_STEPS):
        if not f.any() or share < LAST_DIGITS / ROUNDINGS:
            break
        sizes = system.sizes(x)
        point = yield from system.linearise(x, f, share)
        weights, slopes = _normalised(point.jacobian * sizes)
        step = sizes * np.linalg.lstsq(slopes, -weights * f)[0]
        if (np.abs(x + step - start) > max_move).any():
            break  # no root is near
        origin, before = x, sum_of_squares(weights * f)
        # At a root of multiplicity k, the right step is k times Newton's.
        for _ in range(MAX_MULTIPLICITY):
            y = system.task.box.clip(x + step)
            trial = (yield y).residuals
            if not sum_of_squares(weights * trial) < sum_of_squares(weights * f):
                break
            x, f = y, trial
        # Near a multiple root, the difference steps must be shorter than the distance
        # to it.
        if sum_of_squares(weights * f) > before / 2:
            share *= DIFFERENCE_CUT
        else:
            share = min(DIFFERENCE_STEP, (np.abs(x - origin) / sizes).max())
    return x, f


def is_root(system: System, x: Vector, f: Vector, sizes: Vector) -> Steps[bool]:
    """Whether f vanishes at x to within rounding errors.

    `sizes` are the lengths over which the search explores, which may far exceed |x|.
    """
    box = system.task.box
    # f must change on both sides of x. That excludes the foot of a jump, and a flat
    # region where f has underflowed.
    variation = np.zeros_like(f)
    for axis, step in enumerate(SURROUNDINGS * sizes):
        changes = yield from _changes(box, x, f, axis, step)
        if changes.size:
            variation = np.maximum(variation, changes.min(axis=0))
    if not (variation.any() and (np.abs(f) <= MAX_RELATIVE_RESIDUAL * variation).all()):
        return False
    # Add up the changes of f that moves in the last digits of each variable cause. A
    # move is lengthened while the residuals that are still too large do not respond.
    rounding = np.zeros_like(f)
    for axis, step in enumerate(system.steps(x, LAST_DIGITS)):
        while (np.abs(f) > ROUNDINGS * rounding).any():
            changes = yield from _changes(box, x, f, axis, step)
            rounding += changes.max(axis=0, initial=0.0)
            step *= ROUNDINGS
            if changes[:, np.abs(f) > ROUNDINGS * rounding].any():
                break
            if step > SINGLE_PRECISION * sizes[axis]:
                break
    return bool((np.abs(f) <= ROUNDINGS * rounding).all())


def null_direction(
    system: System, x: Vector, f: Vector, sizes: Vector
) -> Steps[Vector | None]:
    """Return a null vector of the scaled Jacobian at x, or None if it is regular."""
    if x.size == 1:
        return None
    point = yield from system.linearise(x, f)
    _, slopes = _normalised(point.jacobian * sizes)
    squares, directions = np.linalg.eigh(slopes.T @ slopes)
    return directions[:, 0] if squares[0] <= SINGULAR**2 * squares[-1] else None


def _normalised(jacobian: Matrix) -> tuple[Vector, Matrix]:
    """Return the weights that give each row a 1-norm of 1, and the weighted rows."""
    weights = reciprocals(np.abs(jacobian).sum(axis=1))
    return weights, weights[:, None] * jacobian


def _changes(box: Box, x: Vector, f: Vector, axis: int, step: float) -> Steps[Matrix]:
    """Return |change of f| on each side of x that can be evaluated, one a row."""
    changes = []
    for neighbour in box.neighbours(x, axis, step):
        change = np.abs((yield neighbour).residuals - f)
        if np.isfinite(change).all():
            changes.append(change)
    return np.reshape(changes, (-1, f.size))
