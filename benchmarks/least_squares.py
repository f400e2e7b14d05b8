"""The default least-squares method against SciPy and DFO-LS: calls, time and size."""

import time
import tracemalloc
import warnings
from collections.abc import Callable
from functools import partial

import dfols
import numpy as np
import scipy.optimize

import pyport
from benchmarks.least_squares_curves import CurveFit, curve_fits
from benchmarks.mid_size_problems import broyden_tridiagonal
from benchmarks.profiles import Solver, Suite, compare, table
from benchmarks.timing import own_times, print_markdown, record, rosenbrock_start
from pyport.methods.protocol import Vector

Residuals = Callable[[Vector], Vector]
TIGHT = 1e-14
TIMED_CALLS = 500  # at most
TIMING_ROUNDS = 5


def _ours(residuals: Residuals, x0: Vector, max_evals: int) -> object:
    return pyport.least_squares(residuals, x0, tol=TIGHT, max_evals=max_evals)


def _scipy(residuals: Residuals, x0: Vector, max_evals: int, method: str) -> object:
    tolerances = dict.fromkeys(("ftol", "xtol", "gtol"), TIGHT)
    return scipy.optimize.least_squares(
        residuals, x0, method=method, max_nfev=max_evals, **tolerances
    )


def _dfols(residuals: Residuals, x0: Vector, max_evals: int, noisy: bool) -> object:
    return dfols.solve(
        residuals,
        x0,
        maxfun=max_evals,
        rhoend=TIGHT,
        objfun_has_noise=noisy,
        do_logging=False,
    )


SOLVERS = [
    Solver("pyport auto", _ours),
    Solver("DFO-LS", partial(_dfols, noisy=False), "DFO-LS"),
    Solver("DFO-LS, noise mode", partial(_dfols, noisy=True), "DFO-LS"),
    Solver("SciPy lm", partial(_scipy, method="lm"), "scipy"),
    Solver("SciPy trf", partial(_scipy, method="trf"), "scipy"),
]
SUITES = [
    Suite(kind, residuals=True, moved=moved)
    for moved in (False, True)
    for kind in ("smooth", "noisy")
]


def _rosenbrock(x: Vector) -> Vector:
    return np.concatenate([10 * (x[1:] - x[:-1] ** 2), 1 - x[:-1]])


def print_curve_fits() -> None:
    """Compare default settings; a fit is found if it costs no more than the truth."""
    solvers = {
        "pyport auto": pyport.least_squares,
        "SciPy lm": partial(scipy.optimize.least_squares, method="lm"),
        "SciPy trf": scipy.optimize.least_squares,
    }
    fits = list(curve_fits(starts=20, spread=0.7))

    def score(solve: Callable[..., object], fit: CurveFit) -> tuple[bool, int]:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            values = record(lambda f: solve(f, fit.start), fit.residuals)
            least = np.nanmin([r @ r for r in values])
        return least <= np.sum(fit.residuals(fit.truth) ** 2), len(values)

    rows = []
    for name, solve in solvers.items():
        found, calls = np.transpose([score(solve, fit) for fit in fits])
        rows.append([name, found.sum(), f"{np.median(calls):.0f}", calls.sum()])
    title = f"{len(fits)} curve fits from poor starts"
    print_markdown([title, "Found", "Median calls", "All calls"], rows)


def print_own_times() -> None:
    rows = []
    for n in (2, 10, 50):
        x0 = rosenbrock_start(n)
        solves = (
            partial(pyport.least_squares, x0=x0, max_evals=TIMED_CALLS),
            partial(dfols.solve, x0=x0, maxfun=TIMED_CALLS, do_logging=False),
        )
        ours, peer = 1e6 * own_times(solves, _rosenbrock, TIMING_ROUNDS)
        rows.append([n, f"{ours:.0f}", f"{peer:.0f}", f"{ours / peer:.2f}"])
    print_markdown(["n", "pyport auto, µs a call", "DFO-LS, µs a call", "Ratio"], rows)


def _measure_large(residuals: Residuals, x0: Vector) -> list[object]:
    in_residuals = 0.0

    def timed(x: Vector) -> Vector:
        nonlocal in_residuals
        in_residuals -= time.process_time()
        r = residuals(x)
        in_residuals += time.process_time()
        return r

    began = time.process_time()
    result = pyport.least_squares(timed, x0)
    own = time.process_time() - began - in_residuals
    tracemalloc.start()
    pyport.least_squares(residuals, x0, max_evals=20 * (x0.size + 1))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    matrices = peak / (8 * x0.size * (result.fun.size + x0.size))
    verdict = [result.status.name, f"{result.cost:.3g}", result.nfev]
    return [*verdict, f"{own:.1f}", f"{matrices:.0f}", ", ".join(result.methods)]


def print_large_runs() -> None:
    t = np.linspace(0, 10, 100_000)

    def spectrum(p: Vector) -> Vector:
        return p[0] * np.exp(-p[1] * t) + p[2] * np.exp(-(((t - p[3]) / p[4]) ** 2))

    y = spectrum(np.array([5, 0.7, 2, 6, 0.5]))
    y += np.random.default_rng(0).normal(0, 0.01, t.size)
    problems = {
        "Broyden tridiagonal, n = 200": (broyden_tridiagonal, -np.ones(200)),
        "Chained Rosenbrock, n = 200": (_rosenbrock, rosenbrock_start(200)),
        "100,000 points, n = 5": (
            lambda p: spectrum(p) - y,
            np.array([1, 1, 1, 5.5, 1]),
        ),
    }
    memory = "Memory / 8(mn + n²) bytes"
    print_markdown(
        ["Problem", "Status", "Cost", "Calls", "Own seconds", memory, "Methods"],
        ([name, *_measure_large(*problem)] for name, problem in problems.items()),
    )


def main() -> None:
    print(table(compare(SOLVERS, SUITES)), end="\n\n", flush=True)
    print_curve_fits()
    print_own_times()
    print_large_runs()
