"""A fresh Jacobian, from a short chord along each axis, and the variables' sizes.

No scale is taken on trust: a chord is shortened while the residuals fail or leap, and
lengthened until they respond. The user's Jacobian stands in for every chord that it can.
"""

import math
from typing import NamedTuple

import numpy as np

from pyport.methods.gauss_newton.model import Stencil
from pyport.methods.gauss_newton.noise import listen
from pyport.methods.gauss_newton.site import EPS, WEAK, Point, Site, norm
from pyport.methods.protocol import Derivative, Steps, Vector

# Lengths of chords, as shares of the size.
_FIRST = 1e-6  # before anything is known; single precision can still tell
_WIDEST = 0.1
_TANGENT = 1e-20  # the chord that stands for a derivative
_BALANCE = 1.5  # times the length at which noise and curvature do equal harm

_SUSPECT = 1e-5  # a first chord that changes r by this share may be showing noise
_VISIBLE = 3.0  # times the noise
_LEAP = 1e-2  # of the first |r|: a larger change is no longer local
_RESCALE = 1e3  # the factor by which a chord is shortened or lengthened
_RESCALE_NOISY = 10.0
_RETREATS = 6

_KIN = 3.0  # variables whose slopes agree within this factor probably share units
_WORTH = 6.0  # the least enlargement of a size that is worth an evaluation
_STRETCH = 100.0  # the most that one evaluation can justify
_BENT = 0.4  # the most that a chord may depart from the tangent, as a share of it


class Chord(NamedTuple):
    step: float
    change: Vector  # of the residuals
    response: float  # |change|


def survey(site: Site, centre: Point, widening: float = 1.0) -> Steps[Stencil]:
    """Return a stencil on the axes, for about n evaluations, and note its slopes."""
    site.enlarge(np.abs(centre.x))
    jacobian = (yield Derivative(centre.x)) if site.task.has_derivative else None
    stencil = Stencil(centre)
    slopes = np.zeros(stencil.n)
    steps = spacings(site, centre)
    for axis in range(stencil.n):
        if jacobian is not None and 0 < norm(jacobian[:, axis]) < math.inf:
            step = _TANGENT * site.sizes[axis]
            change = step * jacobian[:, axis]
        else:
            chord = yield from _chord(site, centre, axis, widening * steps[axis])
            is_first = axis == 0 and centre is site.start and not site.scatter
            if is_first and chord and chord.response > _SUSPECT * centre.misfit:
                yield from listen(site, centre)
                steps = spacings(site, centre)
            step, change, _ = yield from _settle(
                site, centre, axis, chord, widening * steps[axis]
            )
        stencil.offsets[axis, axis], stencil.changes[axis] = step, change
        slopes[axis] = norm(change / step)
    site.slopes = slopes
    return stencil


def spacings(site: Site, centre: Point) -> Vector:
    """Return the lengths of chords that balance noise against curvature."""
    noise, slopes = site.noise(centre), site.slopes
    sizes = site.units(centre, slopes)
    blind = max(_FIRST, _BALANCE * math.sqrt(site.scatter)) * sizes
    balanced = _BALANCE * np.sqrt(noise * sizes / slopes)
    local = _leap(site, noise) / 10 / slopes
    steps = np.where(slopes > 0, np.minimum(balanced, local), blind)
    return np.maximum(np.minimum(steps, _WIDEST * sizes), 4 * EPS * np.abs(centre.x))


def _leap(site: Site, noise: float) -> float:
    return max(_LEAP * site.start.misfit, 1e5 * noise)


def _chord(site: Site, centre: Point, axis: int, step: float) -> Steps[Chord | None]:
    """Return the chord to whichever side is open and finite, away from zero first."""
    ends = list(site.box.neighbours(centre.x, axis, step))
    if centre.x[axis] < 0 and centre.x[axis] - step > site.box.lower[axis]:
        ends.sort(key=lambda x: x[axis])
    for x in ends:
        point = yield from site.evaluate(x)
        if point.misfit < math.inf:
            change = point.r - centre.r
            return Chord(x[axis] - centre.x[axis], change, norm(change))
    return None


def _settle(
    site: Site, centre: Point, axis: int, chord: Chord | None, step: float
) -> Steps[Chord]:
    """Mend a chord until it is local, yet clear of the noise; else it is flat."""
    noise, magnitude = site.noise(centre), abs(centre.x[axis])
    shortest = 1e3 * EPS * magnitude
    for _ in range(_RETREATS):
        if (chord and chord.response <= _leap(site, noise)) or step <= shortest:
            break
        step = max(step / _RESCALE, shortest)
        shorter = yield from _chord(site, centre, axis, step)
        if chord and not (shorter and shorter.response):
            break
        chord = shorter
        site.sizes[axis] = min(site.sizes[axis], max(magnitude, step / _FIRST))
    longest = min(max(site.sizes[axis], 1.0), site.width[axis])
    while (
        chord and chord.response <= _VISIBLE * noise and abs(chord.step) < longest / 3
    ):
        rescale = (
            _RESCALE_NOISY if site.is_noisy and step > 1e-4 * longest else _RESCALE
        )
        step = step if step > 3 * abs(chord.step) else min(step * rescale, longest)
        chord = yield from _chord(site, centre, axis, step)
    if chord is None or chord.response <= _VISIBLE * noise:
        return Chord(_WIDEST * site.sizes[axis], 0 * centre.r, 0.0)
    site.sizes[axis] = max(site.sizes[axis], abs(chord.step))
    return chord


def fit_sizes(site: Site, stencil: Stencil) -> Steps[None]:
    """Enlarge the sizes of variables that are small by accident, given a survey."""
    slopes = site.slopes
    ratios = slopes[:, None] / slopes
    is_kin = (ratios < _KIN) & (ratios > 1 / _KIN)
    site.enlarge(np.where(is_kin, site.sizes / np.maximum(ratios, 1), 0).max(axis=1))
    level = np.minimum((site.sizes * slopes).max() / slopes, site.sizes.max())
    felt = WEAK * _WORTH * stencil.centre.misfit / slopes
    wanted = np.minimum(np.maximum(level, felt), site.width)
    for axis in np.flatnonzero(slopes).tolist():
        yield from _stretch(site, stencil, axis, wanted[axis])


def _stretch(site: Site, stencil: Stencil, axis: int, wanted: float) -> Steps[None]:
    """Enlarge a size towards the one wanted, as far as the residuals stay linear."""
    centre = stencil.centre
    noise = 0.0 if site.task.has_derivative else site.noise(centre)
    while wanted > _WORTH * site.sizes[axis]:
        size = min(wanted, _STRETCH * site.sizes[axis])
        chord = yield from _chord(site, centre, axis, _WIDEST * size)
        if chord is None:
            return
        ratio = chord.step / stencil.offsets[axis, axis]
        tangent = ratio * stencil.changes[axis]
        departure, doubt = norm(chord.change - tangent), 2 * noise * abs(ratio)
        if departure > _BENT * norm(tangent) + doubt:
            return
        if departure < doubt:
            stencil.offsets[axis, axis], stencil.changes[axis] = (
                chord.step,
                chord.change,
            )
        site.sizes[axis] = size
