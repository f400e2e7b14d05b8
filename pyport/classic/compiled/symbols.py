"""A user's Fortran as gfortran describes it, in its dumps of what it has parsed.

The dump writes a variable as `scope:name`, and a call as `CALL name ((a) (b))` or
`name[[((a) (b))]]`. It is all in lower case, but for the kinds of statement.
"""

import math
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

_VARIABLE = re.compile(r"\b[A-Za-z_][\w.$@]*+:[a-z_][\w$]*")
_CALL = re.compile(r"(?:^CALL ([\w.$]+) |\b([\w.$]++)\[\[)\(")
_TEXT = re.compile(r"'(?:[^'\n]++|'')*'|\b\d+H.*?\{[0-9A-Fa-f,]*\}")  # or a Hollerith
_BLANKED = str.maketrans("()", "  ")
_PARENTHESIS = re.compile(r"[()]")


class Symbol:
    def __init__(self, name: str, entry: str) -> None:
        self.name = name
        self.entry = entry  # all that the dump says of it
        # Such as "REAL 4", or "CHARACTER 8_8 1" with the length and the kind.
        self.type = self._field("type spec : ").strip("()").partition(" C_INTEROP")[0]
        self._attributes = self._field("attributes: ").translate(_BLANKED).split()

    def has(self, *attributes: str) -> bool:
        return any(map(self._attributes.__contains__, attributes))

    @property
    def is_single(self) -> bool:
        return _is_single(self.type)

    @property
    def value(self) -> str:
        """The value that DATA gives it, or the body of a statement function."""
        return self._field(" value: ")

    @property
    def result(self) -> str:
        """The name of the variable that holds a function's value."""
        return self._field(" result: ")

    @property
    def c_name(self) -> str:
        """The name that BIND(C) gives a routine."""
        return self._field("binding_label: ").strip("'")

    @property
    def intent(self) -> str:
        found = re.search(r"DUMMY\((\w+)\)", self.entry)
        return found[1] if found else ""

    @property
    def has_assumed_shape(self) -> bool:
        return "AS_ASSUMED_SHAPE" in self.entry or "AS_ASSUMED_RANK" in self.entry

    @property
    def bound(self) -> str:
        """The name of the variable that is the length of a vector, if one is."""
        found = re.search(r"AS_EXPLICIT 1 \S+:([\w$]+) \)", self.entry)
        return found[1] if found else ""

    @property
    def arguments(self) -> list[str]:
        return self._field("Formal arglist:").replace("[Alt Return]", "*").split()

    @property
    def extents(self) -> tuple[int | None, ...]:
        """None for each that is not a constant; empty for a scalar."""
        spec = self._field("Array spec:(").split()
        if not spec:
            return ()
        rank, bounds = abs(int(spec[0])), spec[3:-1]
        if len(bounds) != 2 * rank:  # a bound is an expression
            return (None,) * rank
        return tuple(map(_extent, bounds[::2], bounds[1::2]))

    @cached_property
    def size(self) -> int:
        """In bytes, of a variable in COMMON."""
        width = self.type.partition(" ")[2].partition("_")[0]
        parts = 2 if self.type.startswith("COMPLEX") else 1
        count = math.prod(extent or 1 for extent in self.extents)
        return count * parts * (int(width) if width.isdigit() else 1)

    def _field(self, label: str) -> str:
        return self.entry.partition(label)[2].partition("\n")[0].strip()


class Call(NamedTuple):
    name: str
    arguments: list[str]


@dataclass(eq=False)
class Unit:
    """A routine with its entries, a module, a BLOCK DATA or the main program."""

    scope: str  # what stands before its variables, numbered to be unique
    host: "Unit | None"  # the unit that contains it
    symbols: dict[str, Symbol] = field(default_factory=dict)  # by `scope:name`
    commons: dict[str, list[str]] = field(default_factory=dict)
    equivalences: list[list[str]] = field(default_factory=list)
    statements: list[str] = field(default_factory=list)  # with no labels or indents

    @property
    def name(self) -> str:
        return self.scope.rpartition(".")[2].upper() or "BLOCK DATA"

    @cached_property
    def entries(self) -> dict[str, Symbol]:
        """The names by which it can be called."""
        own = self.scope.partition(".")[2]
        outer = self.host.symbols.values() if self.host else ()
        return {s.name: s for s in outer if s.name == own} | {
            symbol.name: symbol
            for symbol in self.symbols.values()
            if symbol.name == own or symbol.has("ENTRY")
        }

    def symbol(self, name: str) -> Symbol | None:
        return self.symbols.get(f"{self.scope}:{name}")

    @property
    def is_main(self) -> bool:
        return any(symbol.has("PROGRAM") for symbol in self.entries.values())

    @property
    def is_module(self) -> bool:
        return any(symbol.has("MODULE") for symbol in self.entries.values())

    @property
    def is_block_data(self) -> bool:
        is_unnamed = not (self.entries or self.host)
        return is_unnamed or any(s.has("BLOCK-DATA") for s in self.entries.values())

    @cached_property
    def calls(self) -> list[Call]:
        return [call for line in self.statements for call in calls_in(line)]

    @property
    def built_ins(self) -> list[str]:
        """The names that mean a routine of gfortran's, and are called by another."""
        ours = {call.name for call in self.calls} | self.entries.keys()
        declared = "EXTERNAL", "CONTAINED", "USE-ASSOC", "MODULE-PROC", "STATEMENT-PROC"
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
        self.blank_commons = _blank_commons(tree)
        texts = re.split(r"^(?=Namespace:)", dump, flags=re.MULTILINE)[1:]
        self.units = [unit for item in enumerate(texts) for unit in _parse(*item)]
        self.symbols = {k: s for unit in self.units for k, s in unit.symbols.items()}
        self.has_main = any(unit.is_main for unit in self.units)
        # The names of the components of derived types that hold a REAL.
        listed = re.findall(r"^ *\(([\w$]+) \((.*?)\)", dump, re.MULTILINE)
        self.single_components = {name for name, kind in listed if _is_single(kind)}
        self._named = defaultdict(list)
        for unit in self.units:
            for name in () if unit.is_main else unit.entries:
                self._named[name].append(unit)
        # Those that any file can call.
        self.routines = {
            name: unit
            for name, units in self._named.items()
            for unit in units
            if unit.host is None
        }

    def reached_from(self, names: Iterable[str]) -> list[Unit]:
        """Return the units that these routines may call, and every BLOCK DATA."""
        reached = {unit for unit in self.units if unit.is_block_data}
        waiting = [name.lower() for name in names]
        while waiting:
            for unit in set(self._named.get(waiting.pop(), ())) - reached:
                reached.add(unit)
                waiting += self._mentioned_in(unit)
        return [unit for unit in self.units if unit in reached]

    def dummies(self, routine: str) -> list[str] | None:
        """Return the arguments of a routine, if it is the only one of that name."""
        if len(units := self._named.get(routine, [])) != 1:
            return None
        (unit,) = units
        return [f"{unit.scope}:{name}" for name in unit.entries[routine].arguments]

    def bindings(self, calls: Iterable[Call]) -> Iterator[tuple[str, str]]:
        """Yield each expression that is passed, with the dummy that stands for it."""
        for name, arguments in calls:
            yield from zip(arguments, self.dummies(name) or (), strict=False)

    def _mentioned_in(self, unit: Unit) -> Iterator[str]:
        """A routine may be called, passed as an argument, or bound to a type."""
        yield from (call.name for call in unit.calls)
        yield from (s.name for s in unit.symbols.values() if s.has("MODULE"))
        for text in *unit.statements, *(s.value for s in unit.symbols.values()):
            for key in variables_in(text):
                if key not in self.symbols or self.symbols[key].has("PROCEDURE"):
                    yield key.rpartition(":")[2]


def _is_single(type_: str) -> bool:
    """Would it grow if REAL were made double? A derived type might."""
    return type_ in ("REAL 4", "COMPLEX 4") or type_.startswith("DERIVED")


def variables_in(text: str) -> list[str]:
    return _VARIABLE.findall(text)


def as_variable(expression: str) -> str:
    """Return the variable that an expression is, or is a part of; else nothing."""
    found = _VARIABLE.match(expression)
    return found[0] if found else ""


def bare(variable: str) -> str:
    return variable.rpartition(":")[2].upper()


def calls_in(statement: str) -> Iterator[Call]:
    for found in _CALL.finditer(statement):
        arguments, depth, start = [], 0, found.end()
        for mark in _PARENTHESIS.finditer(statement, start):
            depth += 1 if mark[0] == "(" else -1
            if depth < 0:
                break
            if depth == 0:
                arguments.append(statement[start : mark.start()].lstrip()[1:])
                start = mark.end()
        yield Call(found[1] or found[2], arguments)


def _parse(number: int, text: str) -> Iterator[Unit]:
    """Yield a unit of a file, and then those that it contains."""
    text = _VARIABLE.sub(rf"u{number}.\g<0>", _TEXT.sub(_defuse_text, text))
    hosts: dict[int, Unit] = {}  # by their indent
    _, *parts = re.split(r"^( *)Namespace:", text, flags=re.MULTILINE)
    for indent, namespace in zip(map(len, parts[::2]), parts[1::2], strict=True):
        named = re.search(r"procedure name = (\S+)", namespace)
        scope = f"u{number}.{named[1] if named else ''}"
        unit = hosts[indent] = Unit(scope, hosts.get(indent - 2))
        declared, *code = re.split(r"\n *code:", namespace)
        _, *listed = re.split(r"\|\| symbol: '(\S+?)'", declared)
        for name, entry in zip(listed[::2], listed[1::2], strict=True):
            if not entry.startswith(" from namespace"):
                unit.symbols[f"{scope}:{name}"] = symbol = Symbol(name, entry)
                if "STATEMENT-PROC" in entry:
                    code.insert(0, f"ASSIGN {scope}:{name} {symbol.value}\n")
        for group in re.findall(r"Equivalence: (.*)", declared):
            names = re.findall(r"([\w$]+)(?:\(.*?\))*(?:, |$)", group.strip())
            unit.equivalences.append([f"{scope}:{name}" for name in names])
        # A block that comes through a module is numbered, as in /_0_name/.
        for block, names in re.findall(r"common: /(?:_\d+_)?(\S+)/ (.*)", declared):
            unit.commons[block] = [f"{scope}:{name}" for name in names.split(", ")]
        lines = (line.lstrip("0123456789 ") for line in "".join(code).splitlines())
        unit.statements += filter(None, lines)
        yield unit


def _defuse_text(text: re.Match[str]) -> str:
    """Leave nothing in a string that could be taken for code."""
    return "'" + re.sub(r"[^\w.$]", "", text[0]) + "'"


def _blank_commons(tree: str) -> dict[str, list[str]]:
    """The first dump leaves blank COMMON out. The second lists it by address."""
    member = re.compile(r"\[value-expr: __BLNK__\.([\w$]+)\]")
    parts = tree.split(")\n{\n")  # between a routine's heading and its body
    headings = (part.rpartition("\n")[2].partition(" (")[0] for part in parts)
    scopes = (heading.rpartition(" ")[2] for heading in headings)
    return dict(zip(scopes, map(member.findall, parts[1:]), strict=False))


def _extent(lower: str, upper: str) -> int | None:
    try:
        return int(upper) - int(lower) + 1
    except ValueError:
        return None
