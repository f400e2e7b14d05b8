"""Running both engines on one problem and finding the first bit that differs.

A solver joins in by calling `untrace` on its first argument. If that gives a trace,
it records there every evaluation and every state, in the same order on both engines.
"""

import dataclasses
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from itertools import zip_longest
from typing import Any, NamedTuple

import numpy as np

from pyport.classic.compiled.library import afresh
from pyport.run.result import Result

# An event is its kind and its fields. A numeric field is kept as its shape and bytes.
_Event = tuple[str, dict[str, Any]]


class _Numbers(NamedTuple):
    shape: tuple[int, ...]
    data: bytes

    def unpack(self) -> Any:
        return np.frombuffer(self.data).reshape(self.shape)[()]


class Trace:
    """Everything that one engine did, in order."""

    def __init__(self) -> None:
        self.events: list[_Event] = []

    def record(self, kind: str, **fields: Any) -> None:
        """Keep a copy of the fields: numbers, arrays, text or None.

        Calls of the user's function have the kind "evaluation".
        """
        for name, value in fields.items():
            if not (value is None or isinstance(value, str)):
                array = np.asarray(value, dtype=np.float64)
                fields[name] = _Numbers(array.shape, array.tobytes())
        self.events.append((kind, fields))


class _Traced(NamedTuple):
    function: Any
    trace: Trace


def untrace(function: Any) -> tuple[Any, Trace | None]:
    """Return the user's function, and the trace to fill if `compare` is the caller."""
    return function if isinstance(function, _Traced) else (function, None)


@dataclass(frozen=True, eq=False)
class Difference:
    """The first place where the engines part.

    `field` of the `index`-th event of this `kind` (counted from 1) has the values
    `python` and `fortran`. If the events are of different kinds, `field` is "event".
    """

    kind: str
    index: int
    field: str
    python: Any
    fortran: Any

    def __str__(self) -> str:
        name, ours, theirs = self.field, self.python, self.fortran
        if np.ndim(ours) and np.shape(ours) == np.shape(theirs):
            first = tuple(np.argwhere(_unequal(ours, theirs))[0].tolist())
            name, ours, theirs = f"{name}{list(first)}", ours[first], theirs[first]
        text = (
            f"{self.kind} {self.index}, {name}: Python has {_show(ours)} and Fortran "
            f"has {_show(theirs)}"
        )
        if self.kind == "evaluation" and self.field not in ("x", "event"):
            text += "; the point is the same, so the function does not repeat itself"
        return text


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """The outcome of `compare`.

    `python` and `fortran` are the two results. `error` is the exception that ended
    the port's run, if one did. It is true exactly when the engines are `identical`.
    """

    difference: Difference | None
    evaluations: int
    python: Result
    fortran: Result
    error: Exception | None

    @property
    def identical(self) -> bool:
        return self.difference is None

    def __bool__(self) -> bool:
        return self.identical

    def __repr__(self) -> str:
        if self.difference is not None:
            return f"THE ENGINES DIFFER at {self.difference}."
        ending = "" if self.error is None else f" Both ended with {self.error!r}."
        return f"Identical, bit for bit, over {self.evaluations} evaluations.{ending}"


def compare(
    solver: Callable[..., Result], fun: Any, x0: Any, **settings: Any
) -> Comparison:
    """Run `solver(fun, x0, **settings)` on both engines and compare all that they do.

    `solver` is `classic.rotax` or `classic.fltsq`. Every point and value, the state
    after every iteration and the results must have equal bits; only NaNs, whose sign
    means nothing, all count as equal. An exception from `fun` is compared like any
    other ending. Each engine gets a fresh copy of a loaded Fortran model; any other
    `fun` is run twice over, so it must give the same value for the same point. Memory
    grows with the length of the run.

    Returns a `Comparison`, with `.identical` and the first `.difference`, if any.
    """
    if "engine" in settings:
        raise TypeError("compare runs both engines, so it takes no engine")
    if getattr(solver, "__module__", None) != __package__:
        raise TypeError(
            f"solver must be classic.rotax or classic.fltsq, not {solver!r}"
        )
    # The Fortran goes first, so that a missing build is reported at once.
    theirs, fortran, _ = _run(solver, fun, x0, {**settings, "engine": "fortran"})
    ours, python, error = _run(solver, fun, x0, {**settings, "engine": "python"})
    difference = _first_difference(ours.events, theirs.events)
    return Comparison(difference, python.nfev, python, fortran, error)


def _run(
    solver: Callable[..., Result], fun: Any, x0: Any, settings: dict[str, Any]
) -> tuple[Trace, Result, Exception | None]:
    trace, error = Trace(), None
    try:
        result = solver(_Traced(afresh(fun), trace), x0, **settings)
    except Exception as raised:
        if "result" not in vars(raised):  # a bad argument: nothing was run
            raise
        result, error = vars(raised)["result"], raised
        trace.record("exception", type=type(error).__name__, text=str(error))
    fields = {f.name: getattr(result, f.name) for f in dataclasses.fields(result)}
    # Nested records, such as stages, are for the solver to trace.
    flat = {name: v for name, v in fields.items() if not isinstance(v, tuple | list)}
    trace.record("result", **flat)
    return trace, result, error


def _first_difference(ours: list[_Event], theirs: list[_Event]) -> Difference | None:
    if ours == theirs:
        return None
    seen: Counter[str] = Counter()
    ended: _Event = ("nothing", {})
    for (kind, fields), (other, others) in zip_longest(ours, theirs, fillvalue=ended):
        seen[kind] += 1
        if kind != other:
            return Difference(kind, seen[kind], "event", kind, other)
        if fields == others:
            continue
        for name in fields | others:
            a, b = _unpack(fields.get(name)), _unpack(others.get(name))
            if _differ(a, b):
                return Difference(kind, seen[kind], name, a, b)
    return None


def _unpack(value: Any) -> Any:
    return value.unpack() if isinstance(value, _Numbers) else value


def _differ(a: Any, b: Any) -> bool:
    if np.shape(a) != np.shape(b):
        return True
    if all(isinstance(value, float | np.ndarray) for value in (a, b)):
        return bool(_unequal(a, b).any())
    return bool(a != b)


def _unequal(a: Any, b: Any) -> Any:
    return (a.view(np.int64) != b.view(np.int64)) & ~(np.isnan(a) & np.isnan(b))


def _show(value: Any) -> str:
    return repr(float(value) if isinstance(value, float) else value)
