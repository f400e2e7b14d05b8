"""Bounds in the forms that SciPy takes, turned into a Box."""

from typing import Any

import numpy as np

from pyport.methods.protocol import Box, Vector
from pyport.run.checks import as_floats


def box_from_pairs(bounds: Any, n: int) -> Box:
    """Read `minimize`'s form: a (low, high) pair per variable, or a Bounds object."""
    if bounds is None or hasattr(bounds, "lb"):
        return box_from_sides(bounds, n)
    try:
        pairs = [(low, high) for low, high in bounds]
    except (TypeError, ValueError):
        raise ValueError(
            "bounds must be one (low, high) pair per variable, with None for no limit"
        ) from None
    if len(pairs) not in (1, n):
        raise ValueError(
            f"bounds has {len(pairs)} pairs for {n} variables; give one (low, high) "
            "pair per variable"
        )
    return box_from_sides(tuple(zip(*pairs, strict=True)), n)


def box_from_sides(bounds: Any, n: int) -> Box:
    """Read `least_squares`' form: (lower, upper), or a Bounds object."""
    if bounds is None:
        return Box(np.full(n, -np.inf), np.full(n, np.inf))
    if hasattr(bounds, "lb"):
        bounds = bounds.lb, bounds.ub
    try:
        low, high = bounds
    except (TypeError, ValueError):
        raise ValueError(
            "bounds must be (lower, upper), each a number or one number per variable"
        ) from None
    lower, upper = _side(low, n, -np.inf), _side(high, n, np.inf)
    empty = ~(lower <= upper) | (lower == np.inf) | (upper == -np.inf)
    if empty.any():
        i = int(np.argmax(empty))
        raise ValueError(
            f"bounds leave no value for variable {i}: the lower is {lower[i]} and the "
            f"upper {upper[i]}; give lower <= upper, with None or inf for no limit"
        )
    return Box(lower, upper)


def _side(limits: Any, n: int, default: float) -> Vector:
    items = np.ravel(np.asarray(limits, dtype=object))
    side = as_floats([default if item is None else item for item in items], "bounds")
    if side.size not in (1, n):
        raise ValueError(f"bounds has {side.size} limits on a side for {n} variables")
    return np.broadcast_to(side.ravel(), n).copy()
