"""The default least-squares method against SciPy and DFO-LS."""

from collections.abc import Callable
from functools import partial

import dfols
import scipy.optimize

import pyport
from benchmarks.profiles import Solver, Suite, compare, table
from pyport.methods.protocol import Vector

Residuals = Callable[[Vector], Vector]
TIGHT = 1e-14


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


def main() -> None:
    print(table(compare(SOLVERS, SUITES)))
