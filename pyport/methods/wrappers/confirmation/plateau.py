"""Plateaus: where a variable has ceased to matter, as a peak does outside the data.

No slope leads off one. So such variables are tried at other orders of magnitude, and
then go back to where they started.
"""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from pyport.methods.common.compose import together
from pyport.methods.protocol import Evidence, Findings, Mask, Plan, Steps, Vector
from pyport.methods.wrappers.confirmation.constants import ROUNDING, Extent, Plateau
from pyport.methods.wrappers.confirmation.extent import is_astray
from pyport.methods.wrappers.confirmation.record import Record, Seen

_FACTORS = 10.0 ** np.array(Plateau.DECADES)
_OUTWARD = _FACTORS[_FACTORS <= Plateau.FARTHEST]


class Plateaus:
    """Knows which variables have been idle, and what to try about them."""

    def __init__(self, record: Record) -> None:
        self._record = record
        self.is_idle = self._was_idle = np.zeros(record.scale.size, dtype=bool)

    def remember(self) -> None:
        """Note a plateau that the search has come upon: it may drift anywhere there."""
        if not self._record.noise:
            self._was_idle = self._was_idle | self.is_idle

    def leave(self, findings: Findings, detour: Plan) -> Steps[bool]:
        """Look for a better point; failing that, say whether this is an asymptote."""
        record, best = self._record, self._record.best
        has_shape = findings.evidence is Evidence.SHAPE
        if has_shape and type(best.value) is np.ndarray:
            return False  # a root
        is_free, is_suspect = ~record.box.touches(best.x), self.is_idle
        if findings.jacobian_t is None:  # or its slopes would have told
            is_suspect = is_suspect | is_astray(record, Extent.FAR)
        edges = yield from _find_edges(record, is_suspect & is_free)
        if not record.upholds(best):
            return False

        has_strayed = is_astray(record, Extent.STRAYED) & (not record.noise)
        is_proven = has_shape and not has_strayed.any()
        is_lost = is_free & self._was_idle
        is_lost |= (record.has_collapsed | has_strayed) & (not is_proven)
        is_lost[list(edges)] = True
        self._was_idle = np.zeros_like(is_lost)
        for start in (yield from _fresh_starts(record, is_lost)):
            # A proven minimum is worth no search from higher up.
            if start is record.best or not (is_proven or record.has_gained(best)):
                yield from detour(replace(record.task_from(start), scale=None))
        for edge in edges.values():
            if record.upholds(best) and (yield from _fades(record, edge)):
                return True
        return False


def _find_edges(record: Record, is_suspect: Mask) -> Steps[dict[int, Seen]]:
    """Return the variables that matter on one side only, each with a point out there.

    One that matters on neither is just unused.
    """
    level, axes = record.best, np.flatnonzero(is_suspect).tolist()

    def edge_along(axis: int) -> Steps[Seen | None]:
        x, start = level.x[axis], record.start.x[axis]
        near = record.scale[axis] * _OUTWARD
        sizes = np.append(near, _OUTWARD[near[-1] < _OUTWARD])
        if (yield from _first_rise(record, level, axis, x + np.copysign(sizes, x))):
            return None
        back = np.append(start, x / _FACTORS if x else -sizes)
        return (yield from _first_rise(record, level, axis, back))

    edges = yield from together(map(edge_along, axes), record.task.batch)
    return {axis: edge for axis, edge in zip(axes, edges, strict=True) if edge}


def _fresh_starts(record: Record, is_lost: Mask) -> Steps[list[Seen]]:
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
                tried.insert(0, (yield from record.at(_mirrored(smaller, axis))))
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


def _fades(record: Record, edge: Seen) -> Steps[bool]:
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
    beside = yield from rise(flat + Plateau.BESIDE * (1 - flat))
    return beside <= Plateau.FADED * rounding


def _first_rise(
    record: Record, level: Seen, axis: int, values: Vector
) -> Steps[Seen | None]:
    """Try values of one variable until the objective is clearly higher."""
    felt = max(Plateau.CLEAR * record.luck, Plateau.WEAK * abs(level.f))
    for x in _along(record, level.x, axis, values):
        if (seen := (yield from record.at(x))).f - level.f > felt:
            if abs(x[axis]) > Plateau.SIGNLESS * abs(level.x[axis]):
                yield from record.at(_mirrored(x, axis))
            return seen
    return None


def _mirrored(x: Vector, axis: int) -> Vector:
    return np.where(np.arange(x.size) == axis, -x, x)


def _along(record: Record, x: Vector, axis: int, values: Vector) -> Iterator[Vector]:
    lower, upper = record.box.lower[axis], record.box.upper[axis]
    for value in dict.fromkeys(values.clip(lower, upper).tolist()):
        if value != x[axis]:
            yield np.where(np.arange(x.size) == axis, value, x)
