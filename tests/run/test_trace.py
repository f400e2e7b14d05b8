"""The trace tells the story of a run in a few dozen lines, and changes nothing."""

import logging
import re

import numpy as np
import pytest
from scipy.optimize import rosen

import pyport

START = [-1.2, 1]
T = np.linspace(0, 5, 30)


@pytest.fixture
def trace(caplog):
    caplog.set_level(logging.INFO, "pyport")
    return caplog


def in_order(lines, *phrases):
    return re.search(".*".join(phrases), "\n".join(lines), re.DOTALL)


def test_it_is_silent_by_default(caplog, capsys):
    pyport.minimize(rosen, START)
    assert not caplog.records and capsys.readouterr() == ("", "")


def test_it_has_the_method_the_scales_the_checks_and_the_verdict(trace):
    result = pyport.minimize(rosen, START)
    lines = trace.messages
    story = "quadratic-model: begins, because", "scales: ", "check of .*: passes"
    assert in_order(lines, *story) and lines[-1].endswith(result.message)
    calls, values = np.array([line.split()[0:4:3] for line in lines], float).T
    assert (np.diff(calls) >= 0).all() and calls[-1] == result.nfev
    assert (np.diff(values) <= 0).all() and values[-1] == pytest.approx(result.fun)


def test_it_gives_the_noise_and_says_why_the_method_ran_again(trace):
    rng = np.random.default_rng(0)
    result = pyport.minimize(lambda x: x @ x + 1e-4 * rng.normal(), START)
    found = f"the noise is {result.noise:.2g}"
    assert in_order(trace.messages, "begins", found, "search goes on", "begins")


def test_it_says_which_method_takes_over_and_why(trace):
    pyport.minimize(lambda x: abs(x - 2).max(), START)
    assert in_order(trace.messages, "quadratic-model", "r-algorithm: begins, .* kink")


def test_a_fit_shows_its_proof(trace):
    y = 2 * np.exp(-T) + 0.01 * np.sin(9 * T)
    pyport.fit(lambda t, a, k: a * np.exp(-k * t), T, y, [1, 2])
    assert in_order(trace.messages, "levenberg-marquardt", "differences: passes")


def test_debug_adds_a_line_for_each_iteration_and_changes_nothing(caplog):
    plain = pyport.minimize(rosen, START, history=True)
    caplog.set_level(logging.DEBUG, "pyport")
    traced = pyport.minimize(rosen, START, history=True)
    assert sum(each.levelno == logging.DEBUG for each in caplog.records) == plain.nit
    assert np.array_equal(traced.history.x, plain.history.x)


def test_a_long_story_keeps_its_beginning_and_its_end(trace):
    def search():
        trace.clear()
        pyport.find_roots(np.sin, [1.0], bounds=[(0.5, 150)])
        return [each.message for each in trace.records if each.levelno == logging.INFO]

    short = search()
    trace.set_level(logging.DEBUG, "pyport")
    whole = search()
    assert len(short) == 40 and f"({len(whole) - 39} lines are left out" in short[24]
    assert short[:24] + short[25:] == whole[:24] + whole[-15:]


def test_an_exception_and_a_spent_budget_end_it_too(trace):
    pyport.minimize(rosen, START, max_evals=9)
    assert re.match(" +9 calls.* MAX_EVALS", trace.messages[-1])
    with pytest.raises(ZeroDivisionError):
        pyport.minimize(lambda x: 1 / int(x[0] < 0), START)
    assert "INTERRUPTED" in trace.messages[-1]


def test_ask_and_tell_end_it_once(trace):
    optimizer = pyport.Optimizer(START)
    while not optimizer.done:
        optimizer.tell(rosen(optimizer.ask()))
    assert optimizer.done and optimizer.result.success
    assert sum("CONVERGED" in line for line in trace.messages) == 1
