"""The user's derivative, or else differences that respect bounds and failed trials."""

from dataclasses import dataclass

import numpy as np

from pyport.methods.common.compose import together, values_at
from pyport.methods.protocol import Box, Derivative, Mask, Matrix, Steps, Vector

_LEAST_CENTRAL_STEP = 1e-5  # the cube root of the rounding error, or thereabouts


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
    x: Vector,
    value: float | Vector,
    steps: Vector,
    box: Box | None = None,
    *,
    is_given: bool = False,
    central: bool = False,
    width: int = 1,
) -> Steps[Matrix]:
    """Return the gradient (n,) of a scalar value or the Jacobian (m, n) of a vector.

    What the user does not give is differenced. Where one side fails or is shut off by a
    bound, the other serves alone. Where both do, the derivative is given as zero.
    """
    matrix, is_missing = yield from given_derivative(x, value, is_given)
    box = box or Box(np.full(x.size, -np.inf), np.full(x.size, np.inf))
    slopes, _ = yield from differences(x, value, steps, box, is_missing, central, width)
    return np.where(is_missing, slopes, matrix)


def differences(
    x: Vector,
    value: float | Vector,
    steps: Vector,
    box: Box,
    axes: Mask,
    central: bool,
    width: int = 1,
) -> Steps[tuple[Matrix, Matrix]]:
    """Return the slopes and the curvatures along these axes, 0 where none is seen."""
    slopes, curvatures = np.zeros((2, *np.shape(value), x.size))

    def along(axis: int) -> Steps[None]:
        chords, ends = [], list(box.neighbours(x, axis, steps[axis]))
        found = (yield from values_at(ends, width)) if central else []
        for neighbour in ends:
            rise = (found.pop(0) if central else (yield neighbour)) - value
            offset = neighbour[axis] - x[axis]
            if np.isfinite(slope := rise / offset).all():
                chords.append((offset, slope))
                if not central:
                    break
        if len(chords) == 2:
            # The parabola through three points, evenly spaced or not.
            (a, slope_a), (b, slope_b) = chords
            slopes[..., axis] = (a * slope_b - b * slope_a) / (a - b)
            curvatures[..., axis] = 2 * (slope_a - slope_b) / (a - b)
        elif chords:
            slopes[..., axis] = chords[0][1]

    yield from together(map(along, np.flatnonzero(axes).tolist()), width)
    return slopes, curvatures


@dataclass
class Gradient:
    """The user's gradient, or differences: forward ones until they lead no further."""

    step: float  # relative to x, or to 1 if that is larger
    is_given: bool
    width: int = 1
    is_central: bool = False

    def __call__(self, x: Vector, f: float) -> Steps[Vector]:
        step = max(self.step, _LEAST_CENTRAL_STEP) if self.is_central else self.step
        steps = step * np.maximum(1.0, abs(x))
        is_given, central, width = self.is_given, self.is_central, self.width
        return derivative(x, f, steps, is_given=is_given, central=central, width=width)

    def refine(self) -> bool:
        """Turn to central differences; return False if there is nothing better."""
        was_coarse, self.is_central = not (self.is_given or self.is_central), True
        return was_coarse
