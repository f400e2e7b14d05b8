"""Bounds for a function that has no SciPy namesake to settle their form."""

from typing import Any, NamedTuple

from pyport.methods.protocol import Vector
from pyport.run.bounds import box_from_pairs, box_from_sides


class Limits(NamedTuple):
    """Bounds that every solver reads alike, as it does SciPy's Bounds."""

    lb: Vector
    ub: Vector


def read_either(bounds: Any, n: int, *, prefer_pairs: bool) -> Limits:
    """Read a (low, high) pair per variable, or (lower, upper).

    With two variables both readings may be valid. The preferred one then holds, unless
    it would fix every variable.
    """
    readers = [box_from_pairs, box_from_sides]
    boxes, errors = [], []
    for read in readers if prefer_pairs else reversed(readers):
        try:
            boxes.append(read(bounds, n))
        except ValueError as error:
            errors.append(error)
    if not boxes:
        raise errors[0]
    box = next((box for box in boxes if (box.lower < box.upper).any()), boxes[0])
    return Limits(box.lower, box.upper)
