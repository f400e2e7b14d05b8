"""Scans over the decades beside a bound or 0, which the steps of a walk pass over.

Against the logarithm of the distance from there, log |f| is a straight line except
near a root or a pole, as in a Bode plot. So widely spaced points show where it bends,
and only those stretches are sampled closely.
"""

import itertools
import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pyport.methods.common.compose import evaluate_all
from pyport.methods.papers.steepest_descent.step import System
from pyport.methods.protocol import Box, Mask, Matrix, Point, Steps, Vector

# Distances from the edge, as fractions of the variable's size or of the room there.
FURTHEST, NEAREST = 0.1, 1e-30
RESOLUTION = 1e-12  # nor does a scan come nearer than this share of the edge's value
COARSE = 100.0  # the ratio of two distances in a row
SUBDIVISIONS = 8  # of such a stretch, if it bends
BEND = 0.03  # the least change of slope, which is 1 for each simple root
DEPTH = 0.5  # a dip of |f| is below this fraction of one of its neighbours

# Near 0, a formula such as (exp(x) − 1)/x is a sawtooth of rounding errors, with roots
# of its own. One tooth looks smooth, but the teeth show further out as noise. So at
# each of these multiples of a dip's distance, a cubic must fit f on a short stencil.
SMOOTH_AT = 1.0, 30.0, 1000.0
STENCIL = 0.02 * np.cos(np.arange(1.0, 7.0) ** 1.5)  # uneven, as the teeth are even
MAX_NOISE = 1e-5  # the error of that fit, over the largest |f|


class Dip(NamedTuple):
    """A point near which some residual may vanish."""

    point: Point
    distance: float  # from the edge
    bracket: Box  # bounds the scanned variable by the neighbouring points


@dataclass(frozen=True, eq=False)
class Scan:
    """The line through x along one axis, on one side of an edge: a bound, or 0."""

    box: Box
    x: Vector
    axis: int
    edge: float
    reach: float  # the variable's size, with the sign of the side

    @classmethod
    def along(cls, system: System, x: Vector, axis: int) -> Iterator["Scan"]:
        box, start = system.task.box, system.task.x0[axis]
        low, high = box.lower[axis], box.upper[axis]
        ends = [low, 0.0, high] if low < 0 < high else [low, high]
        for pair in itertools.pairwise(ends):
            for edge, other in pair, pair[::-1]:
                if math.isfinite(edge):
                    size = max(system.scale[axis], abs(start - edge))
                    yield cls(box, x, axis, edge, np.clip(other - edge, -size, size))

    def dips(self) -> Steps[list[Dip]]:
        """Return the dips from the outside in, as far as they are more than noise."""
        distances, points = yield from self._sample()
        dips = []
        for i, is_low in enumerate(_dips(_residuals(points))):
            if not is_low.any():
                continue
            if not (yield from self._is_smooth(distances[i], is_low)):
                break
            around = np.array([point.x for point in points[max(i - 1, 0) : i + 2]])
            is_scanned = np.arange(self.x.size) == self.axis
            bracket = Box(
                np.where(is_scanned, around.min(axis=0), self.box.lower),
                np.where(is_scanned, around.max(axis=0), self.box.upper),
            )
            dips.append(Dip(points[i], distances[i], bracket))
        return dips

    def _sample(self) -> Steps[tuple[list[float], list[Point]]]:
        """Return the distances, from the outside in, and the points that are finite."""
        size = abs(self.reach)
        nearest = max(NEAREST * size, RESOLUTION * abs(self.edge))
        points, distance = {}, FURTHEST * size
        while distance > nearest:
            points[distance] = yield self._at(distance)
            distance /= COARSE
        if len(points) < 2:
            return [], []
        bends = _bends(_residuals(points.values()))
        for outer in itertools.compress(list(points), bends):
            for step in range(1, SUBDIVISIONS):
                distance = outer / COARSE ** (step / SUBDIVISIONS)
                points[distance] = yield self._at(distance)
        kept = sorted((d for d in points if not points[d].has_failed), reverse=True)
        return kept, [points[distance] for distance in kept]

    def _is_smooth(self, distance: float, is_low: Mask) -> Steps[bool]:
        """Whether one of these residuals is free of noise, here and further out."""
        powers = np.vander(STENCIL / STENCIL.max(), 4)
        to_misfit = np.eye(STENCIL.size) - powers @ np.linalg.pinv(powers)
        for centre in distance * np.array(SMOOTH_AT):
            if centre > FURTHEST * abs(self.reach) or not is_low.any():
                break
            stencil = map(self._at, centre * (1 + STENCIL))
            values = _residuals((yield from evaluate_all(stencil, 1)))
            noise = abs(to_misfit @ values).max(axis=0)
            is_low = is_low & (noise < MAX_NOISE * abs(values).max(axis=0))
        return bool(is_low.any())

    def _at(self, distance: float) -> Vector:
        x = self.x.copy()
        x[self.axis] = self.edge + math.copysign(distance, self.reach)
        return x


def _residuals(points: Iterable[Point]) -> Matrix:
    return np.array([point.residuals for point in points], ndmin=2)


def _bends(residuals: Matrix) -> Mask:
    """Return the stretches in which a residual changes its sign or its slope."""
    logarithms = np.log(np.maximum(abs(residuals), np.finfo(float).tiny))
    is_corner = (abs(np.diff(logarithms, 2, axis=0)) > BEND * math.log(COARSE)).any(1)
    is_corner = np.pad(is_corner, 1)
    changes_sign = (np.sign(residuals[:-1]) * np.sign(residuals[1:]) < 0).any(axis=1)
    is_bent = is_corner[:-1] | is_corner[1:] | changes_sign
    # One between two that bend looks straight only by chance.
    is_bent[1:-1] |= is_bent[:-2] & is_bent[2:]
    return is_bent


def _dips(residuals: Matrix) -> Mask:
    """Return where each residual has a deep minimum, or is nearest a change of sign."""
    padded = np.pad(residuals, [(1, 1), (0, 0)], mode="edge")
    size, beside = abs(residuals), np.array([padded[:-2], padded[2:]])
    crosses = (np.sign(beside) * np.sign(residuals) < 0) & (size <= abs(beside))
    is_minimum = (size < abs(beside)).all(0) & (size < DEPTH * abs(beside)).any(0)
    return crosses.any(axis=0) | is_minimum
