"""Starts from the bounds alone, for a fit that was given none.

Bounds that span many decades say little about a variable's magnitude. It may be near
their middle, near their geometric mean, or near 1 as if there were no bounds.
"""

import numpy as np

from pyport.methods.protocol import Box, Vector

# Limits on how many times further out than the start near 1 a bound may lie.
_WIDE = 1e4  # beyond this, the middle is not the first choice
_INFINITE = 1e16  # and beyond this, the bound only stands for infinity


def default_start(box: Box) -> Vector:
    """Return SciPy's start, except that a very wide range is entered near 1."""
    return np.where(_span(box) > _WIDE, _near_one(box), _middle(box))


def other_starts(box: Box) -> list[Vector]:
    """Return the starts at the other magnitudes that the bounds suggest, if any."""
    first, is_infinite = default_start(box), _span(box) > _INFINITE
    starts = [first]
    for guess in _middle(box), _geometric_mean(box), _near_one(box):
        start = np.where(is_infinite, first, guess)
        if not any(np.array_equal(start, known) for known in starts):
            starts.append(start)
    return starts[1:]


def _middle(box: Box) -> Vector:
    """Return curve_fit's start: 1, the midpoint of two bounds, or 1 inside one."""
    has_lower, has_upper = np.isfinite(box.lower), np.isfinite(box.upper)
    with np.errstate(invalid="ignore"):
        middle = box.lower / 2 + box.upper / 2
    return np.select(
        [has_lower & has_upper, has_lower, has_upper],
        [middle, box.lower + 1, box.upper - 1],
        1.0,
    )


def _near_one(box: Box) -> Vector:
    """Return the value 1 beyond that nearest to 0, or the middle of a narrow range."""
    least = box.clip(np.zeros_like(box.lower))
    has_room = [box.upper > least + 2, box.lower < least - 2]
    return np.select(has_room, [least + 1, least - 1], _middle(box))


def _geometric_mean(box: Box) -> Vector:
    """Return that of two bounds, with 1 for a bound at or beyond 0."""
    near_one, furthest = _near_one(box), _furthest_bound(box)
    least = abs(box.clip(np.zeros_like(near_one)))
    mean = np.sqrt(np.where(least > 0, least, abs(near_one))) * np.sqrt(furthest)
    is_bounded = np.isfinite(box.lower) & np.isfinite(box.upper)
    return np.where(is_bounded, box.clip(np.copysign(mean, near_one)), _middle(box))


def _furthest_bound(box: Box) -> Vector:
    """Return the magnitude of the larger finite bound, or 0 if there is none."""
    return np.nan_to_num(np.abs([box.lower, box.upper]), posinf=0).max(axis=0)


def _span(box: Box) -> Vector:
    return _furthest_bound(box) / np.maximum(abs(_near_one(box)), 1)
