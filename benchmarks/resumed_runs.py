"""The runs that `resume` breaks off. Any release can write their journals."""

import sys
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import pyport
from benchmarks import constrained_problems
from benchmarks.least_squares_curves import curve_fits
from benchmarks.suites import hock_schittkowski, more_wild
from benchmarks.timing import chained_rosenbrock, rosenbrock_start

LONGEST = 5000  # calls; longer runs are left out, for time

Solve = Callable[..., pyport.Result]  # of the keywords `journal` and `max_evals`


def _minimize() -> Iterator[tuple[str, Solve]]:
    for problem in more_wild.PROBLEMS[::2]:
        yield problem.name, partial(pyport.minimize, problem.smooth, problem.x0)


def _many_variables() -> Iterator[tuple[str, Solve]]:
    for n in 7, 10, 14, 20:
        start = rosenbrock_start(n)
        yield f"Rosenbrock {n}", partial(pyport.minimize, chained_rosenbrock, start)


def _kinked() -> Iterator[tuple[str, Solve]]:
    for problem in more_wild.PROBLEMS[::2]:
        if problem.n <= 4:
            yield problem.name, partial(pyport.minimize, problem.nonsmooth, problem.x0)


def _constrained() -> Iterator[tuple[str, Solve]]:
    for problem in hock_schittkowski.PROBLEMS + constrained_problems.PROBLEMS[::2]:
        limits = constrained_problems.scipy_arguments(problem)
        solve = partial(pyport.minimize, problem.objective, problem.x0, **limits)
        yield problem.name, solve


def _least_squares() -> Iterator[tuple[str, Solve]]:
    for problem in more_wild.PROBLEMS:
        yield problem.name, partial(pyport.least_squares, problem.residuals, problem.x0)


def _fit() -> Iterator[tuple[str, Solve]]:
    for name, residuals, _, start in curve_fits(starts=2, spread=0.7):
        # The data are inside the residuals, so the model is shifted to give them back.
        y = np.full(residuals(start).size, abs(residuals(start)).mean())

        def model(_: Any, *p: float, residuals: Any = residuals, y: Any = y) -> Any:
            return residuals(np.array(p)) + y

        yield name, partial(pyport.fit, model, None, y, start)


KINDS = {
    "minimize": _minimize,
    "minimize, 7 to 20 variables": _many_variables,
    "minimize with kinks": _kinked,
    "minimize with constraints": _constrained,
    "least_squares": _least_squares,
    "fit": _fit,
}


def write(folder: str, kind: str, cause: str) -> None:
    """Keep the journal of each run that succeeds."""
    settings = {"batch": 2} if cause == "batch" else {}
    for i, (_, solve) in enumerate(KINDS[kind]()):
        path = Path(folder, f"{i}.jsonl")
        if not solve(journal=path, max_evals=LONGEST, **settings).success:
            path.unlink()


if __name__ == "__main__":
    write(*sys.argv[1:])
