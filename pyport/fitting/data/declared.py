"""The limits that iminuit's and lmfit's users declare outside `bounds`."""

import typing
from collections.abc import Mapping
from typing import Any, NamedTuple


class Declared(NamedTuple):
    limits: dict[str, tuple[Any, Any]]
    fixed: list[str]


def annotated_limits(function: Any) -> dict[str, tuple[Any, Any]]:
    """Read iminuit's `Annotated[float, 0:1]`, also with a pair or `Gt(0)` and such."""
    try:
        hints = typing.get_type_hints(function, include_extras=True)
    except (NameError, TypeError):  # it has none, or they cannot be evaluated here
        return {}
    limits = {}
    for name, hint in hints.items():
        low = high = None
        for item in getattr(hint, "__metadata__", ()):
            if isinstance(item, slice):
                low, high = item.start, item.stop
            elif isinstance(item, tuple | list) and len(item) == 2:
                low, high = item
            else:
                low = _first_of(item, ("gt", "ge"), low)
                high = _first_of(item, ("lt", "le"), high)
        if (low, high) != (None, None):
            limits[name] = low, high
    return limits


def in_lmfit_parameters(p0: Mapping[str, Any]) -> Declared:
    """Read the limits and the fixed ones, if the values are lmfit's `Parameter`s."""
    own = {name: value for name, value in p0.items() if hasattr(value, "vary")}
    for name, parameter in own.items():
        if parameter.expr:
            raise ValueError(
                f"p0 ties {name} to {parameter.expr!r}; leave it out, and compute it "
                "in the function"
            )
    return Declared(
        {name: (each.min, each.max) for name, each in own.items()},
        [name for name, each in own.items() if not each.vary],
    )


def _first_of(item: Any, attributes: tuple[str, ...], default: Any) -> Any:
    values = (getattr(item, name, None) for name in attributes)
    return next((value for value in values if value is not None), default)
