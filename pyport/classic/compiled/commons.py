"""Where the variables of COMMON lie."""

import itertools
import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from pyport.classic.compiled.symbols import Program, Symbol, Unit


class Member(NamedTuple):
    key: str
    symbol: Symbol
    start: int = 0  # in bytes
    end: float = math.inf  # if its place is not known, it may lie anywhere

    def overlaps(self, other: "Member") -> bool:
        return self.start < other.end and other.start < self.end


class Layout(NamedTuple):
    """A COMMON block as one unit declares it, with what EQUIVALENCE adds."""

    name: str
    unit: Unit
    members: list[Member]


def layouts(program: Program, units: Iterable[Unit]) -> Iterator[Layout]:
    for unit in units:
        placed: set[str] = set()
        for block, keys in unit.commons.items():
            members = _with_aliases(_in_a_row(keys, unit), unit)
            placed.update(member.key for member in members)
            yield Layout(f"COMMON /{block.upper()}/", unit, members)
        blank = [
            Member(key, symbol)
            for key, symbol in unit.symbols.items()
            if key not in placed and symbol.has("IN-COMMON")
        ]
        # The order is not listed for a BLOCK DATA, and does not tell aliases apart.
        names = program.blank_commons.get(unit.scope.partition(".")[2], [])
        aliased = {key for group in unit.equivalences for key in group}
        if names and aliased.isdisjoint(member.key for member in blank):
            blank = _in_a_row([f"{unit.scope}:{name}" for name in names], unit)
        if blank:
            yield Layout("blank COMMON", unit, blank)


def _in_a_row(keys: list[str], unit: Unit) -> list[Member]:
    known = {key: unit.symbols[key] for key in keys if key in unit.symbols}
    edges = [0, *itertools.accumulate(symbol.size for symbol in known.values())]
    return list(map(Member, known, known.values(), edges, edges[1:]))


def _with_aliases(members: list[Member], unit: Unit) -> list[Member]:
    """A scalar lies within its partner. An array may reach past it."""
    found = {member.key: member for member in members}
    for group in 2 * unit.equivalences:  # twice, for an alias of an alias
        if partner := next((found[key] for key in group if key in found), None):
            for key in group:
                symbol = unit.symbols[key]
                place = () if symbol.extents else (partner.start, partner.end)
                found.setdefault(key, Member(key, symbol, *place))
    return list(found.values())
