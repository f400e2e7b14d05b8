"""What each argument of a user's routine is for, and what it must then be."""

from collections.abc import Iterable
from typing import Any

from pyport.classic.compiled.symbols import Symbol

INTEGER_ROLES = ("M", "N", "IFLAG", "LDFJAC")
REAL_TYPES = ("REAL 4", "REAL 8", "REAL 10", "REAL 16")
INTEGER_TYPES = ("INTEGER 1", "INTEGER 2", "INTEGER 4", "INTEGER 8")
_FOR_A_MODEL = ("N", "X", "F", "R", "IFLAG")
_FOR_RESIDUALS = (*_FOR_A_MODEL, "M", "FVEC", "FJAC", "LDFJAC")


def allowed_roles(has_residuals: bool) -> tuple[str, ...]:
    return _FOR_RESIDUALS if has_residuals else _FOR_A_MODEL


def as_roles(arguments: Any, has_residuals: bool) -> tuple[str, ...]:
    """Read a list such as "N, X, F". FVEC becomes F, which it is for residuals."""
    if isinstance(arguments, str):
        arguments = arguments.strip(" ()").replace(",", " ").split()
    words = list(arguments) if isinstance(arguments, Iterable) else [arguments]
    if not all(isinstance(word, str) for word in words):
        raise TypeError(f'arguments must be text such as "N, X, F", not {arguments!r}')
    allowed = allowed_roles(has_residuals)
    roles = []
    for word in (word.strip().upper() for word in words):
        if word not in allowed:
            raise ValueError(
                f"arguments has {word!r}, but it lists what each argument is for, "
                f"whatever its name, from {', '.join(allowed)}"
                + "; for residuals, use load_residuals"
                * (word in _FOR_RESIDUALS)
            )
        if (role := "F" if word == "FVEC" else word) in roles:
            raise ValueError(f"arguments has the role of {word} twice")
        roles.append(role)
    if "X" not in roles:
        raise ValueError("arguments must have X, the variables")
    return tuple(roles)


def fault(symbol: Symbol, role: str, has_residuals: bool) -> str | None:
    """Say why an argument, or the value of a function, cannot have this role."""
    is_value = not symbol.has("DUMMY")
    is_array = role in ("X", "FJAC") or (role == "F" and has_residuals)
    if role in INTEGER_ROLES:
        if symbol.type not in INTEGER_TYPES:
            return "is not an INTEGER"
    elif symbol.type not in REAL_TYPES:
        return "is not REAL"
    if not is_value and symbol.has("POINTER", "ALLOCATABLE", "PROCEDURE"):
        return "is not a plain variable"
    if symbol.extents and not is_array:
        return "is not a scalar"
    if role == "FJAC" and not symbol.extents:
        return "is not an array"
    if symbol.has_assumed_shape and len(symbol.extents) != 1 + (role == "FJAC"):
        return "has an assumed shape of another rank"
    if role in ("F", "FJAC") and (symbol.has("VALUE") or symbol.intent == "IN"):
        return "cannot be set"
    if role not in ("F", "FJAC", "IFLAG") and symbol.intent == "OUT":
        return "is INTENT(OUT)"
    return None
