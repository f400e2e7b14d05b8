"""The default minimiser against SciPy and NLopt: evaluations, own time and size."""

import time
from functools import partial

import nlopt
import numpy as np
import scipy.optimize

import pyport
from benchmarks.profiles import Solver, Suite, compare, table
from benchmarks.timing import (
    Function,
    chained_rosenbrock,
    own_times,
    print_markdown,
    rosenbrock_start,
)
from pyport.methods.protocol import Vector

TIGHT = 1e-14
TIMED_CALLS = {2: 100, 10: 400, 50: 600}  # by n; each run is still under way by then
LARGE = 200


def _ours(fun: Function, x0: Vector, max_evals: int) -> object:
    return pyport.minimize(fun, x0, tol=TIGHT, max_evals=max_evals)


def _scipy(name: str, budget: str = "maxfev", **options: object) -> Solver:
    def run(fun: Function, x0: Vector, max_evals: int) -> object:
        settings = {budget: max_evals, "maxiter": max_evals, **options}
        return scipy.optimize.minimize(fun, x0, method=name, options=settings)

    return Solver(f"SciPy {name}", run, "scipy")


def _nlopt(name: str) -> Solver:
    def run(fun: Function, x0: Vector, max_evals: int) -> object:
        nlopt.srand(0)
        optimiser = nlopt.opt(getattr(nlopt, f"LN_{name}"), x0.size)
        optimiser.set_min_objective(lambda x, _: fun(x))
        optimiser.set_xtol_rel(TIGHT)
        optimiser.set_maxeval(max_evals)
        return optimiser.optimize(x0)

    return Solver(f"NLopt {name}", run, "nlopt")


OURS = Solver("pyport auto", _ours)
COBYQA = _scipy("COBYQA", final_tr_radius=TIGHT)
SOLVERS = [
    OURS,
    _nlopt("NEWUOA"),
    _nlopt("BOBYQA"),
    _nlopt("PRAXIS"),
    _scipy("L-BFGS-B", "maxfun", ftol=TIGHT, gtol=TIGHT),
    _scipy("Nelder-Mead", adaptive=True, xatol=TIGHT, fatol=TIGHT),
    _scipy("Powell", ftol=TIGHT),  # its xtol only sets the line search's effort
    COBYQA,
]
SUITES = [
    Suite(kind, moved=moved)
    for moved in (False, True)
    for kind in ("smooth", "noisy", "nonsmooth")
]


def print_own_times() -> None:
    rows = []
    for n, calls in TIMED_CALLS.items():
        solves = [
            partial(solver.run, x0=rosenbrock_start(n), max_evals=calls)
            for solver in (OURS, COBYQA)
        ]
        ours, peer = own_times(solves, chained_rosenbrock, rounds=max(20 // n, 2))
        rows.append([n, f"{ours * 1e6:.0f}", f"{peer * 1e6:.0f}", f"{ours / peer:.2g}"])
    print_markdown(["n", "pyport auto, µs a call", "COBYQA, µs a call", "Ratio"], rows)


def _coupled_bowl(x: Vector) -> float:
    d = x - 1
    return float(np.arange(1, x.size + 1) @ np.sqrt(1 + d * d) + d.sum() ** 2)


def print_large_runs() -> None:
    rows = []
    for name, fun in (
        ("coupled bowl", _coupled_bowl),
        ("Rosenbrock", chained_rosenbrock),
    ):
        began = time.process_time()
        result = pyport.minimize(fun, np.zeros(LARGE))
        seconds = f"{time.process_time() - began:.1f}"
        error = f"{abs(result.x - 1).max():.0e}"
        methods = ", ".join(result.methods)
        rows.append([name, result.status.name, error, result.nfev, seconds, methods])
    header = [
        f"n = {LARGE}",
        "Status",
        "Error in x",
        "Calls",
        "Seconds in all",
        "Methods",
    ]
    print_markdown(header, rows)


def main() -> None:
    print(table(compare(SOLVERS, SUITES)), end="\n\n", flush=True)
    print_own_times()
    print_large_runs()
