"""A user's Fortran as gfortran describes it, in its dumps of what it has parsed.

The dump writes a variable as `routine:name`, and a call as `CALL name ((a) (b))` or
`name[[((a) (b))]]`. It is all in lower case, but for the kinds of statement.
"""

import math
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

BLANK_COMMON = "__BLNK__"

_VARIABLE = re.compile(r"(?:[A-Za-z_][\w.$@]*:)[a-z_][\w$]*")
_CALL = re.compile(r"(?:^CALL ([\w.$]+) |([\w.$]+)\[\[)\(")
_TEXT = re.compile(r"'(?:[^'\n]|'')*'|\b\d+H.*?\{[0-9A-Fa-f,]*\}")  # or a Hollerith


class Symbol(NamedTuple):
    name: str
    entry: str  # all that the dump says of it

    def has(self, *attributes: str) -> bool:
        listed = self._field("attributes: ").replace("(", " ").replace(")", " ").split()
        return any(attribute in listed for attribute in attributes)

    @property
    def type(self) -> str:
        """Such as "REAL 4", or "CHARACTER 8_8 1" with the length and the kind."""
        return self._field("type spec : ").strip("()").removesuffix(" C_INTEROP")

    @property
    def is_single(self) -> bool:
        """Would it grow if REAL were made double? A derived type might."""
        return self.type in ("REAL 4", "COMPLEX 4") or self.type.startswith("DERIVED")

    @property
    def value(self) -> str:
        """The value that DATA gives it, or the body of a statement function."""
        return self._field("value: ")

    @property
    def arguments(self) -> list[str]:
        return self._field("Formal arglist:").split()

    @property
    def extents(self) -> tuple[int | None, ...]:
        """None for each that is not a constant; empty for a scalar."""
        spec = re.match(r"\((\d+) \[\d+\] \w+(.*)\)", self._field("Array spec:"))
        if spec is None:
            return ()
        rank, bounds = int(spec[1]), spec[2].split()
        if len(bounds) != 2 * rank:  # a bound is an expression
            return (None,) * rank
        return tuple(map(_extent, bounds[::2], bounds[1::2]))

    @property
    def size(self) -> int:
        """In bytes, of a variable in COMMON."""
        width = re.search(r" (\d+)", self.type)
        parts = 2 if self.type.startswith("COMPLEX") else 1
        count = math.prod(extent or 1 for extent in self.extents)
        return count * parts * (int(width[1]) if width else 1)

    def _field(self, label: str) -> str:
        found = re.search(rf"^\s*{label}(.*)", self.entry, re.MULTILINE)
        return found[1].strip() if found else ""


class Call(NamedTuple):
    name: str
    arguments: list[str]


@dataclass(eq=False)
class Unit:
    """A program unit, with any procedures that it contains."""

    scope: str  # what the dump puts before its variables
    symbols: dict[str, Symbol] = field(default_factory=dict)  # by `scope:name`
    commons: list[tuple[str, list[str]]] = field(default_factory=list)
    equivalences: list[list[str]] = field(default_factory=list)
    statements: list[str] = field(default_factory=list)  # with no labels or indents

    @cached_property
    def name(self) -> str:
        return self.scope.rpartition(".")[2].upper() or "BLOCK DATA"

    @cached_property
    def entries(self) -> dict[str, Symbol]:
        """The names by which it can be called."""
        return {
            symbol.name: symbol
            for key, symbol in self.symbols.items()
            if key == f"{self.scope}:{symbol.name}"
            and (symbol.name == self.scope or symbol.has("ENTRY"))
        }

    @property
    def is_main(self) -> bool:
        return any(symbol.has("PROGRAM") for symbol in self.entries.values())

    @property
    def is_block_data(self) -> bool:
        return all(symbol.has("BLOCK-DATA") for symbol in self.entries.values())

    @cached_property
    def calls(self) -> list[Call]:
        return [call for line in self.statements for call in calls_in(line)]

    @property
    def built_ins(self) -> list[str]:
        """The names that mean a routine of gfortran's, and are called by another."""
        ours = {call.name for call in self.calls} | self.entries.keys()
        declared = "EXTERNAL", "CONTAINED", "USE-ASSOC", "STATEMENT-PROC"
        return [
            symbol.name
            for symbol in self.symbols.values()
            if symbol.has("PROCEDURE")
            and not (symbol.name in ours or symbol.has(*declared))
        ]


class Program:
    """All the units of a model's files."""

    def __init__(self, dump: str, tree: str = "") -> None:
        """Take the output of -fdump-fortran-original and of -fdump-tree-original."""
        blank = _blank_commons(tree)
        texts = re.split(r"^(?=Namespace:)", dump, flags=re.MULTILINE)[1:]
        self.units = [_parse_unit(text, blank) for text in texts]
        self.routines = {
            name: unit
            for unit in self.units
            for name in unit.entries
            if not unit.is_main
        }
        self.has_main = any(unit.is_main for unit in self.units)

    def has_subroutine(self, name: str) -> bool:
        unit = self.routines.get(name.lower())
        return unit is not None and unit.entries[name.lower()].has("SUBROUTINE")

    def reached_from(self, names: Iterable[str]) -> list[Unit]:
        """Return the units that these routines may call, and every BLOCK DATA."""
        waiting = [name.lower() for name in names]
        reached = dict.fromkeys(unit for unit in self.units if unit.is_block_data)
        while waiting:
            unit = self.routines.get(waiting.pop())
            if unit is not None and unit not in reached:
                reached[unit] = None
                symbols = unit.symbols.values()
                waiting += [s.name for s in symbols if s.has("PROCEDURE", "MODULE")]
        return [unit for unit in self.units if unit in reached]

    def is_text(self, variable: str) -> bool:
        symbols = (unit.symbols.get(variable) for unit in self.units)
        return any(s.type.startswith("CHARACTER") for s in symbols if s is not None)

    def dummies(self, routine: str) -> list[tuple[str, Symbol | None]]:
        """Return a routine's arguments, each with the name that its statements use."""
        unit = self.routines.get(routine)
        if unit is None:
            return []
        keys = [f"{unit.scope}:{name}" for name in unit.entries[routine].arguments]
        return [(key, unit.symbols.get(key)) for key in keys]


def variables_in(text: str) -> list[str]:
    return _VARIABLE.findall(text)


def as_variable(expression: str) -> str | None:
    """Return the variable that an expression is, or is an element of."""
    found = _VARIABLE.match(expression)
    return found[0] if found else None


def bare(variable: str) -> str:
    return variable.rpartition(":")[2].upper()


def calls_in(statement: str) -> Iterator[Call]:
    for found in _CALL.finditer(statement):
        arguments, depth, start = [], 0, found.end()
        for mark in re.compile(r"[()]").finditer(statement, start):
            depth += 1 if mark[0] == "(" else -1
            if depth < 0:
                break
            if depth == 0:
                arguments.append(statement[start : mark.start()].lstrip()[1:])
                start = mark.end()
        yield Call(found[1] or found[2], arguments)


def _parse_unit(text: str, blank: dict[str, list[str]]) -> Unit:
    namespaces = re.split(r"^\s*Namespace:", text, flags=re.MULTILINE)[1:]
    unit = Unit(_scope_of(namespaces[0]))
    for namespace in namespaces:
        scope = _scope_of(namespace)
        declared, *code = re.split(r"^\s*code:", namespace, flags=re.MULTILINE)
        _, *parts = re.split(r"symtree: '\S+?' *\|\| symbol: '(\S+?)'", declared)
        for name, entry in zip(parts[::2], parts[1::2], strict=True):
            unit.symbols[f"{scope}:{name}"] = symbol = Symbol(name, entry)
            if symbol.has("STATEMENT-PROC"):
                code.insert(0, f"ASSIGN {scope}:{name} {symbol.value}\n")
        groups = [
            [f"{scope}:{name}" for name in _leading_names(line)]
            for line in re.findall(r"^\s*Equivalence: (.*)", declared, re.MULTILINE)
        ]
        unit.equivalences += groups
        # A block that comes through a module is numbered, as in /_0_name/.
        for block, names in re.findall(r"common: /(?:_\d+_)?(\S+)/ (.*)", declared):
            unit.commons.append((block, [f"{scope}:{n}" for n in names.split(", ")]))
        if scope in blank:
            members = [f"{scope}:{name}" for name in blank[scope]]
            unit.commons.append((BLANK_COMMON, _without_aliases(members, groups)))
        lines = _TEXT.sub(_defuse, "".join(code)).splitlines()
        unit.statements += filter(None, (line.lstrip("0123456789 ") for line in lines))
    return unit


def _scope_of(namespace: str) -> str:
    found = re.search(r"^\s*procedure name = (\S+)$", namespace, re.MULTILINE)
    return found[1] if found else ""


def _leading_names(listed: str) -> list[str]:
    return re.findall(r"([\w$]+)(?:\(.*?\))*(?:, |$)", listed.strip())


def _defuse(text: re.Match[str]) -> str:
    """Leave nothing in a string that could be taken for code."""
    return "'" + re.sub(r"\W", "", text[0]).upper() + "'"


def _blank_commons(tree: str) -> dict[str, list[str]]:
    """The first dump leaves blank COMMON out. The second lists it by address."""
    _, *parts = re.split(r"([\w.$]+) \(.*\)\n\{$", tree, flags=re.MULTILINE)
    member = re.compile(rf"\[value-expr: {BLANK_COMMON}\.([\w$]+)\]")
    pairs = zip(parts[::2], map(member.findall, parts[1::2]), strict=True)
    return {scope: names for scope, names in pairs if names}


def _without_aliases(members: list[str], groups: list[list[str]]) -> list[str]:
    """Keep the first of the variables that an EQUIVALENCE puts in one place."""
    later = {
        name for group in groups for name in [m for m in members if m in group][1:]
    }
    return [name for name in members if name not in later]


def _extent(lower: str, upper: str) -> int | None:
    try:
        return int(upper) - int(lower) + 1
    except ValueError:
        return None
