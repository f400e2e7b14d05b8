"""Reading bounds, in every form that a public function accepts, into a Box."""

from enum import Enum
from typing import Any

import numpy as np

from pyport.methods.protocol import Box, Vector
from pyport.run.checks import as_floats


class Form(Enum):
    """The two ways to write bounds. A Box or SciPy's Bounds reads alike in both."""

    PAIRS = "one (low, high) pair per variable, with None for no limit"
    SIDES = "(lower, upper), each a number or one number per variable"


class _EmptyBounds(ValueError):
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
        raise _EmptyBounds(
            f"bounds leave no value for variable {i}: the lower is {lower[i]} and the "
            f"upper {upper[i]}; give lower <= upper, with None or inf for no limit"
        )
    return Box(lower, upper)


def read_either(bounds: Any, n: int, preferred: Form | None = None) -> Box:
    """Read bounds in either form, for a function with no SciPy namesake to follow.

    With two variables both readings may be valid. A reading that fixes every variable
    is then rejected. Otherwise `preferred` decides, or else the form that the container
    types suggest, or else the bounds are pairs. If the types suggest a form in which a
    lower bound exceeds its upper, that is an error, not a sign of the other form.
    """
    suggested = _form_from_types(bounds)
    preferred = preferred or suggested or Form.PAIRS
    boxes, errors = [], []
    for form in sorted(Form, key=lambda form: form is not preferred):
        try:
            boxes.append(read_bounds(bounds, n, form))
        except ValueError as error:
            if type(error) is _EmptyBounds and form is preferred is suggested:
                raise
            errors.append(error)
    if not boxes:
        raise errors[0]
    return next((box for box in boxes if (box.lower < box.upper).any()), boxes[0])


def ambiguity_message(bounds: Any, n: int) -> str:
    """Return an error message if the two forms give different boxes, or else "".

    This is for residuals, where SciPy's convention is (lower, upper). Bounds whose
    container types suggest a form are not ambiguous.
    """
    if _form_from_types(bounds):
        return ""
    pairs, sides = (read_either(bounds, n, form) for form in Form)
    if np.array_equal([pairs.lower, pairs.upper], [sides.lower, sides.upper]):
        return ""
    return (
        "bounds can be read in two ways: write [(low, high), (low, high)] for a pair "
        "per variable, or ([low, low], [high, high]) for (lower, upper)"
    )


def looks_like_pairs(bounds: Any, n: int) -> bool:
    """Whether bounds that read as (lower, upper) seem to be meant as two pairs.

    That is so if their container types suggest it, or if they would fix a variable.
    """
    if n != 2 or (form := _form_from_types(bounds)) is Form.SIDES:
        return False
    try:
        pairs, sides = (read_bounds(bounds, n, each) for each in Form)
    except ValueError:
        return False
    differ = pairs.upper[0] != sides.upper[0] and (pairs.lower < pairs.upper).all()
    return bool(differ and (form is Form.PAIRS or (sides.lower == sides.upper).any()))


def count_variables(bounds: Any) -> int:
    """Return the number of variables that the bounds imply, where there is no x0."""
    parts = _sides_of_object(bounds) or bounds
    if not hasattr(parts, "__len__"):
        return 1
    return max(map(np.size, parts)) if len(parts) == 2 else len(parts)


def _sides_of_object(bounds: Any) -> tuple[Any, Any] | None:
    """Return (lower, upper) of None, a Box or SciPy's Bounds; None for other types."""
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


def _form_from_types(bounds: Any) -> Form | None:
    """Return the form that the container types suggest, if any.

    A list of tuples suggests pairs. A tuple of lists, or a sequence of arrays, suggests
    (lower, upper).
    """
    if _is_nested(bounds, tuple, list) or _is_nested(bounds, tuple | list, np.ndarray):
        return Form.SIDES
    return Form.PAIRS if _is_nested(bounds, list, tuple) else None


def _is_nested(bounds: Any, outer: Any, inner: Any) -> bool:
    return isinstance(bounds, outer) and all(isinstance(b, inner) for b in bounds)
