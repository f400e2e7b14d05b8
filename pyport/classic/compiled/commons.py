"""Where the variables of COMMON lie, and which of them nothing fills."""

import itertools
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from pyport.classic.compiled.symbols import (
    BLANK_COMMON,
    Program,
    Symbol,
    Unit,
    as_variable,
    calls_in,
    variables_in,
)

_SETS = re.compile(r"^(?:ASSIGN|DO|LABEL ASSIGN) .*|\b(?:IOSTAT|SIZE)=\S+|^INQUIRE .*")


class Member(NamedTuple):
    key: str
    symbol: Symbol
    start: int  # in bytes
    end: int

    def overlaps(self, other: "Member") -> bool:
        return self.start < other.end and other.start < self.end


class Layout(NamedTuple):
    """A COMMON block as one unit declares it."""

    block: str
    unit: Unit
    members: list[Member]

    @property
    def name(self) -> str:
        block = self.block
        return "blank COMMON" if block == BLANK_COMMON else f"COMMON /{block.upper()}/"

    @property
    def is_equivalenced(self) -> bool:
        aliased = {key for group in self.unit.equivalences for key in group}
        return any(member.key in aliased for member in self.members)


def layouts(units: Iterable[Unit]) -> Iterator[Layout]:
    for unit in units:
        for block, keys in unit.commons:
            known = {key: unit.symbols[key] for key in keys if key in unit.symbols}
            edges = [0, *itertools.accumulate(s.size for s in known.values())]
            members = map(Member, known, known.values(), edges, edges[1:])
            yield Layout(block, unit, list(members))


def unfilled(program: Program, roots: list[str]) -> dict[str, list[str]]:
    """Return, by block, the variables that are read though nothing gives them a value.

    Routines may name the same storage differently, so it is followed by address.
    """
    statements = list(_statements_run(program, roots))
    written = _written(program, statements)
    filled: defaultdict[str, list[Member]] = defaultdict(list)
    for layout in layouts(program.units):  # DATA counts even where nothing is run
        aliases = (key for group in layout.unit.equivalences for key in group)
        through_alias = layout.is_equivalenced and any(
            key in written or layout.unit.symbols[key].value for key in aliases
        )
        filled[layout.block] += [
            m
            for m in layout.members
            if through_alias or m.key in written or m.symbol.value
        ]
    read = {key for line in statements for key in variables_in(line)}
    found: dict[str, list[str]] = {}
    for layout in layouts(program.units):
        for member in layout.members:
            if member.key in read and not any(
                map(member.overlaps, filled[layout.block])
            ):
                found.setdefault(layout.name, []).append(member.symbol.name.upper())
    return {block: list(dict.fromkeys(names)) for block, names in found.items()}


def _statements_run(program: Program, roots: list[str]) -> Iterator[str]:
    """Leave out the part of a routine behind an ENTRY that nothing calls."""
    units = program.reached_from(roots)
    called = {name.lower() for name in roots} | {
        symbol.name
        for unit in units
        for symbol in unit.symbols.values()
        if symbol.name not in unit.entries
    }
    for unit in units:
        is_run, falls_through = True, False
        for line in unit.statements:
            if line.startswith("ENTRY "):
                is_run = falls_through or line.split()[1] in called
            if is_run:
                yield line
            falls_through = is_run and not line.startswith("RETURN")
        for symbol in unit.symbols.values():
            if symbol.has("IN-NAMELIST"):  # which a READ may fill
                yield f"ASSIGN {unit.scope}:{symbol.name}"


def _written(program: Program, statements: list[str]) -> set[str]:
    """Return the variables that may be set, directly or as an argument."""
    written: set[str] = set()
    passed: list[tuple[str, str]] = []  # a variable, and the dummy that stands for it
    reading = False
    for line in statements:
        if line.startswith(("READ ", "WRITE ")):
            reading = line.startswith("READ ")
        if reading and line.startswith("TRANSFER "):
            written.update(variables_in(line)[:1])
        if re.match(r"WRITE UNIT=\S+:", line):  # into a string, if that is what it is
            written.update(filter(program.is_text, variables_in(line)[:1]))
        for part in _SETS.findall(line):
            targets = variables_in(part)
            written.update(targets if part.startswith("INQUIRE") else targets[:1])
        for name, arguments in calls_in(line):
            given = [as_variable(argument) or "" for argument in arguments]
            if dummies := program.dummies(name):
                passed += zip(given, (key for key, _ in dummies), strict=False)
            elif line.startswith(f"CALL {name} "):  # whose code we cannot see
                written.update(given)
    while more := {actual for actual, dummy in passed if dummy in written} - written:
        written |= more
    return written
