"""`minimize_integer`: the front door for variables that must be whole numbers."""

import os
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pyport.methods.integer.search import METHODS, Settings, integer_search
from pyport.methods.protocol import Status
from pyport.run.checks import as_choice, as_count
from pyport.run.problem import Problem
from pyport.run.result import Result
from pyport.run.session import Session
from pyport.run.variables import read_mask, whole_box
from pyport.solve.catalogue import MINIMISERS

_CONTINUOUS = MINIMISERS["auto"].configured({})
_LOCAL = "Converged to a local optimum: no neighbouring whole point is better."
_BETWEEN = " The functions were also evaluated between the integers."


def minimize_integer(
    fun: Callable[..., Any],
    x0: ArrayLike,
    args: Any = (),
    method: str = "auto",
    *,
    integrality: ArrayLike | None = None,
    bounds: Any = None,
    constraints: Any = (),
    radius: int = Settings.radius,
    starts: int = Settings.starts,
    seed: int = Settings.seed,
    tol: float | None = None,
    max_evals: int | None = None,
    callback: Callable[..., Any] | None = None,
    journal: str | os.PathLike[str] | None = None,
    progress: bool = False,
    history: bool = False,
) -> Result:
    """Find a local minimum of `fun(x, *args)` at which x is whole.

    Unless `method` is "neighbours", the functions are also evaluated between the
    integers. The arguments not listed here are those of `minimize`.

    Args:
        x0: the start, which is rounded.
        method: "auto" runs Mawatari's three stages briefly, then a neighbour search
            from several starts. "neighbours" leaves out the stages, and evaluates whole
            points only. "stages" runs them alone and in full; they are weak.
        integrality: True for each variable that must be whole; by default all must.
        radius: the most by which a neighbour differs, in one or two variables.
        starts: the number of starts of the neighbour search, counting `x0`.
        seed: of the further starts.
        tol: the relative accuracy wanted in the variables that need not be whole.

    Returns:
        The best whole point seen, feasible ones first, and the verdict. `x` is a float
        array, as is what the functions get.
    """
    settings = Settings(
        as_choice(method, "method", METHODS),
        as_count(radius, "radius"),
        as_count(starts, "starts"),
        as_count(seed, "seed", at_least=0),
    )
    problem = Problem.scalar(fun, x0, args, bounds=bounds, constraints=constraints)
    is_whole = read_mask(
        True if integrality is None else integrality, problem.x0.size, "integrality"
    )
    box = whole_box(problem.box, is_whole)
    start = box.clip(np.where(is_whole, np.round(problem.x0), problem.x0)) + 0.0
    whole = np.flatnonzero(is_whole[box.lower < box.upper]).tolist()
    result = Session(
        replace(problem, x0=start, box=box),
        partial(
            integer_search, integers=whole, settings=settings, continuous=_CONTINUOUS
        ),
        tol=tol,
        max_evals=max_evals,
        callback=callback,
        journal=journal,
        progress=progress,
        history=history,
        is_eligible=lambda x: not (x[is_whole] % 1).any(),
    ).run()
    if result.status is Status.CONVERGED:
        result.message = _LOCAL + ("" if settings.method == "neighbours" else _BETWEEN)
    return result
