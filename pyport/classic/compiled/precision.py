"""Whether making REAL double could change what a model means, beyond its rounding.

It can wherever the model counts on a REAL being four bytes long.
"""

import itertools
import math
import re
from collections import defaultdict
from collections.abc import Iterator

from pyport.classic.compiled.commons import Layout, layouts
from pyport.classic.compiled.input_output import transfers
from pyport.classic.compiled.symbols import (
    Program,
    Unit,
    as_variable,
    bare,
    variables_in,
)

_SEE_BYTES = ("transfer", "sizeof", "c_sizeof", "storage_size", "loc", "c_loc")
_CONSTANT = re.compile(r"-?[\d.e_-]+|'.*'")
_SINGLE_CONSTANT = re.compile(r"(?<![\w.])\d\.\d+(e-?\d+)?\b")  # a double ends in _8


def reliance_on_size(
    program: Program, roots: list[str], calls_too: bool = True
) -> str | None:
    """Return the first place where the size of a REAL matters, in words."""
    units = program.reached_from(roots)
    checks = [_binary_files, _equivalences, _raw_bytes]
    checks += [_retyped_arguments] * calls_too
    places = itertools.chain(
        *(check(program, unit) for check in checks for unit in units),
        _overlaid_commons(program, units),
    )
    return next(places, None)


def has_singles(program: Program, roots: list[str]) -> bool:
    """Whether making REAL double changes any variable or constant of the model."""
    return any(
        any(map(_SINGLE_CONSTANT.search, unit.statements))
        or any(s.is_single and not s.has("PROCEDURE") for s in unit.symbols.values())
        for unit in program.reached_from(roots)
    )


def _binary_files(program: Program, unit: Unit) -> Iterator[str]:
    for transfer in transfers(unit.statements):
        if transfer.is_binary and any(_has_single(program, i) for i in transfer.items):
            yield f"{unit.name} has REAL data in a binary file"


def _equivalences(program: Program, unit: Unit) -> Iterator[str]:
    for group in unit.equivalences:
        if len({_has_single(program, key) for key in group}) > 1:
            yield (
                f"{unit.name} lays REAL and another type over each other in "
                f"EQUIVALENCE ({', '.join(map(bare, group))})"
            )


def _retyped_arguments(program: Program, unit: Unit) -> Iterator[str]:
    for given, key in program.bindings(unit.calls):
        actual = program.symbols.get(as_variable(given))
        is_data = not actual.has("PROCEDURE") if actual else _CONSTANT.fullmatch(given)
        dummy = program.symbols.get(key)
        if is_data and dummy and _has_single(program, given) != dummy.is_single:
            yield f"{unit.name} passes another type than is declared for {bare(key)}"


def _raw_bytes(program: Program, unit: Unit) -> Iterator[str]:
    for symbol in unit.symbols.values():
        is_c = "BIND(C)" in symbol.entry and symbol.has("EXTERNAL")
        if is_c and symbol.name not in program.routines:
            yield f"{unit.name} calls {symbol.name.upper()}, which is outside its files"
    for name in unit.built_ins:
        if name in _SEE_BYTES:
            yield f"{unit.name} uses {name.upper()}"


def _overlaid_commons(program: Program, units: list[Unit]) -> Iterator[str]:
    blocks = defaultdict(list)
    for layout in layouts(program, units):
        blocks[layout.name].append(layout)
    for name, declared in blocks.items():
        members = [member for layout in declared for member in layout.members]
        if len({member.symbol.is_single for member in members}) == 1:
            continue
        longest = max(declared, key=_length)
        if _length(longest) == math.inf:
            yield f"{longest.unit.name} may lay REAL over another type in {name}"
        for layout in declared:
            if _singles(layout, _length(layout)) != _singles(longest, _length(layout)):
                yield (
                    f"{layout.unit.name} and {longest.unit.name} lay REAL and another "
                    f"type over each other in {name}"
                )


def _length(layout: Layout) -> float:
    return max((member.end for member in layout.members), default=0)


def _singles(layout: Layout, length: float) -> set[float]:
    """Return where the stretches of REAL begin and end, in the first `length` bytes."""
    edges: set[float] = set()
    for start, end in {(m.start, m.end) for m in layout.members if m.symbol.is_single}:
        if start < length:
            edges ^= {start, min(end, length)}
    return edges


def _has_single(program: Program, expression: str) -> bool:
    """A name that is not listed, such as one of a BLOCK construct, may be REAL."""
    if component := re.search(r" % ([\w$]+)(\(.*\))?$", expression):
        return component[1] in program.single_components
    if variable := as_variable(expression):
        return variable not in program.symbols or program.symbols[variable].is_single
    return bool(_SINGLE_CONSTANT.search(expression)) or any(
        _has_single(program, variable) for variable in variables_in(expression)
    )
