"""The mutants of a fixed-form Fortran file, and how a process comes to run one."""

import re
import tempfile
from collections.abc import Iterator
from pathlib import Path

from mutants.mutant import COMPARISONS, Mutant, changed_number
from tests.differential.checked_build import (
    build_glue,
    compile_checked,
    link,
    substitute,
)

_CODE = 6  # the column after the label and the mark of a continuation
_HEADER = re.compile(r" +[A-Z ]*(?:SUBROUTINE|FUNCTION) (\w+)")
_DECLARATION = re.compile(r" +(?:DIMENSION|DOUBLE PRECISION|INTEGER|LOGICAL) ")
_TOKEN = re.compile(
    r"(?:DO|GO TO) \d+|[A-Z]\w*"  # labels and names, whose digits are no constants
    r"|(?P<comparison>\.(?:LT|LE|GT|GE|EQ|NE)\.)"
    r"|(?P<number>\d+(?:\.\d+)?(?:[DE][+-]?\d+)?)"
)


def mutants_of(path: Path) -> Iterator[Mutant]:
    """The last extent in a declaration is left alone, since no address depends on it.

    The bounds checks of the build show that none is too small.
    """
    lines = path.read_text().splitlines()
    for routine, rows in _routines(lines).items():
        declaring = False
        for row in rows:
            line = lines[row]
            if line[_CODE - 1] == " ":
                declaring = bool(_DECLARATION.match(line))
            for token in _TOKEN.finditer(line, _CODE):
                before, after = line[: token.start()], line[token.end() :]
                if token["comparison"]:
                    new = COMPARISONS[token[0]]
                elif token["number"] and not (declaring and after.startswith(")")):
                    new = _changed(token[0])
                else:
                    continue
                yield Mutant(path, routine, row, before, token[0], new, after)


class Build:
    """An object for each routine, so that a mutant has only its own to compile."""

    def __init__(self, path: Path, folder: Path) -> None:
        self._program, self._folder = path.stem, folder
        self._lines = path.read_text().splitlines()
        self._rows = _routines(self._lines)
        self._glue = build_glue(self._program, folder)
        self._objects = {
            routine: self._compile(routine, self._lines, folder)
            for routine in self._rows
        }

    def install(self, mutant: Mutant | None) -> None:
        with tempfile.TemporaryDirectory(dir=self._folder) as name:
            folder, objects = Path(name), self._objects.copy()
            if mutant is not None:
                lines = mutant.applied_to(self._lines)
                objects[mutant.routine] = self._compile(mutant.routine, lines, folder)
            substitute(link(self._program, [*objects.values(), *self._glue], folder))

    def _compile(self, routine: str, lines: list[str], folder: Path) -> Path:
        source = folder / f"{routine}.f"
        source.write_text("".join(f"{lines[row]}\n" for row in self._rows[routine]))
        # A changed token can push its line past column 72.
        return compile_checked(source, folder, "-ffixed-line-length-none")


def _routines(lines: list[str]) -> dict[str, list[int]]:
    """The rows of each routine, without the comments."""
    routines: dict[str, list[int]] = {}
    rows: list[int] = []
    for row, line in enumerate(lines):
        if header := _HEADER.match(line):
            rows = routines[header[1]] = []
        if line.strip() and not line.startswith("C"):
            rows.append(row)
    return routines


def _changed(number: str) -> str:
    if number.isdigit():
        return str(changed_number(int(number)))
    text = repr(changed_number(float(number.replace("D", "E"))))
    return text.replace("e", "D") if "e" in text else f"{text}D0"
