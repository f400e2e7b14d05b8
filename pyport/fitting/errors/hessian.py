"""The Hessian of a scalar function by differences, with no scale assumed.

At a minimum neither f nor x need say anything of the scale, as both may be 0, so each
axis gets its step by trial. Next to a bound the differences move inside.
"""

import math
from functools import partial

import numpy as np

from pyport.fitting.errors.step_search import Difference, StepSearch
from pyport.methods.common.algebra import EPS
from pyport.methods.common.compose import together
from pyport.methods.protocol import Box, Matrix, Steps, Vector

_FIRST_STEP = 1e-3  # as a part of x, or of 1 if x is 0
_GOOD = 1e-6  # the relative error wanted
_LEAST_ERROR = 1e-9  # two steps can agree better than this only by luck
_RETREATS = 2  # from a wall
_SAFETY = 3  # the errors are estimates, and a flat direction must fall below them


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
    _, rises = yield from _differences(centre, value, box, np.diag(steps))
    if not np.isfinite(rises).all():
        raise ValueError(
            "fun is not finite next to x, so it has no Hessian there; if x is on the "
            "edge of its domain, give that edge as bounds"
        )
    root, signs = _factor(rises, errors, value)
    return root / steps, signs


def second_differences(
    x: Vector, value: float, box: Box, moves: Matrix, width: int
) -> Steps[tuple[Vector, Matrix]]:
    """Return the gradient and the Hessian near x, in units of the rows of `moves`.

    They are not finite if there is no room between the bounds, or beside a wall.
    """
    reach = np.sort(abs(moves), axis=0)[-2:].sum(axis=0)
    if (2 * reach > box.upper - box.lower).any():
        return np.full(len(moves), np.nan), np.full((len(moves),) * 2, np.nan)
    centre = x
    for _ in range(_RETREATS + 1):
        centre = np.clip(centre, box.lower + reach, box.upper - reach)
        if (centre != x).any():
            value = (yield box.clip(centre)).f
        slopes, rises = yield from _differences(centre, value, box, moves, width)
        if not np.isinf(slopes).any():
            break
        centre = centre - 3 * np.where(np.isinf(slopes), np.sign(slopes), 0.0) @ moves
    return slopes, rises


def _differences(
    centre: Vector, value: float, box: Box, moves: Matrix, width: int = 1
) -> Steps[tuple[Vector, Matrix]]:
    pairs = [(i, j) for i in range(len(moves)) for j in (i, *range(i))]
    lines = (moves[i] if i == j else moves[i] + moves[j] for i, j in pairs)
    found = yield from together(map(partial(_along, centre, value, box), lines), width)
    slopes, rises = np.zeros(len(moves)), np.zeros((len(moves), len(moves)))
    for (i, j), (slope, rise) in zip(pairs, found, strict=True):
        if i == j:
            slopes[i], rises[i, i] = slope, rise
        else:
            rises[i, j] = rises[j, i] = (rise - rises[i, i] - rises[j, j]) / 2
    return slopes, rises


def _along(
    centre: Vector, value: float, box: Box, move: Vector
) -> Steps[tuple[float, float]]:
    """Return the first and the second difference."""
    ahead = (yield box.clip(centre + move)).f
    behind = (yield box.clip(centre - move)).f
    return (ahead - behind) / 2, (ahead - value) + (behind - value)


def _factor(rises: Matrix, errors: Vector, value: float) -> tuple[Matrix, Vector]:
    """Leave out the eigenvalues that are no larger than the errors of the matrix."""
    blur = _SAFETY * errors.size * (errors * abs(np.diag(rises)) + 4 * EPS * abs(value))
    units = np.sqrt(np.maximum(blur, EPS * abs(rises).max(axis=0, initial=0.0)))
    units[units == 0] = 1.0
    values, vectors = np.linalg.eigh(rises / units / units[:, None])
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
        good=_GOOD,
        hint=_FIRST_STEP,
    )
    first = yield from search.probe(search.within(_FIRST_STEP * (abs(x[axis]) or 1.0)))
    difference, error = yield from search.run(first)
    return difference.step, max(error, _LEAST_ERROR)


def _probe(
    x: Vector, value: float, box: Box, axis: int, step: float
) -> Steps[Difference]:
    centre, move = x.copy(), np.zeros(x.size)
    centre[axis] = np.clip(x[axis], box.lower[axis] + step, box.upper[axis] - step)
    if centre[axis] != x[axis]:
        value = (yield box.clip(centre)).f
    move[axis] = (centre[axis] + step) - centre[axis]
    _, rise = yield from _along(centre, value, box, move)
    rounding, area = 4 * EPS * abs(value), move[axis] ** 2
    return Difference(
        step, np.array([rise / area]), rounding / area, abs(rise) <= rounding
    )
