"""Has a variable ceased to matter, as the position of a peak does outside the data?

No slope leads off such a plateau. So the variable is tried at other orders of
magnitude, and then the method searches again with it back at its start. If nothing is
lower, and the plateau has no edge but is only approached, it is an asymptote and no
minimum.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from pyport.methods.common.algebra import EPS
from pyport.methods.common.compose import together
from pyport.methods.protocol import (
    Evidence,
    Mask,
    Outcome,
    Point,
    Steps,
    Vector,
    note,
    reasons,
)
from pyport.methods.verify.decisions import Accept, Decision, Reject, Retry, listed
from pyport.methods.verify.knowledge import ROUNDING, Knowledge
from pyport.methods.verify.watch import watched

_FACTORS = 10.0 ** np.array([0.5, 1, 1.5, 2, 3, 4, 6, 8, 10, 12, 16, 24])  # inwards
_OUTWARD = _FACTORS[_FACTORS <= 1e12]  # further out, the user's function could overflow
_ROOM = 0.03  # a variable that is nearer to a bound has no room for a plateau
_MOVED = 3  # first scales: a variable that has gone so far may have reached a plateau
_STRAYED = 1e4  # and one that has gone so far may have passed a better minimum

# A rise counts if it is this many significant decreases, since in noise the best value
# is a low draw, and this share of the value, which the tail of a dead term does not
# reach.
_CLEAR_RISE, _LEAST_RISE = 3, 1e-6
_EITHER_SIGN = 10  # if f first rises beyond this many times the variable, also try −x
_FAR_UPHILL = (
    1e3  # a start this many times higher has a variable of the wrong magnitude
)
_MAX_SHRUNK_STARTS = 2  # searches from such a start with one variable far smaller

_PRECISION = 1e-6  # of the plateau's end, as a share of the way from there to the rise
_BESIDE = 1e-3  # the rise is tested this share of the way further on
_NO_EDGE = 10  # an asymptote rises there by less than this many times the rounding


def check(outcome: Outcome, known: Knowledge) -> Steps[Decision]:
    claim, has_proof = known.best, outcome.evidence is Evidence.SECOND_ORDER
    is_root = has_proof and type(claim.value) is np.ndarray
    if known.is_constrained or is_root:
        return None
    lower = Retry("there is a lower point beyond the plateau")
    is_free = known.domain.box.two_way(claim.x, known.scales.current, _ROOM) != 0
    is_suspect = known.is_idle
    if outcome.jacobian is None:  # with one, `is_idle` is up to date
        is_suspect = is_suspect | known.has_moved(_MOVED)
    rises = yield from _one_sided_variables(known, is_suspect & is_free)
    if known.has_improved_on(claim):
        return lower
    if rises:
        yield note("check of plateau", f"variables {list(rises)} raise f only inwards")

    has_strayed = known.has_moved(_STRAYED) & (not known.noise)
    has_proof &= not has_strayed.any()
    is_lost = is_free & known.has_lost_effect
    is_lost |= (known.has_collapsed | has_strayed) & (not has_proof)
    is_lost[list(rises)] = True
    known.has_lost_effect = np.zeros_like(is_lost)
    for start in (yield from _other_starts(known, is_lost)):
        # A minimum that is proved is not worth a search from a higher point.
        if start is known.best or not (has_proof or known.has_improved_on(claim)):
            yield note("check of plateau", "searches again from {x}", x=start.x)
            task = replace(known.task_from(start), scale=None)
            yield from watched(known.run.plan, task, known)
    is_asymptote = np.zeros_like(is_lost)
    for axis, higher in rises.items():
        if not known.has_improved_on(claim) and (
            yield from _is_asymptote(known, higher)
        ):
            is_asymptote[axis] = True
    if is_asymptote.any():
        known.runaways = is_asymptote
        return Reject(reasons.ASYMPTOTE)
    if known.has_improved_on(claim):
        return lower
    if (was_tried := is_lost | is_suspect & is_free).any():
        return Accept(
            f"other magnitudes of variables {listed(was_tried)} are no better"
        )
    return None


def _one_sided_variables(known: Knowledge, is_suspect: Mask) -> Steps[dict[int, Point]]:
    """Return the variables that raise f inwards but not outwards, with such points.

    One that raises it on neither side is just unused.
    """
    level, axes = known.best, np.flatnonzero(is_suspect).tolist()

    def rise_along(axis: int) -> Steps[Point | None]:
        x, start = level.x[axis], known.origin.x[axis]
        near = known.scales.current[axis] * _OUTWARD
        sizes = np.append(near, _OUTWARD[near[-1] < _OUTWARD])
        if (yield from _first_rise(known, level, axis, x + np.copysign(sizes, x))):
            return None
        inwards = np.append(start, x / _FACTORS if x else -sizes)
        return (yield from _first_rise(known, level, axis, inwards))

    rises = yield from together(map(rise_along, axes), known.task.batch)
    return {axis: rise for axis, rise in zip(axes, rises, strict=True) if rise}


def _first_rise(
    known: Knowledge, level: Point, axis: int, values: Vector
) -> Steps[Point | None]:
    """Try values of one variable in turn, and return the first point clearly higher."""
    clear = max(_CLEAR_RISE * known.significant_decrease, _LEAST_RISE * abs(level.f))
    for x in _with_each(known, level.x, axis, values):
        if (point := (yield from known.at(x))).f - level.f > clear:
            if abs(x[axis]) > _EITHER_SIGN * abs(level.x[axis]):
                yield from known.at(_negated(x, axis))
            return point
    return None


def _other_starts(known: Knowledge, is_lost: Mask) -> Steps[list[Point]]:
    """Return points to search from, with the lost variables where they started."""
    level, origin = known.best, known.origin.x
    x = np.where(is_lost, origin, level.x)
    base = level if (x == level.x).all() else (yield from known.at(x))
    starts = []
    if base.f - level.f > _FAR_UPHILL * abs(level.f):
        for axis in np.flatnonzero(x).tolist():
            starts.append((yield from _best_smaller(known, base, axis, level.f)))
    starts = [each for each in sorted(starts, key=known.rank) if each is not base]
    is_new = bool((x != origin).any())  # or else the first run would only be repeated
    starts = starts[:_MAX_SHRUNK_STARTS] + [base] * is_new
    least = known.significant_decrease
    return [each for each in starts if least < abs(each.f - level.f) < math.inf]


def _best_smaller(
    known: Knowledge, base: Point, axis: int, level: float
) -> Steps[Point]:
    """Shrink one variable until that changes nothing, and return the best point."""
    tried = [base]
    for x in _with_each(known, base.x, axis, base.x[axis] / _FACTORS):
        tried.append((yield from known.at(x)))
        if abs(tried[-1].f - level) < abs(
            level
        ):  # so near the level, its sign may matter
            tried.insert(0, (yield from known.at(_negated(x, axis))))
        if abs(tried[-1].f - tried[-2].f) <= ROUNDING * abs(tried[-1].f):
            break
    return min(tried, key=known.rank)


def _is_asymptote(known: Knowledge, higher: Point) -> Steps[bool]:
    """Whether f comes down from this point to the plateau without an edge.

    Bisection finds where f first rises above the rounding. Just beyond an edge it is
    far higher, but on an asymptote it is still of the order of the rounding.
    """
    level = known.best
    rounding = max(ROUNDING * abs(higher.f), known.significant_decrease)
    if known.noise or not _NO_EDGE * rounding < higher.f - level.f < math.inf:
        return False

    def rise(t: float) -> Steps[float]:
        return (yield from known.at(level.x + t * (higher.x - level.x))).f - level.f

    flat, step = 0.0, 1.0
    while step > max(_PRECISION * (1 - flat), EPS):
        step /= 2
        if (yield from rise(flat + step)) <= rounding:
            flat += step
    return (yield from rise(flat + _BESIDE * (1 - flat))) <= _NO_EDGE * rounding


def _negated(x: Vector, axis: int) -> Vector:
    return np.where(np.arange(x.size) == axis, -x, x)


def _with_each(
    known: Knowledge, x: Vector, axis: int, values: Vector
) -> Iterator[Vector]:
    """Yield x with one variable at each of these values, as far as the box allows."""
    box = known.domain.box
    for value in dict.fromkeys(values.clip(box.lower[axis], box.upper[axis]).tolist()):
        if value != x[axis]:
            yield np.where(np.arange(x.size) == axis, value, x)
