"""A model's parameters: their names, their start, and which of them are held fixed."""

import inspect
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from types import FunctionType
from typing import Any, NamedTuple

from pyport.methods.common.scale.starts import default_start
from pyport.methods.protocol import Box, Vector
from pyport.run.bounds import Form, count_variables, read_bounds
from pyport.run.checks import as_number, as_start


class Signature(NamedTuple):
    """The positional parameters of a function, after the leading ones."""

    named: tuple[str, ...]
    required: int  # how many of the named parameters have no default
    rest: str | None  # the name of *args
    keywords: tuple[str, ...] = ()  # the keyword-only parameters that have no default

    @classmethod
    def of(cls, function: Callable[..., Any], leading: int) -> "Signature":
        # A plain function is read from its code object, because `inspect` takes as long
        # as ten calls of a small model.
        if type(function) is FunctionType and not vars(function):
            code = function.__code__
            if not (code.co_kwonlyargcount or code.co_flags & inspect.CO_VARARGS):
                named = code.co_varnames[leading : code.co_argcount]
                return cls(
                    named, max(len(named) - len(function.__defaults__ or ()), 0), None
                )
        try:
            everything = inspect.signature(function).parameters.values()
        except (TypeError, ValueError):  # some compiled functions have no signature
            return cls((), 0, "p")
        kinds = inspect.Parameter
        positional = [
            p
            for p in everything
            if p.kind in (kinds.POSITIONAL_ONLY, kinds.POSITIONAL_OR_KEYWORD)
        ][leading:]
        return cls(
            tuple(p.name for p in positional),
            sum(p.default is p.empty for p in positional),
            next((p.name for p in everything if p.kind is kinds.VAR_POSITIONAL), None),
            tuple(
                p.name
                for p in everything
                if p.kind is kinds.KEYWORD_ONLY and p.default is p.empty
            ),
        )

    def names(self, count: int, source: str) -> tuple[str, ...]:
        """Name as many parameters as the argument called `source` supplies."""
        extra = count - len(self.named)
        if count < self.required or (extra > 0 and self.rest is None):
            raise ValueError(
                f"{source} is for {count} parameters, but the function takes "
                f"{len(self.named)}: ({', '.join(self.named)}). Each parameter must be "
                "an argument of its own"
            )
        return self.named[:count] + tuple(f"{self.rest}[{i}]" for i in range(extra))


class Parameters(NamedTuple):
    names: tuple[str, ...]
    start: Vector
    box: Box  # equal bounds for a fixed parameter


def read_parameters(
    model: Callable[..., Any], p0: Any, bounds: Any, fixed: Any, is_global: bool = False
) -> Parameters:
    """Read the arguments of `fit` that concern the parameters."""
    signature = _signature_of(model)
    fixed_values = _read_fixed(fixed)
    if p0 is None:
        names = signature.named
        if signature.rest and not (is_global and bounds is not None):
            raise ValueError(
                "p0 is needed, as the model's signature does not list its parameters"
            )
        if signature.rest and isinstance(bounds, Mapping):
            names += tuple(name for name in bounds if name not in names)
        elif signature.rest:
            names = signature.names(count_variables(bounds), "bounds")
        box = _as_box(bounds, names)
        start = default_start(box)
    else:
        if is_by_name(p0):
            signature, p0 = _in_order(dict(p0), fixed_values, signature)
        start = as_start(p0, "p0")
        names = signature.names(start.size, "p0")
        box = _as_box(bounds, names)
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


def as_names(names: Sequence[str], count: int) -> tuple[str, ...]:
    labels = (names,) if isinstance(names, str) else tuple(map(str, names))
    if len(labels) != count:
        raise ValueError(f"names has {len(labels)} entries for {count} parameters")
    return labels


def _signature_of(model: Callable[..., Any]) -> Signature:
    signature = Signature.of(model, leading=1)
    if signature.keywords:
        raise TypeError(
            f"model takes {', '.join(signature.keywords)} only by keyword, but fit "
            "passes parameters by position; to hold one, use fixed rather than partial"
        )
    if not (signature.named or signature.rest):
        raise TypeError(
            "model has no parameters to fit; it must take them by position, after x"
        )
    return signature


def is_by_name(values: Any) -> bool:
    """Whether it is a dict, or a pandas column that is labelled with names."""
    return hasattr(values, "keys") and all(isinstance(k, str) for k in dict(values))


def _as_box(bounds: Any, names: tuple[str, ...]) -> Box:
    if not isinstance(bounds, Mapping):
        return read_bounds(bounds, len(names), Form.SIDES)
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
) -> tuple[Signature, list[Any]]:
    """Return the signature, and the values of a dict p0 in the order of the model.

    If the model takes *args, the keys that the signature lacks become their names.
    """
    if signature.rest:
        extra = tuple(name for name in given if name not in signature.named)
        signature = signature._replace(named=signature.named + extra)
    last = max((_position(name, signature.named, "p0") for name in given), default=0)
    names = signature.named[: max(last + 1, signature.required)]
    values = [given.get(name, fixed_values.get(name)) for name in names]
    for name, value in zip(names, values, strict=True):
        if value is None:
            raise ValueError(f"p0 lacks a value for {name}")
    return signature, values


def _position(name: Any, names: tuple[str, ...], source: str) -> int:
    if name not in names:
        raise ValueError(
            f"{source} names {name!r}, which is not a parameter. Choose from: "
            f"{', '.join(names)}"
        )
    return names.index(name)
