"""A worker computes the caller's function, or the user is told."""

import ctypes
import functools
import importlib
import math
import multiprocessing
import os
import socket
import subprocess
import sys
import types
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import LinearConstraint

import pyport
from pyport.run.workers.agreement import _differ
from pyport.run.workers.sending import is_self_contained
from tests.run.scripts import output_of
from tests.run.test_workers import another_thread

pytestmark = pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")

PLANT = """
import os, numpy as np
target, gain, noise, table, limit = 0, 1, 0, None, 99
def cost(x):
    with open(os.path.join(os.path.dirname(__file__), "calls"), "a") as calls:
        calls.write(".")
    return (x[0] - target) ** 2 + noise * np.random.default_rng().normal()
def scaled(x):
    return (gain * x[0] - 10) ** 2
def looked_up(x):
    return (x[0] - table["target"]) ** 2
def penalised(x):
    return (x[0] - 10) ** 2 + 100 * max(0, x[0] - limit) ** 2
def stops(x):
    return x[0] ** 2 if table else os._exit(0)
def set_up():
    global table, gain
    table, gain = 1, 2
def floor(x):
    return x[0] - target
def line(t, a):
    return (a - target) * t
"""


@pytest.fixture
def plant(tmp_path, monkeypatch):
    (tmp_path / "plant.py").write_text(PLANT)
    (tmp_path / "calls").touch()
    monkeypatch.syspath_prepend(tmp_path)
    module = importlib.import_module("plant")
    module.count_calls = lambda: (tmp_path / "calls").stat().st_size
    yield module
    del sys.modules["plant"]


OUR_THREADS = """
import threading, plant, pyport
plant.target = 5
print(pyport.minimize(plant.cost, [1], workers=2, progress=True).x[0])
print(pyport.multistart(plant.cost, [1, 2], workers=2, progress=True)[0].x[0])
print(pyport.fit_many(plant.line, [1, 2], [[0, 0]] * 9, workers=2, progress=True).params[0, 0])
print(threading.active_count())
print(pyport.minimize(lambda x: threading.active_count(), [1], workers=2, max_evals=1).fun)
"""  # noqa: E501


def test_we_start_no_thread_here_or_in_a_worker(plant, tmp_path):
    printed = [*map(float, output_of(OUR_THREADS, tmp_path))]
    assert printed == pytest.approx([5, 5, 5, 1, 1])


@pytest.mark.parametrize("options", [{}, {"call_timeout": 30}])
def test_with_threads_the_state_of_a_module_is_kept_by_a_fork(plant, options):
    plant.target = 5
    with another_thread():
        result = pyport.minimize(plant.cost, [1], workers=2, options=options)
    assert result.success and result.x == pytest.approx([5])
    assert result.nfev == plant.count_calls()


@pytest.mark.parametrize(
    "solve",
    [
        lambda p: pyport.minimize(p.scaled, [0], workers=2).x,  # equal at the start
        lambda p: pyport.minimize(p.looked_up, [0], workers=2).x,  # raises there
        lambda p: pyport.minimize(sum, [9], constraints=p.floor, workers=2).x,
        lambda p: pyport.multistart(p.cost, [1, 2], workers=2)[0].x,
        lambda p: pyport.fit_many(p.line, [1, 2], [[0, 0]] * 9, workers=2).params[8],
    ],
)
def test_so_it_is_wherever_the_state_shows(plant, solve):
    plant.target, plant.gain, plant.table = 5, 2, {"target": 5}
    with another_thread():
        assert solve(plant) == pytest.approx([5])


def test_without_a_fork_the_warning_names_the_cause_and_the_remedy(plant, monkeypatch):
    monkeypatch.setattr(sys, "platform", "darwin")
    plant.target = 5
    with pytest.warns(UserWarning, match="another function.*COMMON block.*args"):
        pyport.minimize(plant.cost, [1], workers=2, batch=1, max_evals=9)


def test_the_users_own_processes_are_compared_too(plant, monkeypatch):
    def solve(workers):
        return pyport.minimize(plant.cost, [1], workers=workers, batch=1, max_evals=9)

    spawn = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(1, spawn) as executor, spawn.Pool(1) as pool:
        assert solve(executor).nfev == plant.count_calls() == 9
        plant.target = 5
        for workers in executor, pool.map:
            with pytest.warns(UserWarning, match="another function"):
                solve(workers)
        # A cluster's function is never called on the caller's machine.
        monkeypatch.setattr(socket, "gethostname", lambda: "login-node")
        assert (
            len(
                pyport.minimize(
                    plant.cost, [1], workers=executor, max_evals=9, history=True
                ).history.x
            )
            == 9
        )


def test_a_function_without_lost_state_is_not_forked_and_costs_four_calls(
    plant, monkeypatch
):
    expected = pyport.minimize(plant.scaled, [1], batch=2)
    monkeypatch.delattr("os.fork")
    with another_thread(), warnings.catch_warnings():
        warnings.simplefilter("error")
        result = pyport.minimize(plant.scaled, [1], workers=2)
    assert result.x == expected.x and result.nfev == expected.nfev + 4


@pytest.mark.parametrize("solve", [pyport.minimize, pyport.multistart])
def test_state_that_shows_only_at_the_result_gets_the_warning(plant, solve):
    plant.limit = 5
    with another_thread(), pytest.warns(UserWarning, match="another function"):
        solve(plant.penalised, [1, 2], workers=2)


def test_workers_that_the_user_has_set_up_are_left_to_it(plant):
    with ProcessPoolExecutor(
        1, multiprocessing.get_context("spawn"), plant.set_up
    ) as ready:
        assert pyport.minimize(plant.scaled, [1], workers=ready).x == pytest.approx([5])
        # With no initializer to see, a STOP on our side must not end this process.
        result = pyport.minimize(plant.stops, [1], workers=lambda *job: ready.map(*job))
        assert result.success


def test_the_check_leaves_a_fit_its_errors_and_a_spent_run_its_result(plant, tmp_path):
    def solve():
        return pyport.fit(
            lambda t, a, k: plant.line(1, a) * np.exp(-k * t),
            *([0, 1, 2, 3], [9, 5, 2, 1.5], [1, 3]),
            workers=2,
            batch=1,
            max_evals=14,
        )

    def spend():
        running = {"workers": 2, "max_evals": 6, "journal": tmp_path / "run.jsonl"}
        return pyport.minimize(plant.cost, [9], **running)

    with another_thread():
        assert np.isfinite(solve().stderr).all()
        assert repr(spend()) == repr(spend())


def test_noise_and_rounding_are_no_difference_but_a_shift_is():
    rng = np.random.default_rng(0)

    def sample(mean, noise, size=1):
        return list(mean + noise * rng.normal(size=(3, size)))

    for size in 1, 1000:
        alarms = [
            _differ(sample(1, 0.1, size), sample(1, 0.1, size)) for _ in range(200)
        ]
        assert sum(alarms) <= 1
        assert _differ(sample(1, 0.1, size), sample(9, 0.1, size))
    assert not _differ(sample(1, 0), sample(1 + 1e-12, 0))
    assert _differ(sample(1, 0), sample(1 + 1e-6, 0))
    failed, flaky = sample(math.nan, 0), [np.ones(1), np.full(1, math.nan)]
    assert _differ(sample(1, 0), failed) and not _differ(sample(1, 0), flaky)


SETTINGS = {"gain": 2}


def pure(x, power=2):
    return helper(x) ** power


def helper(x):
    return np.sum([math.cos(each) for each in x])


def reads_a_global(x):
    return [SETTINGS["gain"] * each for each in x]


def calls_one_that_does(x):
    return reads_a_global(x)


def has_a_cache(x, cache={}):  # noqa: B006
    return cache


@functools.cache
def cached(x):
    return x


class Model:
    def __call__(self, x):
        return x


def test_only_a_function_that_plainly_carries_its_data_goes_unchecked(plant):
    def imports(x):
        import plant

        return plant.cost(x)

    data, matrix = np.ones(3), LinearConstraint(np.eye(2), 0, 1)
    for fun in pure, np.sum, matrix, data.dot, lambda x: pure(x * data):
        assert is_self_contained(fun), fun
    for fun in (
        *(reads_a_global, calls_one_that_does, has_a_cache, cached, imports),
        *(lambda x: ctypes.CDLL("model.so").cost(x), lambda x: os.getenv("GAIN")),
        *(Model(), types.MethodType(pure, Model()), lambda x: plant.cost(x)),
    ):
        assert not is_self_contained(fun), fun


COMMON = """
      SUBROUTINE FILL(V)
      DOUBLE PRECISION V, T
      COMMON /PLANT/ T
      T = V
      END
      DOUBLE PRECISION FUNCTION COST(X)
      DOUBLE PRECISION X, T
      COMMON /PLANT/ T
      COST = (X - T)**2
      END
"""
WRAPPER = """
import ctypes
library = ctypes.CDLL("./model.so")
library.cost_.restype = ctypes.c_double
def cost(x):
    return library.cost_(ctypes.byref(ctypes.c_double(x[0])))
"""
FILLED = """
import ctypes, threading, pyport, wrapper
threading.Thread(target=threading.Event().wait, daemon=True).start()
wrapper.library.fill_(ctypes.byref(ctypes.c_double(5)))
print(pyport.minimize(wrapper.cost, [1], workers=2).x[0])
"""


def compile_in(folder, *arguments):
    command = ["gfortran", "-shared", "-fPIC", "-o", "model.so", *arguments]
    subprocess.run(command, cwd=folder, check=True)


def test_a_filled_common_block_is_kept(tmp_path):
    (tmp_path / "model.f").write_text(COMMON)
    (tmp_path / "wrapper.py").write_text(WRAPPER)
    compile_in(tmp_path, "model.f")
    assert float(*output_of(FILLED, tmp_path)) == pytest.approx(5)


USED_BEFORE = """
import ctypes, pyport
cost = ctypes.CDLL("./model.so").cost
cost.argtypes, cost.restype = [ctypes.c_double], ctypes.c_double
cost(0)
try:
    print(pyport.minimize(lambda x: cost(x[0]), [1], workers=2).x[0], cost(0))
except RuntimeError as error:
    print(error, error.result.status.name)
"""


def test_a_function_that_has_used_openmp_runs_on_workers(tmp_path):
    compile_in(tmp_path, "-fopenmp", Path(__file__).with_name("omp.f90"))
    (printed,) = output_of(USED_BEFORE, tmp_path)
    assert [*map(float, printed.split())] == pytest.approx([2.5, 30])


THREADPRIVATE = """
real(8) function cost(x) bind(c)
  real(8), value :: x
  real(8), save :: target = 0
  !$omp threadprivate(target)
  cost = 0
  !$omp parallel num_threads(2) reduction(+:cost)
  if (x == 0) target = 5
  cost = (x - target)**2
  !$omp end parallel
end function
"""


def test_openmps_private_data_are_kept_on_both_sides(tmp_path):
    (tmp_path / "model.f90").write_text(THREADPRIVATE)
    compile_in(tmp_path, "-fopenmp", "model.f90")
    (printed,) = output_of(USED_BEFORE.replace(", cost(0))", ", cost(5))"), tmp_path)
    assert [*map(float, printed.split())] == pytest.approx([5, 0])


OWN_THREAD = """
#include <pthread.h>
#include <semaphore.h>
static sem_t asked, answered;
static pthread_t thread;
static void *serve(void *_) { for (;;) { sem_wait(&asked); sem_post(&answered); } }
double cost(double x) {
    if (!thread) {
        sem_init(&asked, 0, 0), sem_init(&answered, 0, 0);
        pthread_create(&thread, 0, serve, 0);
    }
    sem_post(&asked), sem_wait(&answered);
    return x * x;
}
"""


def test_any_other_pool_of_native_threads_is_an_error_and_no_hang(tmp_path):
    (tmp_path / "model.c").write_text(OWN_THREAD)
    compile_in(tmp_path, "-pthread", "model.c")
    (printed,) = output_of(USED_BEFORE, tmp_path)
    assert "started threads before" in printed and printed.endswith("INTERRUPTED")
