"""Calls that never end, workers that are killed, and callers that are."""

import ctypes
import math
import multiprocessing
import os
import signal
import subprocess
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import pyport
from pyport import Status
from tests.run.scripts import is_alive, running, wait_until

pytestmark = pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")

START = [1.0, 2.0]
TIMEOUT = {"call_timeout": 0.5}


@pytest.fixture(autouse=True)
def threads(monkeypatch):
    """Have workers fork, whatever threads other tests have left."""
    names = ["main"]
    monkeypatch.setattr("threading.active_count", names.__len__)
    return names


def bowl(x):
    return (x - 3) @ (x - 3)


def hanging_once(fun, hang, flag):
    """Return the function, whose first call away from the start hangs."""

    def hanging(x):
        if x.tolist() != START and not flag.exists():
            flag.touch()
            hang()
        return fun(x)

    return hanging


def hold_the_gil():
    while True:
        ctypes.PyDLL(None).sleep(60)


def test_a_call_that_times_out_is_a_failed_trial_and_is_stored_as_one(tmp_path):
    def solve(fun, **options):
        journal = tmp_path / "run.jsonl"
        return pyport.least_squares(fun, START, journal=journal, options=options)

    fun = hanging_once(lambda x: x - 3, lambda: time.sleep(60), tmp_path / "flag")
    result = solve(fun, **TIMEOUT)
    assert result.success and result.x == pytest.approx([3, 3])
    assert result.timeouts == 1 and "1 call timed out" in result.message
    assert repr(solve(pytest.fail)) == repr(result)


def test_it_is_ended_with_its_programs_even_while_it_holds_the_gil(tmp_path):
    def hang():
        for session in False, True:
            command = f"sleep 60 & echo $$ $! >> {tmp_path}/pids; wait"
            programs.append(
                subprocess.Popen(command, shell=True, start_new_session=session)
            )
        wait_until(lambda: len(pids()) == 4)
        ctypes.CDLL(None).signal(signal.SIGUSR2, 1)  # deaf, as a Fortran loop is
        hold_the_gil()

    def pids():
        return (tmp_path / "pids").read_text().split()

    def check(x):
        wait_until(lambda: not any(map(is_alive, pids())))

    programs = []
    (tmp_path / "pids").touch()
    fun = hanging_once(bowl, hang, tmp_path / "flag")
    result = pyport.minimize(fun, START, options=TIMEOUT, workers=2, callback=check)
    assert result.success and result.timeouts >= 1 and len(pids()) >= 4


def test_a_program_that_ignores_sigterm_and_loses_its_parent_is_ended(tmp_path):
    def fun(x):
        command = f"trap '' TERM; sleep 60 & echo $! > {tmp_path}/pid; wait"
        return subprocess.run(command, shell=True, start_new_session=True).returncode

    assert pyport.minimize(fun, START, options=TIMEOUT).timeouts == 1
    wait_until(lambda: not is_alive(int((tmp_path / "pid").read_text())))


def test_the_function_may_clean_up_first(tmp_path):
    def fun(x):
        with tempfile.TemporaryDirectory(dir=tmp_path):
            os.system("sleep 60")
        return 1.0

    result = pyport.minimize(fun, START, options=TIMEOUT)
    assert (result.status, result.timeouts) == (Status.NOT_FINITE, 1)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("fun", "keywords"),
    [
        (lambda x: (bowl(x), 2 * (x - 3)), {"jac": True}),
        (lambda x: (bowl(x), 9 - x), {"constraints": True}),
    ],
)
def test_the_failed_trial_has_the_shape_of_the_others(fun, keywords, tmp_path):
    fun = hanging_once(fun, lambda: time.sleep(60), tmp_path / "flag")
    result = pyport.minimize(fun, START, options=TIMEOUT, **keywords)
    assert result.timeouts == 1 and result.x == pytest.approx([3, 3])


class SlowToLoad:
    def __reduce__(self):
        return eval, ("__import__('time').sleep(0.8) or sum",)

    def __call__(self, x):
        return sum(x)


def test_a_timeout_in_the_check_of_the_workers_is_reported_too(threads, tmp_path):
    def hang():
        time.sleep(float(os.getenv("FOR", 60)))

    threads.append("another")
    flag = tmp_path / "flag"
    result = pyport.minimize(
        lambda x: x @ x if flag.exists() else flag.touch() or hang(),
        START,
        options=TIMEOUT,
    )
    assert result.success and result.timeouts == 1


def test_the_time_that_a_worker_takes_to_load_does_not_count(threads):
    threads.append("another")
    result = pyport.minimize(SlowToLoad(), START, options=TIMEOUT, max_evals=1)
    assert (result.fun, result.timeouts) == (3, 0)


def test_many_starts_find_their_solver_in_a_worker(tmp_path):
    fun = hanging_once(lambda x: x - 3, lambda: time.sleep(60), tmp_path / "flag")
    (result,) = pyport.multistart(fun, [START], options=TIMEOUT)
    assert result.timeouts == 1 and result.cost < 1e-12


def test_the_option_is_refused_where_a_call_cannot_be_ended():
    with ThreadPoolExecutor(2) as pool:
        for solve in (
            lambda **given: pyport.minimize(pytest.fail, START, workers=map, **given),
            lambda **given: pyport.minimize(pytest.fail, START, workers=pool, **given),
            lambda **given: pyport.multistart(
                pytest.fail, START, workers=pool, **given
            ),
            lambda **given: pyport.Optimizer(START, **given),
        ):
            with pytest.raises(ValueError, match=r"call_timeout.*cannot end a call"):
                solve(options=TIMEOUT)


def test_a_plain_kill_of_a_worker_is_a_death(tmp_path):
    def kill():
        os.kill(os.getpid(), signal.SIGTERM)

    calm = pyport.minimize(bowl, START, batch=2)
    fun = hanging_once(bowl, kill, tmp_path / "flag")
    result = pyport.minimize(fun, START, workers=2)
    assert (result.x == calm.x).all() and result.nfev > calm.nfev
    minima = pyport.multistart(lambda x: kill() if x[0] == 9 else 1, [1, 9], workers=2)
    assert "exit code -15" in str(minima.errors[1])


def test_the_death_of_an_idle_worker_costs_no_call(tmp_path):
    def fun(x):
        (tmp_path / "pid").write_text(str(os.getpid()))
        return bowl(x)

    def kill(x):
        if is_alive(pid := int((tmp_path / "pid").read_text())):
            os.kill(pid, signal.SIGKILL)
            wait_until(lambda: not is_alive(pid))

    settings = {"batch": 1, "options": {"maxiter": 3}}
    result = pyport.minimize(fun, START, workers=2, callback=kill, **settings)
    assert result.nfev == pyport.minimize(bowl, START, **settings).nfev


STUCK = """
import ctypes, os, subprocess, threading, pyport
def stick():
    program = subprocess.Popen(["sleep", "60"], start_new_session=True)
    os.write(1, b"%d %d\\n" % (os.getpid(), program.pid))
    ctypes.PyDLL(None).sleep(60)
class StuckInLoading:
    def __call__(self, x): ...
    def __reduce__(self):
        return stick, ()
"""


@pytest.mark.parametrize(
    "call",
    [
        "pyport.multistart(lambda x: stick(), [1, 2], workers=2, journal='run')",
        "pyport.multistart(lambda x: stick(), [1, 2], workers=2, journal='run', "
        "options={'call_timeout': 60})",
        "threading.Thread(target=threading.Event().wait).start(); "
        "pyport.multistart(StuckInLoading(), [1, 2], workers=2)",
    ],
    ids=["holding the GIL", "nested", "starting"],
)
def test_a_killed_caller_takes_its_workers_and_their_programs_along(call, tmp_path):
    with running(STUCK + call, tmp_path) as caller:
        lines = 1 if "Loading" in call else 2  # the first to load is checked alone
        pids = [pid for _ in range(lines) for pid in caller.stdout.readline().split()]
        assert len(pids) == 2 * lines and all(map(is_alive, pids))
        caller.kill()
        wait_until(lambda: not any(map(is_alive, pids)))
        caller.communicate(timeout=20)
    minima = pyport.multistart(np.sum, [1, 2], journal=tmp_path / "run", max_evals=1)
    assert not minima.errors and math.isfinite(minima[0].fun)


def test_a_daemonic_process_is_told_what_to_do(monkeypatch):
    monkeypatch.setattr(multiprocessing.current_process(), "daemon", True)
    with pytest.raises(ValueError, match=r"multiprocessing\.Pool.*workers=1"):
        pyport.minimize(pytest.fail, START, workers=2)
