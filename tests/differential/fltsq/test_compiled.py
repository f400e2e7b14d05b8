"""Compiled residuals: the path without Python gives the port's result."""

import ctypes
import pickle
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

from pyport import classic
from pyport.methods.papers.fltsq import VARIANTS
from pyport.problems.yoshida import PROBLEMS
from tests.classic.compiled.support import UNCHECKED
from tests.classic.rotax_1977.objectives import ctrl_c_raises

X0 = (-1.2, 1.0)
ENGINES = ("python", "fortran")
# A third variable past 5 asks to stop; JAC leaves the zeros of A unset.
SOURCE = """
      SUBROUTINE FCN(M,N,X,F,IFLAG)
      DIMENSION X(3),F(M)
      F(1) = 10*(X(2) - X(1)**2)
      F(2) = 1 - X(1)
      F(3) = 0
      IF (N.EQ.3) F(3) = X(3) - 10
      IF (N.EQ.3 .AND. X(3).GT.5) IFLAG = -1
      END
      SUBROUTINE JAC(M,N,X,A,IFLAG)
      DIMENSION X(N),A(M,N)
      A(1,1) = -20*X(1)
      A(1,2) = 10
      A(2,1) = -1
      END
"""


def load(folder, source, m, chosen=UNCHECKED):
    path = folder / "model.f"
    path.write_text(source)
    return classic.load_residuals(path, m, **chosen)


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    return load(tmp_path_factory.mktemp("model"), SOURCE, 3, {})


def summary(result):
    counts = result.nfev, result.njev, result.calls, result.nit, result.freezes
    return result.x.tobytes(), result.fun.tobytes(), result.status, counts


def on_both(residuals, x0, **chosen):
    ours, theirs = (classic.fltsq(residuals, x0, engine=e, **chosen) for e in ENGINES)
    assert summary(ours) == summary(theirs)
    return theirs


@pytest.mark.parametrize("variant", VARIANTS)
def test_the_engines_agree(model, variant):
    assert classic.compare(classic.fltsq, model, X0, variant=variant).identical
    assert on_both(model, X0, variant=variant).success


def test_a_python_jacobian_may_join_compiled_residuals(model):
    def jac(x):
        return [[-20 * x[0], 10], [-1, 0], [0, 0]]

    mixed = on_both(model, X0, variant="fltpl", jac=jac)
    assert summary(mixed) == summary(on_both(model, X0, variant="fltpl"))


@pytest.mark.parametrize("variant", ["fltsq", "fltpl"])
def test_python_is_not_called_during_the_run(model, variant):
    def python_calls(budget):
        events = []
        sys.setprofile(lambda frame, event, argument: events.append(event))
        try:
            classic.fltsq(
                model, X0, variant=variant, engine="fortran", max_evals=budget
            )
        finally:
            sys.setprofile(None)
        return events.count("call")

    python_calls(1)  # fills the caches
    assert python_calls(100) == python_calls(5)


def test_threads_and_pickles_give_the_same_result(model):
    def solve(residuals):
        return summary(classic.fltsq(residuals, X0, engine="fortran"))

    with ThreadPoolExecutor(4) as pool:
        found = set(pool.map(solve, [model, pickle.loads(pickle.dumps(model))] * 10))
    assert found == {solve(model)}


def test_a_negative_iflag_ends_the_run(model):
    results = set()
    for engine in ENGINES:
        with pytest.raises(RuntimeError, match="IFLAG") as raised:
            classic.fltsq(model, [1.0, 1.0, 0.0], engine=engine)
        assert 0 < raised.value.result.x[2] <= 5
        results.add(summary(raised.value.result))
    assert len(results) == 1


@pytest.mark.parametrize("engine", ENGINES)
def test_stop_ends_the_run(engine, tmp_path):
    stopping = load(tmp_path, SOURCE.replace("IFLAG = -1", "STOP"), 3)
    with pytest.raises(RuntimeError, match="STOP") as raised:
        classic.fltsq(stopping, [1.0, 1.0, 0.0], engine=engine)
    assert 0 < raised.value.result.x[2] <= 5


def test_ctrl_c_keeps_the_run_that_it_waited_for(tmp_path):
    model = load(tmp_path, SOURCE.replace("IFLAG = -1", "CALL KILL(GETPID(), 2)"), 3)
    with ctrl_c_raises(), pytest.raises(KeyboardInterrupt) as raised:
        classic.fltsq(model, [1.0, 1.0, 0.0], engine="fortran")
    assert_allclose(raised.value.result.x, [1, 1, 10], atol=1e-3)


@pytest.mark.parametrize("engine", ENGINES)
def test_wrong_sizes_are_errors_and_not_crashes(model, engine, tmp_path):
    with pytest.raises(ValueError, match=r"declares X\(3\)"):
        classic.fltsq(model, np.ones(4), engine=engine)
    for m, text in (2, "sets more"), (4, "sets fewer"):
        wrong = load(tmp_path, SOURCE, m)
        with pytest.raises(ValueError, match=text):
            classic.fltsq(wrong, X0, engine=engine)
    assert classic.fltsq(model, [1.0], engine=engine).status.name == "NOT_FINITE"


def test_an_early_return_is_a_failed_trial(tmp_path):
    early = "      IF (X(1).GT.0) RETURN\n      F(2) ="
    result = on_both(load(tmp_path, SOURCE.replace("      F(2) =", early), 3), X0)
    assert -0.1 < result.x[0] <= 0


def test_a_jacobian_declared_with_other_rows_is_refused(tmp_path):
    model = load(tmp_path, SOURCE.replace("A(M,N)", "A(50,10)"), 3)
    assert classic.fltsq(model, X0).success
    with pytest.raises(ValueError, match=r"use A\(M,N\)"):
        classic.fltsq(model, X0, variant="fltpl")


def test_the_example_is_the_enzyme_problem():
    source = Path(__file__).parents[3] / "examples" / "enzyme.f"
    compiled, problem = classic.load_residuals(source, m=11), PROBLEMS["Enzyme 2"]
    assert_allclose(compiled(problem.x0), problem.residuals(problem.x0), rtol=1e-12)
    assert problem.is_solved(on_both(compiled, problem.x0, guarded=True).sum_of_squares)
    with pytest.raises(ValueError, match=r"declares F\(11\)"):
        classic.load_residuals(source, m=12)


def test_a_ctypes_function():
    whole, real = ctypes.POINTER(ctypes.c_int), ctypes.POINTER(ctypes.c_double)

    @ctypes.CFUNCTYPE(None, whole, whole, real, real, whole)
    def fcn(m, n, x, f, iflag):
        f[0], f[1] = 10 * (x[1] - x[0] * x[0]), 1 - x[0]

    assert on_both(fcn, X0, m=2).success
    with pytest.raises(TypeError, match="give m"):
        classic.fltsq(fcn, X0)
    with pytest.raises(TypeError, match=r"void fcn\(int \*m"):
        classic.fltsq(ctypes.CFUNCTYPE(None, real)(print), X0, m=2)
