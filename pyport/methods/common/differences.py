"""Finite differences for all the methods: the steps, the points and the formulas.

A difference respects the bounds, and turns to the other side where a trial fails.
"""

from __future__ import annotations

from collections.abc import Callable
from operator import attrgetter
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from pyport.methods.common.algebra import EPS
from pyport.methods.common.compose import evaluate_all, together
from pyport.methods.protocol import (
    Box,
    Derivative,
    Jacobian,
    Mask,
    Matrix,
    Point,
    Steps,
    Vector,
)

# Which part of a point is differentiated: a number, or a vector of them.
Quantity: TypeAlias = Callable[[Point], Any]
VALUE: Quantity = attrgetter("value")
FUNCTIONS: Quantity = attrgetter("functions")


def difference_steps(
    x: Vector, error: float, curvatures: Vector, longest: Vector
) -> Vector:
    """Return forward steps h that balance error/h against curvature·h.

    `error` is the error of the values. No step is so short that x + h rounds to x.
    """
    return np.maximum(np.fmin(np.sqrt(error / curvatures), longest), shortest_steps(x))


def shortest_steps(x: Vector) -> Vector:
    return 4 * EPS * abs(x)


def given_derivative(
    x: Vector, value: float | Vector, is_given: bool
) -> Steps[tuple[Matrix, Mask]]:
    """Return the user's derivative, and which columns are missing and so left at 0.

    A column is missing if it is not finite, or if the user has given no derivative.
    """
    if not is_given:
        return np.zeros((*np.shape(value), x.size)), np.ones(x.size, dtype=bool)
    matrix = yield Derivative(x)
    is_missing = ~np.isfinite(matrix).reshape(-1, x.size).all(axis=0)
    return np.where(is_missing, 0.0, matrix), is_missing


def derivative(
    centre: Point,
    steps: Vector,
    box: Box | None = None,
    *,
    of: Quantity = VALUE,
    is_given: bool = False,
    central: bool = False,
    width: int = 1,
) -> Steps[Matrix]:
    """Return the gradient (n,) of a scalar or the Jacobian (m, n) of a vector.

    What the user does not give is differenced. Where one side fails or is shut off by a
    bound, the other serves alone. Where both do, the derivative is given as zero.
    """
    x = centre.x
    matrix, is_missing = yield from given_derivative(x, of(centre), is_given)
    box = box or Box(np.full(x.size, -np.inf), np.full(x.size, np.inf))
    slopes, _ = yield from differences(
        centre, steps, box, is_missing, central, width, of
    )
    return np.where(is_missing, slopes, matrix)


def differences(
    centre: Point,
    steps: Vector,
    box: Box,
    axes: Mask,
    central: bool,
    width: int = 1,
    of: Quantity = VALUE,
) -> Steps[tuple[Matrix, Matrix]]:
    """Return the first and second derivatives along these axes, or 0 if unknown.

    A second derivative needs `central`, and a finite value on both sides.
    """
    x, value = centre.x, of(centre)
    slopes, curvatures = np.zeros((2, *np.shape(value), x.size))

    def along(axis: int) -> Steps[None]:
        chords = []
        ends = list(box.neighbours(x, axis, steps[axis]))
        found = (yield from evaluate_all(ends, width)) if central else []
        for end in ends:
            neighbour = found.pop(0) if central else (yield end)
            if found_chord := chord(x, value, neighbour, axis, of):
                chords.append(found_chord)
                if not central:
                    break
        if len(chords) == 2:
            parabola = parabola_through(*chords[0], *chords[1])
            slopes[..., axis], curvatures[..., axis] = parabola
        elif chords:
            slopes[..., axis] = chords[0][1]

    yield from together(map(along, np.flatnonzero(axes).tolist()), width)
    return slopes, curvatures


class Stencil(NamedTuple):
    """The forward differences at a point, some of which may be evaluated already."""

    x: Vector
    ahead: Vector  # the value of each variable in its own neighbour
    known: dict[int, Point]  # by axis

    def neighbour(self, axis: int) -> Vector:
        x = self.x.copy()
        x[axis] = self.ahead[axis]
        return x


def forward_jacobian(centre: Point, stencil: Stencil, width: int) -> Steps[Jacobian]:
    """Return the Jacobian of smooth residuals, with the least time spent on each call.

    Unlike `derivative`, it tries no second side: a failed trial leaves NaN or inf.
    """
    (x, _, r), known = centre, stencil.known
    Jt, steps = np.empty((x.size, r.size)), np.empty(x.size)

    def along(axis: int) -> Steps[None]:
        point = known[axis] if axis in known else (yield stencil.neighbour(axis))
        np.subtract(point.value, r, Jt[axis])
        steps[axis] = point.x[axis] - x[axis]

    yield from together(map(along, range(x.size)), width)
    Jt *= 1 / steps[:, None]
    return Jacobian(centre, Jt, steps)


def parabola_through(a: float, slope_a: Any, b: float, slope_b: Any) -> tuple[Any, Any]:
    """Return f′(0) and f″ of the parabola whose chords to a and b have these slopes."""
    return (a * slope_b - b * slope_a) / (a - b), 2 * (slope_a - slope_b) / (a - b)


def chord(
    x: Vector, value: Any, neighbour: Point, axis: int, of: Quantity = VALUE
) -> tuple[float, Any] | None:
    """Return the offset along an axis and the slope over it, if that is finite."""
    offset = neighbour.x[axis] - x[axis]
    slope = (of(neighbour) - value) / offset
    return (offset, slope) if np.isfinite(slope).all() else None
