"""What passes between FLTSQ, its caller and compiled functions."""

import ctypes

import numpy as np
import pytest

from pyport import Status, classic
from pyport.classic.fltsq_1978.engines import options
from pyport.methods.papers.fltsq import Settings
from pyport.problems.yoshida import PROBLEMS
from tests.classic.rotax_1977.objectives import both_engines
from tests.differential.fltsq.support import fortran
from tests.differential.support import INTEGER, REAL

as_routine = ctypes.CFUNCTYPE(None, INTEGER, INTEGER, REAL, REAL, INTEGER)


def fltpl(engine, flags, fcn_flag=0, jac_flag=0):
    """Minimise (x₀ − 1)² + x₁² from 0, noting each IFLAG and leaving the one given."""

    @as_routine
    def fcn(m, n, x, f, iflag):
        flags.append(iflag[0])
        f[0], f[1] = x[0] - 1, x[1]
        iflag[0] = fcn_flag if x[0] else 0

    @as_routine
    def jac(m, n, x, a, iflag):
        flags.append(iflag[0])
        a[0] = a[3] = 1
        iflag[0] = jac_flag

    return classic.fltsq(fcn, [0, 0], m=2, variant="fltpl", jac=jac, engine=engine)


@both_engines
def test_iflag_comes_as_1_and_may_go_back_as_0(engine):
    flags = []
    result = fltpl(engine, flags)
    assert result.success
    assert set(flags) == {1}


@both_engines
def test_the_entries_that_jac_does_not_set_are_zero(engine):
    assert fltpl(engine, []).x[1] == 0


@both_engines
@pytest.mark.parametrize("flag", ["fcn_flag", "jac_flag"])
def test_either_routine_ends_the_run_by_a_negative_iflag(engine, flag):
    with pytest.raises(RuntimeError, match="IFLAG") as raised:
        fltpl(engine, [], **{flag: -1})
    assert raised.value.result.status is Status.INTERRUPTED


def test_the_fortran_sets_all_of_info_whatever_it_held():
    solved = np.zeros(1), np.zeros(1), *options(Settings(), 1)
    *_, info = fortran.fltsq(print, print, print, *solved, info=[9] * 6)
    assert info.tolist() == [Status.CONVERGED.value, 1, 1, 0, 0, 0]


def test_the_fortran_stays_within_its_work_space():
    problem, fenced = PROBLEMS["Rosenbrock"], np.full((2, 9), 9.0, order="F")
    x0 = np.array(problem.x0)
    start = x0, problem.residuals(x0), *options(Settings(), 30)
    fortran.fltsq(
        lambda x: (problem.residuals(x), 1), print, print, *start, wn=fenced[:, :-1]
    )
    *_, last_column, fence = fenced.T.tolist()
    assert last_column != fence == [9, 9]
