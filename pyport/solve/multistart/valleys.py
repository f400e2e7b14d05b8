"""Finding the ends of a multistart that lie along one flat direction."""

import math
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from itertools import compress
from typing import Any

import numpy as np

from pyport.methods.common.noise import objective_noise
from pyport.methods.common.same_minimum import (
    NOISE_MARGIN,
    joined_to,
    radius_at,
    resolution_at,
)
from pyport.methods.protocol import (
    Mask,
    Minimum,
    Outcome,
    Point,
    Remarks,
    Status,
    Steps,
    Task,
    Vector,
    reasons,
)
from pyport.run.limits import NO_LIMITS
from pyport.run.loss import read_loss
from pyport.run.problem import Problem
from pyport.run.result import Result
from pyport.run.session import Session
from pyport.run.variables import with_variables
from pyport.run.workers.dispatch import Workers
from pyport.solve.catalogue import MINIMISERS
from pyport.solve.multistart.job import Job
from pyport.solve.multistart.minima import Minima, value_of
from pyport.solve.options import COMMON, read_options

_AUTO = MINIMISERS["auto"]
_AT_MINIMUM = Status.CONVERGED, Status.NOISE_FLOOR
_LEVEL = 1e-6  # values that differ by more, as a share of a run's fall, are not level
_VERY_SAME = 1e-2  # of the radius within which two ends count as one


def merge_valleys(minima: Minima, job: Job, workers: Workers) -> None:
    """Keep only the best end of each level valley, and count the calls that this takes.

    It may take as many as the runs have left of their budgets.
    """
    if not (ends := _doubtful_ends(minima, job)):
        return
    get = job.settings.get
    options = {k: v for k, v in (get("options") or {}).items() if k in COMMON}
    limits = read_options(options, _AUTO, get("tol"), get("max_evals")).limits
    if budget := limits["max_evals"]:
        limits["max_evals"] = sum(budget - run.nfev for run in minima.runs.values())
        if limits["max_evals"] < 1:
            return
    limits["max_iter"] = None
    limits["limits"] = (job.limits or NO_LIMITS)._replace(f_target=-math.inf)
    # A session must begin at a point that works, and a journal at the same each time.
    index = min(i for i, run in minima.runs.items() if run.success)
    problem = _problem(job, index, is_residual=ends[0].cost is not None)
    repeated: list[Result] = []
    free = problem.box.lower < problem.box.upper
    plan = partial(_find_repeated, ends, repeated, free, job.ranges_at)
    journal = job.journal_of(f"valleys.{index}")
    session = Session(
        problem, plan, **limits, journal=journal, workers=workers, batch=1
    )
    try:
        # As for any start, an error of the function does not end the multistart.
        with suppress(Exception):
            session.run()
    finally:
        minima.nfev += session.result().nfev
        minima[:] = [end for end in minima if end not in repeated]


def _doubtful_ends(minima: Minima, job: Job) -> list[Result]:
    """Return those with the value of another end, unless both are plainly isolated.

    Two runs that end on a valley do not end at the very same point.
    """
    ends = [end for end in minima if end.status in _AT_MINIMUM]
    if len(ends) < 2:
        return []
    places = np.array([run.x for run in minima.runs.values()])

    def is_isolated(end: Result) -> bool:
        is_near = abs(places - end.x) <= _VERY_SAME * radius_at(
            end.x, job.ranges_at(end.x)
        )
        return (
            len(np.unique(job.starts[list(minima.runs)][is_near.all(axis=1)], axis=0))
            > 1
        )

    values = np.array([value_of(end) for end in ends])
    falls = abs(np.array([end._first_objective for end in ends]) - values)
    noise = np.array([objective_noise(_point(end), end.noise or 0.0) for end in ends])
    margins = _LEVEL * (falls + abs(values)) + 2 * NOISE_MARGIN * noise
    are_level = abs(values - values[:, None]) <= np.maximum.outer(margins, margins)
    isolated = np.array([is_isolated(end) for end in ends])
    are_doubtful = are_level & ~np.outer(isolated, isolated)
    np.fill_diagonal(are_doubtful, False)
    return list(compress(ends, are_doubtful.any(axis=1)))


def _point(end: Result) -> Point:
    return Point(end.x, end.fun if end.cost is None else 2 * end.cost, end.fun)


def _problem(job: Job, index: int, is_residual: bool) -> Problem:
    get = job.settings.get
    given = job.fun, job.starts[index], get("args", ())
    shared: Any = {"jac": get("jac"), "bounds": get("bounds")}
    if is_residual:
        loss = read_loss(get("loss", "linear"), get("f_scale", 1.0))
        problem = Problem.residual(*given, **shared, loss=loss)
    else:
        problem = Problem.scalar(*given, **shared, constraints=get("constraints", ()))
    return with_variables(problem, get("log"), is_global=False, has_start=True)


def _find_repeated(
    ends: list[Result],
    repeated: list[Result],
    free: Mask,
    ranges_at: Callable[[Vector], Vector],
    task: Task[Any],
) -> Steps[Outcome]:
    """Put each end that is joined to a better one into `repeated`."""
    local = _AUTO.configured({})
    kept: list[Minimum] = []
    for end in ends:
        point, ranges = _point(end)._replace(x=end.x[free]), ranges_at(end.x)[free]
        radius = radius_at(point.x, ranges)
        resolution = yield from resolution_at(task, point, radius, end.noise or 0.0)
        new = Minimum(point, reasons.FINISHED, Remarks(), radius, resolution)
        if (yield from joined_to(new, kept, task, local, ranges)):
            repeated.append(end)
        else:
            kept.append(new)
    return Outcome(task.start, reasons.FINISHED)
