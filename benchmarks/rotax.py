"""ROTAX's time per evaluation and its memory, on the chained Rosenbrock function."""

import tempfile
import tracemalloc
from functools import partial
from pathlib import Path

import nlopt
import numba
import numpy as np
import scipy.optimize

from benchmarks.timing import (
    best_time,
    chained_rosenbrock,
    own_time,
    print_markdown,
    record,
    rosenbrock_start,
)
from pyport import classic
from pyport.classic.compiled.loader import load
from pyport.classic.rotax_1977.model import MODEL
from pyport.problems.suzuki import RUNS

SIZES = (2, 10, 50)
BUDGET = 10_000
MODES = {"paper": False, "guarded": True}
BARE_CALLS = 200_000
SMALL_SOLVES = 100_000

MODEL_SOURCE = """\
      SUBROUTINE MODEL(N,F,X,R)
      DIMENSION X(N)
      F = 0.0
      DO 10 I = 1, N-1
        F = F + 100.0*(X(I+1) - X(I)**2)**2 + (1.0 - X(I))**2
   10 CONTINUE
      END
"""


def main():
    with tempfile.TemporaryDirectory() as folder:
        source = Path(folder, "rosenbrock.f")
        source.write_text(MODEL_SOURCE)
        model = classic.load_model(source)
        (bare,) = load(source, [MODEL], routine="MODEL").subroutines([MODEL])
        source.write_text(MODEL_SOURCE.replace("END", "IF (N.LT.0) PRINT *\n      END"))
        apart = classic.load_model(source)
    port_speed()
    compiled_speed(model, bare)
    own_process(apart)
    small_solves()
    memory()
    reliability()


def nelder_mead(n, fun):
    options = {"maxfev": BUDGET, "xatol": 1e-7, "fatol": 1e-14}
    x0 = rosenbrock_start(n)
    scipy.optimize.minimize(fun, x0, method="Nelder-Mead", options=options)


def subplex(n, fun):
    optimiser = nlopt.opt(nlopt.LN_SBPLX, n)
    optimiser.set_min_objective(lambda x, _: fun(x))
    optimiser.set_xtol_abs(1e-7)
    optimiser.set_maxeval(BUDGET)
    optimiser.optimize(rosenbrock_start(n))


def rotax(n, fun, max_evals=BUDGET, **settings):
    return classic.rotax(fun, rosenbrock_start(n), max_evals=max_evals, **settings)


def port_speed():
    print("Own time per evaluation on a Python objective, in µs\n")
    rows = []
    for n in SIZES:
        for mode, guarded in MODES.items():
            ours = partial(rotax, n, guarded=guarded)
            solvers = partial(nelder_mead, n), ours, partial(ours, engine="fortran")
            peer, port, fortran = (
                1e6 * own_time(solver, chained_rosenbrock) for solver in solvers
            )
            times = (f"{value:.2f}" for value in (peer, port, port / peer, fortran))
            rows.append([n, mode, *times])
    print_markdown(
        ["n", "mode", "Nelder-Mead", "port", "ratio", "Fortran engine"], rows
    )


def compiled_speed(model, bare):
    print("Whole time per evaluation, in µs: compiled model against Python objective\n")
    rows = []
    for n in SIZES:
        calls = len(record(partial(subplex, n), chained_rosenbrock))
        peer = best_time(partial(subplex, n, chained_rosenbrock)) / calls
        limit = bare_time(bare, n)
        for mode, guarded in MODES.items():
            solve = partial(rotax, n, model, guarded=guarded, engine="fortran")
            ours = best_time(solve, repeats=50) / solve().nfev
            figures = 1e6 * peer, 1e6 * ours, ours / peer, 1e6 * limit, ours / limit
            rows.append([n, mode, *(f"{value:.3g}" for value in figures)])
    header = ["NLopt SBPLX", "compiled", "ratio", "bare model", "compiled / bare"]
    print_markdown(["n", "mode", *header], rows)


def own_process(model):
    peer = partial(nelder_mead, 2)
    theirs = best_time(partial(peer, chained_rosenbrock))
    theirs /= len(record(peer, chained_rosenbrock))
    solve = partial(rotax, 2, model, engine="fortran")
    ours = best_time(solve) / solve().nfev
    print(
        f"A model with a WRITE, in a process of its own, takes {1e6 * ours:.3g} µs an "
        f"evaluation: {ours / theirs:.2g} of Nelder-Mead's on the Python objective.\n"
    )


def bare_time(model, n):
    """Return the seconds for one call of the model from a compiled loop."""
    model.begin_at(np.array(rosenbrock_start(n), dtype=float), 0.0)
    call = MODEL.prototype(model.address())

    @numba.njit
    def loop(size, f, x, r):
        for _ in range(BARE_CALLS):
            call(size.ctypes, f.ctypes, x.ctypes, r.ctypes)

    arguments = np.array([n], np.intc), np.zeros(1), rosenbrock_start(n), np.zeros(1)
    return best_time(partial(loop, *arguments)) / BARE_CALLS


def small_solves():
    print(f"A numba cfunc parabola, solved {SMALL_SOLVES:,} times\n")
    real = numba.types.CPointer(numba.float64)

    @numba.cfunc(numba.void(numba.types.CPointer(numba.intc), real, real, real))
    def parabola(n, f, x, r):
        f[0] = (x[0] - 3.0) ** 2

    def ours():
        for _ in range(SMALL_SOLVES):
            classic.rotax(parabola, [0.0], guarded=True, engine="fortran")

    def peer():
        scipy.optimize.minimize(
            lambda x: (x[0] - 3.0) ** 2, [0.0], method="Nelder-Mead"
        )

    seconds = best_time(ours, repeats=1)
    figures = seconds, 1e6 * seconds / SMALL_SOLVES, 1e6 * best_time(peer, repeats=50)
    header = ["in all, s", "each, µs", "Nelder-Mead on a Python parabola, µs"]
    print_markdown(header, [[f"{value:.1f}" for value in figures]])


def memory():
    print("Peak memory, as a multiple of one n × n matrix of doubles\n")
    rows = []
    for n in (100, 1000):
        for mode, guarded in MODES.items():
            for engine in ("python", "fortran"):
                row = [n, mode, engine]
                for sweeps in (20, 60):
                    tracemalloc.start()
                    result = rotax(
                        n,
                        chained_rosenbrock,
                        sweeps * n,
                        guarded=guarded,
                        engine=engine,
                    )
                    peak = tracemalloc.get_traced_memory()[1]
                    tracemalloc.stop()
                    row += [f"{peak / (8 * n * n):.2f}", result.stages[0].bases - 1]
                rows.append(row)
    header = ["20n evaluations", "rotations", "60n evaluations", "rotations"]
    print_markdown(["n", "mode", "engine", *header], rows)


def reliability():
    print("The report's 60 unconstrained runs\n")
    rows = []
    for mode, guarded in MODES.items():
        solved, calls = 0, []
        for run in RUNS:
            settings = {"guarded": True} if guarded else run.settings
            result = classic.rotax(run.fun, run.x0, **settings)
            solved += run.converges_in(result)
            calls.append(result.nfev)
        rows.append([mode, solved, round(np.median(calls))])
    print_markdown(["mode", "solved", "median evaluations"], rows)
