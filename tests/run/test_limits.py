"""`f_target` and `max_time`, in every solver that takes options."""

import math
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import scipy.optimize
from scipy.optimize import rosen, rosen_der

import pyport
from pyport import Status, optimize
from tests.promises.solvers import Spy, every_solver, rosenbrock
from tests.promises.stored.results import T, Y, decay

START = [-1.2, 1.0]


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.jsonl"


@pytest.fixture
def hour_each(monkeypatch):
    """Return a maker of spies, each of whose calls moves the clock on by an hour."""
    hours, clock = [], time.time
    monkeypatch.setattr(time, "time", lambda: clock() + 3600 * len(hours))
    return lambda fun: Spy(lambda x: hours.append(1) or fun(x))


def within(hours):
    return {"max_time": 3600 * (hours - 0.5)}


@every_solver
@pytest.mark.usefixtures("no_waiting_for_the_disk")
def test_the_first_value_at_the_target_is_a_success(solve, path):
    whole = solve(rosenbrock, START, history=True)
    first = np.argmax(whole.history.fun <= 0.1)
    for journal in None, path, path:
        result = solve(rosenbrock, START, options={"f_target": 0.1}, journal=journal)
        assert result.success and result.status is Status.TARGET_REACHED
        assert result.nfev == first + 1 and (result.x == whole.history.x[first]).all()
    result = solve(spy := Spy(rosenbrock), START, journal=path)
    assert (result.x == whole.x).all() and len(spy.points) == whole.nfev - first - 1


def test_the_start_may_meet_the_target_exactly():
    result = pyport.minimize(rosen, START, options={"f_target": rosen(START)})
    assert (result.status, result.nfev) == (Status.TARGET_REACHED, 1)


def test_only_a_feasible_value_meets_the_target():
    result = pyport.minimize(
        lambda x: x @ x,
        [0.1, 0.2],
        constraints=lambda x: x.sum() - 2,
        options={"f_target": 2.5},
    )
    assert result.status is Status.TARGET_REACHED
    assert result.fun <= 2.5 and result.x.sum() > 2 - 1e-6


def test_a_target_out_of_reach_changes_nothing():
    result = pyport.minimize(rosen, START, options={"f_target": -1})
    assert result.status is Status.CONVERGED
    assert result.nfev == pyport.minimize(rosen, START).nfev


def test_a_fit_at_its_target_says_why_it_has_no_errors():
    result = pyport.fit(decay, T, Y, [1, 1, 0], options={"f_target": 0.5})
    assert result.success and result.cost <= 0.5
    assert "no errors, as the fit ended short" in result.message


@every_solver
@pytest.mark.parametrize("batch", [1, 3])
def test_no_call_begins_after_the_time_and_the_journal_goes_on(
    solve, batch, hour_each, path
):
    running = {"smooth": rosenbrock, "journal": path, "batch": batch, "max_evals": 12}
    result = solve(spy := hour_each(rosenbrock), START, options=within(5), **running)
    assert result.status is Status.MAX_TIME and "max_time" in result.message
    assert result.nfev == len(spy.points) == 5 and not result.success
    assert solve(spy, START, options=within(4), **running).nfev == len(spy.points) == 9
    whole = solve(rosenbrock, START, batch=batch, max_evals=12)
    assert (solve(spy, START, **running).x == whole.x).all() and len(spy.points) == 12


def test_no_call_of_jac_begins_after_the_time(hour_each):
    result = pyport.minimize(
        hour_each(rosen), START, jac=pytest.fail, options=within(1)
    )
    assert result.status is Status.MAX_TIME


def test_a_call_that_waits_in_a_queue_does_not_begin_late(hour_each):
    with ThreadPoolExecutor(1) as thread:
        running = {"workers": thread, "batch": 4, "options": within(3)}
        result = pyport.minimize(spy := hour_each(rosen), START, **running)
    assert result.status is Status.MAX_TIME and result.nfev == len(spy.points) == 3


def test_with_no_time_a_journal_is_still_replayed(path):
    options = {"max_time": 0}
    assert pyport.fit(pytest.fail, T, Y, [1], options=options).nfev == 0
    first = pyport.minimize(rosen, START, jac=rosen_der, journal=path, max_evals=9)
    result = pyport.minimize(
        pytest.fail, START, jac=pytest.fail, journal=path, options=options
    )
    assert (result.status, result.fun) == (Status.MAX_TIME, first.fun)


def test_a_fit_says_that_its_intervals_lacked_time(hour_each):
    model = hour_each(lambda p: decay(T, *p))
    hours = pyport.fit(decay, T, Y, [1, 1, 0]).nfev + 3
    result = pyport.fit(
        lambda t, *p: model(np.array(p)),
        *(T, Y, [1, 1, 0]),
        intervals=0.9,
        options=within(hours),
    )
    assert result.success and "time ran out before all intervals" in result.message


def test_ask_and_tell_takes_the_round_that_is_open(hour_each):
    fun, search = hour_each(rosen), pyport.Optimizer(START, batch=4, options=within(2))
    while not search.done:
        for x in search.ask(4):
            search.tell(fun(x), x=x)
    assert search.result.status is Status.MAX_TIME
    assert 2 < search.result.nfev == len(fun.points) <= 5


def test_many_starts_share_the_time_and_each_has_the_target(hour_each):
    starts = [START, [2, 2], [3, 3]]
    minima = pyport.multistart(spy := hour_each(rosen), starts, options=within(7))
    assert minima.nfev == len(spy.points) == 7 and len(minima) == 1
    assert {run.status for run in minima.runs.values()} == {Status.MAX_TIME}
    minima = pyport.multistart(rosen, starts, options={"F_TARGET": 2})
    assert {run.status for run in minima.runs.values()} == {Status.TARGET_REACHED}


def test_both_ways_from_scipy_take_them(hour_each):
    result = optimize.minimize(spy := hour_each(rosen), START, options=within(6))
    assert not result.success and result.nfev == len(spy.points) == 6
    method = pyport.scipy_method(f_target=1)
    assert scipy.optimize.minimize(rosen, START, method=method).status == 15


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("f_target", math.nan),
        ("f_target", "low"),
        ("max_time", -1),
        ("max_time", True),
        ("call_timeout", 0),
        ("call_timeout", math.nan),
    ],
)
@pytest.mark.parametrize("solve", [pyport.minimize, pyport.multistart])
def test_a_bad_limit_is_named(solve, name, value):
    with pytest.raises((TypeError, ValueError), match=name):
        solve(pytest.fail, START, options={name: value})


def test_infinity_is_no_limit():
    options = {"f_target": -math.inf, "max_time": math.inf, "call_timeout": np.inf}
    assert pyport.minimize(spy := Spy(rosen), START, options=options).success
    assert spy.points  # so it has run in this process
