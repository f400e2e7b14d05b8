"""The ellipsoid in which a stage samples: x = centre + axes·s, with |s| ≤ 1."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from pyport.methods.common.algebra import inverse, row_norms, svd
from pyport.methods.common.scale import guess_scales, scale_floor
from pyport.methods.common.trust_region import Planes
from pyport.methods.protocol import Box, Matrix, Task, Vector
from pyport.methods.stochastic.constants import Design, Step

_THINNEST = 1e-10  # the least ratio of two axes, in units of the variables' extents
_LOOSE_BOUNDS = 10.0  # bounds that are further apart, in sizes of x, give no scale


def widened(sizes: Vector, box: Box) -> Vector:
    """Return the scales for variables of these sizes. In noise, bounds say more."""
    # A small value says little about a variable that may have either sign.
    least, width = (box.lower < 0) & (box.upper > 0), box.upper - box.lower
    bounded = np.minimum(width / 2, _LOOSE_BOUNDS * np.maximum(sizes, least))
    return np.where(width < math.inf, bounded, sizes)


@dataclass(frozen=True, eq=False)
class Region:
    centre: Vector
    axes: Matrix
    box: Box
    origin: Vector  # the first centre
    scales: Vector  # the variables' typical sizes
    tol: float

    @classmethod
    def first(cls, task: Task[Any]) -> "Region":
        x, box, scales = task.x0, task.box, task.scale
        if scales is None:
            scales = widened(guess_scales(x, box), box)
        return cls(x, np.diag(Design.FIRST * scales), box, x, scales, task.tol)

    @cached_property
    def extents(self) -> Vector:
        """How far the region reaches along each variable."""
        return row_norms(self.axes)

    @cached_property
    def to_offsets(self) -> Matrix:
        return inverse(self.axes / self.extents[:, None]) / self.extents

    @property
    def resolution(self) -> Vector:
        """The change of each variable that is within the tolerance."""
        return self.tol * np.maximum(abs(self.centre), scale_floor(self.scales))

    def offsets(self, points: Matrix) -> Matrix:
        return (points - self.centre) @ self.to_offsets.T

    def at(self, centre: Vector) -> "Region":
        return replace(self, centre=centre)

    def point(self, s: Vector) -> Vector:
        """Return the end of a step, exactly on any bound that it reaches."""
        move = self.axes @ s
        bounds = self.box.around(self.centre, self.extents)
        return self.box.landing(self.centre + move, move / self.extents, bounds)

    def points(self, S: Matrix) -> Matrix:
        """Return the points at these offsets, clipped to the bounds.

        In a thin region clipping can lengthen an offset, which is then shortened again.
        """
        points = self.box.clip(self.centre + S @ self.axes.T)
        shares = np.fmin(row_norms(S) / row_norms(self.offsets(points)), 1.0)
        return self.box.clip(self.centre + shares[:, None] * (points - self.centre))

    def bounds(self) -> Planes:
        """Return the bounds that a step can reach."""
        bounds = self.box.around(self.centre, self.extents)
        return Planes.of_box(bounds, self.axes / self.extents[:, None], Step.LONGEST)

    def enlarged(self, factors: Vector) -> "Region":
        """Return the region that reaches so many times as far along each variable."""
        scales = np.maximum(self.scales, factors * self.extents * (factors > 1))
        return replace(self, axes=factors[:, None] * self.axes, scales=scales)

    def stretched(self, stretch: Matrix) -> "Region":
        """Return the region with the axes `axes·stretch`, as far as they are of use.

        The sites should mostly fit in the box, and differ by more than the tolerance.
        """
        way = abs(self.centre - self.origin)
        # A unit vector has components of about 1/√n.
        in_box = (self.box.upper - self.box.lower) / 2 * math.sqrt(way.size)
        widest = np.minimum(in_box, Design.WIDEST * self.scales + way)[:, None]
        axes = _clipped(self.axes @ stretch / widest, 0.0, 1.0) * widest
        extents = row_norms(axes)[:, None]
        axes = _clipped(axes / extents, _THINNEST, math.inf)
        return replace(self, axes=axes * np.maximum(extents, self.resolution[:, None]))


def _clipped(matrix: Matrix, least: float, most: float) -> Matrix:
    """Return the matrix with its singular values clipped."""
    left, values, right = svd(matrix)
    if least <= values[-1] and values[0] <= most:
        return matrix
    # Only the change is added, which keeps the digits of rows that are tiny.
    return matrix + (left * (np.clip(values, least, most) - values)) @ right
