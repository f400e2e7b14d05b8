"""`classic.rotax` and `classic.compare` as a user meets them."""

import gc
import inspect
import math
import pickle
import signal
import sys
import tracemalloc
import weakref
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from pyport import classic
from pyport.classic.compiled.extension import load_extension
from pyport.cli import main
from pyport.methods.papers import rotax
from pyport.methods.protocol import Status
from pyport.problems import suzuki
from tests.classic.rotax_1977.objectives import (
    both_engines,
    both_modes,
    bowl,
    ctrl_c_raises,
    failing_at,
)


@both_engines
@both_modes
def test_a_plain_run(engine, guarded):
    seen = []

    def spoiling(x):
        seen.append(x)
        value = bowl(x)
        x[:] = np.nan
        return np.array([value])

    x0 = np.zeros(3)
    result = classic.rotax(spoiling, x0, engine=engine, guarded=guarded)
    assert result.success
    assert result.x == pytest.approx([1, 2, 3], abs=1e-4)
    assert result.fun == bowl(result.x)
    assert result.nfev == len(seen) == len({id(x) for x in seen})
    assert x0.tolist() == result.x0.tolist() == [0, 0, 0]
    assert pickle.loads(pickle.dumps(result)).stages[0].fun == result.fun


@both_engines
@pytest.mark.parametrize(
    ("settings", "wanted"),
    [
        ({}, [0]),
        ({"stages": 3}, [-1, -8, -27]),
        ({"stages": 2, "power": 4}, [-1, -16]),
        ({"stages": 1, "constraints": lambda x: 1.0}, [-1]),
    ],
)
def test_a_model_is_given_r(engine, settings, wanted):
    seen = {}
    classic.rotax(
        lambda x, r: seen.setdefault(r, 0) + bowl(x), [0], engine=engine, **settings
    )
    assert list(seen) == wanted


def test_the_defaults_are_those_documented():
    documented = {"step": 0.01, "alpha": 3, "beta": 0.5, "tau": 1e-7, "eps": 1e-7}
    parameters = inspect.signature(classic.rotax).parameters
    for name, value in documented.items():
        assert parameters[name].default == getattr(rotax.Settings, name) == value


def test_a_default_argument_is_not_taken_for_r():
    result = classic.rotax(lambda x, r=2.0: (x[0] - r) ** 2, [0.0])
    assert result.x == pytest.approx([2.0], abs=1e-5)


def test_a_weight_for_each_constraint():
    result = classic.rotax(
        lambda x: 0.0,
        [0.0],
        constraints=lambda x: [x[0], -x[0]],
        weight=[4, 1],
        stages=1,
    )
    assert result.x == pytest.approx([math.log(2)], abs=1e-5)
    assert result.status is Status.INFEASIBLE
    assert result.maxcv == result.x[0]


@pytest.mark.parametrize(
    ("fun", "settings", "status"),
    [
        (lambda x: math.nan, {}, Status.NOT_FINITE),
        (lambda x: math.nan, {"guarded": True}, Status.NOT_FINITE),
        (lambda x: 1.0, {"guarded": True}, Status.NO_CHANGE),
        (lambda x: 1.0, {}, Status.BREAKDOWN),
        (lambda x: -suzuki.exp(x[0]), {"guarded": True}, Status.UNBOUNDED),
        (bowl, {"max_evals": 5}, Status.MAX_EVALS),
        (bowl, {"constraints": lambda x: [x[0] - 1, -x[0]]}, Status.INFEASIBLE),
        (bowl, {"guarded": True, "step": 1e-12}, Status.STALLED),
        (lambda x: 1e-16 * bowl(x), {"guarded": True, "step": 1e-12}, Status.STALLED),
        (lambda x: bowl(x) - 1e4, {"guarded": True, "step": 1e-10}, Status.STALLED),
        (lambda x: bowl(x) - 1e6, {"guarded": True}, Status.CONVERGED),
        (lambda x: 1e9 * bowl(x), {"guarded": True}, Status.CONVERGED),
        (lambda x: abs(x[0] - 1.2345), {"guarded": True}, Status.CONVERGED),
        (lambda x: x[0] ** 2, {}, Status.CONVERGED),
        (bowl, {"guarded": True, "tau": 1e-3}, Status.CONVERGED),
    ],
)
def test_verdicts(fun, settings, status):
    assert classic.rotax(fun, [0.0], **settings).status is status


@both_modes
@pytest.mark.parametrize("offset", [0, 1e3, -1e6])
def test_a_constant_does_not_make_a_ridge_pass_for_a_minimum(guarded, offset):
    def ridge(x):
        return 100 * abs(x[1] - x[0] * x[0]) + (1 - x[0]) * (1 - x[0]) + offset

    result = classic.rotax(ridge, [-1.2, 1.0], guarded=guarded, engine="fortran")
    assert result.fun - offset > 0.1
    assert result.status is Status.STALLED


def test_the_result_keeps_the_start_through_the_stages():
    result = classic.rotax(bowl, [5.0], constraints=lambda x: x - 2, stages=3)
    assert result.x0.tolist() == [5.0] != result.stages[0].x.tolist()


@pytest.mark.parametrize("constraints", [lambda x: x < 1, lambda x: [2.0, x[0] < 1]])
def test_a_comparison_is_not_taken_for_a_constraint(constraints):
    with pytest.raises(TypeError, match="True or False"):
        classic.rotax(bowl, [0.0], constraints=constraints)


@pytest.mark.parametrize(
    ("arguments", "error", "words"),
    [
        ({"x0": []}, ValueError, "x0"),
        ({"x0": [math.nan]}, ValueError, "finite"),
        ({"fun": None}, TypeError, "fun"),
        ({"fun": "wilde.f"}, TypeError, "load_model"),
        ({"fun": lambda n, f, x, r: 0}, TypeError, r"model\(x, r\)"),
        ({"alpha": 1}, ValueError, "alpha"),
        ({"beta": 1}, ValueError, "beta"),
        ({"tau": -1}, ValueError, "tau"),
        ({"eps": "small"}, TypeError, "eps"),
        ({"step": [1, 0]}, ValueError, "not zero"),
        ({"step": [1, 1, 1]}, ValueError, "2 variables"),
        ({"stages": 0}, ValueError, "stages"),
        ({"stages": 11, "power": 400}, ValueError, "overflows"),
        ({"max_evals": 0}, ValueError, "max_evals"),
        ({"guarded": "no"}, TypeError, "guarded"),
        ({"engine": "fortan"}, ValueError, "Did you mean 'fortran'"),
        ({"constraints": [bowl]}, TypeError, "one function"),
        ({"constraints": bowl, "weight": 0}, ValueError, "weight"),
    ],
)
def test_bad_arguments_are_refused_before_any_evaluation(arguments, error, words):
    with pytest.raises(error, match=words):
        classic.rotax(**{"fun": lambda x: 1 / 0, "x0": [0, 0]} | arguments)


@both_engines
@pytest.mark.parametrize("value", [None, "1", 1j, (1.0, 2.0)])
def test_a_bad_value_is_refused(engine, value):
    with pytest.raises((TypeError, ValueError), match="the value of fun"):
        classic.rotax(lambda x: value, [0.0], engine=engine)


@both_engines
@pytest.mark.parametrize(
    "kind", [ValueError, KeyboardInterrupt, StopIteration, GeneratorExit, SystemExit]
)
def test_an_exception_passes_through_with_the_result(engine, kind, capfd):
    error = kind()
    with pytest.raises(kind) as caught:
        classic.rotax(failing_at(20, error), [0.0, 0.0], engine=engine)
    assert caught.value is error
    assert error.result.status is Status.INTERRUPTED
    assert error.result.nfev == 20
    assert error.result.fun == bowl(error.result.x) < bowl(np.zeros(2))
    assert capfd.readouterr() == ("", "")


@both_engines
def test_an_exception_that_opens_a_stage_loses_nothing(engine):
    first = classic.rotax(bowl, [0.0, 0.0])
    fun = failing_at(first.nfev + 1, ValueError())
    with pytest.raises(ValueError) as caught:
        classic.rotax(fun, [0.0, 0.0], stages=2, engine=engine)
    assert caught.value.result.fun == first.fun


@both_engines
def test_a_signal_at_any_moment_comes_back_clean(engine, capfd):
    # At this size much of the time passes in the engine rather than in the objective.
    def fun(x):
        if not x.any():
            signal.setitimer(signal.ITIMER_VIRTUAL, 0.002)
        return (x[0] - 1e6) ** 2

    settings = {"guarded": True, "tau": 0, "engine": engine, "max_evals": 200_000}
    with ctrl_c_raises(signal.SIGVTALRM):
        for _ in range(15):
            with pytest.raises(KeyboardInterrupt) as caught:
                classic.rotax(fun, np.zeros(400), **settings)
            assert caught.value.result.status is Status.INTERRUPTED
    assert capfd.readouterr() == ("", "")


def test_an_exception_leaks_no_array_and_no_callback():
    fun = failing_at(2, KeyError)
    still_alive = weakref.ref(fun)
    tracemalloc.start()
    try:
        with pytest.raises(KeyError):
            classic.rotax(fun, np.zeros(50), engine="fortran")
        del fun
        gc.collect()
        arrays = tracemalloc.DomainFilter(True, np.lib.tracemalloc_domain)
        assert not tracemalloc.take_snapshot().filter_traces([arrays]).traces
    finally:
        tracemalloc.stop()
    assert still_alive() is None


@both_engines
def test_nested_and_threaded_runs_equal_serial_ones(engine):
    def solve(shift, engine=engine):
        def outer(x):
            inner = classic.rotax(bowl, [x[0]], max_evals=8, engine=engine)
            return inner.fun + (x[1] - shift) ** 2

        return classic.rotax(outer, [0.0, 0.0], max_evals=60, engine=engine).x.tolist()

    interval = sys.getswitchinterval()
    sys.setswitchinterval(1e-4)
    try:
        with ThreadPoolExecutor(4) as pool:
            threaded = list(pool.map(solve, range(8)))
    finally:
        sys.setswitchinterval(interval)
    assert threaded == [solve(shift, "python") for shift in range(8)]


@pytest.fixture
def without_fortran(monkeypatch):
    monkeypatch.setitem(sys.modules, "_pyport_rotax", None)
    load_extension.cache_clear()


def test_the_port_needs_no_fortran(without_fortran, monkeypatch, capsys):
    assert classic.rotax(bowl, [0.0]).success
    with pytest.raises(ImportError, match="install gfortran"):
        classic.rotax(bowl, [0.0], engine="fortran")
    monkeypatch.setattr(suzuki, "RUNS", suzuki.RUNS[1:2])
    assert main(["reproduce", "rotax"]) == 0
    assert "Today 1 of the 1 do" in " ".join(capsys.readouterr().out.split())


def test_compare_catches_one_ulp_in_an_axis(monkeypatch):
    exact = rotax.gram_schmidt

    def nudged(axes, distances):
        new = exact(axes, distances)
        new[1][0] = np.nextafter(new[1][0], np.inf)
        return new

    monkeypatch.setattr(rotax, "gram_schmidt", nudged)
    comparison = classic.compare(classic.rotax, bowl, [0.0, 0.0])
    assert not comparison
    found = comparison.difference
    assert found.python[1, 0] == np.nextafter(found.fortran[1, 0], np.inf)
    assert "basis 2, axes[1, 0]" in str(comparison)


@pytest.mark.parametrize("values", [(1.0, math.nextafter(1, 2)), (0.0, -0.0)])
def test_compare_catches_one_bit_in_a_value(values):
    remaining = iter(values)
    comparison = classic.compare(
        classic.rotax, lambda x: next(remaining), [0.0], max_evals=1
    )
    assert not comparison.identical
    assert "evaluation 1, value" in str(comparison)
    assert "does not repeat itself" in str(comparison)


def test_compare_reports_a_shared_exception():
    comparison = classic.compare(classic.rotax, lambda x: 1 / 0, [0.0])
    assert comparison.identical
    assert "ZeroDivisionError" in str(comparison)


@pytest.mark.parametrize(
    ("solver", "settings", "words"),
    [
        (min, {}, "classic.rotax"),
        (classic.rotax, {"engine": "python"}, "both engines"),
        (classic.rotax, {"alpha": None}, "alpha"),
    ],
)
def test_compare_refuses_bad_arguments(solver, settings, words):
    with pytest.raises(TypeError, match=words):
        classic.compare(solver, bowl, [0.0], **settings)
