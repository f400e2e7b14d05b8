import contextlib
import multiprocessing
import os
import signal
import sys
import threading
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from pathlib import Path

import pytest
from distributed import Client, LocalCluster

from pyport import classic, multistart
from tests.run.same_points import assert_same_points
from tests.run.scripts import running

ROOT = Path(__file__).parents[2]
STARTS = [2, 9, -2, 0.5]


def wells():
    """Return a closure with two minima, which fails from the start 9."""
    tilt = 0.3
    return lambda x: 1 / 0 if x[0] == 9 else (x[0] ** 2 - 1) ** 2 + tilt * x[0]


def digest(minima):
    runs = [(r.x.tolist(), r.nfev, r.message) for r in [*minima, *minima.runs.values()]]
    return runs, {index: type(error) for index, error in minima.errors.items()}


def assert_same_as_serial(workers):
    expected = digest(multistart(wells(), STARTS))
    assert digest(multistart(wells(), STARTS, workers=workers)) == expected


@contextlib.contextmanager
def another_thread():
    done = threading.Event()
    thread = threading.Thread(target=done.wait)
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join()


@pytest.fixture
def spawned_pool():
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        yield pool


def test_a_count_runs_a_closure():
    assert_same_as_serial(2)


def test_a_count_means_processes():
    minima = multistart(lambda x: os.getpid(), [1, 2], workers=2, max_evals=1)
    assert len({os.getpid(), *(run.fun for run in minima.runs.values())}) == 3


def test_a_threaded_process_is_not_forked(monkeypatch):
    monkeypatch.delattr(os, "fork")
    with another_thread():
        assert_same_as_serial(2)


def test_threads():
    with ThreadPoolExecutor(2) as threads:
        assert_same_as_serial(threads)


def test_a_process_pool_runs_a_closure(spawned_pool):
    assert_same_as_serial(spawned_pool)
    assert_same_points(spawned_pool)


def test_a_function_like_map():
    assert_same_as_serial(lambda function, items: [*map(function, items)])


def test_a_crash_in_a_process_pool_keeps_the_finished_starts(spawned_pool):
    minima = multistart(
        lambda x: os._exit(7) if x[0] == 9 else x @ x, STARTS, workers=spawned_pool
    )
    assert minima[0].success and list(minima.errors) == [1, 2, 3]


def test_without_cloudpickle_the_error_says_why(spawned_pool, monkeypatch):
    monkeypatch.setitem(sys.modules, "cloudpickle", None)
    with pytest.raises(TypeError, match="cannot be sent to another process"):
        multistart(wells(), STARTS, workers=spawned_pool)


def local_cluster(threads):
    return LocalCluster(
        n_workers=1,
        threads_per_worker=threads,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
    )


@pytest.mark.usefixtures("no_thread_left_by_dask")
def test_dask():
    with local_cluster(threads=2) as cluster, Client(cluster) as client:
        assert_same_as_serial(client.get_executor())
        assert_same_as_serial(client)
        assert_same_points(client, batch=None)  # by default, its two threads


def test_a_compiled_model_in_threads():
    model = classic.load_model(ROOT / "examples" / "wilde.f")
    starts = [[1, 1], [1.2, 0.6], [0.8, 0.7]]
    settings = {"solver": classic.rotax, "engine": "fortran", "stages": 5}
    with ThreadPoolExecutor(2) as threads:
        threaded = multistart(model, starts, workers=threads, **settings)
    assert not threaded.errors
    assert digest(threaded) == digest(multistart(model, starts, **settings))


def test_a_worker_that_dies_costs_only_its_start():
    minima = multistart(
        lambda x: os._exit(7) if x[0] == 9 else x @ x, STARTS, workers=2
    )
    assert [run.success for run in minima.runs.values()] == [True, False, True, True]
    assert "exit code 7" in str(minima.errors[1])


def test_an_error_that_cannot_be_pickled_is_still_reported():
    def fun(x):
        if x[0] == 9:
            raise ValueError("no convergence", threading.Lock())
        return x @ x

    error = multistart(fun, [1, 9], workers=2).errors[1]
    assert "no convergence" in str(error) and "in fun" in error.__notes__[0]


def test_ctrl_c_stops_the_other_threads():
    started = threading.Event()

    def fun(x):
        if x[0] == 9:
            started.wait()
            raise KeyboardInterrupt
        started.set()
        time.sleep(0.05)
        return -x[0]

    with ThreadPoolExecutor(2) as threads, pytest.raises(KeyboardInterrupt) as caught:
        multistart(fun, [20, 9], workers=threads)
    assert caught.value.result.runs[0].message.startswith("An exception ended the run")


# Start 0 ends at once. The others hang in their second call, and then say who they are.
HANGING = """
import concurrent.futures, os, time, pyport
calls = []
def fun(x):
    if x[0] > 50:
        calls.append(x)
        if len(calls) == 2:
            os.write(1, b"%d\\n" % os.getpid())
            time.sleep(30)
    return (x[0] - 1) ** 2
try:
    pyport.multistart(fun, [0, 100, 200, 300], workers=WORKERS, method="simplex")
except KeyboardInterrupt as error:
    for run in error.result.runs.values():
        print(run.status.name, run.fun < 1e5)
"""


@contextlib.contextmanager
def hanging_script(workers="2"):
    with running(HANGING.replace("WORKERS", workers), ROOT) as script:
        for _ in range(2):
            assert int(script.stdout.readline()) != script.pid
        yield script


@pytest.mark.parametrize("workers", ["2", "concurrent.futures.ProcessPoolExecutor(2)"])
def test_ctrl_c_keeps_every_start_and_leaves_no_worker(workers):
    with hanging_script(workers) as script:
        os.killpg(script.pid, signal.SIGINT)
        # The pipes close only when the workers, which share them, have gone too.
        output, complaints = script.communicate(timeout=20)
    assert output.splitlines() == ["CONVERGED True"] + 2 * ["INTERRUPTED True"]
    assert not complaints


def test_workers_do_not_outlive_a_killed_parent():
    with hanging_script() as script:
        script.kill()
        assert script.communicate(timeout=20) == ("", "")
