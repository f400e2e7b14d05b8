"""Time and memory at the largest sizes, beside a SciPy peer at default tolerances.

Each run has a process of its own, so that its peak memory includes LAPACK's. The
functions are cheap, and their time is included.
"""

import multiprocessing
import resource
import time
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import scipy.optimize
from scipy.optimize import Bounds, LinearConstraint

import pyport
from benchmarks.timing import print_markdown
from pyport.methods.protocol import Vector

Arguments = dict[str, Any]  # of `minimize` or `least_squares`, which both sides take


def _bowl(n: int, has_jac: bool = False) -> Arguments:
    centre, weights = np.linspace(1, 2, n), np.linspace(1, 10, n)
    return {
        "fun": lambda x: weights @ (x - centre) ** 2,
        "x0": np.full(n, 0.5),
        "jac": (lambda x: 2 * weights * (x - centre)) if has_jac else None,
    }


def _limited_sum(n: int, has_jac: bool, upper: float = np.inf) -> Arguments:
    return _bowl(n, has_jac) | {
        "constraints": LinearConstraint(np.ones(n), -np.inf, 1.2 * n),
        "bounds": Bounds(0, upper) if upper < np.inf else None,
    }


def _polytope(n: int, m: int) -> Arguments:
    normals = np.random.default_rng(0).standard_normal((m, n))
    levels = normals.sum(axis=1) + np.linalg.norm(normals, axis=1)
    inside = {"type": "ineq", "fun": lambda x: levels - normals @ x}
    return _bowl(n) | {"constraints": inside}


def _linear_residuals(n: int, upper: float = np.inf) -> Arguments:
    def model(x: Vector) -> Vector:
        return np.append(np.convolve(x, [-1, 3, -1], "same"), x)

    y = model(np.linspace(1, 2, n)) + np.random.default_rng(0).normal(0, 0.1, 2 * n)
    bounds = -np.inf, upper
    return {"fun": lambda x: model(x) - y, "x0": np.full(n, 0.5), "bounds": bounds}


def _minimize(peer: str, **options: object) -> tuple[Any, Any, str]:
    theirs = partial(scipy.optimize.minimize, method=peer, options=options)
    return pyport.minimize, theirs, peer


def _least_squares(ours: str, peer: str) -> tuple[Any, Any, str]:
    theirs = partial(scipy.optimize.least_squares, method=peer)
    return partial(pyport.least_squares, method=ours), theirs, peer


class Case(NamedTuple):
    title: str
    problem: Callable[[int], Arguments]
    sizes: tuple[int, ...]  # the peer runs at the first, since it may take hours above
    ours: Callable[..., Any]
    peer: Callable[..., Any]
    peer_name: str


VARIABLES, CONSTRAINTS, FITTED = (1000, 5000), (10_000, 100_000), (1000, 2000)
CASES = (
    Case("No constraint", _bowl, VARIABLES, *_minimize("L-BFGS-B", maxfun=10**6)),
    Case(
        "One constraint",
        partial(_limited_sum, has_jac=False),
        VARIABLES,
        *_minimize("SLSQP"),
    ),
    Case(
        "One constraint, `jac`",
        partial(_limited_sum, has_jac=True),
        VARIABLES,
        *_minimize("SLSQP"),
    ),
    Case(
        "The same, with a third of the variables on bounds",
        partial(_limited_sum, has_jac=True, upper=1.5),
        VARIABLES,
        *_minimize("SLSQP"),
    ),
    Case(
        "Inequalities, n = 3", partial(_polytope, 3), CONSTRAINTS, *_minimize("SLSQP")
    ),
    Case(
        "Inequalities, n = 10", partial(_polytope, 10), CONSTRAINTS, *_minimize("SLSQP")
    ),
    Case(
        "2n linear residuals", _linear_residuals, FITTED, *_least_squares("auto", "trf")
    ),
    Case("The same, `lm`", _linear_residuals, FITTED, *_least_squares("lm", "lm")),
    Case(
        "The same, with half of the variables on bounds",
        partial(_linear_residuals, upper=1.5),
        FITTED,
        *_least_squares("auto", "trf"),
    ),
)


class Cost(NamedTuple):
    seconds: float
    megabytes: float  # the growth of the peak, at least 1
    value: float


def _measure(index: int, size: int, is_peer: bool) -> Cost:
    case = CASES[index]
    solve, arguments = case.peer if is_peer else case.ours, case.problem(size)
    began, peak = time.process_time(), _peak_megabytes()
    result = solve(arguments.pop("fun"), **arguments)
    seconds = time.process_time() - began
    if not (is_peer or result.success):
        raise RuntimeError(f"{case.title}, {size}: {result.message}")
    value = result.cost if np.ndim(result.fun) else result.fun
    return Cost(seconds, max(_peak_megabytes() - peak, 1), value)


def _peak_megabytes() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024  # as on Linux


def _row(index: int) -> list[object]:
    case = CASES[index]
    runs = [(index, case.sizes[0], True), *((index, n, False) for n in case.sizes)]
    with multiprocessing.get_context("fork").Pool(1, maxtasksperchild=1) as pool:
        peer, small, large = pool.starmap(_measure, runs, chunksize=1)
    if small.value > peer.value + 1e-5 * max(abs(peer.value), 1):
        raise RuntimeError(f"{case.title}: {small.value} is above {peer.value}")
    return [
        case.title,
        f"{case.sizes[0]:,}",
        case.peer_name,
        f"{small.seconds / peer.seconds:.3g}",
        f"{small.megabytes / peer.megabytes:.2g}",
        f"{case.sizes[1]:,}",
        f"{large.seconds / small.seconds:.1f}",
        f"{large.seconds:.1f}",
        f"{large.megabytes:.0f}",
    ]


def main() -> None:
    header = [
        "Problem",
        "Size",
        "Peer",
        "Time over the peer's",
        "Memory over the peer's",
    ]
    header += ["Larger size", "Time over the smaller's", "Seconds", "MB"]
    print_markdown(header, map(_row, range(len(CASES))))
