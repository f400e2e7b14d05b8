"""The runs of a multistart, reduced to their distinct minima."""

import math

import numpy as np

from pyport.methods.common.same_minimum import radius_at
from pyport.methods.protocol import Status, Vector
from pyport.run.best import CONSTRAINT_TOL
from pyport.run.result import Result
from pyport.solve.multistart.job import Job, Run, result_of


class Minima(list[Result]):
    """The distinct minima, best first, and then any start that failed with an error.

    Attributes:
        starts: one row per start.
        runs: the Result of each start, by its index.
        errors: the exception of each start that failed, by its index.
        nfev: the calls of `fun` in all runs.
    """

    def __init__(self, job: Job, runs: dict[int, Run], distinct: Vector | None) -> None:
        ordered = sorted(runs.items())
        self.starts = starts = job.starts
        self.runs = {i: result_of(run, starts[i], i) for i, run in ordered}
        self.errors = {
            i: run.error for i, run in ordered if isinstance(run.error, Exception)
        }
        self.nfev = sum(result.nfev for result in self.runs.values())
        ended = [result for i, result in self.runs.items() if i not in self.errors]
        # A start for which no time was left has found nothing.
        ended = [r for r in ended if r.nfev or r.status is not Status.MAX_TIME] or ended
        failed = [self.runs[i] for i in self.errors]
        super().__init__([*_merge(ended, job, distinct), *failed])

    def __repr__(self) -> str:
        found = len(self) - len(self.errors)
        lines = [
            f"{found} distinct from {len(self.runs)} of {len(self.starts)} starts, in "
            f"{self.nfev} evaluations."
        ]
        lines += [f"FAILED. {self.runs[index].message}" for index in self.errors]
        if found:
            lines.append(f"{'fun' if self[0].cost is None else 'cost':>16}    x")
        with np.printoptions(threshold=12):
            for result in self[:found]:
                verdict = (
                    "" if result.success else f"  NOT CONVERGED: {result.status.name}"
                )
                lines.append(f"{value_of(result):>16.9g} at {result.x}{verdict}")
        return "\n".join(lines)


def _merge(results: list[Result], job: Job, distinct: Vector | None) -> list[Result]:
    """Keep one result for each minimum: its best, among those that converged if any."""
    kept: list[Result] = []
    places = np.empty((len(results), job.starts.shape[1]))
    for result in sorted(results, key=lambda r: (not r.success, _rank(r))):
        radius = distinct
        if radius is None:
            radius = radius_at(result.x, job.ranges_at(result.x))
        if not (np.abs(places[: len(kept)] - result.x) <= radius).all(axis=1).any():
            places[len(kept)] = result.x
            kept.append(result)
    return sorted(kept, key=_rank)


def value_of(result: Result) -> float:
    return float(result.fun if result.cost is None else result.cost)


def _rank(result: Result) -> tuple[float, float]:
    """Feasible points by their value, then the others by their violation."""
    value, violation = value_of(result), result.maxcv or 0.0
    if not math.isfinite(value + violation):
        return math.inf, math.inf
    is_feasible = result.success or violation <= CONSTRAINT_TOL
    return (
        0.0 if is_feasible and result.status is not Status.INFEASIBLE else violation
    ), value
