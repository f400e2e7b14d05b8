"""Calls whose types differ from what their routine declares.

Fortran 77 converts nothing at a call, so the routine takes the bits for its own type.
"""

import re
from collections.abc import Collection, Iterator
from typing import NamedTuple

from pyport.classic.compiled.symbols import Program, Unit, as_variable, bare

_BASES = {"i": "INTEGER", "r": "REAL", "c": "COMPLEX"}
_NUMERIC = re.compile(r"(INTEGER|REAL|COMPLEX|LOGICAL) \d+")
# The dump spells out each conversion, so an operation has its first operand's type.
_OPERATIONS = re.compile(r"(?:\((?:[-+*/]|\*\*|U[-+]|parens) )*")
_CONVERSION = re.compile(
    r"__(?:convert_\w\d+|sqrt|exp|log|sin|cos|max|min)_(\w)(\d+)\["
)
_NUMBER = re.compile(r"-?(?:(\d\.\d+)(?:e-?\d+)?|[1-9]\d*)(?:_(\d+))?(?=[ )]|$)")
_SINGLE_DIGITS = 10  # as the dump prints them, with the point


class Mismatch(NamedTuple):
    words: str
    given: str  # the caller's type, such as "REAL 4"
    declared: str
    # Arrays of another type may be meant as work space, or to be copied word by word.
    is_surely_wrong: bool

    @property
    def is_of_size(self) -> bool:
        return self.given.split()[0] == self.declared.split()[0]

    @property
    def vanishes_in_double(self) -> bool:
        types = self.given, self.declared
        return self.is_of_size and all(
            re.fullmatch(r"(REAL|COMPLEX) [48]", one) for one in types
        )


def mismatches(program: Program, roots: list[str]) -> list[Mismatch]:
    # The solver's own arrays hold numbers of the type that the model declares.
    from_solver = [key for r in roots for key in program.dummies(r.lower()) or ()]
    found = []
    for unit in program.reached_from(roots):
        found += [
            *_in_arguments(program, unit, from_solver),
            *_in_values(program, unit),
        ]
    return list(dict.fromkeys(found))


def _in_arguments(
    program: Program, unit: Unit, from_solver: Collection[str]
) -> Iterator[Mismatch]:
    for call in unit.calls:
        for expression, key in program.bindings([call]):
            dummy, given = program.symbols.get(key), _type_of(program, expression)
            if dummy and not dummy.has("PROCEDURE") and _differ(given, dummy.type):
                words = (
                    f"{unit.name} passes {_spelt(given)} to {call.name.upper()}, which "
                    f"declares {bare(key)} as {_spelt(dummy.type)}"
                )
                is_wrong = not dummy.extents or as_variable(expression) in from_solver
                yield Mismatch(words, given, dummy.type, is_wrong)


def _in_values(program: Program, unit: Unit) -> Iterator[Mismatch]:
    for name in dict.fromkeys(call.name for call in unit.calls):
        here, routine = unit.symbol(name), program.routines.get(name)
        if here and routine and not here.has("DUMMY", "USE-ASSOC", "CONTAINED"):
            declared = routine.entries[name].type
            if not here.has("STATEMENT-PROC") and _differ(here.type, declared):
                words = (
                    f"{unit.name} takes the function {name.upper()} for "
                    f"{_spelt(here.type)}, but it is {_spelt(declared)}"
                )
                yield Mismatch(words, here.type, declared, True)


def _type_of(program: Program, expression: str) -> str:
    """Return nothing for an expression whose type is not plain to see."""
    first = _OPERATIONS.sub("", expression, count=1)
    if number := _NUMBER.match(first):  # not zero, which is the same for both types
        is_double = len(number[1] or "") > _SINGLE_DIGITS
        base = "REAL" if number[1] else "INTEGER"
        return f"{base} {number[2] or (8 if is_double else 4)}"
    if found := _CONVERSION.match(first):
        return f"{_BASES.get(found[1])} {found[2]}"
    symbol = program.symbols.get(as_variable(first))
    is_whole = " % " not in first and "INQUIRY" not in first
    return symbol.type if symbol and is_whole and not symbol.has("PROCEDURE") else ""


def _differ(given: str, declared: str) -> bool:
    """A COMPLEX array is rightly taken for pairs of REAL, as in many an old FFT."""
    types = {one.replace("COMPLEX", "REAL") for one in (given, declared)}
    return len(types) > 1 and all(map(_NUMERIC.fullmatch, types))


def _spelt(type_: str) -> str:
    names = {"REAL 4": "REAL", "REAL 8": "DOUBLE PRECISION", "INTEGER 4": "INTEGER"}
    return names.get(type_) or "{}({})".format(*type_.split())
