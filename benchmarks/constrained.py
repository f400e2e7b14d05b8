"""The default minimiser against SciPy and NLopt, under constraints.

Every solver has its default tolerances and 500n calls, and is judged on the point that
it returns. One call evaluates the objective and all constraints at one point. COBYLA
is NLopt's, because SciPy's takes minutes over a single run of HS106.
"""

import warnings
from collections.abc import Callable, Sequence
from functools import partial
from statistics import median

import nlopt
import numpy as np
import scipy.optimize

import pyport
from benchmarks import constrained_problems
from benchmarks.constrained_problems import scipy_arguments
from benchmarks.suites import hock_schittkowski
from benchmarks.suites.hock_schittkowski import Problem
from benchmarks.timing import Function, print_markdown
from pyport.methods.protocol import Vector

CALLS_PER_VARIABLE = 500
PERTURBATION = 0.3  # relative, of the other starts
SEEDS = (1,)

# Takes the problem, its counted objective and a start; returns x and the claim.
Solver = Callable[[Problem, Function, Vector], tuple[Vector, bool]]


def _ours(problem: Problem, fun: Function, x0: Vector) -> tuple[Vector, bool]:
    budget = CALLS_PER_VARIABLE * problem.n
    result = pyport.minimize(fun, x0, max_evals=budget, **scipy_arguments(problem))
    return result.x, result.success


def _scipy(
    problem: Problem, fun: Function, x0: Vector, method: str
) -> tuple[Vector, bool]:
    budget = CALLS_PER_VARIABLE * problem.n
    options = {
        "COBYQA": {"maxfev": budget},
        "SLSQP": {"maxiter": budget // (problem.n + 1)},
    }
    result = scipy.optimize.minimize(
        fun, x0, method=method, options=options[method], **scipy_arguments(problem)
    )
    return result.x, result.success


def _nlopt(problem: Problem, fun: Function, x0: Vector) -> tuple[Vector, bool]:
    def negated(constraints: Function, out: Vector, x: Vector, _: Vector) -> None:
        out[:] = -constraints(x)

    optimiser = nlopt.opt(nlopt.LN_COBYLA, problem.n)
    optimiser.set_min_objective(lambda x, _: fun(x))
    optimiser.set_lower_bounds(problem.lower)
    optimiser.set_upper_bounds(problem.upper)
    for add, constraints, m in (
        (
            optimiser.add_inequality_mconstraint,
            problem.inequalities,
            problem.n_inequalities,
        ),
        (optimiser.add_equality_mconstraint, problem.equalities, problem.n_equalities),
    ):
        if m:
            add(partial(negated, constraints), [1e-8] * m)
    optimiser.set_xtol_rel(1e-8)  # it has no default
    optimiser.set_maxeval(CALLS_PER_VARIABLE * problem.n)
    try:
        x = optimiser.optimize(x0)
    except nlopt.RoundoffLimited:
        return x0, False
    return x, optimiser.last_optimize_result() != nlopt.MAXEVAL_REACHED


SOLVERS: dict[str, Solver] = {
    "pyport auto": _ours,
    "SciPy COBYQA": partial(_scipy, method="COBYQA"),
    "NLopt COBYLA": _nlopt,
    "SciPy SLSQP, differenced": partial(_scipy, method="SLSQP"),
}


def _run(solver: Solver, problem: Problem, seed: int | None) -> tuple[bool, bool, int]:
    """Return whether it is solved, whether the solver says so, and the calls."""
    calls, x0 = 0, problem.x0

    def counted(x: Vector) -> float:
        nonlocal calls
        calls += 1
        return problem.objective(x)

    if seed is not None:
        draw = np.random.default_rng(seed).uniform(-1, 1, problem.n)
        x0 = x0 + PERTURBATION * np.where(x0 == 0, 1.0, abs(x0)) * draw
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        x, claim = solver(problem, counted, np.clip(x0, problem.lower, problem.upper))
        return problem.is_solved(x), claim, calls


def _row(
    solver: Solver, problems: Sequence[Problem], seeds: Sequence[int | None]
) -> list[object]:
    runs = [_run(solver, problem, seed) for problem in problems for seed in seeds]
    calls = [count for is_solved, _, count in runs if is_solved]
    false_claims = sum(claim and not is_solved for is_solved, claim, _ in runs)
    return [f"{len(calls)} of {len(runs)}", f"{median(calls):g}", false_claims]


def main() -> None:
    for title, problems, seeds in (
        ("Hock-Schittkowski", hock_schittkowski.PROBLEMS, [None]),
        ("Hock-Schittkowski, other starts", hock_schittkowski.PROBLEMS, SEEDS),
        ("Further problems", constrained_problems.PROBLEMS, [None]),
    ):
        print_markdown(
            [title, "Solved", "Median calls when solved", "False successes"],
            [[name, *_row(each, problems, seeds)] for name, each in SOLVERS.items()],
        )
