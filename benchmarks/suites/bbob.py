"""COCO's 24 noiseless functions (Hansen, Finck, Ros and Auger, 2009).

They come from the package `coco-experiment`. A solver is `solve(f, bounds, is_whole,
budget, seed)`, and has no start. It is cut off at its budget, and begun again with
another seed if it stops early. The score at a budget is the share of COCO's 51 targets,
from 1e2 to 1e-8 above the least value, that the best point so far has reached.

In the mixed form, of our own making, three of five variables are whole, with 4, 8 and
40 values.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from itertools import product
from typing import Any, NamedTuple

import cocoex
import numpy as np

from pyport.methods.protocol import Vector

LEVELS = np.array([4, 8, 40])
TARGETS = np.logspace(2, -8, 51)
FUNCTIONS = range(1, 25)
GROUPS = {
    "one minimum": (1, 2, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14),
    "many, with a trend": (3, 4, 15, 16, 17, 18, 19),
    "many, with little trend": (20, 21, 22, 23, 24),
}


class Done(BaseException):
    pass


class Case(NamedTuple):
    function: int
    n: int
    instance: int

    @property
    def seed(self) -> int:
        return 1000 * self.instance + self.function


def cases(sizes: Sequence[int], instances: Sequence[int] = (1, 2)) -> list[Case]:
    return [Case(*each) for each in product(FUNCTIONS, sizes, instances)]


def share_reached(gaps: Vector) -> Vector:
    """Return the share of the targets that the best point has reached, call by call."""
    return (np.fmin.accumulate(gaps)[:, None] <= TARGETS).mean(axis=1)


def run(
    solve: Callable[..., Any], case: Case, budgets: Vector, is_mixed: bool = False
) -> Vector:
    """Return the share of targets reached at each budget, in multiples of n."""
    problem, n = cocoex.BareProblem("bbob", *case), case.n
    levels, gaps = LEVELS if is_mixed else LEVELS[:0], []
    whole, least, most = levels.size, problem.best_value(), int(budgets[-1] * n)
    bounds = [(0, int(count) - 1) for count in levels] + [(-5, 5)] * (n - whole)
    # The grid is placed so that the minimum lies on it.
    best, spacing = np.array(problem.best_parameter()[:whole]), 10 / levels
    origin = best - spacing * np.minimum((best + 5) // spacing, levels - 1)

    def f(x: Any) -> float:
        x = np.array(x, float)
        x[:whole] = origin + spacing * x[:whole].round()
        gaps.append(problem(x) - least)
        if len(gaps) >= most or gaps[-1] <= TARGETS[-1]:
            raise Done
        return float(gaps[-1] + least)

    with suppress(Done):
        for attempt in range(most):
            seed = case.seed + 24 * attempt
            solve(f, bounds, np.arange(n) < whole, most - len(gaps), seed)
    calls = np.minimum((budgets * n).astype(int), len(gaps))
    return share_reached(np.array(gaps))[calls - 1]
