"""A model that would find its COMMON empty is pointed out, and `setup` fills it."""

from concurrent.futures import ThreadPoolExecutor

import pytest

from pyport import classic
from pyport.classic.compiled.compiler import Compiler
from pyport.classic.compiled.source import Source
from pyport.classic.compiled.symbols import Program
from pyport.classic.compiled.unfilled import unfilled
from tests.classic.compiled.support import OLD, model, save

pytestmark = pytest.mark.usefixtures("here")


def test_a_main_program_that_fills_common():
    with pytest.warns(UserWarning, match="setup") as caught:
        classic.load_model(OLD / "main_fills_common.f")
    main, common = (str(warning.message) for warning in caught)
    assert "main program will not be run" in main
    assert "C of COMMON /PARS/, which nothing fills" in common
    assert caught[0].filename == __file__


@pytest.mark.parametrize(
    ("body", "rest", "empty"),
    [
        ("COMMON /B/ K,C; K = K + 1; F = C", "", ["C"]),
        (
            "COMMON A,B; F = A + B; CALL S",
            "SUBROUTINE S; COMMON P,Q; Q = 1; END",
            ["A"],
        ),
        ("COMMON A; CALL S(A,F)", "SUBROUTINE S(P,Q); Q = P; END", ["A"]),
        ("COMMON A; G(Y) = A*Y; F = G(R)", "", ["A"]),
        ("COMMON A; F = A; RETURN; ENTRY SET(B); A = B", "", ["A"]),
        ("COMMON A; F = A", "SUBROUTINE UNUSED; COMMON A; A = 1; END", ["A"]),
        ("COMMON A; PRINT *, A", "", ["A"]),
        ("COMMON /B/ A; EQUIVALENCE (A,Z); F = Z", "", ["Z"]),
        ("COMMON A; F = A", "BLOCK DATA; COMMON P; DATA P/1./; END", []),
        ("COMMON A; CALL S(*1,A); 1 F = A", "SUBROUTINE S(*,P); P = 1; END", []),
        ("COMMON A,B; CALL S(A); F = B", "SUBROUTINE S(P); REAL P(2); P = 1; END", []),
        ("COMMON A; F = OUTSIDE(A)", "", []),
        ("COMMON A,UNREAD; READ *, A; F = A", "", []),
        ("COMMON A; F = A; ENTRY SET; A = 1", "", []),
        ("COMMON /B/ A,B; F = B", "BLOCK DATA; COMMON /B/ P(2); DATA P/2*1./; END", []),
        (
            "COMMON A; F = G(A)",
            "FUNCTION G(P); CALL S(P); END; SUBROUTINE S(Q); Q = 1; END",
            [],
        ),
        ("COMMON A; CALL OUTSIDE(A); F = A", "", []),
        ("COMMON A,B; REAL W(2); EQUIVALENCE (W,A); W(2) = 1; F = B", "", []),
        ("COMMON A; NAMELIST /L/ A; READ(5,L); F = A", "", []),
        ("COMMON I,K; DO I = 1, 2; READ(3,*,IOSTAT=K); END DO; F = I + K", "", []),
        ("CHARACTER*4 S; COMMON S; WRITE(S,'(I4)') N; READ(S,*) F", "", []),
    ],
)
def test_what_nothing_fills(body, rest, empty, tmp_path):
    source = Source.read(save("given.f", model(body, rest)))
    program = Program(*Compiler(tmp_path, [source]).survey)
    found = unfilled(program, ["MODEL"])
    assert [name for names in found.values() for name in names] == empty


@pytest.mark.parametrize("output", ["", "IF (N.GT.9) PRINT *, N"])
def test_setup_runs_once_for_each_copy(output):
    body = f"COMMON K,L; L = L + 1; F = 10*K + L; {output}"
    source = save("m.f", model(body, "SUBROUTINE START; COMMON K; K = K + 1; END"))
    loaded = classic.load_model(source, setup="Start")
    assert [loaded([0]), loaded([0])] == [11, 12]
    with ThreadPoolExecutor(1) as pool:
        assert pool.submit(loaded, [0]).result() == 11
    both = classic.compare(classic.rotax, loaded, [0], max_evals=1)
    assert (both.python.fun, both.fortran.fun, loaded([0])) == (11, 11, 13)


@pytest.mark.parametrize(
    ("chosen", "error", "words"),
    [
        ({"setup": "ABSENT"}, ValueError, r"no SUBROUTINE ABSENT\(\)"),
        ({"setup": "MAIN"}, ValueError, "main program cannot stand in"),
        ({"setup": "MODEL"}, ValueError, r"arguments are \(N, F, X, R\)"),
        ({"setup": "A(); B"}, ValueError, "bare name"),
        ({"setup": print}, TypeError, "name of a Fortran subroutine"),
        ({"precision": "single"}, ValueError, "declared"),
        ({"libraries": ["-lm"]}, FileNotFoundError, "bare name"),
        ({"libraries": ["lib/absent.so"]}, FileNotFoundError, "absent.so"),
        ({"libraries": ["absent"], "precision": "double"}, ValueError, "labsent"),
        ({"libraries": [3]}, TypeError, "names or paths"),
        ({"path": []}, ValueError, "at least one"),
        ({"path": [OLD / "entry.f"] * 2}, ValueError, "only once"),
    ],
)
def test_a_bad_argument_is_refused(chosen, error, words):
    with pytest.raises(error, match=words):
        classic.load_model(**{"path": OLD / "main_fills_common.f"} | chosen)
