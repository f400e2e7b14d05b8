"""A search for nearer feet than those that lie downhill of the measured x.

A point under a peak has a foot on each flank. One beside a steep rise may see only the
flat ground below it, and one outside the model's domain sees nothing. A nearer foot
lies within the distance already found. So the curve is sampled over that range, on each
side of the point and along each predictor, and the samples are joined by chords. If a
chord passes nearer than the foot, a new descent starts from it.

These functions expect numpy's floating-point warnings to be off.
"""

import itertools
from typing import Any, NamedTuple

import numpy as np

from pyport.fitting.orthogonal.descent import descend
from pyport.fitting.orthogonal.section import Feet, Section
from pyport.methods.protocol import Vector

_CHORDS = 4  # on each side
_REACH = 4.0  # the longest shift that is sampled, in errors
_HALVINGS = 4  # of the nearest chord, so that the descent starts on the rise itself
_MARGIN = 1 - 1e-6  # a squared distance counts as smaller below this fraction
_FAR_NEARER = 0.25  # of the squared distance


class _Chord(NamedTuple):
    """The shifts and the misfits at its two ends."""

    u0: Vector
    g0: Vector
    u1: Vector
    g1: Vector

    def squared_distances(self) -> Vector:
        """Return those from the data points. An end that is not finite is left out."""
        u0, g0, u1, g1 = self
        run, rise = u1 - u0, g1 - g0
        share = np.clip(-(u0 * run + g0 * rise) / (run * run + rise * rise), 0.0, 1.0)
        squares = (u0 + share * run) ** 2 + (g0 + share * rise) ** 2
        if (edge := np.flatnonzero(np.isnan(squares))).size:
            ends = (u[edge] ** 2 + g[edge] ** 2 for u, g in ((u0, g0), (u1, g1)))
            squares[edge] = np.fmin(np.fmin(*ends), np.inf)
        return squares


def nearest_feet(section: Section, misfits: Vector) -> Feet:
    """Return each point's foot, given its misfit at the measured x."""
    feet = descend(section, section.x, misfits)
    distances = abs(feet.distances)
    is_defined = np.isfinite(distances)
    if not (known := distances[is_defined & (distances > 0)]).size:
        return feet
    # The errors may be only relative, so their unit is taken from the distances.
    unit = float(np.quantile(known, 0.75))
    reach = np.minimum(distances, _REACH * unit)
    reach[~is_defined] = _REACH * max(unit, 1.0)
    for axis, sign in itertools.product(range(len(section.x)), (1, -1)):
        points, chords = _nearer_chords(section, feet, misfits, axis, sign * reach)
        if points.size:
            part = section[points]
            found = _descend_from(part, chords, axis)
            is_nearer = found.distances**2 < _bar(feet.distances[points])
            for whole, new in zip(feet, found, strict=True):
                whole[..., points[is_nearer]] = new[..., is_nearer]
    return feet


def _bar(distances: Vector) -> Vector:
    """Return the squared distances that would be an improvement on these."""
    return np.fmin(_MARGIN * distances * distances, np.inf)


def _nearer_chords(
    section: Section, feet: Feet, misfits: Vector, axis: int, reach: Vector
) -> tuple[Any, _Chord]:
    """Return the points that a chord passes nearer than their feet, and the nearest."""
    least, own = _bar(feet.distances), section.shifts(feet.x)[axis]
    own[~np.isfinite(feet.distances)] = np.nan
    nearest, is_found = np.empty((4, own.size)), np.zeros(own.size, bool)
    start = np.zeros(own.size), misfits
    for sample in range(1, _CHORDS + 1):
        x = section.moved(section.x, axis, reach * (sample / _CHORDS))
        end = section.shifts(x)[axis], section.misfits(x)
        chord, start = _Chord(*start, *end), end
        squares = chord.squared_distances()
        # The chord across a point's own foot leads back to it, unless it is far nearer.
        is_own = (own - chord.u0) * (chord.u1 - own) > 0
        is_own &= squares > _FAR_NEARER * least
        points = np.flatnonzero((squares < least) & ~is_own)
        nearest[:, points] = [each[points] for each in chord]
        least[points], is_found[points] = squares[points], True
    points = np.flatnonzero(is_found)
    return points, _Chord(*nearest[:, points])


def _descend_from(section: Section, chord: _Chord, axis: int) -> Feet:
    for _ in range(_HALVINGS):
        u = (chord.u0 + chord.u1) / 2
        g = section.misfits(section.moved(section.x, axis, u))
        inner, outer = _Chord(*chord[:2], u, g), _Chord(u, g, *chord[2:])
        is_inner = inner.squared_distances() <= outer.squared_distances()
        chord = _Chord(*np.where(is_inner, inner, outer))
    u0, g0, u1, g1 = chord
    is_first = np.hypot(u0, g0) <= np.fmin(np.hypot(u1, g1), np.inf)
    # A change of sign may be a pole, whose near side has been searched already.
    is_first &= ~(g0 * g1 < 0)
    x = section.moved(section.x, axis, np.where(is_first, u0, u1))
    return descend(section, x, section.misfits(x))
