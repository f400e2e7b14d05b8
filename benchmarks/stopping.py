"""The calls until a run stops, beside the calls until it has solved its problem.

Every solver has its default tolerances, and only its limits on calls and iterations are
replaced by the common budget. NLopt has no default, and gets pyport's 1e-8 on x. The
values are told exactly, or rounded to a few digits as a simulator prints them.
"""

import math
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import scipy.optimize

import pyport
from benchmarks import constrained_problems
from benchmarks.profiles import BEST_KNOWN, TAU, Solver, cached
from benchmarks.suites import hock_schittkowski, more_wild
from benchmarks.suites.rough import rounded
from benchmarks.timing import Function, print_markdown
from pyport.methods.protocol import Matrix, Vector

BUDGET = 500  # times n + 1
DIGITS = {"exact": None, "6 digits": 6, "4 digits": 4}


class Case(NamedTuple):
    fun: Function  # the objective or the residuals
    x0: Vector
    value: Function  # the true objective, or inf at an infeasible point
    least: float
    margin: float  # a value this far above the least solves it
    limits: dict[str, Any]  # the bounds and constraints, as keywords

    @property
    def budget(self) -> int:
        return BUDGET * (self.x0.size + 1)


def _more_wild(form: str) -> Iterator[Case]:
    for problem in more_wild.PROBLEMS:
        least = BEST_KNOWN[problem.name]["smooth"]["fL"]
        margin = TAU["smooth"] * (problem.smooth(problem.x0) - least)
        yield Case(
            getattr(problem, form), problem.x0, problem.smooth, least, margin, {}
        )


def _constrained() -> Iterator[Case]:
    """Yield the problems of `constrained.py`, with its rule for a solution."""
    for problem in hock_schittkowski.PROBLEMS + constrained_problems.PROBLEMS:

        def value(x: Vector, problem: hock_schittkowski.Problem = problem) -> float:
            return problem.objective(x) if problem.violation(x) <= 1e-6 else math.inf

        x0, least = np.clip(problem.x0, problem.lower, problem.upper), problem.f_star
        limits = constrained_problems.scipy_arguments(problem)
        margin = 1e-4 * max(1, abs(least))
        yield Case(problem.objective, x0, value, least, margin, limits)


def _ours(solve: Callable[..., object]) -> Solver:
    def run(fun: Function, x0: Vector, budget: int, **limits: Any) -> object:
        return solve(fun, x0, max_evals=budget, **limits)

    return Solver("pyport", run)


def _scipy(method: str, *limit_names: str) -> Solver:
    def run(fun: Function, x0: Vector, budget: int, **limits: Any) -> object:
        options = dict.fromkeys(("maxiter", *limit_names), budget)
        return scipy.optimize.minimize(
            fun, x0, method=method, options=options, **limits
        )

    return Solver(f"SciPy {method}", run, "scipy")


def _scipy_residuals(method: str) -> Solver:
    def run(fun: Function, x0: Vector, budget: int) -> object:
        return scipy.optimize.least_squares(fun, x0, method=method, max_nfev=budget)

    return Solver(f"SciPy {method}", run, "scipy")


def _newuoa(fun: Function, x0: Vector, budget: int) -> object:
    import nlopt

    optimiser = nlopt.opt(nlopt.LN_NEWUOA, x0.size)
    optimiser.set_min_objective(lambda x, _: fun(x))
    optimiser.set_xtol_rel(1e-8)
    optimiser.set_maxeval(budget)
    return optimiser.optimize(x0)


def _dfols(fun: Function, x0: Vector, budget: int) -> object:
    import dfols

    return dfols.solve(fun, x0, maxfun=budget, do_logging=False)


TASKS = {
    "residuals": (
        partial(_more_wild, "residuals"),
        _ours(pyport.least_squares),
        Solver("DFO-LS", _dfols, "DFO-LS"),
        _scipy_residuals("lm"),
        _scipy_residuals("trf"),
    ),
    "scalar": (
        partial(_more_wild, "smooth"),
        _ours(pyport.minimize),
        Solver("NLopt NEWUOA", _newuoa, "nlopt"),
        _scipy("COBYQA", "maxfev"),
        _scipy("L-BFGS-B", "maxfun"),
        _scipy("Nelder-Mead", "maxfev"),
        _scipy("Powell", "maxfev"),
    ),
    "constrained": (
        _constrained,
        _ours(pyport.minimize),
        _scipy("COBYQA", "maxfev"),
        _scipy("SLSQP"),
    ),
}


class _Spent(Exception):
    """Raised through the solver at the end of the budget."""


def score(solver: Solver, case: Case, digits: int | None) -> tuple[float, float]:
    """Return the calls until it is solved and until the run stops; inf for never."""
    calls, solved_at = 0, math.inf
    # No solver can tell values apart that differ by less than their last digit.
    resolution = abs(case.least) * 10.0 ** (1 - digits) if digits else 0.0
    target = case.least + max(case.margin, resolution)

    def told(x: Vector) -> Any:
        nonlocal calls, solved_at
        if calls == case.budget:
            raise _Spent
        calls += 1
        if solved_at == math.inf and case.value(x) <= target:
            solved_at = calls
        return rounded(case.fun(x), digits) if digits else case.fun(x)

    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        try:
            solver.run(told, case.x0.copy(), case.budget, **case.limits)
        except _Spent:
            pass
        except Exception:
            # A peer that gives up by raising has stopped. Ours may not raise.
            if solver.package is None or calls == 0:
                raise
    return solved_at, calls if calls < case.budget else math.inf


def _scores(solver: Solver, task: str, cases: list[Case], digits: int | None) -> Matrix:
    """Return a row of `score` for each case, from the cache if the solver is a peer."""

    def compute() -> Matrix:
        return np.array([score(solver, case, digits) for case in cases])

    if not solver.package:
        return compute()
    key = [(case.x0.tolist(), case.least, case.margin, case.budget) for case in cases]
    return cached(solver, f"stopping {task} {digits}", [key], compute)


def _header(*figures: str) -> list[str]:
    columns = (f"{figure}, {title}" for title in DIGITS for figure in figures)
    return ["Problems", "Solver", *columns]


def main() -> None:
    calls, counts = [], []
    for task, (problems, *solvers) in TASKS.items():
        cases = list(problems())
        budgets = np.array([[case.budget] for case in cases])
        for solver in solvers:
            calls.append([f"{len(cases)} {task}", solver.name])
            counts.append(calls[-1].copy())
            for digits in DIGITS.values():
                scores = _scores(solver, task, cases, digits)
                means = np.exp(np.log(np.minimum(scores, budgets)).mean(axis=0))
                calls[-1] += [f"{mean:,.0f}" for mean in means]
                is_solved, has_stopped = np.isfinite(scores).T
                counts[-1] += [has_stopped.sum(), (has_stopped & is_solved).sum()]
    print_markdown(_header("Until solved", "Until the stop"), calls)
    print_markdown(_header("Stopped", "Stopped and solved"), counts)
