"""The mutants of a Python file, and how a process comes to run one."""

import ast
import re
import sys
from collections.abc import Iterator
from importlib.machinery import ModuleSpec, SourceFileLoader
from importlib.util import spec_from_file_location
from itertools import pairwise
from pathlib import Path
from types import CodeType

from mutants.mutant import COMPARISONS, Mutant, changed_number
from tests.differential.checked_build import ROOT

_OPERATOR = re.compile(rb"[<>]=?|[=!]=|is not|not in|is|in")


def mutants_of(path: Path) -> Iterator[Mutant]:
    source = path.read_bytes()  # ast counts columns in bytes
    lines = source.splitlines()

    def at(routine: str, row: int, start: int, end: int, new: str) -> Mutant:
        line = lines[row]
        before, old, after = line[:start], line[start:end], line[end:]
        return Mutant(
            path, routine, row, before.decode(), old.decode(), new, after.decode()
        )

    def operator_after(operand: ast.expr, routine: str) -> Mutant:
        assert operand.end_lineno is not None and operand.end_col_offset is not None
        row, column = operand.end_lineno - 1, operand.end_col_offset
        while not (found := _OPERATOR.search(lines[row].partition(b"#")[0], column)):
            row, column = row + 1, 0
        return at(routine, row, *found.span(), COMPARISONS[found[0].decode()])

    def within(node: ast.AST, routine: str) -> Iterator[Mutant]:
        match node:
            case ast.FunctionDef(name=name) | ast.ClassDef(name=name):
                routine = name
            case ast.Constant(value=bool()):
                pass
            case ast.Constant(value=int(number) | float(number)):
                assert node.end_col_offset is not None
                span = node.col_offset, node.end_col_offset
                yield at(routine, node.lineno - 1, *span, repr(changed_number(number)))
            case ast.Compare(left=first, comparators=others):
                for operand, _ in pairwise([first, *others]):
                    yield operator_after(operand, routine)
        for child in ast.iter_child_nodes(node):
            yield from within(child, routine)

    return within(ast.parse(source), "module")


def install(mutant: Mutant | None) -> None:
    """Have the next import of the mutant's module read the changed text."""
    assert "pyport" not in sys.modules, "other modules have copied the constants"
    if mutant is not None:
        sys.meta_path.insert(0, _Importer(mutant))


class _Importer(SourceFileLoader):
    def __init__(self, mutant: Mutant) -> None:
        parts = mutant.path.relative_to(ROOT).with_suffix("").parts
        super().__init__(".".join(parts).removesuffix(".__init__"), str(mutant.path))
        lines = mutant.path.read_text(encoding="utf-8").splitlines()
        self._source = "\n".join(mutant.applied_to(lines))

    def find_spec(self, name: str, *_: object) -> ModuleSpec | None:
        if name != self.name:
            return None
        return spec_from_file_location(name, self.path, loader=self)

    def get_code(self, fullname: str) -> CodeType:
        """Neither read nor write a cached file."""
        return compile(self._source, self.path, "exec")
