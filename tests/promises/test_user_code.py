"""Promises 7, 8, 9 and 11: arrays, exceptions, repeatability and memory."""

import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_allclose

import pyport
from pyport import Status
from tests.promises.solvers import Spy, every_minimiser, every_solver, rosenbrock


def outcome(result):
    return result.x.tobytes(), result.nfev, result.nit, result.status


@every_solver
def test_editing_or_keeping_x_does_no_harm(solve):
    kept = []

    def editing(x):
        assert type(x) is np.ndarray and x.dtype == np.float64
        kept.append(x)
        x -= 3
        return x

    start = np.array([5, 5])
    result = solve(editing, start, smooth=lambda x: x - 3)
    assert outcome(result) == outcome(solve(lambda x: x - 3, start))
    assert len({id(x) for x in kept}) == len(kept) and start.tolist() == [5, 5]


@every_solver
def test_a_reused_residual_buffer_does_no_harm(solve):
    buffer = np.empty(2)
    result = solve(
        lambda x: np.subtract(x, [1, 2], out=buffer),
        [5, 5],
        smooth=lambda x: x - [1, 2],
    )
    assert result.success
    assert_allclose(result.x, [1, 2], atol=1e-6)


@every_minimiser
def test_a_value_of_shape_one_gives_a_float(method):
    result = pyport.minimize(lambda x: (x - 2) ** 2, [0.0], method=method)
    assert type(result.fun) is float and result.x.shape == (1,)
    assert_allclose(result.x, 2, atol=1e-6)


@every_solver
@pytest.mark.parametrize("kind", [KeyboardInterrupt, ZeroDivisionError, StopIteration])
@pytest.mark.parametrize("fatal_call", [1, 12])
def test_an_exception_passes_through_with_the_best_result(solve, kind, fatal_call):
    error = kind()

    def failing(x):
        if len(spy.points) == fatal_call:
            raise error
        return rosenbrock(x)

    spy = Spy(failing)
    with pytest.raises(kind) as caught:
        solve(spy, [-1.2, 1], smooth=rosenbrock)
    assert caught.value is error
    result = error.result
    assert (result.status, result.nfev) == (Status.INTERRUPTED, fatal_call)
    cut = solve(rosenbrock, [-1.2, 1], max_evals=max(fatal_call - 1, 1))
    assert result.x.tolist() == cut.x.tolist()


@every_solver
def test_user_code_keeps_the_callers_floating_point_settings(solve):
    seen = set()

    def residuals(x):
        seen.add(np.geterr()["divide"])
        return x - 1

    with np.errstate(all="raise"):
        assert solve(residuals, [3, 4], smooth=lambda x: x - 1).success
    assert seen == {"raise"}


@every_solver
def test_threaded_and_nested_runs_equal_serial_ones(solve):
    def run(shift):
        return outcome(solve(lambda x: x - shift, [0.5, 0.5]))

    serial = [run(shift) for shift in range(4)]
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(run, range(4))) == serial

    def nesting(x):
        assert run(1) == serial[1]
        return rosenbrock(x)

    nested = solve(nesting, [-1.2, 1], smooth=rosenbrock, max_evals=5)
    assert outcome(nested) == outcome(solve(rosenbrock, [-1.2, 1], max_evals=5))


@every_solver
def test_memory_does_not_grow_with_the_evaluations(solve):
    early, late = 200, 700
    held = []

    def smooth(x):
        return np.append(1e3 * (x[1:] - x[:-1] ** 2), 1 - x[0])

    def residuals(x):
        nonlocal calls
        if (calls := calls + 1) in (early, late):
            held.append(tracemalloc.get_traced_memory()[0])
        return smooth(x)

    calls = 0
    tracemalloc.start()
    try:
        solve(residuals, np.tile([-1.2, 1], 8), smooth=smooth, max_evals=late)
    finally:
        tracemalloc.stop()
    # One array kept per evaluation would take 150 bytes each.
    assert held[1] - held[0] < 60 * (late - early)
