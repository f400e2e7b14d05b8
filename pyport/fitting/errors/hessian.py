"""The Hessian of a scalar function by differences, with no scale assumed.

At a minimum both f and x may be 0, so neither gives a scale, and the step for each axis
is found by trial. Next to a bound, the centre of the differences is moved inwards.
"""

import math
from functools import partial

import numpy as np

from pyport.fitting.errors.step_search import Difference, StepSearch
from pyport.methods.common.algebra import EPS
from pyport.methods.common.compose import together
from pyport.methods.protocol import Box, Matrix, Steps, Vector

_FIRST_STEP = 1e-3  # relative to |x|, or absolute if x is 0
_TOLERANCE = 1e-6  # the relative error wanted
_MIN_ERROR = 1e-9  # two steps can agree better than this only by chance
_MAX_RECENTRINGS = 2  # moves of the centre away from points where f is not finite
_SAFETY = 3  # the factor that turns an estimate of the error into a bound


def difference_hessian(
    x: Vector, value: float, box: Box
) -> Steps[tuple[Matrix, Vector]]:
    """Return R and signs, with Rᵀ·diag(signs)·R the Hessian."""
    steps, errors = np.zeros(x.size), np.zeros(x.size)
    for axis in range(x.size):
        steps[axis], errors[axis] = yield from _choose_step(x, value, box, axis)
    centre = np.clip(x, box.lower + steps, box.upper - steps)
    steps = (centre + steps) - centre
    if (centre != x).any():
        value = (yield box.clip(centre)).f
    _, seconds = yield from _differences(centre, value, box, np.diag(steps))
    if not np.isfinite(seconds).all():
        raise ValueError(
            "fun is not finite next to x, so it has no Hessian there; if x is on the "
            "edge of its domain, give that edge as bounds"
        )
    root, signs = _factor(seconds, errors, value)
    return root / steps, signs


def second_differences(
    x: Vector, value: float, box: Box, moves: Matrix, width: int
) -> Steps[tuple[Vector, Matrix]]:
    """Return the gradient and the Hessian near x, in units of the rows of `moves`.

    They are not finite if the bounds leave no room for the differences, or if no centre
    is found around which f is finite.
    """
    # The stencil moves along two rows at once, and must stay within the bounds.
    margin = np.sort(abs(moves), axis=0)[-2:].sum(axis=0)
    if (2 * margin > box.upper - box.lower).any():
        return np.full(len(moves), np.nan), np.full((len(moves),) * 2, np.nan)
    centre = x
    for _ in range(_MAX_RECENTRINGS + 1):
        centre = np.clip(centre, box.lower + margin, box.upper - margin)
        if (centre != x).any():
            value = (yield box.clip(centre)).f
        firsts, seconds = yield from _differences(centre, value, box, moves, width)
        if not np.isinf(firsts).any():
            break
        # An infinite first difference points towards the side where f fails.
        centre = centre - 3 * np.where(np.isinf(firsts), np.sign(firsts), 0.0) @ moves
    return firsts, seconds


def _differences(
    centre: Vector, value: float, box: Box, moves: Matrix, width: int = 1
) -> Steps[tuple[Vector, Matrix]]:
    """Return the central first differences, and the matrix of second differences."""
    pairs = [(i, j) for i in range(len(moves)) for j in (i, *range(i))]
    lines = (moves[i] if i == j else moves[i] + moves[j] for i, j in pairs)
    found = yield from together(map(partial(_along, centre, value, box), lines), width)
    firsts, seconds = np.zeros(len(moves)), np.zeros((len(moves), len(moves)))
    for (i, j), (first, second) in zip(pairs, found, strict=True):
        if i == j:
            firsts[i], seconds[i, i] = first, second
        else:
            mixed = (second - seconds[i, i] - seconds[j, j]) / 2
            seconds[i, j] = seconds[j, i] = mixed
    return firsts, seconds


def _along(
    centre: Vector, value: float, box: Box, move: Vector
) -> Steps[tuple[float, float]]:
    """Return the first and the second difference."""
    ahead = (yield box.clip(centre + move)).f
    behind = (yield box.clip(centre - move)).f
    return (ahead - behind) / 2, (ahead - value) + (behind - value)


def _factor(seconds: Matrix, errors: Vector, value: float) -> tuple[Matrix, Vector]:
    """Return R and signs with Rᵀ·diag(signs)·R the matrix of second differences.

    The matrix is scaled so that its error is at most about 1. Eigenvalues of at most
    that magnitude cannot be told from 0, and are left out.
    """
    diagonal_errors = errors * abs(np.diag(seconds)) + 4 * EPS * abs(value)
    bounds = _SAFETY * errors.size * diagonal_errors
    units = np.sqrt(np.maximum(bounds, EPS * abs(seconds).max(axis=0, initial=0.0)))
    units[units == 0] = 1.0
    values, vectors = np.linalg.eigh(seconds / units / units[:, None])
    kept = abs(values) > 1
    return (np.sqrt(abs(values)) * vectors).T[kept] * units, np.sign(values[kept])


def _choose_step(
    x: Vector, value: float, box: Box, axis: int
) -> Steps[tuple[float, float]]:
    """Return a step for one axis, and the relative error of its second difference."""
    search = StepSearch(
        partial(_probe, x, value, box, axis),
        shortest=max(4 * math.ulp(x[axis]), 1e-150),
        longest=min(box.upper[axis] / 2 - box.lower[axis] / 2, 1e150),
        tolerance=_TOLERANCE,
        hint=_FIRST_STEP,
    )
    first = yield from search.probe(search.within(_FIRST_STEP * (abs(x[axis]) or 1.0)))
    difference, error = yield from search.run(first)
    return difference.step, max(error, _MIN_ERROR)


def _probe(
    x: Vector, value: float, box: Box, axis: int, step: float
) -> Steps[Difference]:
    centre, move = x.copy(), np.zeros(x.size)
    centre[axis] = np.clip(x[axis], box.lower[axis] + step, box.upper[axis] - step)
    if centre[axis] != x[axis]:
        value = (yield box.clip(centre)).f
    move[axis] = (centre[axis] + step) - centre[axis]
    _, second = yield from _along(centre, value, box, move)
    rounding, step_squared = 4 * EPS * abs(value), move[axis] ** 2
    estimate = np.array([second / step_squared])
    return Difference(step, estimate, rounding / step_squared, abs(second) <= rounding)
