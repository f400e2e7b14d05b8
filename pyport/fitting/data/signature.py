"""The parameters that a function declares, and how it must be called with them."""

import inspect
import math
import numbers
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from functools import partial
from types import FunctionType
from typing import Any, NamedTuple

_KINDS = inspect.Parameter


class Signature(NamedTuple):
    """The parameters of a function, after its leading arguments."""

    named: tuple[str, ...]  # the positional ones
    rest: str | None = None  # the name of *args
    keywords: tuple[str, ...] = ()  # the keyword-only ones
    defaults: Mapping[str, Any] = {}
    limits: Mapping[str, Any] = {}  # a (lower, upper) pair or None, if it declares any

    @classmethod
    def of(cls, function: Callable[..., Any], leading: int) -> "Signature":
        # A plain function is read from its code object, because `inspect` takes as long
        # as ten calls of a small model.
        if type(function) is FunctionType and not vars(function):
            code = function.__code__
            if not (code.co_kwonlyargcount or code.co_flags & inspect.CO_VARARGS):
                named = code.co_varnames[leading : code.co_argcount]
                values = function.__defaults__ or ()
                defaults = dict(zip(named[::-1], values[::-1], strict=False))
                return cls(named, defaults=defaults)
        # This is iminuit's protocol, which its cost objects follow.
        declared = getattr(function, "_parameters", None)
        if not leading and declared and isinstance(declared, dict):
            return cls(tuple(declared), limits=declared)
        try:
            everything = inspect.signature(function).parameters.values()
        except (TypeError, ValueError):  # some compiled functions have no signature
            return cls((), "p")

        def of_kind(*kinds: Any) -> tuple[str, ...]:
            return tuple(p.name for p in everything if p.kind in kinds)

        held = function.keywords if isinstance(function, partial) else ()
        return cls(
            of_kind(_KINDS.POSITIONAL_ONLY, _KINDS.POSITIONAL_OR_KEYWORD)[leading:],
            next(iter(of_kind(_KINDS.VAR_POSITIONAL)), None),
            tuple(name for name in of_kind(_KINDS.KEYWORD_ONLY) if name not in held),
            {p.name: p.default for p in everything if p.default is not p.empty},
        )

    @property
    def required(self) -> tuple[str, ...]:
        return tuple(n for n in self.named + self.keywords if n not in self.defaults)

    def start_of(self, name: str) -> float | None:
        """Return a parameter's default, if that is a finite number."""
        value = self.defaults.get(name)
        if isinstance(value, bool) or not isinstance(value, numbers.Real):
            return None
        return float(value) if math.isfinite(value) else None

    def names(self, count: int, source: str) -> tuple[str, ...]:
        """Name as many parameters as the argument called `source` supplies."""
        declared, required = self.named + self.keywords, self.required
        optional = [name for name in declared if name not in required]
        if self.rest:
            optional = [name for name in optional if name in self.named]
        spare = count - len(required)
        if spare < 0 or (spare > len(optional) and self.rest is None):
            raise ValueError(
                f"{source} is for {count} parameters, but the function takes "
                f"{len(declared)}: ({', '.join(declared)}). Each parameter must be "
                "an argument of its own"
            )
        extra = tuple(f"{self.rest}[{i}]" for i in range(spare - len(optional)))
        return self._replace(named=self.named + extra).including(
            [*optional[:spare], *extra]
        )

    def including(self, chosen: Collection[str]) -> tuple[str, ...]:
        """Return these names, and the others without which they cannot be passed."""
        needed = {*chosen, *self.required}
        if self.rest:
            needed |= {*self.up_to(needed)}
        return tuple(n for n in self.named + self.keywords if n in needed)

    def up_to(self, names: Collection[str]) -> tuple[str, ...]:
        """Return the positional arguments, as far as the last one with such a name."""
        count = max((i + 1 for i, n in enumerate(self.named) if n in names), default=0)
        return self.named[:count]

    def without_start(self, mentioned: Collection[str]) -> tuple[str, ...]:
        """Return the parameters of a fit that has no p0 to list them.

        A default such as text is a setting of the model. So is that of a keyword-only
        argument, unless it is `mentioned`, or the model needs keywords in any case.
        """
        chosen = [n for n in self.named if self.defaults.get(n) is None]
        needs_keywords = not self.named or set(self.keywords) & set(self.required)
        candidates = self.named + (self.keywords if needs_keywords else ())
        chosen += [name for name in candidates if self.start_of(name) is not None]
        return self.including([*chosen, *mentioned])


def by_position(function: Any, names: tuple[str, ...], leading: int = 1) -> Any:
    """Return a function that takes these parameters by position, in this order."""
    if not callable(function):
        return function
    signature = Signature.of(function, leading)
    places = {n: i + leading for i, n in enumerate(names) if n in signature.keywords}
    skipped = {}
    if signature.including(names) == names and not signature.rest:
        passed = enumerate(signature.up_to(names), leading)
        skipped = {i: signature.defaults[n] for i, n in passed if n not in names}
    return _ByPosition(function, places, skipped) if places or skipped else function


@dataclass(frozen=True, eq=False)
class _ByPosition:
    function: Callable[..., Any]
    places: dict[str, int]  # of its keywords, among the arguments of a call
    skipped: dict[int, Any]  # the defaults between its parameters, by position

    def __call__(self, *p: Any) -> Any:
        taken = self.places.values()
        others = [value for i, value in enumerate(p) if i not in taken]
        for position, default in self.skipped.items():
            others.insert(position, default)
        return self.function(*others, **{n: p[i] for n, i in self.places.items()})
