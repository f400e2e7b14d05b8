"""A fresh Jacobian, from a difference along each axis, and the variables' sizes.

The scales are not trusted: a step is shortened while the residuals fail or change too
much, and lengthened until they respond. The user's Jacobian replaces the differences
wherever it is usable.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from pyport.methods.common.algebra import EPS, norm, row_norms
from pyport.methods.common.compose import intercept, together
from pyport.methods.common.differences import (
    difference_steps,
    given_derivative,
    shortest_steps,
)
from pyport.methods.common.scale import scales_from_slopes
from pyport.methods.least_squares.interpolated.constants import Difference
from pyport.methods.least_squares.interpolated.interpolation import InterpolationSet
from pyport.methods.least_squares.interpolated.noise import repeat_for_noise
from pyport.methods.least_squares.interpolated.state import SearchState
from pyport.methods.protocol import Mask, Point, Steps, Vector

# A variable has moved if it has changed by this fraction of its size.
_MOVED = 0.01


class _Chord(NamedTuple):
    step: float
    change: Vector  # of the residuals
    size: float  # |change|

    @classmethod
    def between(cls, centre: Point, point: Point, axis: int) -> _Chord:
        change = point.residuals - centre.residuals
        return cls(point.x[axis] - centre.x[axis], change, norm(change))


def fresh_jacobian(state: SearchState, centre: Point) -> Steps[InterpolationSet]:
    """Return a point on each axis, and store the Jacobian that they give in `state`.

    This costs about n evaluations.
    """
    state.region.enlarge(np.abs(centre.x))
    given, _ = yield from given_derivative(
        centre.x, centre.residuals, state.task.has_derivative
    )
    batch = state.task.batch
    points = InterpolationSet(centre, batch)
    steps = steps_for_differences(state, centre)
    # A given column of zeros is differenced too, since a long step may show an effect.
    is_given = np.abs(given).max(axis=0) > 0
    chords: dict[int, _Chord | None] = {}
    if centre is state.start and not is_given[0]:
        steps, chords = yield from _first_chords(state, centre, ~is_given, steps)

    def along(axis: int) -> Steps[None]:
        if is_given[axis]:
            step = Difference.GIVEN * state.sizes[axis]
            change = step * given[:, axis]
        else:
            if axis not in chords:
                chords[axis] = yield from _chord(state, centre, axis, steps[axis])
            step, change = yield from _adjust_step(
                state, centre, axis, chords[axis], steps[axis]
            )
        points.offsets[axis, axis], points.changes[axis] = step, change

    yield from together(map(along, range(points.n)), batch)
    state.Jt = points.axial_slopes()
    state.slopes = row_norms(state.Jt)
    return points


def _first_chords(
    state: SearchState, start: Point, axes: Mask, steps: Vector
) -> Steps[tuple[Vector, dict[int, _Chord | None]]]:
    """Return the steps and the first round of chords.

    If those reveal noise, returns longer steps and no chords.
    """
    batch = state.task.batch
    first = np.flatnonzero(axes)[:batch].tolist()
    trials = (_chord(state, start, i, steps[i]) for i in first)
    chords = yield from together(trials, batch)
    is_suspect = chords[0] and chords[0].size > Difference.SUSPECT * start.residual_norm
    if is_suspect:
        yield from repeat_for_noise(state, start)
        if state.relative_noise > Difference.FIRST:
            return steps_for_differences(state, start), {}
    return steps, dict(zip(first, chords, strict=True))


def steps_for_differences(state: SearchState, centre: Point) -> Vector:
    """Return the step of a forward difference for each variable.

    Where the slope is known, the step balances the noise against the truncation error,
    assuming that the slope changes by its own size over one unit.
    """
    noise, slopes = state.error_norm(centre), state.slopes
    units = state.region.units_at(centre, slopes)
    default = max(Difference.FIRST, math.sqrt(state.relative_noise)) * units
    widest = Difference.WIDEST * units
    local = _largest_local_change(state, noise) / 10 / slopes
    balanced = difference_steps(centre.x, noise, slopes / units, np.fmin(local, widest))
    default = np.maximum(np.minimum(default, widest), shortest_steps(centre.x))
    return np.where(slopes > 0, balanced, default)


def _largest_local_change(state: SearchState, noise: float) -> float:
    """Return the largest change of the residuals that still measures a derivative."""
    return max(Difference.LOCAL * state.start.residual_norm, Difference.PRECISE * noise)


def _chord(
    state: SearchState, centre: Point, axis: int, step: float
) -> Steps[_Chord | None]:
    """Return the chord to a feasible, finite neighbour, trying away from 0 first."""
    for x in state.box.outward(centre.x, axis, step):
        point = yield from state.evaluate(x)
        if not point.has_failed:
            return _Chord.between(centre, point, axis)
    return None


def _adjust_step(
    state: SearchState, centre: Point, axis: int, chord: _Chord | None, step: float
) -> Steps[tuple[float, Vector]]:
    """Return a step along the axis, and the change of the residuals over it.

    The step is adjusted until the change is small enough to measure a derivative, yet
    above the noise. If no step achieves that, the change is returned as 0.
    """
    noise = state.error_norm(centre)
    magnitude = abs(centre.x[axis])
    shortest = Difference.RESCALE * EPS * magnitude
    for _ in range(Difference.MAX_SHORTENINGS):
        largest = _largest_local_change(state, noise)
        is_local = chord is not None and chord.size <= largest
        if is_local or step <= shortest:
            break
        excess = 10 * chord.size / largest if chord else Difference.RESCALE
        step = max(step / min(excess, Difference.RESCALE), shortest)
        shorter = yield from _chord(state, centre, axis, step)
        if chord and not (shorter and shorter.size):
            break
        chord = shorter
        implied_size = max(magnitude, step / Difference.FIRST)
        state.sizes[axis] = min(state.sizes[axis], implied_size)
    longest = min(max(state.sizes[axis], 1.0), state.region.widths[axis])
    while chord and chord.size <= Difference.VISIBLE * noise and 0 < step < longest / 3:
        step = min(step * Difference.RESCALE, longest)
        chord = yield from _chord(state, centre, axis, step)
    if chord is None or chord.size <= Difference.VISIBLE * noise:
        return Difference.WIDEST * state.sizes[axis], np.zeros(centre.residuals.size)
    state.sizes[axis] = max(state.sizes[axis], abs(chord.step))
    return chord.step, chord.change


def fit_sizes(state: SearchState, fresh: InterpolationSet) -> Steps[None]:
    """Enlarge the sizes of variables whose values are small by accident."""
    centre, task = fresh.centre, state.task
    noise = 0.0 if task.has_derivative else state.error_norm(centre)
    errors = 2 * noise / abs(fresh.offsets[: fresh.n].diagonal())
    here = task.starting_at(centre)
    search = scales_from_slopes(here, state.sizes, state.Jt, errors)
    sizes = yield from intercept(search, state.evaluate)
    if task.archive:
        # The earlier run has shown the size of each variable that it moved. If such a
        # variable's slope has vanished near the minimum, its size is not to blame.
        has_moved = abs(centre.x - task.first_start.x) > _MOVED * state.sizes
        sizes = np.where(has_moved, state.sizes, sizes)
    state.region.sizes = sizes
