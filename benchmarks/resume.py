"""What it costs to go on from a journal that can no longer be replayed bit for bit.

A run is broken off at shares of its calls, and resumed after a change of rounding, of
`batch` or of method. All its calls, stored and new, are set against the unbroken run's.
"""

import json
import tempfile
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from statistics import geometric_mean
from typing import Any, NamedTuple

import numpy as np

import pyport
from benchmarks import constrained_problems
from benchmarks.least_squares_curves import curve_fits
from benchmarks.suites import hock_schittkowski, more_wild
from benchmarks.timing import chained_rosenbrock, print_markdown, rosenbrock_start
from pyport.run.journal.file import read_history

LONGEST = 5000  # calls; longer runs are left out, for time
SHARES = 0.25, 0.5, 0.75, 0.9
CHANGES = "rounding", "batch", "method"

Solve = Callable[..., pyport.Result]  # of the keywords of the run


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


# The problems of each kind, and the other method.
KINDS = {
    "`minimize`": (_minimize, "powell"),
    "with 7 to 20 variables": (_many_variables, "variable-metric"),
    "with kinks": (_kinked, "simplex"),
    "with constraints": (_constrained, "variable-metric"),
    "`least_squares`": (_least_squares, "lm"),
    "`fit`": (_fit, "lm"),
}


class Resumption(NamedTuple):
    name: str
    share: float
    ratio: float  # all calls over those of the unbroken run
    is_as_good: bool  # a success, with the unbroken run's value or a lower one


def change_last_bits(path: Path) -> None:
    """Move the stored values by up to one bit, so that a replay rounds differently."""
    header, *records = map(json.loads, path.read_text().splitlines())
    rng = np.random.default_rng(0)
    for record in records:
        for key in {"f", "residuals"} & record.keys():
            if np.isfinite(values := np.array(record[key], float)).all():
                bits = rng.integers(-1, 2, values.shape) * (values != 0)
                record[key] = (values + bits * np.spacing(values)).tolist()
    path.write_text("".join(json.dumps(line) + "\n" for line in [header, *records]))


def resumptions(name: str, solve: Solve, path: Path) -> Iterator[Resumption]:
    """Resume the finished run in this journal from each of several breaks."""
    lines, whole = path.read_text().splitlines(True), read_history(path)
    least = np.nanmin(whole.fun[whole.feasible])
    slack = 1e-6 * abs(least) + 1e-8 * abs(whole.fun[0])
    for share in SHARES:
        path.write_text("".join(lines[: 1 + max(round(share * len(whole.x)), 2)]))
        again = solve(journal=path, max_evals=4 * LONGEST)
        value = again.fun if again.cost is None else again.cost
        calls = len(path.read_text().splitlines()) - 1
        is_as_good = again.success and value <= least + slack
        yield Resumption(name, share, calls / len(whole.x), is_as_good)


def measure(kind: str, change: str) -> list[Resumption]:
    cases, method = KINDS[kind]
    first = {"rounding": {}, "batch": {"batch": 2}, "method": {"method": method}}
    runs: list[Resumption] = []
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for i, (name, solve) in enumerate(cases()):
            path = Path(folder, f"{i}.jsonl")
            if solve(journal=path, max_evals=LONGEST, **first[change]).success:
                if change == "rounding":
                    change_last_bits(path)
                runs += resumptions(name, solve, path)
    return runs


def _row(kind: str) -> list[object]:
    tables = [measure(kind, change) for change in CHANGES]
    means = (f"{geometric_mean(run.ratio for run in runs):.2f}" for runs in tables)
    runs = [run for table in tables for run in table]
    return [kind, *means, f"{sum(run.is_as_good for run in runs)} of {len(runs)}"]


def main() -> None:
    head = "Kind", *(f"Another {change}" for change in CHANGES), "As good an end"
    print_markdown(head, map(_row, KINDS))
