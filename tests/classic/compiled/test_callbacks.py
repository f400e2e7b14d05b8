"""Compiled objectives: Fortran source, ctypes and numba."""

import ctypes
import pickle
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numba
import numpy as np
import pytest

import pyport
from pyport import classic
from pyport.methods.protocol import Status
from tests.classic.compiled.support import UNCHECKED
from tests.classic.rotax_1977.objectives import both_engines, both_modes

WILDE = Path(__file__).parents[3] / "examples" / "wilde.f"
INT, REAL = ctypes.POINTER(ctypes.c_int), ctypes.POINTER(ctypes.c_double)
PROTOTYPE = ctypes.CFUNCTYPE(None, INT, REAL, REAL, REAL)


@pytest.fixture(scope="module")
def wilde():
    return classic.load_model(WILDE)


@pytest.fixture
def compiled(tmp_path):
    def compile_lines(*lines, name="model.f"):
        path = tmp_path / name
        path.write_text("".join(f"      {line}\n" for line in (*lines, "END")))
        return classic.load_model(path, **UNCHECKED)

    return compile_lines


def summary(result):
    return [(s.x.tolist(), s.fun, s.nfev, s.bases, s.stop) for s in result.stages]


@both_modes
def test_the_fast_path_equals_the_port(wilde, guarded):
    settings = {"stages": 11, "guarded": guarded}
    fast = classic.rotax(wilde, [1, 1], engine="fortran", **settings)
    comparison = classic.compare(classic.rotax, wilde, [1, 1], **settings)
    assert comparison.identical
    assert summary(fast) == summary(comparison.python)
    assert fast.stages[0].fun == pytest.approx(109.498, abs=1e-3)


def test_the_fast_path_calls_no_python(wilde):
    def python_calls(max_evals):
        events = []
        sys.setprofile(lambda frame, event, _: events.append(event))
        try:
            result = classic.rotax(
                wilde, [1, 1], stages=2, engine="fortran", max_evals=max_evals
            )
        finally:
            sys.setprofile(None)
        assert result.nfev == max_evals
        return events.count("call")

    python_calls(1)  # loads the extension
    # A few more may come from the garbage collector.
    assert python_calls(150) < python_calls(5) + 20


@pytest.mark.parametrize("engine", ["fortran", "python"])
def test_the_gil_is_released(compiled, tmp_path, engine):
    # The model waits for a file that only another Python thread can make.
    asked, answered = tmp_path / "asked", tmp_path / "answered"
    model = compiled(
        "SUBROUTINE MODEL(N,F,X,R)",
        "DIMENSION X(N); LOGICAL THERE",
        f"CALL SYMLNK('.', &\n'{asked}'); START = TIME()",
        f"DO; THERE = 0 == ACCESS(&\n'{answered}', ' ')",
        "IF (THERE .OR. TIME() > START + 20) EXIT; END DO",
        "F = MERGE(1, 0, THERE)",
        name="model.f90",
    )

    def answer():
        while not asked.exists():
            threading.Event().wait(0.001)
        answered.touch()

    threading.Thread(target=answer, daemon=True).start()
    assert classic.rotax(model, [0.0], engine=engine, max_evals=1).fun == 1


def test_threads_equal_serial_runs(wilde):
    def solve(k):
        return summary(
            classic.rotax(wilde, [1, 1 + k / 40], stages=11, engine="fortran")
        )

    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(solve, range(40))) == list(map(solve, range(40)))


def test_a_model_is_a_plain_function_and_pickles(wilde):
    assert wilde([1, 2]) == 249.0
    assert pickle.loads(pickle.dumps(wilde))([1, 1], -8) == wilde([1, 1], r=-8)


def test_a_model_serves_minimize_and_takes_constraints(compiled):
    model = compiled(
        "SUBROUTINE MODEL(N,F,X,R)", "REAL*4 X(1),F", "F = (X(1)-0.1)**2+(X(2)-2)**2"
    )
    assert model([0.1, 2.0]) == 0.0  # in double precision, and X(1) is no limit
    assert pyport.minimize(model, [0, 0]).x == pytest.approx([0.1, 2], abs=1e-5)
    result = classic.rotax(
        model, [0, 0], constraints=lambda x: 1 - x[1], guarded=True, engine="fortran"
    )
    assert result.x == pytest.approx([0.1, 1], abs=0.01)


@both_engines
def test_a_model_may_spoil_its_arguments(compiled, engine):
    model = compiled(
        "SUBROUTINE MODEL(N,F,X,R)",
        "DIMENSION X(4000)",
        "F = (X(1)-3)**2 + R",
        "X = 7; N = 99; R = 5",
    )
    result = classic.rotax(model, [0.0], engine=engine)
    assert result.x == pytest.approx([3], abs=1e-5)
    assert result.fun < 1e-9


@both_engines
def test_too_many_variables_are_refused(wilde, engine):
    assert wilde.max_variables == 25
    with pytest.raises(ValueError, match=r"26 variables.*X\(25\)"):
        classic.rotax(wilde, np.ones(26), engine=engine)
    with pytest.raises(ValueError, match=r"X\(25\)"):
        wilde(np.ones(26))


@pytest.mark.parametrize(
    ("declaration", "limit"),
    [("PARAMETER (M=3); REAL X(2*M)", 6), ("REAL X(N+1)", None), ("REAL X(*)", None)],
)
def test_the_declared_length(compiled, declaration, limit):
    assert compiled("SUBROUTINE MODEL(N,F,X,R)", declaration).max_variables == limit


@pytest.mark.parametrize(
    ("lines", "words"),
    [
        (["SUBROUTINE MODEL(N,F,X,R)", "F = (1"], r"(?s)model\.f:2.*Error"),
        (["SUBROUTINE OTHER(N,F,X,R)"], "no SUBROUTINE MODEL"),
        (["FUNCTION MODEL(N,F,X,R)"], "FUNCTION"),
        (["SUBROUTINE MODEL(N,F,X)"], r"arguments are \(N, F, X\)"),
        (["SUBROUTINE MODEL(N,X,F,R)", "REAL X(9)"], "place of F, is not a scalar"),
        (["SUBROUTINE MODEL(N,F,X,R)", "REAL N"], "place of N, is not an INTEGER"),
        (["SUBROUTINE MODEL(N,F,X,K)", "REAL X(9)"], "place of R, is not REAL"),
        (["SUBROUTINE MODEL(N,F,X,R)", "REAL X(:,:)"], "assumed shape"),
        (["SUBROUTINE MODEL(N,F,X,R)", "F = X(1)"], "X, in the place of X"),
        (["SUBROUTINE MODEL(N,F,X,R)", "CALL ABSENT"], "absent"),
    ],
)
def test_a_faulty_source_is_refused(compiled, lines, words):
    with pytest.raises(ValueError, match=words):
        compiled(*lines)


def test_a_missing_file_or_compiler(monkeypatch, tmp_path):
    with pytest.raises(FileNotFoundError, match="absent"):
        classic.load_model(tmp_path / "absent.f")
    monkeypatch.setenv("FC", str(tmp_path / "no-compiler"))
    with pytest.raises(FileNotFoundError, match="install gfortran"):
        classic.load_model(WILDE)


def parabola(n, f, x, r):
    f[0] = (x[0] - 3.0) * (x[0] - 3.0)


def test_numba_and_ctypes_functions():
    real = numba.types.CPointer(numba.float64)
    signature = numba.void(numba.types.CPointer(numba.intc), real, real, real)
    wanted = summary(classic.rotax(lambda x: (x[0] - 3.0) * (x[0] - 3.0), [0.0]))
    for fun in (numba.cfunc(signature)(parabola), PROTOTYPE(parabola)):
        for engine in ("python", "fortran"):
            assert summary(classic.rotax(fun, [0.0], engine=engine)) == wanted
    with pytest.raises(TypeError, match=r"int \*n, double \*f"):
        classic.rotax(numba.cfunc("float64(float64)")(lambda x: x), [0.0])


@both_engines
def test_a_model_that_sets_no_value(engine):
    result = classic.rotax(PROTOTYPE(lambda n, f, x, r: None), [0.0], engine=engine)
    assert result.status is Status.NOT_FINITE


@both_engines
def test_a_model_can_end_the_run(engine):
    def model(n, f, x, r):
        parabola(n, f, x, r)
        n[0] = -1 if x[0] > 1 else 1

    with pytest.raises(RuntimeError, match="N negative") as caught:
        classic.rotax(PROTOTYPE(model), [0.0], engine=engine)
    assert caught.value.result.x == pytest.approx([0.4])


@pytest.mark.parametrize(
    ("fun", "words"),
    [
        (ctypes.CDLL(None).abs, "argtypes are not set"),
        (ctypes.CFUNCTYPE(None, ctypes.c_int, REAL, REAL, REAL)(parabola), "c_int"),
        (ctypes.PYFUNCTYPE(None, INT, REAL, REAL, REAL)(parabola), "GIL"),
        (PROTOTYPE(), "null"),
        (1234, "must be a function"),
    ],
)
def test_a_wrong_function_pointer_is_refused(fun, words):
    with pytest.raises((TypeError, ValueError), match=words):
        classic.rotax(fun, [0.0], engine="fortran")
