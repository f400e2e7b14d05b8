"""`multistart`: the same solver from many starts, on as many cores as there are."""

import numbers
import os
import warnings
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pyport.methods.common.cube import Cube
from pyport.methods.common.quasi_random import spread_points
from pyport.methods.protocol import Box, Matrix, Vector
from pyport.run.bounds import Form, ambiguity_message, count_variables, read_either
from pyport.run.checks import as_count, as_floats, as_start, require_callable
from pyport.run.journal.file import journal_path
from pyport.run.limits import LIMIT_OPTIONS, Limits, read_limits
from pyport.run.result import attach_result
from pyport.run.variables import read_log
from pyport.run.workers.agreement import probe_point
from pyport.run.workers.dispatch import Workers, read_workers
from pyport.solve.catalogue import LEAST_SQUARES, MINIMISERS, method_name
from pyport.solve.find_roots import find_roots
from pyport.solve.least_squares import least_squares
from pyport.solve.minimize import minimize
from pyport.solve.minimize_integer import minimize_integer
from pyport.solve.multistart.job import OWN_SOLVERS, Job, Solver
from pyport.solve.multistart.minima import Minima
from pyport.solve.multistart.runs import Runs
from pyport.solve.multistart.valleys import merge_valleys


def multistart(
    fun: Any,
    starts: int | ArrayLike,
    *,
    solver: Callable[..., Any] | None = None,
    workers: Workers = 1,
    bounds: Any = None,
    region: Any = None,
    log: ArrayLike | None = None,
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
        log: as in `minimize`. The starts are then spread over the logarithms too.
        seed: of the drawn starts. With the same seed, a larger number only adds starts.
        distinct: minima are one if no variable differs by more than this, which may be
            a number per variable. By default about a thousandth of the starts' spread,
            and points along one flat direction are one minimum as well.
        journal: "run.jsonl" gives start 0 the journal "run.0.jsonl", and so on.
        progress: show a bar that counts the starts (needs tqdm).
        **settings: for the solver. Each start gets `max_evals` in full, but
            options["max_time"] is for all of them together.

    Returns:
        A list of Results. Those that did not converge say so, and starts that raised an
        exception come last. The list has `.runs`, `.errors`, `.starts` and `.nfev`. If
        every start fails, or on Ctrl-C, the exception passes through with the list so
        far as `.result`.
    """
    solver = _choose_solver(solver, settings)
    pool = read_workers(workers)
    path = None if journal is None else Path(journal_path(journal))
    form = _form_of(solver)
    if log is not None and np.any(log) and solver not in OWN_SOLVERS:
        raise ValueError("log needs minimize or least_squares as the solver")
    points = _read_starts(starts, bounds if region is None else region, log, seed, form)
    radius = _read_distinct(distinct, points.shape[1])
    objection, limits = "", read_either(None, points.shape[1])
    if bounds is not None:
        limits = read_either(bounds, points.shape[1], form)
        objection = ambiguity_message(bounds, points.shape[1])
        points = _inside(points, limits)
        is_ours = solver in (*OWN_SOLVERS, minimize_integer)
        settings["bounds"] = limits if is_ours else bounds
    if log is not None and solver in OWN_SOLVERS:
        settings["log"] = read_log(log, limits)
    shared = _take_limits(settings) if solver in OWN_SOLVERS else None
    if shared and isinstance(pool, ThreadPoolExecutor):
        shared.refuse_timeout("threads")
    job = Job(fun, points, solver, settings, path, objection, shared)
    runs = Runs(job, radius)
    try:
        # Another solver may promise more of its points, such as that they are whole.
        beside_start = probe_point(points[0], limits) if solver in OWN_SOLVERS else None
        runs.run_all(pool, beside_start, progress)
    except BaseException as error:
        attach_result(error, runs.minima())
        raise
    minima = runs.minima()
    try:
        if solver in OWN_SOLVERS and radius is None and "integrality" not in settings:
            merge_valleys(minima, job, pool)
    except BaseException as error:
        attach_result(error, minima)
        raise
    return minima


def _take_limits(settings: dict[str, Any]) -> Limits | None:
    """Take the limits out of the options, so that one clock serves every start."""
    if not isinstance(options := settings.get("options"), Mapping):
        return None
    named = {str(name).lower(): value for name, value in options.items()}
    settings["options"] = {k: v for k, v in named.items() if k not in LIMIT_OPTIONS}
    return read_limits(named)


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


def _form_of(solver: Any) -> Form | None:
    """Return how a solver reads bounds, if its name tells: ours, SciPy's or another."""
    name = getattr(getattr(solver, "func", solver), "__name__", "")
    if name == "least_squares":
        return Form.SIDES
    return Form.PAIRS if name in ("minimize", "minimize_integer") else None


def _read_starts(
    starts: Any, region: Any, log: Any, seed: Any, form: Form | None
) -> Matrix:
    if isinstance(starts, numbers.Real):
        count, seed = as_count(starts, "starts"), as_count(seed, "seed", at_least=0)
        box = read_either(region, count_variables(region), form)
        if not np.isfinite([box.lower, box.upper]).all():
            raise ValueError(
                "to draw a number of starts, give finite bounds or a finite region; "
                "or give the starts themselves, one a row"
            )
        if log is None:
            return spread_points(count, box, seed)
        unit = Box(np.zeros(box.lower.size), np.ones(box.lower.size))
        return Cube(box, read_log(log, box)).to_x(spread_points(count, unit, seed))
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
