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
CLOSER = 0.01  # shortens the differences after a step that gained little
# These three are shares of a variable's size.
LAST_DIGITS = 1e-12
SINGLE_PRECISION = 1e-6  # the last digits of a model that does not respond to less
SURROUNDINGS = 1.2345e-3  # not round, or it would land exactly on a second root
SLACK = 4.0  # the residual at a root may be a few roundings, not just one
SINGULAR = 1e-3  # the least singular value of a regular root, as a share of the largest
DEPTH = 0.1  # the most that a residual may be, of its change in the surroundings


def polish(system: System, x: Vector, f: Vector) -> Steps[tuple[Vector, Vector]]:
    """Take Newton steps until they are down to the last digits of x."""
    share, start, leash = DIFFERENCE_STEP, x, system.sizes(x)
    for _ in range(MAX_NEWTON_STEPS):
        if not f.any() or share < LAST_DIGITS / SLACK:
            break
        sizes = system.sizes(x)
        point = yield from system.linearise(x, f, share)
        rows, slopes = _normalised(point.jacobian * sizes)
        step = sizes * np.linalg.lstsq(slopes, -rows * f)[0]
        if (np.abs(x + step - start) > leash).any():
            break  # no root is near
        origin, height = x, sum_of_squares(rows * f)
        # At a root of multiplicity k, the right step is k times Newton's.
        for _ in range(MAX_MULTIPLICITY):
            y = system.task.box.clip(x + step)
            trial = (yield y).residuals
            if not sum_of_squares(rows * trial) < sum_of_squares(rows * f):
                break
            x, f = y, trial
        # Differences over more than the distance to a multiple root mislead.
        if sum_of_squares(rows * f) > height / 2:
            share *= CLOSER
        else:
            share = min(DIFFERENCE_STEP, (np.abs(x - origin) / sizes).max())
    return x, f


def is_root(system: System, x: Vector, f: Vector, sizes: Vector) -> Steps[bool]:
    """Whether f vanishes at x, as far as arithmetic can tell. `sizes` are generous."""
    box = system.task.box
    # Neither the foot of a jump nor a plain where f has underflowed is a root.
    slopes = np.zeros_like(f)
    for axis, step in enumerate(SURROUNDINGS * sizes):
        changes = yield from _changes(box, x, f, axis, step)
        if changes.size:
            slopes = np.maximum(slopes, changes.min(axis=0))
    if not (slopes.any() and (np.abs(f) <= DEPTH * slopes).all()):
        return False
    blur = np.zeros_like(f)
    for axis, step in enumerate(system.steps(x, LAST_DIGITS)):
        while (np.abs(f) > SLACK * blur).any():
            changes = yield from _changes(box, x, f, axis, step)
            blur += changes.max(axis=0, initial=0.0)
            step *= SLACK
            if changes[:, np.abs(f) > SLACK * blur].any():
                break
            if step > SINGLE_PRECISION * sizes[axis]:
                break
    return bool((np.abs(f) <= SLACK * blur).all())


def loose_direction(
    system: System, x: Vector, f: Vector, sizes: Vector
) -> Steps[Vector | None]:
    """Return a scaled direction in which f is level at x, if there is one."""
    if x.size == 1:
        return None
    _, slopes = _normalised((yield from system.linearise(x, f)).jacobian * sizes)
    squares, directions = np.linalg.eigh(slopes.T @ slopes)
    return directions[:, 0] if squares[0] <= SINGULAR**2 * squares[-1] else None


def _normalised(jacobian: Matrix) -> tuple[Vector, Matrix]:
    """Return the weights that give each row a 1-norm of 1, and the weighted rows."""
    rows = reciprocals(np.abs(jacobian).sum(axis=1))
    return rows, rows[:, None] * jacobian


def _changes(box: Box, x: Vector, f: Vector, axis: int, step: float) -> Steps[Matrix]:
    """Return |change of f| on each side of x that can be evaluated, one a row."""
    changes = []
    for neighbour in box.neighbours(x, axis, step):
        change = np.abs((yield neighbour).residuals - f)
        if np.isfinite(change).all():
            changes.append(change)
    return np.reshape(changes, (-1, f.size))
