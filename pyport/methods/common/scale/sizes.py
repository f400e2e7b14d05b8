"""Scales from the variables' values alone, at no cost in evaluations."""

import numpy as np

from pyport.methods.protocol import Box, Vector

STEP = 0.1  # a first step, in units of the scale
_TINY = 1e-150  # a smaller value counts as 0, since its square would underflow


def guess_scales(x: Vector, box: Box) -> Vector:
    """Return |x|, or 1 where x is 0, but no more than the width of the box."""
    return np.minimum(np.where(abs(x) < _TINY, 1.0, abs(x)), box.upper - box.lower)


def scale_floor(first: Vector, share: float = 1e-2) -> Vector:
    """Return the least scales to which variables that tend to zero may come down."""
    return share * np.minimum(first, 1.0)


def rescale(scale: Vector, start: Vector, x: Vector, floor: Vector) -> Vector:
    """Return the scales for a search that has come from `start` to `x`.

    Each is |x|, or `floor` if that is larger. But it exceeds the old scale only as far
    as the variable has moved, since a large |x| may be mostly an offset.
    """
    largest = np.maximum(scale, np.abs(x - start))
    return np.minimum(np.maximum(np.abs(x), floor), largest)
