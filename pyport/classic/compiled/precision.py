"""Whether making REAL double could change what a model means, beyond its rounding.

It can wherever the model counts on a REAL being four bytes long.
"""

import itertools
import re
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
_SINGLE_CONSTANT = re.compile(r"\d\.\d+(e-?\d+)?\b")  # a double one ends in _8


def reliance_on_size(program: Program, roots: list[str]) -> str | None:
    """Return the first place where the size of a REAL matters, in words."""
    units = program.reached_from(roots)
    places = itertools.chain(
        *map(_binary_files, units),
        _overlaid_commons(units),
        *map(_equivalences, units),
        *(_retyped_arguments(unit, program) for unit in units),
        *(_raw_bytes(unit, program) for unit in units),
    )
    return next(places, None)


def _binary_files(unit: Unit) -> Iterator[str]:
    for transfer in transfers(unit):
        if transfer.is_binary and any(_has_single(i, unit) for i in transfer.items):
            yield f"{unit.name} has REAL data in a binary file"


def _overlaid_commons(units: list[Unit]) -> Iterator[str]:
    longest: dict[str, Layout] = {}
    for layout in sorted(layouts(units), key=lambda one: -_length(one)):
        other = longest.setdefault(layout.block, layout)
        if _singles(layout, _length(layout)) != _singles(other, _length(layout)):
            yield (
                f"{layout.unit.name} and {other.unit.name} lay REAL and another type "
                f"over each other in {layout.name}"
            )
        is_mixed = len({member.symbol.is_single for member in layout.members}) > 1
        if is_mixed and layout.is_equivalenced:
            yield (
                f"{layout.unit.name} has an EQUIVALENCE into {layout.name}, which "
                "holds REAL and another type"
            )


def _length(layout: Layout) -> int:
    return max((member.end for member in layout.members), default=0)


def _singles(layout: Layout, length: int) -> set[int]:
    """Return where the stretches of REAL begin and end, in the first `length` bytes."""
    edges: set[int] = set()
    for member in layout.members:
        if member.symbol.is_single and member.start < length:
            edges ^= {member.start, min(member.end, length)}
    return edges


def _equivalences(unit: Unit) -> Iterator[str]:
    for group in unit.equivalences:
        if len({_has_single(key, unit) for key in group}) > 1:
            yield (
                f"{unit.name} lays REAL and another type over each other in "
                f"EQUIVALENCE ({', '.join(map(bare, group))})"
            )


def _retyped_arguments(unit: Unit, program: Program) -> Iterator[str]:
    for name, arguments in unit.calls:
        for given, (_, dummy) in zip(arguments, program.dummies(name), strict=False):
            actual = unit.symbols.get(as_variable(given) or "")
            is_plain = actual and not actual.has("PROCEDURE") and " % " not in given
            if dummy is None or not (is_plain or re.fullmatch(r"-?[\d.e_-]+", given)):
                continue
            if _has_single(as_variable(given) or given, unit) != dummy.is_single:
                yield (
                    f"{unit.name} passes another type than {name.upper()} declares "
                    f"for {dummy.name.upper()}"
                )


def _raw_bytes(unit: Unit, program: Program) -> Iterator[str]:
    for symbol in unit.symbols.values():
        is_outside = "BIND(C)" in symbol.entry and symbol.name not in program.routines
        if is_outside and symbol.has("EXTERNAL"):
            yield f"{unit.name} calls {symbol.name.upper()}, which is outside its files"
    for name in unit.built_ins:
        if name in _SEE_BYTES:
            yield f"{unit.name} uses {name.upper()}"


def _has_single(expression: str, unit: Unit) -> bool:
    symbols = map(unit.symbols.get, variables_in(expression) or [expression])
    return bool(_SINGLE_CONSTANT.search(expression)) or any(
        symbol.is_single for symbol in symbols if symbol is not None
    )
