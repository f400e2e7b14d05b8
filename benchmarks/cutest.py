"""The defaults on 151 small CUTEst problems: how soon, and whether the verdict is true.

Each run has the default tolerance and 100(n + 1) calls. `suites/cutest.py` has the
rules, and its table the peers' calls.
"""

import warnings
from contextlib import suppress
from statistics import median
from typing import NamedTuple

import pyport
from benchmarks.suites import cutest
from benchmarks.timing import print_markdown


class Run(NamedTuple):
    solved_at: int | None
    calls: int  # until the run stopped
    is_false_success: bool


def run(name: str) -> Run:
    known = cutest.KNOWN[name]
    problem = cutest.Problem(name, known["kind"])
    problem.reset(cutest.BUDGETS[-1] * (problem.n + 1))
    result = None
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        with suppress(cutest.Spent):
            result = _solve(problem)
        range_ = known["f0"], known["best"]
        solved_at = problem.calls_needed(*range_)
        calls = result.nfev if result else len(problem.trace)
        is_claimed = result is not None and result.success
        is_false = is_claimed and problem.is_false_success(result.x, *range_)
    return Run(solved_at, calls, is_false)


def _solve(problem: cutest.Problem) -> pyport.Result:
    if problem.kind == "least-squares":
        return pyport.least_squares(
            problem.equalities, problem.x0, bounds=problem.bounds
        )
    return pyport.minimize(
        problem.objective,
        problem.x0,
        bounds=problem.bounds,
        constraints=problem.constraints,
    )


def _counts(calls: list[int | None], names: list[str]) -> str:
    sizes = [cutest.KNOWN[name]["n"] for name in names]
    return "/".join(map(str, cutest.profile(calls, sizes)))


def _row(kind: str) -> list[object]:
    names = [name for name, known in cutest.KNOWN.items() if known["kind"] == kind]
    runs = [run(name) for name in names]
    tables = [cutest.KNOWN[name]["calls"] for name in names]
    peers = (
        f"{peer} {_counts([table[peer] for table in tables], names)}"
        for peer in tables[0]
    )
    return [
        f"{len(names)} {kind}",
        _counts([each.solved_at for each in runs], names),
        f"{median(each.calls for each in runs):g}",
        sum(each.is_false_success for each in runs),
        "; ".join(peers),
    ]


def main() -> None:
    print_markdown(
        [
            "Problems",
            "Solved within 3/5/10/25/100(n + 1) calls",
            "Median calls until it stops",
            "False successes",
            "Peers",
        ],
        map(_row, ["unconstrained", "bounded", "constrained", "least-squares"]),
    )
