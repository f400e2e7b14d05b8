"""Options for gfortran, and the text of a source that it would pass over."""

import struct
from pathlib import Path

import pytest

from pyport import classic
from pyport.classic.compiled.columns import cut_off
from pyport.classic.compiled.flags import Flags
from pyport.classic.compiled.source import Source
from tests.classic.compiled.support import OLD, UNCHECKED, model, save

pytestmark = pytest.mark.usefixtures("here")


def load(path, *flags):
    return classic.load_model(path, precision="double", flags=["-O2", *flags])


def test_flags_reach_gfortran_and_no_shell():
    with pytest.raises(ValueError, match="does not compile"):
        load(OLD / "chardata.f")
    assert (
        load(OLD / "chardata.f", "-fdec-char-conversions", "-DA=$(touch b)")([3]) == 4
    )
    assert not Path("b").exists()


def test_flags_that_name_a_folder_or_act_in_a_main_program():
    Path("inc").mkdir()
    save("inc/open.inc", f"{'      OPEN(3,FILE=':72}'big.bin',FORM='UNFORMATTED')\n")
    Path("big.bin").write_bytes(struct.pack(">idi", 8, 2.5, 8))
    source = save("m.f", model("INCLUDE 'open.inc'; READ(3) F"))
    flags = "-I", "inc", "-fconvert=big-endian"
    assert load(source, *flags, "-ffixed-line-length-132")([0]) == 2.5
    lost = Source.read(source, Flags.read(flags)).overlong_lines()
    assert list(lost) == [("open.inc", [1])]


def test_fast_math_does_not_spread_to_python():
    assert load(OLD / "idiv.f", "-Ofast")([1]) == 100.25
    assert float("5e-324") * 2 > 0


def test_openmp_keeps_each_thread_s_variables_apart():
    source = """\
      FUNCTION THREADS(X)
      K = 0
C$OMP PARALLEL NUM_THREADS(2) REDUCTION(+:K)
      K = OWN()
C$OMP END PARALLEL
      THREADS = K
      END
      FUNCTION OWN()
      INTEGER OMP_GET_THREAD_NUM
      L = 1 + OMP_GET_THREAD_NUM()
C$OMP BARRIER
      OWN = L
      END
"""
    chosen = UNCHECKED | {"flags": ["-fopenmp", "-O0"], "arguments": "X"}
    assert (
        classic.load_model(save("m.f", source), routine="threads", **chosen)([0]) == 3
    )


@pytest.mark.parametrize(
    ("flags", "error", "words"),
    [
        ("-O1", TypeError, "must be a list"),
        ([1], TypeError, "must be a string"),
        (["-O1 -g"], ValueError, "one option"),
        (["other.f"], ValueError, "belong in path"),
        (["-o", "out"], ValueError, "cannot hold -o"),
        (["-I"], ValueError, "needs a value"),
        (["-fbogus"], ValueError, "-fbogus"),
    ],
)
def test_bad_flags_are_refused(flags, error, words):
    with pytest.raises(error, match=words):
        classic.load_model(OLD / "idiv.f", flags=flags)


def test_directives_are_obeyed_as_gfortran_does_or_pointed_out():
    text = (OLD / "ifdef.fpp").read_text()
    assert load(OLD / "ifdef.fpp")([1]) == 9.81
    for suffix in ".FPP", ".FTN", ".F", ".FOR":
        assert Source.read(save(f"m{suffix}", text)).is_preprocessed
    assert Source.read(save("m.f", text), Flags(("-cpp",))).is_preprocessed
    with pytest.warns(UserWarning, match="# are ignored.*-cpp"):
        assert load("m.f")([1]) == 32.2


def test_a_pure_procedure_loads_and_other_variables_stay_static():
    text = (OLD / "pure.f").read_text().replace("F=SQ(X(1))", "K=K+1; F=SQ(X(1))+K")
    loaded = load(save("m.f", text))
    assert [loaded([3]), loaded([3])] == [5, 6]


def test_a_long_free_form_line_is_not_cut():
    text = f"subroutine model(n, f, x, r)\nreal x(n)\n{'f = 1':140}+ 2\nend"
    assert load(save("m.f90", text))([0]) == 3


def card(code, label=""):
    return f"      {code:66}{label}"


FULL = "F = X(1)*1.5".rjust(66)


@pytest.mark.parametrize(
    ("lines", "found"),
    [
        *(([card("F = X", lost)], [1]) for lost in ("- 100.0", "-Y", ".AND.B", "E-3")),
        *(([card(FULL, lost)], [1]) for lost in ("E-03", "D0", "1234", "ALPHA")),
        ([card("F = X *", "ALPHA")], [1]),
        ([card("PRINT *, 'HI!', X", "+ 1")], [1]),
        ([f"     !{'X':66}+ 1"], [1]),
        ([card("A = 1", "MAIN0010"), card(FULL, "E-03")], [2]),
        ([card("A = 1", "MAIN0010"), card(FULL, "SUB   20")], []),
        ([card("A = 1 +", "00000010"), card(FULL, "00000020")], []),
        ([card("A = 1", f"RK4-001{k}") for k in range(3)], []),
        ([card("A = 1", f"*DK  1{k}") for k in range(3)], []),
        ([card("A = 1", "FIX00010"), card("B = 1 ! SEE", "(1)"), "C" + 80 * "-"], []),
    ],
)
def test_code_past_column_72_is_told_from_a_label(lines, found):
    assert cut_off("\n".join(lines).encode(), 72) == found
