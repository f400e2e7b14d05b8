"""The one reader of bounds: every form that a front door takes, turned into a Box."""

from enum import Enum
from typing import Any

import numpy as np

from pyport.methods.protocol import Box, Vector
from pyport.run.checks import as_floats


class Form(Enum):
    """The two ways to write bounds. A Box or SciPy's Bounds reads alike in both."""

    PAIRS = "one (low, high) pair per variable, with None for no limit"
    SIDES = "(lower, upper), each a number or one number per variable"


class _NoRoom(ValueError):
    """The bounds have the right shape, but a lower one lies above its upper."""


def read_bounds(bounds: Any, n: int, form: Form) -> Box:
    """Read the bounds of n variables, as pairs for `minimize` or else as sides."""
    if bounds is None:
        return Box(np.full(n, -np.inf), np.full(n, np.inf))
    low, high = _sides_of_object(bounds) or _sides_as_written(bounds, n, form)
    lower, upper = _side(low, n, -np.inf), _side(high, n, np.inf)
    empty = ~(lower <= upper) | (lower == np.inf) | (upper == -np.inf)
    if empty.any():
        i = int(np.argmax(empty))
        raise _NoRoom(
            f"bounds leave no value for variable {i}: the lower is {lower[i]} and the "
            f"upper {upper[i]}; give lower <= upper, with None or inf for no limit"
        )
    return Box(lower, upper)


def read_either(bounds: Any, n: int, preferred: Form | None = None) -> Box:
    """Read bounds for a function that has no SciPy namesake to settle their form.

    With two variables both readings may be valid. One that fixes every variable then
    loses. Otherwise `preferred` decides, or else the spelling, or else they are pairs.
    A reversed limit in the form that is spelt out is a mistake, not the other form.
    """
    spelt = _spelling(bounds)
    preferred = preferred or spelt or Form.PAIRS
    boxes, errors = [], []
    for form in sorted(Form, key=lambda form: form is not preferred):
        try:
            boxes.append(read_bounds(bounds, n, form))
        except ValueError as error:
            if type(error) is _NoRoom and form is preferred is spelt:
                raise
            errors.append(error)
    if not boxes:
        raise errors[0]
    return next((box for box in boxes if (box.lower < box.upper).any()), boxes[0])


def doubt_about(bounds: Any, n: int) -> str:
    """Say why the bounds will not do for residuals, where SciPy's habit is sides."""
    if _spelling(bounds):
        return ""
    pairs, sides = (read_either(bounds, n, form) for form in Form)
    if np.array_equal([pairs.lower, pairs.upper], [sides.lower, sides.upper]):
        return ""
    return (
        "bounds can be read in two ways: write [(low, high), (low, high)] for a pair "
        "per variable, or ([low, low], [high, high]) for (lower, upper)"
    )


def count_variables(bounds: Any) -> int:
    """Return how many variables the bounds spell out, where no start says so."""
    parts = _sides_of_object(bounds) or bounds
    if not hasattr(parts, "__len__"):
        return 1
    return max(map(np.size, parts)) if len(parts) == 2 else len(parts)


def _sides_of_object(bounds: Any) -> tuple[Any, Any] | None:
    if bounds is None:
        return None, None
    if isinstance(bounds, Box):
        return bounds.lower, bounds.upper
    return (bounds.lb, bounds.ub) if hasattr(bounds, "lb") else None


def _sides_as_written(bounds: Any, n: int, form: Form) -> tuple[Any, Any]:
    try:
        pairs = [
            (low, high) for low, high in ([bounds] if form is Form.SIDES else bounds)
        ]
    except (TypeError, ValueError):
        raise ValueError(f"bounds must be {form.value}") from None
    if len(pairs) not in (1, n):
        raise ValueError(
            f"bounds has {len(pairs)} pairs for {n} variables; give one (low, high) "
            "pair per variable"
        )
    low, high = pairs[0] if form is Form.SIDES else zip(*pairs, strict=True)
    return low, high


def _side(limits: Any, n: int, default: float) -> Vector:
    if limits is None:
        return np.full(n, default)
    items = np.ravel(np.asarray(limits, dtype=object))
    side = as_floats([default if item is None else item for item in items], "bounds")
    if side.size not in (1, n):
        raise ValueError(f"bounds has {side.size} limits on a side for {n} variables")
    return np.broadcast_to(side.ravel(), n).copy()


def _spelling(bounds: Any) -> Form | None:
    if _is_spelt(bounds, tuple, list) or _is_spelt(bounds, tuple | list, np.ndarray):
        return Form.SIDES
    return Form.PAIRS if _is_spelt(bounds, list, tuple) else None


def _is_spelt(bounds: Any, outer: Any, inner: Any) -> bool:
    return isinstance(bounds, outer) and all(isinstance(b, inner) for b in bounds)
