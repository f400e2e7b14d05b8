"""The curve at one vector of parameters, as some of the data points see it."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from pyport.methods.protocol import Matrix, Vector


class Feet(NamedTuple):
    """A place on the curve for each point."""

    x: Matrix
    distances: Vector  # positive where the curve is above the point; NaN if undefined
    cosines: Vector  # ∂distance/∂misfit, as the curve moves up


@dataclass(frozen=True, eq=False)
class Section:
    """Matrices have a row for each predictor, and a column for each of these points."""

    # (f − y)/σ for all the points, as the model may hold an array with one entry each.
    all_misfits: Callable[[Matrix], Vector]
    all_x: Matrix
    x: Matrix
    sigma_x: Matrix
    units: Matrix  # sigma_x, but inf where x is exact
    first_steps: Matrix  # of the differences in x, in units of sigma_x
    heights: Vector  # |y|/σ, which sets the rounding error of a misfit
    points: Any = None  # their indices, unless they are all

    def __getitem__(self, chosen: Any) -> "Section":
        """Return the section of the points with these indices."""
        return replace(
            self,
            x=self.x.take(chosen, 1),
            sigma_x=self.sigma_x.take(chosen, 1),
            units=self.units.take(chosen, 1),
            first_steps=self.first_steps.take(chosen, 1),
            heights=self.heights[chosen],
            points=chosen if self.points is None else self.points[chosen],
        )

    def misfits(self, x: Matrix) -> Vector:
        """Return (f − y)/σ with the points at x. This is one call of the model."""
        if self.points is None:
            return self.all_misfits(x)
        whole = self.all_x.copy()
        whole[:, self.points] = x
        return self.all_misfits(whole)[self.points]

    def shifts(self, x: Matrix) -> Matrix:
        """Return (x − the measured x)/σₓ."""
        return (x - self.x) / self.units

    def moved(self, x: Matrix, axis: int, shifts: Any) -> Matrix:
        """Return x with one predictor moved by these multiples of its error."""
        moved = x.copy()
        moved[axis] += shifts * self.sigma_x[axis]
        return moved


def dots(a: Matrix, b: Matrix) -> Vector:
    """Return the scalar product of each pair of columns."""
    return a[0] * b[0] if len(a) == 1 else np.einsum("ij,ij->j", a, b)
