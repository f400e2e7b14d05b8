"""A fresh Jacobian, from a difference along each axis, and the variables' sizes.

No scale is taken on trust: a step is shortened while the residuals fail or leap, and
lengthened until they respond. The user's Jacobian stands in wherever it is usable.
"""

import math
from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pyport.methods.common.algebra import EPS, norm, row_norms
from pyport.methods.common.compose import intercept, together
from pyport.methods.common.differences import given_derivative
from pyport.methods.common.scale import scales_from_slopes
from pyport.methods.gauss_newton.constants import Difference
from pyport.methods.gauss_newton.interpolation import InterpolationSet
from pyport.methods.gauss_newton.noise import repeat_for_noise
from pyport.methods.gauss_newton.state import Point, SearchState
from pyport.methods.protocol import Mask, Steps, Vector


class _Chord(NamedTuple):
    step: float
    change: Vector  # of the residuals
    response: float  # |change|

    @classmethod
    def between(cls, centre: Point, point: Point, axis: int) -> "_Chord":
        change = point.r - centre.r
        return cls(point.x[axis] - centre.x[axis], change, norm(change))


def fresh_jacobian(
    state: SearchState, centre: Point, known: Iterable[tuple[int, Point]] = ()
) -> Steps[InterpolationSet]:
    """Return points on the axes, for about n evaluations, and note their slopes.

    Those that are `known`, each with its axis, cost none.
    """
    state.enlarge(np.abs(centre.x))
    given, _ = yield from given_derivative(
        centre.x, centre.r, state.task.has_derivative
    )
    points, batch = InterpolationSet(centre, state.task.batch), state.task.batch
    steps = spacings(state, centre)
    is_given = np.abs(given).max(axis=0) > 0  # a long chord may find what a zero hides
    chords: dict[int, _Chord | None] = {
        axis: _Chord.between(centre, point, axis) for axis, point in known
    }
    if (centre is state.start or state.is_resuming) and not (chords or is_given[0]):
        steps, chords = yield from _first_chords(state, centre, ~is_given, steps)

    def along(axis: int) -> Steps[None]:
        if is_given[axis]:
            step = Difference.TANGENT * state.sizes[axis]
            change = step * given[:, axis]
        else:
            if axis not in chords:
                chords[axis] = yield from _chord(state, centre, axis, steps[axis])
            step, change = yield from _settle(
                state, centre, axis, chords[axis], steps[axis]
            )
        points.offsets[axis, axis], points.changes[axis] = step, change

    yield from together(map(along, range(points.n)), batch)
    state.jacobian_t = points.axial_slopes()
    state.slopes = row_norms(state.jacobian_t)
    return points


def _first_chords(
    state: SearchState, start: Point, axes: Mask, steps: Vector
) -> Steps[tuple[Vector, dict[int, _Chord | None]]]:
    """Return the steps and one round of chords, or wider steps if those show noise."""
    batch = state.task.batch
    first = np.flatnonzero(axes)[:batch].tolist()
    chords = yield from together(
        (_chord(state, start, i, steps[i]) for i in first), batch
    )
    is_suspect = chords[0] and chords[0].response > Difference.SUSPECT * start.r_norm
    if is_suspect or state.is_resuming:
        yield from repeat_for_noise(state, start)
        if state.scatter > Difference.FIRST:
            return spacings(state, start), {}
    return steps, dict(zip(first, chords, strict=True))


def spacings(state: SearchState, centre: Point) -> Vector:
    """Return the difference steps at which noise and curvature do equal harm."""
    noise, slopes = state.noise(centre), state.slopes
    units = state.units(centre, slopes)
    blind = max(Difference.FIRST, math.sqrt(state.scatter)) * units
    balanced = np.sqrt(noise * units / slopes)
    local = _leap(state, noise) / 10 / slopes
    steps = np.where(slopes > 0, np.minimum(balanced, local), blind)
    return np.maximum(
        np.minimum(steps, Difference.WIDEST * units), 4 * EPS * np.abs(centre.x)
    )


def _leap(state: SearchState, noise: float) -> float:
    return max(Difference.LEAP * state.start.r_norm, Difference.PRECISE * noise)


def _chord(
    state: SearchState, centre: Point, axis: int, step: float
) -> Steps[_Chord | None]:
    """Return the chord to whichever side is open and finite, away from 0 first."""
    for x in state.box.outward(centre.x, axis, step):
        point = yield from state.evaluate(x)
        if point.r_norm < math.inf:
            return _Chord.between(centre, point, axis)
    return None


def _settle(
    state: SearchState, centre: Point, axis: int, chord: _Chord | None, step: float
) -> Steps[tuple[float, Vector]]:
    """Mend a chord until it is local, yet clear of the noise; else call it flat."""
    noise, magnitude = state.noise(centre), abs(centre.x[axis])
    shortest = Difference.RESCALE * EPS * magnitude
    for _ in range(Difference.RETREATS):
        if (chord and chord.response <= _leap(state, noise)) or step <= shortest:
            break
        excess = (
            10 * chord.response / _leap(state, noise) if chord else Difference.RESCALE
        )
        step = max(step / min(excess, Difference.RESCALE), shortest)
        shorter = yield from _chord(state, centre, axis, step)
        if chord and not (shorter and shorter.response):
            break
        chord = shorter
        state.sizes[axis] = min(
            state.sizes[axis], max(magnitude, step / Difference.FIRST)
        )
    longest = min(max(state.sizes[axis], 1.0), state.width[axis])
    while (
        chord
        and chord.response <= Difference.VISIBLE * noise
        and 0 < step < longest / 3
    ):
        step = min(step * Difference.RESCALE, longest)
        chord = yield from _chord(state, centre, axis, step)
    if chord is None or chord.response <= Difference.VISIBLE * noise:
        return Difference.WIDEST * state.sizes[axis], np.zeros(centre.r.size)
    state.sizes[axis] = max(state.sizes[axis], abs(chord.step))
    return chord.step, chord.change


def fit_sizes(state: SearchState, fresh: InterpolationSet) -> Steps[None]:
    """Enlarge the sizes of variables whose values are small by accident."""
    centre, task = fresh.centre, state.task
    noise = 0.0 if task.has_derivative else state.noise(centre)
    errors = 2 * noise / abs(fresh.offsets[: fresh.n].diagonal())
    here = replace(task, x0=centre.x, value=centre.r)
    search = scales_from_slopes(here, state.sizes, state.jacobian_t, errors)
    state.sizes = yield from intercept(search, state.residuals)
