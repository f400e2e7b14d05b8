"""Ctrl-C always passes through with a result, and leaves no false failure behind."""

import contextlib
import math
import os
import signal

import numpy as np
import pytest
from scipy.optimize import rosen

import pyport
from pyport.run.journal import lines
from pyport.run.journal.file import read_history
from tests.promises.solvers import Spy
from tests.promises.stored.results import T, Y, decay
from tests.run.scripts import output_of, running, wait_until

START = [-1.2, 1.0]


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.jsonl"


@pytest.fixture
def ctrl_c():
    former = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield lambda *_: signal.raise_signal(signal.SIGINT)
    assert signal.signal(signal.SIGINT, former) is signal.default_int_handler


# From the fourth call on, the program waits for Ctrl-C, of which it dies.
PROGRAMS = """
import concurrent.futures, math, os, pathlib, subprocess, pyport
def fun(x):
    with open("calls", "a") as calls:
        calls.write(".")
    if os.path.getsize("calls") > 3:
        if subprocess.run("echo >> waiting; exec sleep 30", shell=True).returncode:
            return FAILURE
    return x @ x
threads = concurrent.futures.ThreadPoolExecutor(2)
try:
    CALL
except KeyboardInterrupt as error:
    print(type(error.result).__name__)
"""


@pytest.mark.parametrize(
    ("call", "failure"),
    [
        ("minimize(fun, [1, 2, 3], workers=threads, journal='run')", "math.nan"),
        ("minimize(fun, [1, 2, 3], workers=threads, journal='run')", "1e10"),
        ("minimize(fun, [1, 2, 3], workers=2, journal='run')", "math.nan"),
        ("multistart(fun, [1, 2], workers=threads, journal='run')", "math.nan"),
    ],
)
def test_the_programs_that_ctrl_c_kills_leave_no_failure(call, failure, tmp_path):
    script = PROGRAMS.replace("CALL", f"pyport.{call}").replace("FAILURE", failure)
    with running(script, tmp_path) as process:
        waiting = tmp_path / "waiting"
        wait_until(lambda: waiting.exists() and waiting.stat().st_size == 2)
        os.killpg(process.pid, signal.SIGINT)
        assert process.communicate(timeout=20)[0].strip() in ("Result", "Minima")
    journals = [path for path in tmp_path.glob("run*") if path.stat().st_size]
    values = np.concatenate([read_history(path).fun for path in journals])
    assert values.size >= 2 and values.max() < 1e3


@pytest.mark.parametrize(("value", "stored"), [(math.nan, 4), (1e10, 4), (0.5, 5)])
def test_a_function_cannot_turn_ctrl_c_into_a_failure(value, stored, path, ctrl_c):
    def fun(x):
        if len(spy.points) < 5:
            return rosen(x)
        with contextlib.suppress(KeyboardInterrupt):
            ctrl_c()
        return value

    with pytest.raises(KeyboardInterrupt) as caught:
        pyport.minimize(spy := Spy(fun), START, journal=path)
    assert caught.value.result.nfev == 5 and len(read_history(path).x) == stored


@pytest.mark.parametrize(
    "solve",
    [
        lambda path: pyport.minimize(rosen, START, journal=path, max_evals=5),
        lambda path: pyport.fit(decay, T, Y, [1, 1, 0], journal=path),
        lambda path: pyport.find_roots(np.sin, [1], journal=path, max_evals=5),
        lambda path: pyport.multistart(rosen, [START], journal=path, max_evals=5),
    ],
)
def test_it_has_a_result_while_a_journal_loads(solve, path, monkeypatch, ctrl_c):
    whole = solve(path)
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt) as caught:
        patch.setattr(lines, "decode_record", ctrl_c)
        solve(path)
    assert type(caught.value.result) is type(whole) and repr(caught.value.result)
    assert solve(path).nfev == whole.nfev  # the lock has gone


IN_A_FORK = """
import os, signal, pyport
os.register_at_fork(before=lambda: signal.raise_signal(signal.SIGINT))
for solve in pyport.minimize, pyport.multistart:
    try:
        solve(lambda x: x @ x, [1, 2], workers=2)
    except KeyboardInterrupt as error:
        print(error.result.nfev)
"""


def test_it_is_not_lost_in_a_fork(tmp_path):
    assert output_of(IN_A_FORK, tmp_path) == ["0", "0"]
