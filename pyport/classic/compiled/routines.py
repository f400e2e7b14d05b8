"""The subroutines and functions of a user's files, and finding one by its name."""

import re
from typing import NamedTuple

from pyport.classic.compiled.symbols import Program, Symbol, Unit

_NAME = re.compile(r"([A-Za-z]\w*::)?[A-Za-z][\w$]*", re.ASCII)


class Routine(NamedTuple):
    """A subroutine, a function or an ENTRY of one."""

    unit: Unit
    symbol: Symbol

    @property
    def name(self) -> str:
        return self.symbol.name.upper()

    @property
    def module(self) -> str:
        """The module that offers it. A submodule's scope is `module.submodule`."""
        host = self.unit.host
        return host.scope.split(".")[1].upper() if host and host.is_module else ""

    @property
    def full_name(self) -> str:
        return f"{self.module}::{self.name}".removeprefix("::")

    @property
    def is_internal(self) -> bool:
        """Whether it is contained in another routine, which alone can call it."""
        return self.unit.host is not None and not self.module

    @property
    def dummies(self) -> list[Symbol | None]:
        """None stands for an alternate return."""
        return list(map(self.unit.symbol, self.symbol.arguments))

    @property
    def value(self) -> Symbol | None:
        """The result of a function."""
        if not self.symbol.has("FUNCTION"):
            return None
        return self.unit.symbol(self.symbol.result) or self.symbol

    def __str__(self) -> str:
        kind = "FUNCTION" if self.value else "SUBROUTINE"
        text = f"{kind} {self.name}({', '.join(self.symbol.arguments).upper()})"
        if host := self.unit.host:
            text += f" in {'MODULE ' * host.is_module}{host.name}"
        return text


def as_routine_name(name: object, what: str) -> str:
    if not isinstance(name, str):
        raise TypeError(
            f"{what} must be the name of a Fortran subroutine or function, not {name!r}"
        )
    if not _NAME.fullmatch(name):
        raise ValueError(
            f"{what} must be a routine's bare name, or MODULE::NAME, not {name!r}"
        )
    return name.upper()


def routines_of(program: Program) -> list[Routine]:
    return [
        Routine(unit, symbol)
        for unit in program.units
        for symbol in unit.entries.values()
        if symbol.has("SUBROUTINE", "FUNCTION")
        and not symbol.has("PROGRAM", "ENTRY-MASTER")
    ]


def find_routine(program: Program, name: str) -> Routine | None:
    """A routine outside any module comes first, as it does for a caller with no USE."""
    named = [r for r in routines_of(program) if name in (r.name, r.full_name)]
    if external := [routine for routine in named if routine.unit.host is None]:
        return external[0]
    in_modules = [routine for routine in named if routine.module]
    if len(in_modules) > 1:
        choices = " or ".join(f'"{routine.full_name}"' for routine in in_modules)
        raise ValueError(f"several modules have a {name}; name it as {choices}")
    return next(iter(in_modules or named), None)
