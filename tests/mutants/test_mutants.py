"""The changes that `make mutants` makes, and when it fails."""

import pytest

from mutants import fortran, port
from mutants.mutant import named
from mutants.score import Score, read_equivalents
from mutants.subjects import SUBJECTS
from mutants.trials import Fate

PYTHON = """\
def f(λ, on=True):  # 3 < 4
    return "5" if 0.0 < λ[1] <= 100.0 else None  # why
"""
FORTRAN = """\
C     3 .LT. 4
      DOUBLE PRECISION FUNCTION F1(X2)
      DIMENSION X2(2,9),
     &          Y(9)
      DO 10 I = 1, N
        IF (Y(3).GE.1D-60) GO TO 10
   10 CONTINUE
      DO 10 I = 1, N
      END
"""


def test_each_number_and_comparison_of_python_is_changed_once(tmp_path):
    (path := tmp_path / "p.py").write_text(PYTHON, encoding="utf-8")
    assert set(named(port.mutants_of(path))) == {
        f'p.py f: return "5" if {condition} else None'
        for condition in (
            "{0.0 => 1e-30} < λ[1] <= 100.0",
            "0.0 {< => <=} λ[1] <= 100.0",
            "0.0 < λ[{1 => 2}] <= 100.0",
            "0.0 < λ[1] {<= => <} 100.0",
            "0.0 < λ[1] <= {100.0 => 101.0}",
        )
    }


def test_labels_names_and_last_extents_of_fortran_are_left_alone(tmp_path):
    (path := tmp_path / "p.f").write_text(FORTRAN)
    assert list(named(fortran.mutants_of(path))) == [
        "p.f F1: DIMENSION X2({2 => 3},9),",
        "p.f F1: DO 10 I = {1 => 2}, N",
        "p.f F1: IF (Y({3 => 4}).GE.1D-60) GO TO 10",
        "p.f F1: IF (Y(3){.GE. => .GT.}1D-60) GO TO 10",
        "p.f F1: IF (Y(3).GE.{1D-60 => 1.01D-60}) GO TO 10",
        "p.f F1: DO 10 I = {1 => 2}, N #2",
    ]


@pytest.mark.parametrize("fate", [Fate.SURVIVED, Fate.CAUGHT, Fate.NOT_BUILT])
@pytest.mark.parametrize("listed", [False, True])
def test_exactly_the_survivors_must_be_listed(listed, fate):
    score = Score(["m"] if listed else [], existing=["m"])
    score.add("program", "m", fate)
    assert score.faults == (listed != (fate is Fate.SURVIVED))


def test_every_listed_equivalent_still_exists():
    existing = [name for subject in SUBJECTS for name in subject.mutants()]
    assert Score(read_equivalents(), existing).faults == 0
    assert Score(["gone"], existing).faults == 1
