"""Bounds for a function that has no SciPy namesake to settle their form."""

from typing import Any, NamedTuple

import numpy as np

from pyport.methods.protocol import Vector
from pyport.run.bounds import box_from_pairs, box_from_sides


class Limits(NamedTuple):
    """Bounds that every solver reads alike, as it does SciPy's Bounds."""

    lb: Vector
    ub: Vector


def read_either(bounds: Any, n: int, *, as_pairs: bool | None = None) -> Limits:
    """Read a (low, high) pair per variable, or (lower, upper).

    With two variables both readings may be valid. One that fixes every variable then
    loses. Otherwise `as_pairs` decides, or else the spelling, or else they are pairs.
    """
    if as_pairs is None:
        as_pairs = not _is_spelt_as_sides(bounds)
    readers = [box_from_pairs, box_from_sides]
    boxes, errors = [], []
    for read in readers if as_pairs else reversed(readers):
        try:
            boxes.append(read(bounds, n))
        except ValueError as error:
            errors.append(error)
    if not boxes:
        raise errors[0]
    box = next((box for box in boxes if (box.lower < box.upper).any()), boxes[0])
    return Limits(box.lower, box.upper)


def doubt_about(bounds: Any, n: int) -> str:
    """Say why the bounds will not do for residuals, where SciPy's habit is sides."""
    if _is_spelt_as_sides(bounds) or _is_spelt(bounds, list, tuple):
        return ""
    pairs, sides = (read_either(bounds, n, as_pairs=form) for form in (True, False))
    if np.array_equal(pairs, sides):
        return ""
    return (
        "bounds can be read in two ways: write [(low, high), (low, high)] for a pair "
        "per variable, or ([low, low], [high, high]) for (lower, upper)"
    )


def _is_spelt_as_sides(bounds: Any) -> bool:
    return _is_spelt(bounds, tuple, list) or _is_spelt(bounds, tuple | list, np.ndarray)


def _is_spelt(bounds: Any, outer: Any, inner: Any) -> bool:
    return isinstance(bounds, outer) and all(isinstance(b, inner) for b in bounds)
