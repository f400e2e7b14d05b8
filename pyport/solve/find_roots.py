"""`find_roots`: the front door of the valley search."""

import os
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

from numpy.typing import ArrayLike

from pyport.methods.common.algebra import sum_of_squares
from pyport.methods.protocol import Status, Vector, reasons
from pyport.methods.roots.search import Minimum, search_roots
from pyport.run.bounds import ambiguity_message, read_either
from pyport.run.checks import as_count, as_number, as_start, require_callable
from pyport.run.problem import Problem
from pyport.run.result import Result, attach_result
from pyport.run.session import Session
from pyport.run.watchers import adapt_callback

_CAVEAT = "Completeness is not guaranteed: there may be others."
_NOT_ISOLATED = "Converged to a root that lies on a curve or a surface of roots."
_SAMPLES = "Roots form a curve or a surface, of which the list has only samples. "
_ENDINGS = {
    Status.CONVERGED: "Every valley that was found has been walked.",
    Status.MAX_EVALS: "The budget ran out first; raise max_evals, or give bounds.",
    Status.MAX_ITER: "The search stopped at max_roots.",
    Status.STOPPED: "The callback stopped the search.",
    Status.INTERRUPTED: "An exception ended the search.",
    Status.STALLED: (
        "The residuals do not vanish at any minimum that was found; the lowest is in "
        ".closest. Try another start, or give ftol if fun is noisy."
    ),
}


class Roots(list[Result]):
    """The distinct roots in the order of discovery, and how the search ended.

    Attributes:
        success: at least one root was found, and the search came to its own end or to
            `max_roots`.
        status, message: why the search ended.
        nfev: the calls of `fun` in the whole search.
        closest: the point with the least sum of squares, whether or not it is a root.
    """

    def __init__(self, roots: list[Result], search: Result) -> None:
        super().__init__(roots)
        status = search.status
        if status is Status.CONVERGED and not roots:
            status = Status.STALLED
        count = {0: "no root", 1: "1 root"}.get(len(roots), f"{len(roots)} roots")
        ending = _ENDINGS.get(status, search.message)
        self.status = status
        self.success = status in (Status.CONVERGED, Status.MAX_ITER)
        has_samples = any(root.message.startswith(_NOT_ISOLATED) for root in roots)
        self.message = f"Found {count}. {_SAMPLES * has_samples}{ending} {_CAVEAT}"
        self.nfev = search.nfev
        self.closest = replace(search, status=status, message=self.message)

    def __repr__(self) -> str:
        rows = [f"  {root.x}" for root in self]
        return "\n".join([self.message, *rows, f"evaluations: {self.nfev}"])


def find_roots(
    fun: Callable[..., Any],
    x0: ArrayLike,
    args: Any = (),
    *,
    jac: Callable[..., Any] | bool | str | None = None,
    bounds: Any = None,
    ftol: float | None = None,
    max_roots: int | None = None,
    max_evals: int | None = None,
    callback: Callable[..., Any] | None = None,
    journal: str | os.PathLike[str] | None = None,
    progress: bool = False,
) -> Roots:
    """Look for every root of the system `fun(x, *args) = 0`.

    The search descends from `x0` to a minimum of the sum of squares, then climbs over
    the passes around each minimum to the next. Completeness is not guaranteed. The
    arguments not listed here are those of `least_squares`.

    Args:
        fun: returns one number or a vector, of any length.
        bounds: a list of (low, high) tuples, one per variable; or (lower, upper); or
            SciPy's Bounds.
        ftol: for a noisy `fun`, the largest |residual| that a root may have. By default
            the residuals must vanish to within rounding, whatever their units.
        max_roots: stop after this many.
        callback: called with each new root, by the conventions of `minimize`.

    Returns:
        A list with a Result for each distinct root, whose `nfev` counts the calls up to
        its discovery. The list has the search's own `success`, `status`, `message` and
        `nfev`. An exception, or Ctrl-C, passes through with the list as `.result`.
    """
    require_callable(fun, "fun")
    n = as_start(x0).size
    if ambiguity := ambiguity_message(bounds, n):
        raise ValueError(ambiguity)
    limits = read_either(bounds, n)
    problem = Problem.residual(fun, x0, args, jac=jac, bounds=limits)
    ftol = None if ftol is None else as_number(ftol, "ftol", at_least=0)
    max_roots = None if max_roots is None else as_count(max_roots, "max_roots")
    should_stop = None if callback is None else adapt_callback(callback)
    roots: list[Result] = []

    def report(root: Minimum) -> None:
        x = problem.x0.copy()
        x[problem.box.lower < problem.box.upper] = root.x
        roots.append(_root_result(root._replace(x=x), session.result()))

    def announce(_: Vector) -> None:
        if should_stop and should_stop(replace(roots[-1], x=roots[-1].x.copy())):
            raise StopIteration

    session = Session(
        problem,
        partial(search_roots, report=report, ftol=ftol),
        max_evals=max_evals,
        max_iter=max_roots,
        callback=announce,
        journal=journal,
        progress=progress,
    )
    try:
        search = session.run()
    except BaseException as error:
        attach_result(error, Roots(roots, session.result(reasons.INTERRUPTED)))
        raise
    is_all_fixed = (problem.box.lower == problem.box.upper).all()
    if is_all_fixed and (abs(search.fun) <= (ftol or 0.0)).all():
        roots.append(_root_result(Minimum(search.x, search.fun, True), search))
    return Roots(roots, search)


def _root_result(root: Minimum, search: Result) -> Result:
    verdict = "Converged to a root." if root.is_isolated else _NOT_ISOLATED
    return Result(
        x=root.x,
        fun=root.f.copy(),
        cost=sum_of_squares(root.f) / 2,
        status=Status.CONVERGED,
        message=f"{verdict} {_CAVEAT}",
        nfev=search.nfev,
        njev=search.njev,
        nit=search.nit,
    )
