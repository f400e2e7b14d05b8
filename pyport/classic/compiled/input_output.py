"""Which of Fortran's numbered units a model may read and write."""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from pyport.classic.compiled.commons import layouts
from pyport.classic.compiled.symbols import Program, Unit, as_variable, bare

_CARD_READER = "5"


class Transfer(NamedTuple):
    verb: str  # READ or WRITE
    unit: str
    is_binary: bool
    items: list[str]


def transfers(statements: Iterable[str]) -> Iterator[Transfer]:
    transfer = None
    for line in statements:
        if found := re.match(r"(READ|WRITE) UNIT=(\S+)", line):
            is_binary = not re.search(r" (FMT|NML)=", line)
            transfer = Transfer(found[1], found[2], is_binary, [])
        elif transfer and line.startswith("TRANSFER "):
            transfer.items.append(line.removeprefix("TRANSFER "))
        elif transfer and line.startswith("DT_END"):
            yield transfer
            transfer = None


class Files:
    """The use of files by the routines that a model can reach."""

    def __init__(self, program: Program, roots: list[str]) -> None:
        units = program.reached_from(roots)
        numbers = _Numbers(program, units)
        statements = [line for unit in units for line in unit.statements]
        used: dict[str, set[str]] = {"READ": set(), "WRITE": set()}
        for transfer in transfers(statements):
            used[transfer.verb] |= numbers.of(transfer.unit)
        # Is unit 5 read, with nothing sure to open it on a file?
        self.include_cards = _CARD_READER in used["READ"]
        shared = used["READ"] & used["WRITE"]
        for line in statements:
            if found := re.match(r"OPEN UNIT=(\S+)", line):
                opened = numbers.of(found[1])
                self.include_cards &= opened != {_CARD_READER}
                shared -= opened if "STATUS='SCRATCH" in line.upper() else set()
        # The units that are both written and read, in files that have a name.
        self.read_back = sorted(shared)


class _Numbers:
    """The whole numbers that DATA, assignments and arguments may give each variable."""

    def __init__(self, program: Program, units: list[Unit]) -> None:
        self._places = {
            member.key: f"{layout.name} at {member.start}"
            for layout in layouts(program, program.units)
            for member in layout.members
            if member.symbol.type.startswith("INTEGER")
        }
        copies = []  # each source, with what takes its value
        for unit in program.units:
            for key, symbol in unit.symbols.items():
                if unit.is_module or "USE-ASSOC" in symbol.entry:
                    self._places.setdefault(key, bare(key))
                if symbol.value.isdigit():
                    copies.append((symbol.value, key))
        for unit in units:
            copies += program.bindings(unit.calls)
            for line in unit.statements:
                if found := re.fullmatch(r"ASSIGN (\S+) (\S+)", line):
                    copies.append((found[2], found[1]))
        self._sources = defaultdict(set)
        for source, taker in copies:
            self._sources[self._place(taker)].add(self._place(source))

    def of(self, expression: str) -> set[str]:
        seen: set[str] = set()
        waiting = {self._place(expression)}
        while waiting:
            seen.add(place := waiting.pop())
            waiting |= self._sources[place] - seen
        return set(filter(str.isdigit, seen))

    def _place(self, expression: str) -> str:
        variable = as_variable(expression)
        return self._places.get(variable, variable or expression)
