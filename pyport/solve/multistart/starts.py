"""`multistart`: the same solver from many starts, on as many cores as there are."""

import numbers
import os
import warnings
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pyport.methods.common.quasi_random import spread_points
from pyport.methods.protocol import Box, Matrix, Vector
from pyport.run.bounds import Form, count_variables, doubt_about, read_either
from pyport.run.checks import as_count, as_floats, as_start, require_callable
from pyport.run.extras import require
from pyport.run.journal.file import journal_path
from pyport.run.result import attach_result
from pyport.run.workers.executors import Workers, distribute, read_workers
from pyport.solve.catalogue import LEAST_SQUARES, MINIMISERS, method_name
from pyport.solve.find_roots import find_roots
from pyport.solve.least_squares import least_squares
from pyport.solve.minimize import minimize
from pyport.solve.minimize_integer import minimize_integer
from pyport.solve.multistart.job import Job, Run, Solver
from pyport.solve.multistart.minima import Minima


def multistart(
    fun: Any,
    starts: int | ArrayLike,
    *,
    solver: Callable[..., Any] | None = None,
    workers: Workers = 1,
    bounds: Any = None,
    region: Any = None,
    seed: int = 0,
    distinct: ArrayLike | None = None,
    journal: str | os.PathLike[str] | None = None,
    progress: bool = False,
    **settings: Any,
) -> Minima:
    """Solve from many starts, and return the distinct minima, best first.

    Args:
        fun: an objective, residuals, or whatever else `solver` takes.
        starts: one row per start, or the number of starts to spread over `region`.
        solver: called as `solver(fun, start, **settings)`, such as `minimize`,
            `least_squares`, `minimize_integer`, `classic.rotax` or SciPy's. By default
            one of the first two, chosen by `method` or else by what `fun` returns.
        workers: a number of processes, -1 for one per core, a `concurrent.futures`
            executor, a Dask client or a function like `map`. The results do not
            depend on it.
        bounds: a (low, high) pair per variable, (lower, upper), or SciPy's Bounds.
        region: where to draw the starts, in the same forms; by default the bounds.
        seed: of the drawn starts. With the same seed, a larger number only adds starts.
        distinct: minima are one if no variable differs by more than this, which may be
            a number per variable. By default about a thousandth of the starts' spread.
        journal: "run.jsonl" gives start 0 the journal "run.0.jsonl", and so on.
        progress: show a bar that counts the starts (needs tqdm).
        **settings: for the solver. Each start gets `max_evals` in full.

    Returns:
        A list of Results. Those that did not converge say so, and starts that raised an
        exception come last. The list has `.runs`, `.errors`, `.starts` and `.nfev`. If
        every start fails, or on Ctrl-C, the exception passes through with the list so
        far as `.result`.
    """
    solver = _choose_solver(solver, settings)
    pool = read_workers(workers)
    path = None if journal is None else Path(journal_path(journal))
    form = None if solver is None else Form.PAIRS
    if solver is least_squares:
        form = Form.SIDES
    points = _read_starts(starts, bounds if region is None else region, seed, form)
    radius = _read_distinct(distinct, points.shape[1])
    objection = ""
    if bounds is not None:
        limits = read_either(bounds, points.shape[1], form)
        objection = doubt_about(bounds, points.shape[1])
        points = _inside(points, limits)
        is_ours = solver in (None, minimize, least_squares, minimize_integer)
        settings["bounds"] = limits if is_ours else bounds
    job = Job(fun, points, solver, settings, path, objection)

    runs: dict[int, Run] = {}
    try:
        _run_all(job, pool, runs, progress)
        if (error := runs[0].error) and all(run.error for run in runs.values()):
            raise error
    except BaseException as error:
        attach_result(error, Minima(points, runs, radius))
        raise
    return Minima(points, runs, radius)


def _run_all(job: Job, workers: Workers, runs: dict[int, Run], progress: bool) -> None:
    with ExitStack() as resources:
        bar = None
        if progress:
            tqdm = require("tqdm.auto", "progress").tqdm
            bar = tqdm(desc="pyport", total=len(job.starts), unit=" starts")
            resources.callback(bar.close)

        def collect(index: int, answer: Run | BaseException) -> None:
            run = Run(None, answer) if isinstance(answer, BaseException) else answer
            runs[index] = run
            if run.error is not None and not isinstance(run.error, Exception):
                raise run.error  # Ctrl-C or sys.exit() is meant for every start
            if bar is not None:
                bar.update()

        distribute(job, len(job.starts), workers, collect)


def _choose_solver(solver: Any, settings: dict[str, Any]) -> Solver | None:
    """Return the solver, or None if only the value of `fun` can tell."""
    if solver is not None:
        require_callable(solver, "solver")
        if solver is find_roots:
            raise ValueError(
                "solver cannot be find_roots, which tries many starts by itself; use "
                "least_squares"
            )
        return solver
    name = method_name(settings.get("method"), MINIMISERS | LEAST_SQUARES)
    if name not in MINIMISERS:
        return least_squares
    return minimize if name not in LEAST_SQUARES or "constraints" in settings else None


def _read_starts(starts: Any, region: Any, seed: Any, form: Form | None) -> Matrix:
    if isinstance(starts, numbers.Real):
        count, seed = as_count(starts, "starts"), as_count(seed, "seed", at_least=0)
        box = read_either(region, count_variables(region), form)
        if not np.isfinite([box.lower, box.upper]).all():
            raise ValueError(
                "to draw a number of starts, give finite bounds or a finite region; "
                "or give the starts themselves, one a row"
            )
        return spread_points(count, box, seed)
    points = as_floats(starts, "starts")
    if points.ndim not in (1, 2) or not points.size:
        raise ValueError(
            f"starts must be a number, or have one row per start, not the shape "
            f"{points.shape}"
        )
    return np.array([as_start(row, f"starts[{i}]") for i, row in enumerate(points)])


def _read_distinct(distinct: Any, n: int) -> Vector | None:
    if distinct is None:
        return None
    radius = as_floats(distinct, "distinct")
    if radius.shape not in ((), (n,)) or not (radius >= 0).all():
        raise ValueError(
            f"distinct must be a distance of at least 0, or one for each of the {n} "
            f"variables, not {distinct!r}"
        )
    return radius


def _inside(points: Matrix, box: Box) -> Matrix:
    moved = box.clip(points)
    if outside := np.flatnonzero((moved != points).any(axis=1)).tolist():
        message = f"starts {outside} are outside the bounds, and were moved onto them"
        warnings.warn(message, UserWarning, stacklevel=3)
    return moved
