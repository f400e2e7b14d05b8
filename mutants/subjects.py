"""Which sources are changed, and which tests must notice."""

from pathlib import Path
from typing import NamedTuple

from mutants import fortran, port
from mutants.mutant import Mutant, named
from tests.differential.checked_build import ROOT


class Subject(NamedTuple):
    title: str
    pattern: str
    tests: list[str]  # of which the short ones are run

    @property
    def in_fortran(self) -> bool:
        return self.pattern.endswith(".f")

    @property
    def sources(self) -> list[Path]:
        return sorted(ROOT.glob(self.pattern))

    def mutants(self) -> dict[str, Mutant]:
        mutants_of = fortran.mutants_of if self.in_fortran else port.mutants_of
        return named(mutant for path in self.sources for mutant in mutants_of(path))


_ROTAX, _FLTSQ = "tests/differential/rotax", "tests/differential/fltsq"

# The ports come first, since the Fortran's turn leaves pyport imported. They also meet
# the tests of the interface, which alone can see a default that both engines share. The
# Fortran meets just what test_coverage.py runs on the same checked build.
SUBJECTS = [
    Subject(
        "ROTAX, port",
        "pyport/methods/papers/rotax.py",
        [_ROTAX, "tests/classic/rotax_1977/test_interface.py"],
    ),
    Subject(
        "FLTSQ, port",
        "pyport/methods/papers/fltsq/*.py",
        [_FLTSQ, "tests/classic/fltsq_1978/test_interface.py"],
    ),
    Subject(
        "Sums of both ports", "pyport/methods/common/ordered_sums.py", [_ROTAX, _FLTSQ]
    ),
    Subject("ROTAX, Fortran", "legacy/rotax.f", [_ROTAX]),
    Subject("FLTSQ, Fortran", "legacy/fltsq.f", [_FLTSQ]),
]
