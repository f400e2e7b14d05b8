"""Plateaus: where a variable has ceased to matter, as a peak does outside the data.

No slope leads off one. So such variables are tried at other orders of magnitude, and
then go back to where they started.
"""

import math
from collections.abc import Iterator

import numpy as np

from pyport.methods.protocol import Mask, Steps, Vector
from pyport.methods.wrappers.confirmation.constants import ROUNDING, Plateau
from pyport.methods.wrappers.confirmation.record import Record, Seen

_FACTORS = 10.0 ** np.array(Plateau.DECADES)


def find_edges(record: Record, is_suspect: Mask) -> Steps[dict[int, Seen]]:
    """Return the variables that matter on one side only, each with a point out there.

    One that matters on neither is just unused.
    """
    level, edges = record.best, {}
    for axis in np.flatnonzero(is_suspect).tolist():
        x, start = level.x[axis], record.start.x[axis]
        near = record.scale[axis] * _FACTORS[_FACTORS <= Plateau.FARTHEST]
        sizes = np.append(
            near, _FACTORS[(near[-1] < _FACTORS) & (_FACTORS <= Plateau.FARTHEST)]
        )
        if (yield from _first_rise(record, level, axis, x + np.copysign(sizes, x))):
            continue
        back = np.append(start, x / _FACTORS if x else -sizes)
        if edge := (yield from _first_rise(record, level, axis, back)):
            edges[axis] = edge
    return edges


def fresh_starts(record: Record, is_lost: Mask) -> Steps[list[Seen]]:
    """Return points to search from, with the lost variables where they started.

    If that leads far uphill, any one variable may be too large by orders of magnitude.
    """
    level = record.best
    x = np.where(is_lost, record.start.x, level.x)
    base = level if (x == level.x).all() else (yield from record.at(x))
    starts = []
    for axis in np.flatnonzero(
        x * (base.f - level.f > Plateau.UPHILL * abs(level.f))
    ).tolist():
        tried = [base]
        for smaller in _along(record, x, axis, x[axis] / _FACTORS):
            tried.append((yield from record.at(smaller)))
            if abs(tried[-1].f - level.f) < abs(level.f):  # its sign may matter here
                mirrored = np.where(smaller == x, x, -smaller)
                tried.insert(0, (yield from record.at(mirrored)))
            if abs(tried[-1].f - tried[-2].f) <= ROUNDING * abs(tried[-1].f):
                break
        starts.append(min(tried, key=record.standing))
    starts = [
        start for start in sorted(starts, key=record.standing) if start is not base
    ]
    is_new = (x != record.start.x).any()  # or the first run would only be repeated
    starts = starts[: Plateau.STARTS] + [base] * bool(is_new)
    return [
        start for start in starts if record.luck < abs(start.f - level.f) < math.inf
    ]


def fades(record: Record, edge: Seen) -> Steps[bool]:
    """Whether the fall from this point is an asymptote, with no edge to the level."""
    level = record.best
    rounding = max(ROUNDING * abs(edge.f), record.luck)
    if record.noise or not Plateau.FADED * rounding < edge.f - level.f < math.inf:
        return False

    def rise(t: float) -> Steps[float]:
        return (yield from record.at(level.x + t * (edge.x - level.x))).f - level.f

    flat, step = 0.0, 1.0
    for _ in range(Plateau.HALVINGS):
        step /= 2
        flat += step * ((yield from rise(flat + step)) <= rounding)
    return (
        yield from rise(flat + Plateau.BESIDE * (1 - flat))
    ) <= Plateau.FADED * rounding


def _first_rise(
    record: Record, level: Seen, axis: int, values: Vector
) -> Steps[Seen | None]:
    """Try values of one variable until the objective is clearly higher."""
    felt = max(Plateau.CLEAR * record.luck, Plateau.WEAK * abs(level.f))
    for x in _along(record, level.x, axis, values):
        if (seen := (yield from record.at(x))).f - level.f > felt:
            if abs(x[axis]) > Plateau.SIGNLESS * abs(level.x[axis]):
                yield from record.at(np.where(x == level.x, x, -x))
            return seen
    return None


def _along(record: Record, x: Vector, axis: int, values: Vector) -> Iterator[Vector]:
    lower, upper = record.box.lower[axis], record.box.upper[axis]
    for value in dict.fromkeys(values.clip(lower, upper).tolist()):
        if value != x[axis]:
            yield np.where(np.arange(x.size) == axis, value, x)
