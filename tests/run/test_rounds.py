"""Several calls at once: the same points on any workers, and every promise kept."""

import itertools
import json
import os
import pickle
import random
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from multiprocessing.pool import ThreadPool
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import LinearConstraint, rosen

import pyport
from pyport.run.journal.file import read_history
from tests.promises.solvers import Spy, every_solver, rosenbrock
from tests.run.same_points import START, assert_same_points, chained, digest

ROOT = Path(__file__).parents[2]


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.jsonl"


def test_a_count_means_so_many_processes_for_the_whole_run(tmp_path):
    def fun(x):
        (tmp_path / str(os.getpid())).touch()
        return chained(x)

    assert_same_points(2, None, fun)
    workers = {int(path.name) for path in tmp_path.iterdir()}
    assert len(workers - {os.getpid()}) == len(workers) == 2
    for worker in workers:
        with pytest.raises(ProcessLookupError):
            os.kill(worker, 0)


def test_the_order_in_which_calls_finish_does_not_matter():
    def dawdling(x):
        time.sleep(random.uniform(0, 3e-3))
        return chained(x)

    with ThreadPoolExecutor(4) as threads, ThreadPool(3) as pool:
        for workers, batch in (threads, None), (threads.map, None):
            expected = pyport.least_squares(chained, START, batch=4, history=True)
            result = pyport.least_squares(
                dawdling, START, workers=workers, batch=batch, history=True
            )
            assert digest(result) == digest(expected)
        assert_same_points(pool.map, 5, dawdling)
        assert digest(
            pyport.minimize(rosen, START, workers=pool.map, max_evals=30, history=True)
        ) == digest(pyport.minimize(rosen, START, batch=3, max_evals=30, history=True))


def test_a_batch_of_one_is_the_serial_run():
    serial = pyport.minimize(rosen, START[:2], history=True)
    alone = pyport.minimize(rosen, START[:2], workers=2, batch=1, history=True)
    assert digest(alone) == digest(serial)


def outside(x):
    return x @ x - 4.5


def test_constraints_travel_without_cloudpickle(monkeypatch):
    monkeypatch.setitem(sys.modules, "cloudpickle", None)
    limits = [{"type": "ineq", "fun": outside}, LinearConstraint([1, 1], ub=9)]

    def by_pickle(function, items):
        return map(pickle.loads(pickle.dumps(function)), items)

    result = pyport.minimize(rosen, [2, 3], constraints=limits, workers=by_pickle)
    assert result.success and abs(outside(result.x)) < 1e-6


@every_solver
@pytest.mark.parametrize("budget", [2, 4, 12])
def test_the_budget_may_end_inside_a_round(solve, budget, path):
    spy, sizes = Spy(rosenbrock), []

    def counting(function, items):
        sizes.append(len(items))
        return map(function, items)

    running = {"workers": counting, "batch": 3, "journal": path, "history": True}
    result = solve(spy, START[:2], max_evals=budget, **running)
    assert result.nfev == len(spy.points) == len(result.history.x) <= budget
    assert max(sizes) <= 3 and sum(sizes) == result.nfev
    assert solve.value(result) == pytest.approx(min(r @ r for r in spy.values))

    whole = solve(rosenbrock, START[:2], batch=3, history=True, max_evals=40)
    assert digest(solve(spy, START[:2], max_evals=40, **running)) == digest(whole)
    assert len(spy.points) == whole.nfev


def first_round():
    return pyport.least_squares(chained, START, batch=4, history=True).history.x[1:5]


def test_an_exception_waits_for_the_calls_that_are_running(path):
    culprit, has_raised = first_round()[1], threading.Event()
    all_running = threading.Barrier(4, timeout=10)

    def fun(x):
        if x.tolist() == START:
            return chained(x)
        all_running.wait()
        if (x == culprit).all():
            has_raised.set()
            raise RuntimeError("the mesh collapsed")
        has_raised.wait()
        time.sleep(0.02)
        return 0.5 * chained(x)

    with ThreadPoolExecutor(4) as threads, pytest.raises(RuntimeError) as caught:
        pyport.least_squares(fun, START, workers=threads, journal=path, history=True)
    result, stored = caught.value.result, read_history(path)
    assert result.nfev == 5 and len(stored.x) == len(result.history.x) == 4
    assert result.cost == stored.fun.min() < stored.fun[0]


def test_after_an_exception_no_call_begins_and_the_journal_has_the_rest(path):
    points = first_round()
    spy = Spy(lambda x: 1 / 0 if (x == points[2]).all() else chained(x))
    with pytest.raises(ZeroDivisionError) as caught:
        pyport.least_squares(spy, START, batch=4, journal=path)
    assert caught.value.result.nfev == len(spy.points) == 4
    spy = Spy(chained)
    result = pyport.least_squares(spy, START, batch=4, journal=path, history=True)
    assert np.array_equal(spy.points[:2], points[2:])
    assert digest(result) == digest(
        pyport.least_squares(chained, START, batch=4, history=True)
    )


def test_after_an_exception_no_thread_begins_a_call():
    calls = itertools.count()

    def fun(x):
        return time.sleep(0.05) or x if next(calls) != 1 else 1 / 0

    with ThreadPoolExecutor(2) as threads, pytest.raises(ZeroDivisionError):
        pyport.least_squares(fun, np.ones(20), workers=threads, batch=20)
    assert next(calls) < 10


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_death_is_noticed_while_a_child_of_the_worker_lives(tmp_path):
    release, gave_up = tmp_path / "release", tmp_path / "gave up"

    def fun(x):
        if x.tolist() == START:
            return chained(x)
        if not os.fork():
            deadline = time.monotonic() + 10
            while not release.exists() and time.monotonic() < deadline:
                time.sleep(0.02)
            (release if release.exists() else gave_up).touch()
        return os._exit(7)

    with pytest.raises(ChildProcessError, match="exit code 7"):
        pyport.least_squares(fun, START, workers=2)
    release.touch()
    assert not gave_up.exists()


def test_an_exception_in_a_process_keeps_its_type_and_its_trace():
    with pytest.raises(ZeroDivisionError) as caught:
        pyport.minimize(lambda x: 1 / (x.tolist() == START), START, workers=2)
    assert "<lambda>" in caught.value.__notes__[0]
    assert caught.value.result.x.tolist() == START


def test_a_point_whose_worker_dies_is_tried_once_more(tmp_path):
    culprit, flag = first_round()[1], tmp_path / "died"

    def fun(x):
        if (x == culprit).all() and not flag.exists():
            flag.touch()
            os._exit(7)
        return chained(x)

    calm = pyport.least_squares(chained, START, batch=4, history=True)
    result = pyport.least_squares(fun, START, workers=2, batch=4, history=True)
    assert digest(result)[:2] == digest(calm)[:2] and result.nfev == calm.nfev + 1
    flag.unlink()
    spent = pyport.least_squares(fun, START, workers=2, batch=4, max_evals=5)
    assert spent.status is pyport.Status.MAX_EVALS and spent.nfev == 5


def test_a_second_death_names_the_point_and_keeps_the_others(path):
    culprit = first_round()[1]

    def fun(x):
        return os._exit(7) if (x == culprit).all() else chained(x)

    with pytest.raises(ChildProcessError, match="exit code 7") as caught:
        pyport.least_squares(fun, START, workers=2, batch=4, journal=path)
    assert str(culprit.tolist()) in str(caught.value)
    assert caught.value.result.nfev == 6 and len(read_history(path).x) == 4


# One call of the second round hangs, once the others are in the journal.
HANGING = """
import sys, time, pyport
def fun(x):
    if x[0] != 1:
        while len(open(sys.argv[1]).readlines()) < 4:
            time.sleep(0.01)
        print(flush=True)
        time.sleep(30)
    return x
try:
    pyport.least_squares(fun, [1, 2, 3], workers=3, journal=sys.argv[1], history=True)
except KeyboardInterrupt as error:
    print(len(error.result.history.x))
"""


def test_values_are_stored_as_they_arrive_and_ctrl_c_keeps_them(path):
    with subprocess.Popen(
        [sys.executable, "-c", HANGING, path],
        cwd=ROOT,
        stdout=subprocess.PIPE,
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as script:
        script.stdout.readline()
        os.killpg(script.pid, signal.SIGINT)
        assert json.loads(script.communicate(timeout=20)[0]) == 3
    assert len(read_history(path).x) == 3


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"batch": 0}, "batch must be"),
        ({"batch": 2.5}, "batch must be a whole number"),
        ({"workers": 0}, "workers must be"),
        ({"workers": "all"}, "workers must be"),
        ({"workers": lambda function, items: []}, "a result for each item"),
    ],
)
def test_bad_settings_are_named(settings, message):
    with pytest.raises((TypeError, ValueError), match=message):
        pyport.minimize(lambda x: pytest.fail("called"), START, **settings)
