"""What a model does with files, which gfortran's library keeps for a whole process."""

import re
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

from pyport.classic.compiled.symbols import Program, Unit, as_variable, bare

_CARD_READER = "5"
_STATEMENT = re.compile(
    r"(READ|WRITE|OPEN|CLOSE|INQUIRE|REWIND|BACKSPACE|ENDFILE|FLUSH|WAIT|PAUSE)\b"
)
# Built-in routines that work on units, and the random numbers, whose seed is shared.
_BUILT_IN = re.compile(r"_gfortran_(fget|fput|fseek|[ais]?rand)")


class Transfer(NamedTuple):
    """A READ or a WRITE."""

    verb: str
    unit: str
    is_binary: bool
    items: list[str]


def transfers(unit: Unit) -> Iterator[Transfer]:
    transfer = None
    for line in unit.statements:
        if found := re.match(r"(READ|WRITE) UNIT=(\S+)", line):
            is_binary = not re.search(r" (FMT|NML)=", line)
            transfer = Transfer(found[1], found[2], is_binary, [])
        elif transfer and line.startswith("TRANSFER "):
            transfer.items.append(line.removeprefix("TRANSFER "))
        elif transfer and line.startswith("DT_END"):
            yield transfer
            transfer = None


class Files:
    """The use of files by the units that a model can reach."""

    def __init__(self, program: Program, roots: list[str]) -> None:
        self._units = program.reached_from(roots)
        self._constants = _constants(program, self._units)
        self._statements = [line for unit in self._units for line in unit.statements]

    @property
    def are_used(self) -> bool:
        """Does the model keep state in gfortran's library?"""
        return any(_STATEMENT.match(s) or _BUILT_IN.search(s) for s in self._statements)

    @property
    def include_cards(self) -> bool:
        """Is unit 5 read, without being opened on a file?"""
        return _CARD_READER in self._numbers("READ") - self._numbers("OPEN")

    @property
    def read_back(self) -> list[str]:
        """The units that are both written and read, in files that have a name."""
        both = self._numbers("READ") & self._numbers("WRITE")
        return sorted(both - self._numbers("OPEN", "STATUS='SCRATCH'"))

    def _numbers(self, verb: str, option: str = "") -> set[str]:
        found = (
            re.match(rf"{verb} UNIT=(\S+).*{option}", line) for line in self._statements
        )
        return {n for one in found if one for n in self._constants[_name(one[1])]}


def _constants(program: Program, units: list[Unit]) -> defaultdict[str, set[str]]:
    """Return the whole numbers that may be given to the variables of each name.

    Going by the name alone follows a unit number through COMMON, as it is usually used.
    """
    given = {
        (symbol.name.upper(), symbol.value)
        for unit in program.units
        for symbol in unit.symbols.values()
    }
    for unit in units:
        for line in unit.statements:
            if found := re.fullmatch(r"ASSIGN (\S+) (\S+)", line):
                given.add((_name(found[1]), _name(found[2])))
            if found := re.match(r"\w+ UNIT=(\d+)", line):
                given.add((found[1], found[1]))
        for routine, arguments in unit.calls:
            dummies = (bare(key) for key, _ in program.dummies(routine))
            given.update(zip(dummies, map(_name, arguments), strict=False))
    takers = defaultdict(list)
    for name, source in given:
        takers[source].append(name)
    constants: defaultdict[str, set[str]] = defaultdict(set)
    for number in [source for source in takers if source.isdigit()]:
        waiting = takers[number].copy()
        while waiting:
            if number not in constants[name := waiting.pop()]:
                constants[name].add(number)
                waiting += takers[name]
    return constants


def _name(expression: str) -> str:
    variable = as_variable(expression)
    return bare(variable) if variable else expression
