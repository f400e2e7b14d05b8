"""What eight workers gain on a simulated clock, when calls differ in their durations.

A round lasts as long as its slowest call. The runs are whole ones, at default settings,
from starts moved by up to 5%. A speed-up is the geometric mean of the serial time over
that on the workers.
"""

import warnings
from collections.abc import Callable, Iterable, Iterator
from statistics import fmean, geometric_mean
from typing import Any

import numpy as np

import pyport
from benchmarks.rounds import MOVE, SEEDS, chained, moved_start
from benchmarks.suites import more_wild
from benchmarks.timing import Function, print_markdown, rosenbrock_start
from pyport.methods.protocol import Vector

WORKERS = 8
SHORTEST, LONGEST = 1, 10
SIZES = (2, 4), (5, 8), (9, 12)


def _round_sizes(fun: Function, x0: Vector, residuals: bool, batch: int) -> list[int]:
    sizes = []

    def counting(call: Callable[[Any], Any], items: list[Any]) -> Iterable[Any]:
        sizes.append(len(items))
        return map(call, items)

    solve = pyport.least_squares if residuals else pyport.minimize
    objective = fun if residuals else lambda x: np.sum(fun(x) ** 2)
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        solve(objective, x0, workers=counting, batch=batch)
    return sizes


def _figures(fun: Function, x0: Vector, residuals: bool, seed: int) -> list[float]:
    """Return the speed-ups with equal and with spread durations, and the idle share."""
    serial = len(_round_sizes(fun, x0, residuals, 1))
    sizes, rng = _round_sizes(fun, x0, residuals, WORKERS), np.random.default_rng(seed)
    rounds = [rng.uniform(SHORTEST, LONGEST, size) for size in sizes]
    elapsed, busy = sum(map(np.max, rounds)), sum(map(np.sum, rounds))
    alone = rng.uniform(SHORTEST, LONGEST, serial).sum()
    return [serial / len(sizes), alone / elapsed, 1 - busy / (WORKERS * elapsed)]


def _groups() -> Iterator[tuple[str, list[tuple[Function, Vector]]]]:
    for least, most in SIZES:
        cases = [
            (problem.residuals, moved_start(index, seed))
            for index, problem in enumerate(more_wild.PROBLEMS)
            for seed in SEEDS
            if least <= problem.n <= most
        ]
        yield f"Moré-Wild, n = {least} to {most}", cases
    moves = np.random.default_rng(0).uniform(1 - MOVE, 1 + MOVE, (10, 5))
    yield "Rosenbrock, n = 5", [(chained, x0) for x0 in moves * rosenbrock_start(5)]


def _rows(residuals: bool) -> Iterator[list[object]]:
    for name, cases in _groups():
        runs = [_figures(*case, residuals, seed) for seed, case in enumerate(cases)]
        equal, spread, idle = zip(*runs, strict=True)
        yield [
            "least_squares" if residuals else "minimize",
            name,
            f"{geometric_mean(equal):.1f}",
            f"{geometric_mean(spread):.1f}",
            f"{fmean(idle):.0%}",
        ]


def main() -> None:
    spread = f"Durations from {SHORTEST} to {LONGEST}"
    head = ["Solver", "Problems", "Equal durations", spread, "Idle"]
    print_markdown(head, [*_rows(False), *_rows(True)])
