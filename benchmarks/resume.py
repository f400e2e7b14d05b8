"""What it costs to go on from a journal that can no longer be replayed.

Another process writes the journals: with another BLAS kernel (on x86), another batch,
or the release, which is taken from git. Each is cut off at shares of its calls. The new
calls are set against the allowance: 1.25 times what that run had left, plus 3(n + 1).
"""

import os
import subprocess
import sys
import tempfile
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

import pyport
from benchmarks import resumed_runs
from benchmarks.resumed_runs import KINDS, LONGEST, Solve
from benchmarks.timing import print_markdown
from pyport.run.journal.file import read_history

ROOT = Path(__file__).parents[1]
RELEASE = "d95289d"
CAUSES = "kernel", "batch", "release"
SHARES = 0.25, 0.5, 0.75, 0.9


class Resumption(NamedTuple):
    name: str
    share: float
    calls: int
    allowed: float
    is_as_good: bool  # a success, with the unbroken run's value or a lower one


def _write_elsewhere(folder: str, kind: str, cause: str) -> None:
    environment = {**os.environ, "PYTHONPATH": str(ROOT)}
    if cause == "kernel":
        environment["OPENBLAS_CORETYPE"] = "Sandybridge"
    if cause == "release":
        code = subprocess.check_output(["git", "archive", RELEASE, "pyport"], cwd=ROOT)
        subprocess.run(["tar", "-x"], input=code, cwd=folder, check=True)
    command = sys.executable, "-Wignore", "-m", resumed_runs.__name__
    subprocess.run(
        [*command, folder, kind, cause], cwd=folder, env=environment, check=True
    )


def _is_as_good(result: pyport.Result, whole: pyport.History) -> bool:
    value = result.fun if result.cost is None else result.cost
    least = np.nanmin(whole.fun[whole.feasible])
    slack = 1e-6 * abs(least) + 1e-8 * abs(whole.fun[0])
    return result.success and value <= least + slack


def resumptions(name: str, solve: Solve, path: Path) -> Iterator[Resumption]:
    lines, whole = path.read_text().splitlines(True), read_history(path)
    for share in SHARES:
        made = max(round(share * len(whole.x)), 2)
        path.write_text("".join(lines[: 1 + made]))
        again = solve(journal=path, max_evals=4 * LONGEST)
        calls = len(path.read_text().splitlines()) - 1 - made
        allowed = 1.25 * (len(whole.x) - made) + 3 * (whole.x.shape[1] + 1)
        yield Resumption(name, share, calls, allowed, _is_as_good(again, whole))


def measure(kind: str, cause: str) -> list[Resumption]:
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        _write_elsewhere(folder, kind, cause)
        return [
            each
            for i, case in enumerate(KINDS[kind]())
            if (path := Path(folder, f"{i}.jsonl")).exists()
            for each in resumptions(*case, path)
        ]


def row(kind: str, cause: str, runs: list[Resumption]) -> list[object]:
    ratios = np.array([run.calls / run.allowed for run in runs])
    figures = (f"{value:.2f}" for value in (np.median(ratios), ratios.max()))
    counts = len(runs), np.count_nonzero(ratios <= 1)
    return [kind, cause, *counts, *figures, sum(run.is_as_good for run in runs)]


def main() -> None:
    head = "Kind", "Other", "Breaks", "Within", "Median share", "Worst", "As good"
    cases = [(kind, cause) for kind in KINDS for cause in CAUSES]
    print_markdown(head, (row(*case, measure(*case)) for case in cases))
