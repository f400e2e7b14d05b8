"""What it costs to go on from a journal that can no longer be replayed.

A run is broken off at a share of its calls, and the second point of its journal is
moved by one bit, as another CPU would move a later one. The new calls are set against
the allowance: 1.25 times what the unbroken run had left, plus 3(n + 1).
"""

import json
import math
import tempfile
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import pyport
from benchmarks import constrained_problems
from benchmarks.least_squares_curves import curve_fits
from benchmarks.suites import hock_schittkowski, more_wild
from benchmarks.timing import chained_rosenbrock, print_markdown, rosenbrock_start

SHARES = 0.25, 0.5, 0.75, 0.9, 1.0
LONGEST = 5000  # calls; longer runs are left out, for time

Solve = Callable[..., pyport.Result]  # of the keywords `journal` and `max_evals`


class Resumption(NamedTuple):
    name: str
    share: float
    calls: int
    allowed: float
    is_as_good: bool  # a success, with the unbroken run's value or a lower one


def keep_and_spoil(path: Path, evaluations: int) -> None:
    """Cut a journal off, and make sure that a replay leaves it."""
    header, *records = map(json.loads, path.read_text().splitlines())
    rows = [i for i, record in enumerate(records) if record.keys() != {"x", "jac"}]
    records = records[: rows[evaluations - 1] + 1]
    marks = [i for i, record in enumerate(records) if record.get("resumed")]
    x = records[marks[-1] if marks else rows[1]]["x"]
    x[0] = math.nextafter(
        x[0], header["x0"][0] if x[0] != header["x0"][0] else math.inf
    )
    path.write_text("".join(json.dumps(line) + "\n" for line in [header, *records]))


def _value(result: pyport.Result) -> float:
    return result.fun if result.cost is None else result.cost


def resumptions(name: str, solve: Solve) -> Iterator[Resumption]:
    with tempfile.TemporaryDirectory() as folder, np.errstate(all="ignore"):
        path = Path(folder, "run.jsonl")
        whole = solve(journal=path, max_evals=LONGEST, history=True)
        text, start = path.read_text(), whole.history.fun[0]
        slack = 1e-6 * abs(_value(whole)) + 1e-10 * abs(start)
        for share in SHARES if whole.success else ():
            path.write_text(text)
            keep_and_spoil(path, made := max(round(share * whole.nfev), 2))
            again = solve(journal=path, max_evals=4 * LONGEST)
            lines = map(json.loads, path.read_text().splitlines()[1:])
            calls = sum(line.keys() != {"x", "jac"} for line in lines) - made
            allowed = 1.25 * (whole.nfev - made) + 3 * (whole.x.size + 1)
            is_as_good = again.success and _value(again) <= _value(whole) + slack
            yield Resumption(name, share, calls, allowed, is_as_good)


def _minimize() -> Iterator[tuple[str, Solve]]:
    for problem in more_wild.PROBLEMS[::2]:
        yield problem.name, partial(pyport.minimize, problem.smooth, problem.x0)


def _many_variables() -> Iterator[tuple[str, Solve]]:
    for n in 7, 10, 14, 20:
        start = rosenbrock_start(n)
        yield f"Rosenbrock {n}", partial(pyport.minimize, chained_rosenbrock, start)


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
    "minimize with constraints": _constrained,
    "least_squares": _least_squares,
    "fit": _fit,
}


def measure(kind: str) -> list[Resumption]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return [each for case in KINDS[kind]() for each in resumptions(*case)]


def row(kind: str, runs: list[Resumption]) -> list[object]:
    ratios = np.array([run.calls / run.allowed for run in runs])
    figures = (f"{value:.2f}" for value in (np.median(ratios), ratios.max()))
    as_good = sum(run.is_as_good for run in runs)
    return [kind, len(runs), np.count_nonzero(ratios <= 1), *figures, as_good]


def main() -> None:
    head = [
        "Kind",
        "Breaks",
        "Within the allowance",
        "Median share",
        "Worst",
        "As good",
    ]
    print_markdown(head, (row(kind, measure(kind)) for kind in KINDS))
