"""Words for why two builds of a model differ, once running has shown that they do."""

import re
from collections.abc import Iterator

from pyport.classic.compiled.symbols import Program, Unit, as_variable, bare

_PRECISION = "making REAL double can change a count of steps or the outcome of a test"
_OPTIMISATION = "optimisation assumes that arguments do not overlap"
_OTHERWISE = f"{_OPTIMISATION} and that indices stay within their arrays"
_TRUNCATION = re.compile(r"__(?:convert_r4_i\d|\w*int\w*_r4|mod\w*_r4|floor\w*_r4)\[")


def likely_cause(
    program: Program, roots: list[str], is_retyped: bool, is_optimised: bool
) -> str:
    """Name the first suspect place of each kind in the source, or else the kinds."""
    units = program.reached_from(roots)
    count = next((p for unit in units for p in _counts(program, unit)), None)
    overlap = next((p for unit in units for p in _overlaps(program, unit)), None)
    causes = []
    if is_retyped and count:
        causes.append(f"{_PRECISION}, and {count}")
    if is_optimised and overlap:
        causes.append(f"{_OPTIMISATION}, and {overlap}")
    return "; or ".join(
        causes or [_PRECISION] * is_retyped + [_OTHERWISE] * is_optimised
    )


def _counts(program: Program, unit: Unit) -> Iterator[str]:
    summed = set()
    for line in unit.statements:
        if found := re.match(r"ASSIGN (\S+) \([-+] \1 ", line):
            summed.add(found[1])
    for line in unit.statements:
        looped = re.match(r"DO (\S+?)=", line)
        tested = re.match(r"(?:IF|DO WHILE) [^:]*?(u\d+\.\S+:[\w$]+)", line)
        if looped and _is_single(program, looped[1]):
            yield f"{unit.name} has a DO loop on the REAL {bare(looped[1])}"
        elif tested and tested[1] in summed and _is_single(program, tested[1]):
            yield f"{unit.name} adds up the REAL {bare(tested[1])} and tests it"
        elif _TRUNCATION.search(line):
            yield f"{unit.name} cuts a REAL to a whole number"


def _overlaps(program: Program, unit: Unit) -> Iterator[str]:
    for name, arguments in unit.calls:
        if program.dummies(name) is None:
            continue
        keys = [key for key in map(as_variable, arguments) if key in program.symbols]
        for key in keys:
            if keys.count(key) > 1:
                yield f"{unit.name} passes {bare(key)} twice to {name.upper()}"
            elif program.symbols[key].has("IN-COMMON"):
                yield f"{unit.name} passes {bare(key)}, of COMMON, to {name.upper()}"


def _is_single(program: Program, key: str) -> bool:
    return key in program.symbols and program.symbols[key].is_single
