"""The fits to measured data, for a user who has bounds and no start.

A parameter that is a size gets a box of four decades, placed at random round its good
value. The place of a peak gets the range of x. One whose good value is 0 gets as much
room as y has, on both sides. A solver is `solve(residuals, lower, upper, budget,
seed)`, and is cut off at its budget. A case is solved once some call has a chi-square
within 1e-4 of the best known, which a few of the boxes do not allow.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np

from benchmarks.suites import measured
from pyport.methods.protocol import Vector

BUDGETS, SEEDS = (30, 100, 500), range(3)  # budgets are times n
OUTSIDE = {"emu_67068", "uspop_exp"}  # their boxes always miss the best fit


class Done(BaseException):
    pass


def box(problem: measured.Problem, seed: int) -> tuple[Vector, Vector]:
    good = np.array(problem.good, float)
    lowest = np.random.default_rng(seed).uniform(-3.5, -0.5, good.size)
    lower, upper = np.sort(good * 10 ** (lowest + np.array([[0], [4]])), axis=0)
    for i, is_place in enumerate(problem.is_place):
        if is_place:
            lower[i], upper[i] = problem.x.min(), problem.x.max()
        elif good[i] == 0:
            upper[i] = max(abs(problem.y).max(), np.pi)
            lower[i] = -upper[i]
    return lower, upper


def calls_to_solve(
    solve: Callable[..., Any], problem: measured.Problem, best: float, seed: int
) -> float:
    """Return the calls over n, or inf."""
    lower, upper = box(problem, seed)
    costs, budget, target = [], BUDGETS[-1] * lower.size, best * (1 + 1e-4)

    def residuals(p: Vector) -> Vector:
        assert (lower <= p).all() and (p <= upper).all(), "outside the bounds"
        with np.errstate(all="ignore"):
            r = problem.residuals(p)
            costs.append(r @ r)
        if len(costs) >= budget or costs[-1] <= target:
            raise Done
        return r

    with suppress(Done):
        for attempt in range(budget):
            solve(residuals, lower, upper, budget - len(costs), 100 * attempt + seed)
    return len(costs) / lower.size if costs[-1] <= target else math.inf


def solved(solve: Callable[..., Any], folder: str) -> list[int]:
    """Return how many cases are solved within each budget."""
    calls = [
        calls_to_solve(solve, problem, measured.BEST[name], seed)
        for name, problem in measured.load(folder).items()
        if name not in OUTSIDE
        for seed in SEEDS
    ]
    return [sum(each <= budget for each in calls) for budget in BUDGETS]
