"""A loaded model is the function that gfortran alone would give, bit for bit."""

import subprocess

import numpy as np
import pytest

import pyport
from pyport import classic
from pyport.classic.compiled.compiler import Compiler
from pyport.classic.compiled.precision import reliance_on_size
from pyport.classic.compiled.source import Source
from pyport.classic.compiled.symbols import Program
from tests.classic.compiled.support import (
    DOUBLE,
    FILLS_PARS,
    OLD,
    UNCHECKED,
    by_gfortran_alone,
    fortran,
    model,
    save,
    values,
)

pytestmark = pytest.mark.usefixtures("here")

BOWL = "F = (X(1)-C(1))**2 + (X(2)-C(2))**2"
FILL = "SUBROUTINE FILL; {}; C(1) = 1; C(2) = 2; END"


def load_declared(*files, reason, **chosen):
    with pytest.warns(UserWarning, match=f"keeps its declared precision.*{reason}"):
        return classic.load_model(files, **chosen)


def assert_reaches_the_minimum(loaded):
    assert classic.compare(classic.rotax, loaded, [0, 0], guarded=True).identical
    fast = classic.rotax(loaded, [0, 0], guarded=True, engine="fortran")
    assert fast.x == pytest.approx([1, 2], abs=1e-4)
    assert pyport.minimize(loaded, [0, 0]).x == pytest.approx([1, 2], abs=1e-4)


@pytest.mark.usefixtures("piped_cards")
@pytest.mark.parametrize("name", ["entry", "reads_cards", "reads_file", "warm_start"])
def test_old_models_that_are_made_double(name):
    loaded = classic.load_model(OLD / f"{name}.f")
    assert values(loaded) == by_gfortran_alone(OLD / f"{name}.f", *DOUBLE)
    assert_reaches_the_minimum(loaded)


@pytest.mark.parametrize(
    ("name", "reason"), [("unformatted", "binary file"), ("overlay", "COMMON /BLK/")]
)
def test_old_models_that_keep_their_precision(name, reason):
    loaded = load_declared(OLD / f"{name}.f", reason=reason)
    # unformatted.f counts on variables that keep their values, as old machines' did.
    assert values(loaded) == by_gfortran_alone(OLD / f"{name}.f", "-fno-automatic")
    assert_reaches_the_minimum(loaded)


def test_either_precision_can_be_forced_without_a_warning():
    for precision, flags in ("double", DOUBLE), ("declared", []):
        loaded = classic.load_model(
            OLD / "overlay.f", precision=precision, flags=["-O2"]
        )
        assert values(loaded) == by_gfortran_alone(OLD / "overlay.f", *flags)


def test_an_overlay_of_blank_common_across_files():
    files = [
        save("a.f", model(f"COMMON IPAD(2),C(2); {BOWL}")),
        save("b.f", fortran(FILL.format("COMMON PAD(2),C(2)"))),
    ]
    loaded = load_declared(*files, setup="FILL", reason="blank COMMON")
    assert values(loaded) == by_gfortran_alone(*files, setup="FILL")
    assert loaded([1, 2]) == 0


def test_a_module_in_another_file_and_a_model_that_is_an_entry():
    files = [
        save("data.f90", "module data\nreal :: c(2)\nend module\n"),
        save(
            "m.f",
            fortran(
                "SUBROUTINE INIT; USE DATA; DIMENSION X(2); C = (/1, 2/); RETURN;"
                f"ENTRY MODEL(N,F,X,R); {BOWL}; END"
            ),
        ),
    ]
    loaded = classic.load_model(files, setup="init", **UNCHECKED)
    assert values(loaded) == by_gfortran_alone(*files, *DOUBLE, setup="INIT")
    assert (loaded([1, 2]), loaded.max_variables) == (0, 2)


def test_a_main_program_may_call_what_we_were_not_given():
    source = (OLD / "main_fills_common.f").read_text()
    old = save("old.f", source.replace("CALL MODEL(2,F,X,0.)", "CALL ROTAX(X)"))
    fill = save("fill.f", f"      SUBROUTINE FILL\n{FILLS_PARS}      END\n")
    assert_reaches_the_minimum(
        classic.load_model([old, fill], setup="FILL", **UNCHECKED)
    )


def test_outside_libraries(monkeypatch, here):
    routine = "SUBROUTINE CENTRE(C,X); REAL C(2); C = (/1, 2/); IF (X.GT.9) STOP 'FAR'"
    library = here / "lib, old" / "libcentre.so"
    library.parent.mkdir()
    build = ["gfortran", "-shared", "-fPIC", "-Wl,-soname,libcentre.so", "-o", library]
    subprocess.run([*build, save("centre.f", fortran(f"{routine}; END"))], check=True)
    source = save("m.f", model(f"REAL C(2); CALL CENTRE(C,X(1)); {BOWL}"))
    loaded = load_declared(source, libraries=[library], reason="outside library")
    assert values(loaded) == by_gfortran_alone(source, "centre.f")
    with pytest.raises(RuntimeError, match="STOP FAR"):  # as LAPACK ends at an error
        loaded([10, 0])
    for variable in "LIBRARY_PATH", "LD_LIBRARY_PATH":
        monkeypatch.setenv(variable, str(library.parent))
    by_name = classic.load_model(
        source, libraries="centre", precision="declared", flags=["-O2"]
    )
    assert values(by_name) == values(loaded)


def test_residuals_in_declared_precision():
    source = save(
        "r.f",
        fortran(
            """SUBROUTINE FCN(M,N,X,F,IFLAG); REAL*8 X(N); REAL F(M)
            F(1) = X(1) - 0.1; F(2) = X(1)*X(2) - 0.2; F(3) = 0; END
            SUBROUTINE JAC(M,N,X,A,IFLAG); REAL X(N),A(M,N)
            A(1,1) = 1; A(2,1) = A(2,1) + X(2); A(2,2) = X(1); END"""
        ),
    )
    loaded = classic.load_residuals(source, 3, precision="declared")
    tenth, fifth = np.float32([0.1, 0.2]).tolist()
    assert loaded([1, 3]).tolist() == np.float32([1 - tenth, 3 - fifth, 0]).tolist()
    chosen = {"variant": "fltpl", "guarded": True, "target": 1e-14}
    assert classic.compare(classic.fltsq, loaded, [1, 1], **chosen).identical
    fast = classic.fltsq(loaded, [1, 1], engine="fortran", **chosen)
    assert fast.x == pytest.approx([0.1, 2], abs=1e-5)
    for m, words in (2, "sets more"), (4, "sets fewer"):
        with pytest.raises(ValueError, match=words):
            classic.load_residuals(source, m, precision="declared", flags=["-O2"])(
                [1, 1]
            )


def reliance(body, rest, folder):
    source = Source.read(save("given.f", model(body, rest)))
    return reliance_on_size(Program(*Compiler(folder, [source]).survey), ["MODEL"])


@pytest.mark.parametrize(
    ("body", "rest", "reason"),
    [
        ("READ(3,REC=1) K,F", "", "binary file"),
        ("WRITE(3) 2*R", "", "binary file"),
        ("CALL S", "SUBROUTINE S; WRITE(3) 1.5; END", "S has REAL data"),
        ("EQUIVALENCE (A,K)", "", "EQUIVALENCE (A, K)"),
        ("REAL A(2); REAL*8 D; EQUIVALENCE (A(1),D)", "", "EQUIVALENCE"),
        ("REAL W(3); COMMON A,K,B; EQUIVALENCE (W,A)", "", "blank COMMON"),
        ("COMMON /B/ A,K; REAL W(3); EQUIVALENCE (W,A)", "", "/B/"),
        ("COMMON K,A", "BLOCK DATA; COMMON P,Q; END", "blank COMMON"),
        ("CALL S(8HMASSFLOW)", "SUBROUTINE S(W); REAL W(2); END", "for W"),
        ("CALL S(*1,N); 1 CONTINUE", "SUBROUTINE S(*,W); END", "for W"),
        (
            "TYPE T; REAL A; END TYPE; TYPE(T) Q; CALL S(Q%A)",
            "SUBROUTINE S(I); END",
            "I",
        ),
        ("BLOCK; REAL B; READ(3) B; END BLOCK", "", "binary file"),
        ("COMMON /B/ A(4)", "BLOCK DATA B0; COMMON /B/ P(3),K; END", "/B/"),
        ("COMMON K(2); CALL S", "SUBROUTINE S; COMMON L,P; END", "blank COMMON"),
        ("INTEGER K(9); CALL S(K(2))", "SUBROUTINE S(W); REAL W(1); END", "for W"),
        ("F = G(5HA'(B),0)", "FUNCTION G(I,Y); END", "for Y"),
        ("F = TRANSFER(N,F)", "", "uses TRANSFER"),
        ("INTERFACE; FUNCTION SINF(Y) BIND(C); END; END INTERFACE", "", "SINF"),
    ],
)
def test_where_the_size_of_a_real_matters(body, rest, reason, tmp_path):
    assert reason in reliance(body, rest, tmp_path)


@pytest.mark.parametrize(
    ("body", "rest"),
    [
        ("REAL*8 D; READ(3) K,D; WRITE(3) 1.5D0; READ(4,*) F; PRINT *,'1.5e0'", ""),
        ("COMPLEX Z; EQUIVALENCE (A,Z),(I,J)", ""),
        ("REAL W(2); COMMON /B/ A,B; EQUIVALENCE (W,A)", ""),
        ("COMMON A(2),K,B; CALL S", "SUBROUTINE S; LOGICAL L; COMMON P,Q,L; END"),
        ("COMPLEX Z; COMMON /B/ Z,K", "BLOCK DATA; COMMON /B/ P(2),L,Q; END"),
        (
            "REAL W(3); CALL S(W(N),N,1.,2*F,1D0)",
            "SUBROUTINE S(A,I,B,C,D); REAL*8 D; END",
        ),
        ("COMMON A", "SUBROUTINE UNUSED; COMMON K; READ(3) B; END"),
        ("COMMON /B/ A(2),K; EQUIVALENCE (A(2),Z)", ""),
        ("TYPE T; REAL A; INTEGER I; END TYPE; TYPE(T) Q; WRITE(3) Q%I", ""),
        ("INTEGER K(9); WRITE(3) K(INT(R))", ""),
        ("CALL S(*1,N,F); 1 CONTINUE", "SUBROUTINE S(*,I,W); END"),
        ("F = 1; CONTAINS; SUBROUTINE UNUSED; READ(3) B; END SUBROUTINE", ""),
        ("F = DSQRT(X(1)) + 1E300", ""),
    ],
)
def test_where_it_does_not(body, rest, tmp_path):
    assert reliance(body, rest, tmp_path) is None


def test_a_source_that_compiles_only_in_double_precision():
    loaded = classic.load_model(save("m.f", model("F = DSQRT(X(1))*1E300")))
    assert loaded([4]) == 2e300


def test_a_source_that_compiles_only_as_declared():
    source = save("m.f", model("REAL T(2); CALL ETIME(T,F); F = 0.1"))
    assert load_declared(source, reason="compiles only")([0]) == np.float32(0.1)


def test_the_word_allocatable_alone_does_not_free_the_variables():
    source = model("L = L + 1; F = L ! NOTHING HERE IS ALLOCATABLE")
    assert values(classic.load_model(save("m.f", source), **UNCHECKED)) == [1, 2, 3, 4]
