"""Checks of the user's arguments, and of what the user's functions return."""

import difflib
import math
import numbers
from collections.abc import Collection
from typing import Any

import numpy as np

from pyport.methods.protocol import Matrix, Vector

MAX_VARIABLES = 5000


def as_floats(value: Any, name: str) -> Vector:
    """Return a fresh float64 array of any shape; refuse text, None and complex."""
    try:
        # Only a subclass can be masked. Testing that first avoids importing np.ma,
        # which is slow.
        is_subclass = type(value) is not np.ndarray and isinstance(value, np.ndarray)
        if is_subclass and np.ma.isMaskedArray(value):
            value = np.ma.filled(value * 1.0, np.nan)
        array = np.asarray(value)
        if array.dtype.kind in "biuf":
            return array.astype(np.float64, order="C")
        if array.dtype.kind == "O" and not any(
            isinstance(item, str | bytes) for item in array.flat
        ):
            return np.array([float(item) for item in array.flat]).reshape(array.shape)
    except (TypeError, ValueError, OverflowError):
        pass
    raise TypeError(
        f"{name} must be real numbers in a regular array, not {_brief(value)}"
    )


def as_start(x0: Any, name: str = "x0") -> Vector:
    """Return the start as a fresh, finite, one-dimensional array."""
    x = np.atleast_1d(as_floats(x0, name))
    if x.ndim != 1 or x.size == 0:
        raise ValueError(
            f"{name} must be a flat sequence of at least one number, not of shape "
            f"{x.shape}"
        )
    if x.size > MAX_VARIABLES:
        raise ValueError(
            f"{name} has {x.size} variables and the limit is {MAX_VARIABLES}, because "
            "memory grows as n squared; use a limited-memory gradient method instead"
        )
    if not np.isfinite(x).all():
        index = int(np.argmin(np.isfinite(x)))
        raise ValueError(f"{name} must be finite, but {name}[{index}] is {x[index]}")
    return x


def as_number(
    value: Any,
    name: str,
    *,
    above: float = -math.inf,
    at_least: float = -math.inf,
    below: float = math.inf,
) -> float:
    """Return a finite real number within the given limits."""
    # The exact type is tested first, as the test for numbers.Real is ten times slower.
    if type(value) not in (float, int) and (
        isinstance(value, bool) or not isinstance(value, numbers.Real)
    ):
        raise TypeError(f"{name} must be a number, not {_brief(value)}")
    number = float(value)
    if not (above < number < below and number >= at_least):
        limits = {"above": above, "at least": at_least, "below": below}
        wanted = [f"{word} {v:g}" for word, v in limits.items() if math.isfinite(v)]
        raise ValueError(
            f"{name} must be {' and '.join(['finite', *wanted])}, not {value}"
        )
    return number


def as_count(value: Any, name: str, *, at_least: int = 1) -> int:
    """Return a whole number; a float such as 1e4 will do."""
    if not as_number(value, name, at_least=at_least).is_integer():
        raise ValueError(f"{name} must be a whole number, not {value}")
    return int(value)


def as_flag(value: Any, name: str) -> bool:
    if not isinstance(value, (bool, np.bool_)):
        raise TypeError(f"{name} must be True or False, not {_brief(value)}")
    return bool(value)


def as_choice(value: Any, name: str, choices: Collection[str]) -> str:
    """Return the choice that `value` names in any letter case, or list near matches."""
    if not isinstance(value, str):
        raise TypeError(
            f"{name} must be one of {', '.join(choices)}, not {_brief(value)}"
        )
    if value.lower() in choices:
        return value.lower()
    near = difflib.get_close_matches(value.lower(), choices)
    hint = f" Did you mean {' or '.join(map(repr, near))}?" if near else ""
    raise ValueError(
        f"unknown {name} {value!r}.{hint} Choose from: {', '.join(choices)}"
    )


def require_callable(value: Any, name: str) -> None:
    if not callable(value):
        raise TypeError(f"{name} must be a function, not {_brief(value)}")


def as_scalar(value: Any, name: str = "the value of fun") -> float:
    """Return what an objective gave as a float; an array of one element will do."""
    if isinstance(value, float):
        return float(value)
    array = as_floats(value, name)
    if array.size != 1:
        raise ValueError(
            f"{name} must be one number, not an array of shape {array.shape}; to "
            "minimise a sum of squares of residuals, use least_squares"
        )
    return array.item()


def as_vector(value: Any, name: str, size: int | None = None) -> Vector:
    """Return a copy of residuals or constraint values, which must keep their length."""
    array = as_floats(value, name)
    if array.ndim != 1:
        if array.squeeze().ndim > 1:
            raise ValueError(
                f"{name} must be a flat vector, not of shape {array.shape}; ravel it"
            )
        array = array.ravel()
    if size is not None and array.size != size:
        raise ValueError(
            f"{name} changed length from {size} to {array.size}; the length must be "
            "the same at every point"
        )
    return array


def refuse_truth_values(value: Any, name: str) -> None:
    """Refuse a constraint that gives True or False, both of which would be >= 0."""
    if isinstance(value, np.ndarray) and value.dtype != object:
        types = {value.dtype.type} if value.size else set()
    else:  # a list may mix them with numbers
        types = set(map(type, np.array(value, object).flat))
    if types & {bool, np.bool_}:
        raise TypeError(
            f"{name} must be numbers that are >= 0 when they hold, not True or False; "
            "for x[0] < 1, return 1 - x[0]"
        )


def as_constraint_values(values: Any, name: str) -> Vector:
    """Return constraint values as a vector, which is empty for None."""
    if values is None:
        return np.empty(0)
    vector = as_vector(values, name)
    refuse_truth_values(values, name)
    return vector


def as_derivative(value: Any, shape: tuple[int, ...]) -> Matrix:
    """Return a copy of what `jac` gave: a gradient (n,) or a Jacobian (m, n)."""
    array = as_floats(value.toarray() if hasattr(value, "toarray") else value, "jac")
    if array.squeeze().shape != tuple(length for length in shape if length != 1):
        raise ValueError(f"jac must give an array of shape {shape}, not {array.shape}")
    return array.reshape(shape)


def _brief(value: Any) -> str:
    text = repr(value)
    return text if len(text) <= 60 else text[:57] + "..."
