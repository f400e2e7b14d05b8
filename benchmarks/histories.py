"""A digest of every point that each method asks for, on a few dozen problems.

A change that is meant to leave the arithmetic alone must print the same table before
and after it, on one machine. Only the public solvers are used, so any commit will do.
"""

import hashlib
import warnings
import zlib
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

import pyport
from benchmarks import constrained_problems
from benchmarks.least_squares_curves import CURVES, T, curve_fits
from benchmarks.suites import hock_schittkowski, more_wild
from benchmarks.timing import Function, print_markdown, rosenbrock_start
from pyport import classic
from pyport.methods.protocol import Vector

MINIMISERS = "auto", "rotax", "hyperplane", "powell", "simplex", "variable-metric"
YOSHIDA = "fltsq", "fltsq1", "fltsq2", "pwlsq", "ntngs", "fltpl"
BUDGET = 3000
SMALL = [problem for problem in more_wild.PROBLEMS if problem.n <= 6][::3]

# The user's function, and the call that solves the problem when it is given that.
Case = tuple[Function, Callable[[Function], Any]]


def _noisy(residuals: Function, x: Vector) -> Vector:
    r = residuals(x)
    rng = np.random.default_rng(zlib.crc32(x.tobytes()))
    return r * (1 + 1e-3 * rng.standard_normal(r.size))


def _walled(residuals: Function, x0: Vector, x: Vector) -> Vector:
    is_beyond = abs(x[0] - x0[0]) > 0.5 * max(abs(x0[0]), 1)
    return residuals(x) * (np.nan if is_beyond else 1)


def _chained(x: Vector) -> Vector:
    return np.concatenate([2 * (x[1:] - x[:-1] ** 2), 1 - x[:-1]])


def _derivative(fun: Function, x: Vector) -> Vector:
    moves = 1e-6 * np.diag(np.maximum(abs(x), 1e-3))
    return np.transpose([(fun(x + h) - fun(x - h)) / (2 * h.sum()) for h in moves])


def _systems() -> Iterator[tuple[Function, Vector, dict[str, Any]]]:
    """Yield residuals, a start and keywords: plain, noisy, walled, bounded, large."""
    for problem in SMALL:
        residuals, x0 = problem.residuals, problem.x0
        yield residuals, x0, {}
        yield partial(_noisy, residuals), x0, {}
        yield partial(_walled, residuals, x0), x0, {}
        yield residuals, x0, {"bounds": np.array([x0 - 0.7, x0 + 0.4])}
    for fit in curve_fits(starts=1, spread=1.5):
        yield fit.residuals, fit.start, {}
    yield _chained, rosenbrock_start(154), {}


def _minimize(method: str) -> Iterator[Case]:
    solve = partial(pyport.minimize, method=method, max_evals=BUDGET)
    for residuals, x0, keywords in _systems():
        pairs = {name: sides.T for name, sides in keywords.items()}
        yield lambda x, r=residuals: np.sum(r(x) ** 2), partial(solve, x0=x0, **pairs)
    for problem in SMALL:
        yield problem.nonsmooth, partial(solve, x0=problem.x0)
        jac = partial(_derivative, problem.smooth)
        yield problem.smooth, partial(solve, x0=problem.x0, jac=jac)
    for problem in hock_schittkowski.PROBLEMS + constrained_problems.PROBLEMS[:12]:
        limits = constrained_problems.scipy_arguments(problem)
        yield problem.objective, partial(solve, x0=problem.x0, **limits)


def _least_squares(method: str) -> Iterator[Case]:
    solve = partial(pyport.least_squares, method=method, max_evals=BUDGET)
    for residuals, x0, keywords in _systems():
        jac = partial(_derivative, residuals)
        yield residuals, partial(solve, x0=x0, jac=jac, **keywords)
        if method != "fltpl":
            yield residuals, partial(solve, x0=x0, **keywords)


def _fit(curve: Callable[..., Vector], fun: Function, truth: Vector) -> pyport.Fit:
    y = curve(*truth) * (1 + 0.01 * np.sin(77 * T))
    return pyport.fit(lambda _, *p: fun(np.array(p)), T, y, 1.3 * truth)


def _fits() -> Iterator[Case]:
    for curve, truth in CURVES.values():
        solve = partial(_fit, curve, truth=np.array(truth))
        yield lambda p, curve=curve: curve(*p), solve


def _on_small(solver: Callable[..., Any], form: str, **keywords: Any) -> Iterator[Case]:
    for problem in SMALL:
        solve = partial(solver, max_evals=BUDGET, **keywords)
        yield getattr(problem, form), lambda f, s=solve, x0=problem.x0: s(f, x0)


def _integers() -> Iterator[Case]:
    for problem in hock_schittkowski.PROBLEMS:
        solve = partial(
            pyport.minimize_integer,
            x0=problem.x0,
            integrality=np.arange(problem.n) > 0,
            max_evals=BUDGET // 3,
            **constrained_problems.scipy_arguments(problem),
        )
        yield problem.objective, solve
    yield from _on_small(pyport.minimize_integer, "smooth")


def _methods() -> Iterator[tuple[str, Iterator[Case]]]:
    for method in MINIMISERS:
        yield f"minimize, {method}", _minimize(method)
    for method in "auto", *YOSHIDA, "steepest-descent":
        yield f"least_squares, {method}", _least_squares(method)
    yield "fit", _fits()
    yield "principal_axes", _on_small(pyport.principal_axes, "smooth")
    yield "find_roots", _on_small(pyport.find_roots, "residuals")
    yield "minimize_integer", _integers()
    yield "classic.rotax", _on_small(classic.rotax, "smooth")
    yield "classic.fltsq", _on_small(classic.fltsq, "residuals")


def _row(cases: Iterator[Case]) -> list[object]:
    digest, runs, calls = hashlib.sha256(), 0, 0
    for fun, solve in cases:

        def recorded(x: Vector, fun: Function = fun) -> Any:
            nonlocal calls
            calls += 1
            digest.update(x.tobytes())
            return fun(x)

        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            result = solve(recorded)
        verdict = [getattr(result, name, None) for name in ("status", "nit", "methods")]
        digest.update(repr(verdict).encode())
        runs += 1
    return [runs, calls, digest.hexdigest()[:16]]


def main() -> None:
    rows = ([name, *_row(cases)] for name, cases in _methods())
    print_markdown(["Method", "Runs", "Calls", "Digest"], rows)
