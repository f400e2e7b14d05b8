"""The variables of COMMON that a model reads, though nothing gives them a value."""

import math
import re
from collections import defaultdict
from collections.abc import Iterator

from pyport.classic.compiled.commons import Member, layouts
from pyport.classic.compiled.input_output import transfers
from pyport.classic.compiled.symbols import (
    Program,
    as_variable,
    calls_in,
    variables_in,
)

_SETS = re.compile(r"^(?:ASSIGN|DO|LABEL ASSIGN) .*|\b(?:IOSTAT|SIZE)=\S+|^INQUIRE .*")


def unfilled(program: Program, roots: list[str]) -> dict[str, list[str]]:
    """Return their names by block. Storage is followed by its address, not by name."""
    statements = list(_statements_run(program, roots))
    written, as_arrays = _written(program, statements)
    read = {key for line in statements for key in variables_in(line)}
    filled: defaultdict[str, dict[tuple[int, float], Member]] = defaultdict(dict)
    wanted: list[tuple[str, Member]] = []
    for block, _, members in layouts(program, program.units):
        for member in members:
            if member.key in as_arrays and not member.symbol.extents:
                member = member._replace(end=math.inf)  # it stands for those after it
            # DATA counts even where nothing is run.
            if member.key in written or member.symbol.value:
                filled[block][member.start, member.end] = member
            elif member.key in read:
                wanted.append((block, member))
    found: dict[str, dict[str, None]] = {}
    for block, member in wanted:
        if not any(map(member.overlaps, filled[block].values())):
            found.setdefault(block, {})[member.symbol.name.upper()] = None
    return {block: list(names) for block, names in found.items()}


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
        for key, symbol in unit.symbols.items():
            if "IN-NAMELIST" in symbol.entry:  # which a READ may fill
                yield f"ASSIGN {key}"


def _written(program: Program, statements: list[str]) -> tuple[set[str], set[str]]:
    """Return the variables that may be set, and those of them passed for an array."""
    written: set[str] = set()
    for transfer in transfers(statements):
        target = program.symbols.get(as_variable(transfer.unit))
        if transfer.verb == "READ":
            written.update(map(as_variable, transfer.items))
        elif target and target.type.startswith("CHARACTER"):
            written.add(as_variable(transfer.unit))
    for part in (part for line in statements for part in _SETS.findall(line)):
        targets = variables_in(part)
        written.update(targets if part.startswith("INQUIRE") else targets[:1])
    calls = [call for line in statements for call in calls_in(line)]
    for name, arguments in calls:
        is_pure = name.startswith("_") and not name.startswith("_gfortran_")
        if program.dummies(name) is None and not is_pure:  # we cannot see its code
            written.update(map(as_variable, arguments))
    passed = [(as_variable(given), dummy) for given, dummy in program.bindings(calls)]
    while more := {actual for actual, dummy in passed if dummy in written} - written:
        written |= more
    arrays = {
        d for _, d in passed if d in program.symbols and program.symbols[d].extents
    }
    arrays &= written
    return written, {actual for actual, dummy in passed if dummy in arrays}
