"""Own time per evaluation of the classical methods, with the whole driver on."""

from functools import partial

import scipy.optimize

import pyport
from benchmarks.timing import (
    Function,
    chained_rosenbrock,
    own_times,
    print_markdown,
    rosenbrock_start,
)

SIZES = 2, 10, 50
BUDGET = 5000
# Each of our methods with its peer, and the ratio that it should not exceed.
PAIRS = (
    ("rotax", "Nelder-Mead", 0.5),
    ("simplex", "Nelder-Mead", 0.5),
    ("powell", "Powell", 1.0),
    ("hyperplane", "Powell", 1.0),
)
TIGHT = {
    "Nelder-Mead": {"xatol": 1e-8, "fatol": 0.0},
    "Powell": {"xtol": 1e-8, "ftol": 1e-14},
}


def ours(fun: Function, method: str, n: int) -> None:
    pyport.minimize(fun, rosenbrock_start(n), method=method, max_evals=BUDGET)


def theirs(fun: Function, method: str, n: int) -> None:
    options = {"maxfev": BUDGET, **TIGHT[method]}
    scipy.optimize.minimize(fun, rosenbrock_start(n), method=method, options=options)


def cell(method: str, peer: str, n: int) -> str:
    solves = partial(ours, method=method, n=n), partial(theirs, method=peer, n=n)
    own, other = own_times(solves, chained_rosenbrock, rounds=10)
    return f"{own / other:.2f} ({own * 1e6:.1f} / {other * 1e6:.1f} µs)"


def main() -> None:
    print_markdown(
        ["Own time per evaluation", "Target", *(f"n = {n}" for n in SIZES)],
        (
            [
                f"`{method}` / SciPy {peer}",
                target,
                *(cell(method, peer, n) for n in SIZES),
            ]
            for method, peer, target in PAIRS
        ),
    )
