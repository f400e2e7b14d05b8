"""Fits to measured data from bounds alone: the cases solved within each budget."""

import os
import warnings
from contextlib import suppress
from typing import Any

import numpy as np
import scipy.optimize

import pyport
from benchmarks.measured import HOW_TO_GET
from benchmarks.suites import boxed_fits
from benchmarks.timing import Function, print_markdown
from pyport.methods.common.cube import Cube
from pyport.methods.protocol import Box, Vector
from pyport.run.variables import read_log


def _ours(residuals: Function, lower: Vector, upper: Vector, *limits: int) -> None:
    budget, seed = limits
    given: Any = {"max_evals": budget, "options": {"seed": seed}}
    pyport.least_squares(residuals, None, (), "global", bounds=(lower, upper), **given)


def _trf(residuals: Function, lower: Vector, upper: Vector, *limits: int) -> None:
    """One run from a random start, in the same logarithms as ours."""
    box = Box(lower, upper)
    cube, start = Cube(box, read_log(None, box)), np.random.default_rng(limits[1])
    # It raises an error at a start that fails.
    with warnings.catch_warnings(action="ignore"), suppress(ValueError):
        scipy.optimize.least_squares(
            lambda z: residuals(cube.to_x(z)), start.random(cube.n), bounds=(0, 1)
        )


SOLVERS = {"pyport `global`": _ours, "SciPy trf, restarts, in logarithms": _trf}


def main() -> None:
    if not (folder := os.environ.get("PYPORT_MEASURED")):
        print(HOW_TO_GET)
        return
    print_markdown(
        ["Solved, of 45", *(f"{budget}n calls" for budget in boxed_fits.BUDGETS)],
        ([name, *boxed_fits.solved(solve, folder)] for name, solve in SOLVERS.items()),
    )
