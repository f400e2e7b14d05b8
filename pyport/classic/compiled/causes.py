"""The places in a source where two builds may differ.

They prove nothing. They tell the check how closely to look, and word its findings.
"""

import re
from collections.abc import Iterator

from pyport.classic.compiled.symbols import Program, Unit, as_variable, bare

_PRECISION = "making REAL double can change a count of steps or the outcome of a test"
_RETYPING = f"{_PRECISION}, or the digits of a constant"
_OPTIMISATION = "optimisation assumes that arguments do not overlap"
_OTHERWISE = f"{_OPTIMISATION} and that indices stay within their arrays"
# A test for zero, which the dump writes as 0, is the same in any precision.
_EQUALITY = re.compile(r"\((?:==|/=) (?!\S+ 0\))")
# The built-ins that drop a fraction, as the dump names them.
_TRUNCATION = re.compile(
    r"_(?:convert_r\d+_i\d|(?:[adin]{0,3}int|ifix|mod_r|floor|ceiling)\w*)\[\["
)
_OF_A_DOUBLE = re.compile(r"r8|_8\[|_i?dn?int")


def suspects(
    program: Program, roots: list[str], is_retyped: bool, is_optimised: bool
) -> str:
    """Name the first suspect place of each kind in the source, if there is one."""
    units = program.reached_from(roots)
    count = next((p for unit in units for p in _counts(program, unit)), None)
    overlap = next((p for unit in units for p in _overlaps(program, unit)), None)
    causes = []
    if is_retyped and count:
        causes.append(f"{_PRECISION}, and {count}")
    if is_optimised and overlap:
        causes.append(f"{_OPTIMISATION}, and {overlap}")
    return "; or ".join(causes)


def usual_causes(is_retyped: bool, is_optimised: bool) -> str:
    return "; or ".join([_RETYPING] * is_retyped + [_OTHERWISE] * is_optimised)


def truncates(program: Program, roots: list[str]) -> bool:
    """Whether the model makes a whole number of a real, as for an index in a table."""
    units = program.reached_from(roots)
    return any(_TRUNCATION.search(line) for u in units for line in u.statements)


def may_miscount(program: Program, roots: list[str]) -> bool:
    """Whether a count of steps, or a test, may hang on the last bit of a REAL."""
    return any(any(_counts(program, unit)) for unit in program.reached_from(roots))


def _counts(program: Program, unit: Unit) -> Iterator[str]:
    summed = set()
    for line in unit.statements:
        if found := re.match(r"ASSIGN (\S+) \([-+] \1 ", line):
            summed.add(found[1])
    for line in unit.statements:
        looped = re.match(r"DO +(?:\d+ +)?(\S+?)=", line)
        tested = re.match(r"(?:IF|DO WHILE) [^:]*?(u\d+\.\S+:[\w$]+)", line)
        if looped and _is_single(program, looped[1]):
            yield f"{unit.name} has a DO loop on the REAL {bare(looped[1])}"
        elif tested and tested[1] in summed and _is_single(program, tested[1]):
            yield f"{unit.name} adds up the REAL {bare(tested[1])} and tests it"
        elif tested and _EQUALITY.search(line) and _is_single(program, tested[1]):
            yield f"{unit.name} tests the REAL {bare(tested[1])} for equality"
        elif not all(map(_OF_A_DOUBLE.search, _TRUNCATION.findall(line))):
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
