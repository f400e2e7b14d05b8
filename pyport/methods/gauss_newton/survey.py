"""A fresh Jacobian, from a short chord along each axis, and the variables' sizes.

No scale is taken on trust: a chord is shortened while the residuals fail or leap, and
lengthened until they respond. The user's Jacobian stands in wherever it is usable.
"""

import math
from typing import NamedTuple

import numpy as np

from pyport.methods.algebra import norm, row_norms
from pyport.methods.gauss_newton.model import Stencil
from pyport.methods.gauss_newton.noise import listen
from pyport.methods.gauss_newton.site import EPS, WEAK, Point, Site
from pyport.methods.protocol import Derivative, Steps, Vector

# Lengths of chords, as shares of the size.
_FIRST = 1e-6  # before anything is known; single precision can still tell
_WIDEST = 0.1
_TANGENT = 1e-20  # the chord that stands for a derivative

_SUSPECT = 1e-5  # a first chord that changes r by this share may be showing noise
_VISIBLE = 2.0  # times the noise, which alone gives √2
_LEAP = 1e-2  # of the first |r|: a larger change is no longer local
_PRECISE = 1e5  # times the noise: no chord is shortened to show less
_PRECISE_NOISY = 3e3
_RESCALE = 1e3  # the factor by which a chord is shortened or lengthened
_RESCALE_WIDE = 10.0  # under noise, where chords are near the size already
_RETREATS = 6

_KIN = 3.0  # variables whose slopes agree within this factor probably share units
_WORTH = 6.0  # the least enlargement of a size that is worth an evaluation
_STRETCH = 100.0  # the most that one evaluation can justify
_BENT = 0.4  # the most that a chord may depart from the tangent, as a share of it


class _Chord(NamedTuple):
    step: float
    change: Vector  # of the residuals
    response: float  # |change|


def survey(site: Site, centre: Point) -> Steps[Stencil]:
    """Return a stencil on the axes, for about n evaluations, and note its slopes."""
    site.enlarge(np.abs(centre.x))
    jacobian = (yield Derivative(centre.x)) if site.task.has_derivative else None
    stencil = Stencil(centre)
    steps = spacings(site, centre)
    for axis in range(stencil.n):
        if jacobian is not None and 0 < norm(jacobian[:, axis]) < math.inf:
            step = _TANGENT * site.sizes[axis]
            change = step * jacobian[:, axis]
        else:
            chord = yield from _chord(site, centre, axis, steps[axis])
            is_first = axis == 0 and centre is site.start
            if is_first and chord and chord.response > _SUSPECT * centre.misfit:
                yield from listen(site, centre)
                if site.scatter > _FIRST:
                    steps = spacings(site, centre)
                    chord = yield from _chord(site, centre, axis, steps[axis])
            step, change = yield from _settle(site, centre, axis, chord, steps[axis])
        stencil.offsets[axis, axis], stencil.changes[axis] = step, change
    site.tangents = stencil.axial_slopes()
    site.slopes = row_norms(site.tangents)
    return stencil


def spacings(site: Site, centre: Point) -> Vector:
    """Return the lengths of chords at which noise and curvature do equal harm."""
    noise, slopes = site.noise(centre), site.slopes
    units = site.units(centre, slopes)
    blind = max(_FIRST, math.sqrt(site.scatter)) * units
    balanced = np.sqrt(noise * units / slopes)
    local = _leap(site, noise) / 10 / slopes
    steps = np.where(slopes > 0, np.minimum(balanced, local), blind)
    return np.maximum(np.minimum(steps, _WIDEST * units), 4 * EPS * np.abs(centre.x))


def _leap(site: Site, noise: float) -> float:
    precise = _PRECISE_NOISY if site.scatter > _FIRST else _PRECISE
    return max(_LEAP * site.start.misfit, precise * noise)


def _chord(site: Site, centre: Point, axis: int, step: float) -> Steps[_Chord | None]:
    """Return the chord to whichever side is open and finite, away from zero first."""
    ends = site.box.neighbours(centre.x, axis, step)
    if site.box.lower[axis] + step < centre.x[axis] < 0:
        ends = iter(sorted(ends, key=lambda x: x[axis]))
    for x in ends:
        point = yield from site.evaluate(x)
        if point.misfit < math.inf:
            change = point.r - centre.r
            return _Chord(x[axis] - centre.x[axis], change, norm(change))
    return None


def _settle(
    site: Site, centre: Point, axis: int, chord: _Chord | None, step: float
) -> Steps[tuple[float, Vector]]:
    """Mend a chord until it is local, yet clear of the noise; else call it flat."""
    noise, magnitude = site.noise(centre), abs(centre.x[axis])
    shortest = _RESCALE * EPS * magnitude
    for _ in range(_RETREATS):
        if (chord and chord.response <= _leap(site, noise)) or step <= shortest:
            break
        excess = 10 * chord.response / _leap(site, noise) if chord else _RESCALE
        step = max(step / min(excess, _RESCALE), shortest)
        shorter = yield from _chord(site, centre, axis, step)
        if chord and not (shorter and shorter.response):
            break
        chord = shorter
        site.sizes[axis] = min(site.sizes[axis], max(magnitude, step / _FIRST))
    longest = min(max(site.sizes[axis], 1.0), site.width[axis])
    while chord and chord.response <= _VISIBLE * noise and 0 < step < longest / 3:
        is_wide = site.is_noisy and _RESCALE * step > _WIDEST * longest
        step = min(step * (_RESCALE_WIDE if is_wide else _RESCALE), longest)
        chord = yield from _chord(site, centre, axis, step)
    if chord is None or chord.response <= _VISIBLE * noise:
        return _WIDEST * site.sizes[axis], np.zeros(centre.r.size)
    site.sizes[axis] = max(site.sizes[axis], abs(chord.step))
    return chord.step, chord.change


def fit_sizes(site: Site, fresh: Stencil) -> Steps[None]:
    """Enlarge the sizes of variables whose values are small by accident.

    Kin lend each other their sizes. Any other variable of little effect has to be
    tried, because it may be one whose effect has only saturated.
    """
    slopes = site.slopes
    ratios = slopes[:, None] / slopes
    is_kin = (ratios < _KIN) & (ratios > 1 / _KIN)
    site.enlarge(np.where(is_kin, site.sizes / np.maximum(ratios, 1), 0).max(axis=1))
    level = np.minimum((site.sizes * slopes).max() / slopes, site.sizes.max())
    felt = WEAK * _WORTH * fresh.centre.misfit / slopes
    wanted = np.minimum(np.maximum(level, felt), site.width)
    for axis in slopes.nonzero()[0].tolist():
        yield from _stretch(site, fresh, axis, wanted[axis])


def _stretch(site: Site, fresh: Stencil, axis: int, wanted: float) -> Steps[None]:
    """Enlarge a size towards the one wanted, as far as the residuals stay linear."""
    while wanted > _WORTH * site.sizes[axis]:
        size = min(wanted, _STRETCH * site.sizes[axis])
        chord = yield from _chord(site, fresh.centre, axis, _WIDEST * size)
        if chord is None:
            return
        ratio = chord.step / fresh.offsets[axis, axis]
        tangent = ratio * fresh.changes[axis]
        noise = 0.0 if site.task.has_derivative else site.noise(fresh.centre)
        departure, doubt = norm(chord.change - tangent), 2 * noise * abs(ratio)
        if not departure <= _BENT * norm(tangent) + doubt:
            return
        if departure < doubt:  # the longer chord is the better one
            fresh.offsets[axis, axis], fresh.changes[axis] = chord.step, chord.change
            site.tangents[axis] = chord.change / chord.step
        site.sizes[axis] = size
