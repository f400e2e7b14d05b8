"""Crashes and endless loops, in a model that has a process of its own."""

import os
import signal
import threading

import pytest

import pyport
from pyport import classic
from tests.classic.compiled.support import OLD
from tests.classic.rotax_1977.objectives import ctrl_c_raises


def test_a_crash_is_an_error_that_names_the_point():
    loaded = classic.load_model(OLD / "idiv.f", isolate=True)
    for _ in range(2):  # before the check has had a value, and after
        with pytest.raises(RuntimeError, match=r"(?s)crashed: Float.*x = \[0\.25\]"):
            loaded([0.25])
        assert loaded([10.5]) == 110


@pytest.fixture(scope="module")
def loop():
    """It never returns from a negative x."""
    return classic.load_model(OLD / "loop.f", isolate=True)


def test_call_timeout_makes_an_endless_loop_a_failed_trial(loop):
    loop([1.0])

    def wall(x):
        return (x[0] - 1) ** 2 + 0 * loop([1.0 if x[0] == 1 else -1.0])

    result = pyport.minimize(wall, [1.0], max_evals=2, options={"call_timeout": 0.5})
    assert (result.timeouts, result.fun) == (1, 0)


@pytest.mark.parametrize("is_checked", [False, True])
def test_ctrl_c_ends_an_endless_loop(loop, is_checked):
    if is_checked:
        loop([4.0])
    else:  # the loop is then met by the check
        loop = classic.load_model(OLD / "loop.f", isolate=True)
    threading.Timer(0.2, os.kill, [os.getpid(), signal.SIGINT]).start()
    with ctrl_c_raises(), pytest.raises(KeyboardInterrupt):
        pyport.minimize(loop, [-1.0])
