"""A model's parameters: their names, their start, and which of them are held fixed."""

import warnings
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from pyport.fitting.data.declared import annotated_limits, in_lmfit_parameters
from pyport.fitting.data.signature import Signature
from pyport.fitting.errors.quantiles import as_level
from pyport.methods.common.scale.starts import default_start
from pyport.methods.protocol import Box, Vector
from pyport.run.bounds import Form, count_variables, looks_like_pairs, read_bounds
from pyport.run.checks import as_number, as_start

_FORMS = (
    "A fit reads bounds as (lower, upper); for a pair for each parameter, write a dict "
    "such as {{{!r}: (low, high)}}"
)
_PAIRS = (
    "bounds is read as (lower, upper), as curve_fit reads it, so that {0} lies in "
    "({2:g}, {4:g}) and {1} in ({3:g}, {5:g}). For a pair for each parameter, write "
    "{{{0!r}: (low, high), {1!r}: (low, high)}}; to keep this reading without a "
    "warning, write ([low, low], [high, high])"
)


class Parameters(NamedTuple):
    names: tuple[str, ...]
    start: Vector
    box: Box  # equal bounds for a fixed parameter


def read_parameters(
    model: Callable[..., Any],
    p0: Any,
    bounds: Any,
    fixed: Any,
    is_global: bool = False,
    leading: int = 1,
) -> Parameters:
    """Read the arguments of `fit` that concern the parameters.

    The model takes so many `leading` arguments before them. `by_position` adapts it to
    the names that are returned.
    """
    signature = _signature_of(model, leading)
    fixed_values = _read_fixed(fixed)
    if p0 is None:
        names = _names_without_p0(signature, bounds, fixed_values, is_global)
        box = _as_box(bounds, names, signature)
        start = default_start(box)
        for i, name in enumerate(names):
            value = signature.start_of(name)
            if name in fixed_values and fixed_values[name] is None:
                fixed_values[name] = value
            if value is not None and box.lower[i] <= value <= box.upper[i]:
                start[i] = value
    else:
        if is_by_name(p0):
            limits, held = in_lmfit_parameters(dict(p0))
            signature = signature._replace(limits={**signature.limits, **limits})
            fixed_values = dict.fromkeys(held) | fixed_values
            names, values = _in_order(dict(p0), fixed_values, signature)
            start = as_start(values, "p0")
        else:
            start = as_start(p0, "p0")
            names = signature.names(start.size, "p0")
        box = _as_box(bounds, names, signature)
    for name, value in fixed_values.items():
        i = _position(name, names, "fixed")
        if value is None and p0 is None:
            raise ValueError(
                f"{name} has no value to be fixed at; give p0, or a dict as fixed"
            )
        start[i] = start[i] if value is None else value
        if not box.lower[i] <= start[i] <= box.upper[i]:
            raise ValueError(f"{name} is fixed at {start[i]}, outside its bounds")
        box.lower[i] = box.upper[i] = start[i]
    return Parameters(names, start, box)


def flags_of(log: Any, names: tuple[str, ...]) -> Any:
    """Return `log` with any names turned into flags."""
    chosen = [log] if isinstance(log, str) else log
    if isinstance(log, Mapping):
        chosen = [name for name in log if log[name]]
    if not (isinstance(chosen, Collection) and all(isinstance(c, str) for c in chosen)):
        return log
    places = {_position(name, names, "log") for name in chosen}
    return [i in places for i in range(len(names))]


def read_levels(intervals: Any, names: tuple[str, ...]) -> Vector:
    """Return the confidence level of each parameter's interval, or 0 for none."""
    levels = np.zeros(len(names))
    if isinstance(intervals, Mapping):
        for name, level in intervals.items():
            place = _position(name, names, "intervals")
            levels[place] = as_level(level, f"intervals[{name!r}]")
    elif intervals is not None:
        levels[:] = as_level(intervals, "intervals")
    return levels


def as_names(names: Sequence[str], count: int) -> tuple[str, ...]:
    labels = (names,) if isinstance(names, str) else tuple(map(str, names))
    if len(labels) != count:
        raise ValueError(f"names has {len(labels)} entries for {count} parameters")
    return labels


def _signature_of(model: Callable[..., Any], leading: int) -> Signature:
    signature = Signature.of(model, leading)
    if not (signature.named or signature.rest or signature.keywords):
        raise TypeError(
            "the function has no parameters to fit; it must list them, or take them by "
            f"position{', after x' * leading}"
        )
    if leading or signature.limits:
        return signature
    return signature._replace(limits=annotated_limits(model))


def _names_without_p0(
    signature: Signature, bounds: Any, fixed: Collection[str], is_global: bool
) -> tuple[str, ...]:
    bounded = tuple(bounds) if isinstance(bounds, Mapping) else ()
    if signature.rest and not (is_global and bounds is not None):
        raise ValueError(
            "p0 is needed, as the model's signature does not list its parameters"
        )
    if signature.rest and not bounded:
        return signature.names(count_variables(bounds), "bounds")
    names = _with_extra(signature, bounded).without_start([*bounded, *fixed])
    if not names:
        raise ValueError("p0 is needed, as no default of the function is a number")
    return names


def _with_extra(signature: Signature, names: Iterable[str]) -> Signature:
    """If the model takes *args, let the names that it does not declare be theirs."""
    declared = signature.named + signature.keywords
    extra = tuple(name for name in names if signature.rest and name not in declared)
    return signature._replace(named=signature.named + extra)


def is_by_name(values: Any) -> bool:
    """Whether it is a dict, or a pandas column that is labelled with names."""
    return hasattr(values, "keys") and all(isinstance(k, str) for k in dict(values))


def _as_box(bounds: Any, names: tuple[str, ...], signature: Signature) -> Box:
    """Read the bounds. Where they give no limit, the function's own holds."""
    if isinstance(bounds, Mapping):
        box = _by_name(bounds, names)
    else:
        try:
            box = read_bounds(bounds, len(names), Form.SIDES)
        except ValueError as error:
            raise ValueError(f"{error}. {_FORMS.format(names[0])}") from None
        if looks_like_pairs(bounds, len(names)):
            warnings.warn(_PAIRS.format(*names, *box.lower, *box.upper), stacklevel=4)
    if not any(signature.limits.values()):
        return box
    own = _by_name({n: signature.limits.get(n) or (None, None) for n in names}, names)
    lower = np.where(np.isinf(box.lower), own.lower, box.lower)
    upper = np.where(np.isinf(box.upper), own.upper, box.upper)
    return read_bounds((lower, upper), len(names), Form.SIDES)


def _by_name(bounds: Mapping[str, Any], names: tuple[str, ...]) -> Box:
    pairs = [(None, None)] * len(names)
    for name, pair in bounds.items():
        pairs[_position(name, names, "bounds")] = pair
    return read_bounds(pairs, len(names), Form.PAIRS)


def _read_fixed(fixed: Any) -> dict[str, float | None]:
    """Return the value of each fixed parameter by name; None means its start."""
    if isinstance(fixed, Mapping):
        return {key: as_number(fixed[key], f"fixed[{key!r}]") for key in fixed}
    if isinstance(fixed, str):
        return {fixed: None}
    if fixed is not None and not isinstance(fixed, Iterable):
        raise TypeError(f"fixed must be names, or a dict of values, not {fixed!r}")
    return dict.fromkeys(() if fixed is None else fixed)


def _in_order(
    given: dict[str, Any], fixed_values: dict[str, float | None], signature: Signature
) -> tuple[tuple[str, ...], list[Any]]:
    """Return the names, and the values of a dict p0, in the order of the model."""
    signature = _with_extra(signature, given)
    declared = signature.named + signature.keywords
    if len(declared) == 1 and declared[0] not in given:
        raise ValueError(
            f"p0 names {', '.join(given) or 'nothing'}, but the function takes only "
            f"{declared[0]}. Each parameter must be an argument of its own"
        )
    for name in given:
        _position(name, declared, "p0")
    held = [name for name, value in fixed_values.items() if value is not None]
    names = signature.including([*given, *held]) or declared[:1]
    values = [given.get(name, fixed_values.get(name)) for name in names]
    for name, value in zip(names, values, strict=True):
        if value is None:
            raise ValueError(f"p0 lacks a value for {name}")
    return names, values


def _position(name: Any, names: tuple[str, ...], source: str) -> int:
    if name not in names:
        raise ValueError(
            f"{source} names {name!r}, which is not a parameter. Choose from: "
            f"{', '.join(names)}"
        )
    return names.index(name)
