"""The speed-up of `multistart` on two cores, by the wall clock. Run it on idle ones."""

import tempfile
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor, wait
from functools import partial
from pathlib import Path

import numpy as np

import pyport
from benchmarks.timing import print_markdown
from pyport import classic

STARTS = 8
REPEATS = 3
CALL_SECONDS = 0.01
REGION = [(-2, 2), (-1, 3)]

# Rosenbrock's valley, behind a loop that stands for the cost of a real model.
_WORK = """
  w = 0
  do i = 1, 5000
    w = w + sin(i*x(1))
  end do
"""
_MODEL = f"""subroutine model(n, f, x, r)
  real x(n)
  {_WORK}
  f = 100*(x(2) - x(1)**2)**2 + (1 - x(1))**2 + 1e-30*w
end subroutine
"""
_RESIDUALS = f"""subroutine fcn(m, n, x, f, iflag)
  real x(n), f(m)
  {_WORK}
  f = [10*(x(2) - x(1)**2), 1 - x(1)] + 1e-30*w
end subroutine
"""


def costly(x):
    """Rosenbrock's valley, after 10 ms of CPU time spent holding the GIL."""
    until = time.thread_time() + CALL_SECONDS
    while time.thread_time() < until:
        sum(range(1000))
    return 100 * (x[1] - x[0] ** 2) ** 2 + (1 - x[0]) ** 2


def compile_text(load, text):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "source.f90")
        path.write_text(text)
        return load(path)


def timed(run, workers):
    began = time.perf_counter()
    minima = run(workers=workers)
    return time.perf_counter() - began, [result.x for result in minima.runs.values()]


def compare(name, run, workers):
    """Return a row of the table, from the best of several alternating runs."""
    serial, parallel = [], []
    for _ in range(REPEATS):
        seconds, expected = timed(run, 1)
        serial.append(seconds)
        seconds, points = timed(run, workers)
        parallel.append(seconds)
        np.testing.assert_array_equal(points, expected)
    return row(name, min(serial), min(parallel))


def row(name, one, two):
    return name, f"{one:.2f}", f"{two:.2f}", f"{one / two:.2f}"


def spin():
    for _ in range(100):
        costly([0, 0])


def machine_limit():
    """Return a row for two bare processes, which shows whether two cores are free."""
    seconds = []
    for size in 1, 2:
        with ProcessPoolExecutor(size) as pool:
            began = time.perf_counter()
            wait([pool.submit(spin) for _ in range(2)])
            seconds.append(time.perf_counter() - began)
    return row("Control: a busy loop, without pyport", *seconds)


def main():
    solve = partial(pyport.multistart, region=REGION)
    run = partial(solve, costly, STARTS, max_evals=40)
    rows = [machine_limit(), compare("10 ms Python objective, processes", run, 2)]
    model = compile_text(classic.load_model, _MODEL)
    residuals = compile_text(partial(classic.load_residuals, m=2), _RESIDUALS)
    with ThreadPoolExecutor(2) as threads:
        for solver, fun, starts in (
            (classic.rotax, model, 4 * STARTS),
            (classic.fltsq, residuals, 32 * STARTS),
        ):
            run = partial(solve, fun, starts, solver=solver, engine="fortran")
            name = f"classic.{solver.__name__}, compiled model, threads"
            rows.append(compare(name, run, threads))
    print_markdown(["Case", "1 worker, s", "2 workers, s", "Speed-up"], rows)
