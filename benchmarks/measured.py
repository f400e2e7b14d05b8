"""Fits to measured data, from good and poor starts: the best χ², and the calls."""

import math
import os
import warnings
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
import scipy.optimize

import pyport
from benchmarks.suites import measured
from benchmarks.timing import print_markdown

HOW_TO_GET = (
    "Not run: set PYPORT_MEASURED to a folder that holds the data which "
    "benchmarks/suites/measured.py names"
)
DRAWS = 5  # of the scattered starts
MOST_CALLS = 20_000


def _ours(method: str, *arguments: Any, sigma: Any) -> Any:
    return pyport.fit(*arguments, sigma=sigma, method=method, max_evals=MOST_CALLS).x


def _curve_fit(*arguments: Any, sigma: Any) -> Any:
    return scipy.optimize.curve_fit(*arguments, sigma=sigma)[0]


FITTERS = {
    "pyport `fit`": partial(_ours, "auto"),
    'pyport `fit(method="lm")`': partial(_ours, "lm"),
    "SciPy `curve_fit`": _curve_fit,
}


def _runs(fitter: Callable[..., Any], problems: Any, draw: int) -> Iterator[Any]:
    """Yield, for each problem, whether each start reached the best, and its calls."""
    rng = np.random.default_rng(draw)
    for name, problem in problems.items():
        starts = [problem.good, problem.careless]
        starts += [problem.scattered(rng) for _ in range(4)]
        yield [_run(fitter, problem, p0, measured.BEST[name]) for p0 in starts]


def _run(fitter: Callable[..., Any], problem: Any, p0: Any, best: float) -> Any:
    calls, chi2 = 0, math.inf

    def model(x: Any, *params: float) -> Any:
        nonlocal calls
        calls += 1
        return problem.model(x, *params)

    with warnings.catch_warnings(action="ignore"), suppress(RuntimeError):
        params = fitter(model, problem.x, problem.y, p0, sigma=problem.sigma)
        chi2 = np.sum(problem.residuals(params) ** 2)
    return chi2 <= best * (1 + 1e-6), calls


def main() -> None:
    if not (folder := os.environ.get("PYPORT_MEASURED")):
        print(HOW_TO_GET)
        return
    problems = measured.load(folder)
    runs = {
        name: np.array([list(_runs(fitter, problems, draw)) for draw in range(DRAWS)])
        for name, fitter in FITTERS.items()
    }
    peer_reached, peer_calls = np.moveaxis(runs["SciPy `curve_fit`"], -1, 0)
    rows = []
    for name, table in runs.items():
        reached, calls = np.moveaxis(table, -1, 0)
        both = (reached * peer_reached)[0, :, 0] > 0
        good = np.exp(np.log(calls / peer_calls)[0, both, 0].mean())
        totals = calls.sum(axis=(1, 2)) / peer_calls.sum(axis=(1, 2))
        counts = ", ".join(map(str, reached.sum(axis=(1, 2))))
        rows.append(
            [name, counts, f"{good:.2f}", ", ".join(f"{t:.2f}" for t in totals)]
        )
    header = "Best χ² reached, of 96", "Calls from the good starts", "All calls"
    print_markdown(["", *header], rows)
