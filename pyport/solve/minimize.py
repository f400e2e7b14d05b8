"""`minimize`: the front door for a scalar objective."""

import os
from collections.abc import Callable, Mapping
from typing import Any

from numpy.typing import ArrayLike

from pyport.run.bounds import Form
from pyport.run.problem import Problem
from pyport.run.result import Result
from pyport.run.variables import start_and_bounds, with_variables
from pyport.run.workers.dispatch import Workers
from pyport.solve.catalogue import MINIMISERS, method_name
from pyport.solve.options import read_options


def minimize(
    fun: Callable[..., Any],
    x0: ArrayLike | None,
    args: Any = (),
    method: str | None = "auto",
    *,
    jac: Callable[..., Any] | bool | str | None = None,
    bounds: Any = None,
    constraints: Any = (),
    log: ArrayLike | None = None,
    integrality: ArrayLike | None = None,
    tol: float | None = None,
    max_evals: int | None = None,
    callback: Callable[..., Any] | None = None,
    options: Mapping[str, Any] | None = None,
    journal: str | os.PathLike[str] | None = None,
    progress: bool = False,
    history: bool = False,
    workers: Workers = 1,
    batch: int | None = None,
) -> Result:
    """Find a minimum of `fun(x, *args)`: near `x0`, or the lowest within bounds.

    Args:
        fun: returns one number. NaN or inf marks a failed trial.
        x0: the start. Its entries also suggest the size of each variable. With
            method global it may be None.
        args: further arguments of `fun` and `jac`.
        method: auto; global, which needs finite bounds and spends `max_evals` on
            finding the lowest minimum; stochastic, which spends it on the minimum of a
            noisy function's mean; or a paper's: rotax, hyperplane, powell, simplex (or
            Nelder-Mead) or variable-metric. Any letter case will do.
        jac: the gradient, or True if `fun` returns (value, gradient). Only auto,
            global and variable-metric use it.
        bounds: a (low, high) pair per variable, or SciPy's Bounds. No function is ever
            called outside them, and equal bounds fix a variable.
        constraints: SciPy's dicts, LinearConstraint or NonlinearConstraint, or
            functions whose values must be >= 0. They hold at the result, but not at
            every trial. With `jac` and a jac for each, nothing is differenced.
            True if `fun` returns (f, inequalities) or (f, inequalities, equalities).
        log: True, or a flag for each variable, to search in its logarithm. Its bounds
            must have one sign. You give and get everything in your own units. By
            default only global does so, where the bounds span three decades or more.
        integrality: with method global, True for each variable that must be whole.
        tol: the relative accuracy wanted in x; 1e-8 by default.
        max_evals: the most calls of `fun`, differencing included.
        callback: called after each iteration as `callback(x)`, or as
            `callback(intermediate_result=result)` if that is its only parameter.
            Raising StopIteration ends the run.
        options: f_target, a value that is low enough; max_time and call_timeout, the
            seconds for the run and for one call; maxiter, maxfev, disp, constraint_tol,
            SciPy's tolerances, and the method's own.
        journal: a file to which each evaluation is appended. The same call resumes
            from it without repeating any.
        progress: show a progress bar (needs tqdm).
        history: keep every evaluation in `result.history`.
        workers: where `fun` runs: a number of processes, -1 for one per core, a
            `concurrent.futures` executor, a Dask client or a function like `map`.
        batch: the most points evaluated together; by default the number of workers.
            The points depend on this alone, and 1 is the serial run.

    Returns:
        The best point seen, feasible ones first, and the verdict. An exception from
        your code, or Ctrl-C, passes through with the same attached as `.result`.
    """
    chosen = MINIMISERS[method_name(method, MINIMISERS)]
    setup = read_options(options, chosen, tol, max_evals)
    start, bounds = start_and_bounds(x0, bounds, Form.PAIRS)
    problem = Problem.scalar(
        fun, start, args, jac=jac, bounds=bounds, constraints=constraints
    )
    problem = with_variables(
        problem, log, integrality, is_global=chosen.is_global, has_start=x0 is not None
    )
    watching = {"callback": callback, "progress": progress, "history": history}
    return setup.run(problem, journal=journal, workers=workers, batch=batch, **watching)
