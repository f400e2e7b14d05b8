"""One start of a multistart, as it runs in whichever thread or process gets it."""

import math
import threading
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from pyport.methods.protocol import Matrix, Status, Vector
from pyport.run.journal import lines
from pyport.run.result import Result
from pyport.run.workers.attempts import Attempt, describe, stoppable
from pyport.solve.least_squares import least_squares
from pyport.solve.minimize import minimize

Solver = Callable[..., Any]
Run = Attempt[Result]  # of one start


def result_of(run: Run, start: Vector, index: int) -> Result:
    """Return the result, with a message that names the error if there was one."""
    result = run.result or Result(
        x=start.copy(), fun=math.nan, status=Status.INTERRUPTED, nfev=0, nit=0
    )
    if isinstance(run.error, Exception):
        result.message = f"Start {index} failed with {describe(run.error)}"
    return result


@dataclass(frozen=True, eq=False)
class Job:
    """Solves from the start with a given index.

    With no solver, the first value of `fun` chooses one; `objection` then says why
    least squares must not be chosen that way. Setting `stop` ends the run in a thread.
    """

    fun: Any
    starts: Matrix
    solver: Solver | None
    settings: dict[str, Any]
    journal: Path | None = None
    objection: str = ""
    stop: threading.Event | None = None

    def __call__(self, index: int) -> Run:
        settings = dict(self.settings)
        if path := self.journal:
            settings["journal"] = path.with_name(f"{path.stem}.{index}{path.suffix}")
        try:
            return Run(self._solve(self.starts[index].copy(), settings))
        except BaseException as error:
            reached = getattr(error, "result", None)
            return Run(reached if isinstance(reached, Result) else None, error)

    def stopped_by(self, stop: threading.Event) -> "Job":
        return replace(self, stop=stop)

    def _solve(self, x0: Vector, settings: dict[str, Any]) -> Result:
        solver = self.solver or _solver_of_journal(settings.get("journal"), x0.size)
        fun = self.fun
        # Other solvers may take a compiled model, which a wrapper would hide.
        if self.stop and callable(fun) and solver in (None, minimize, least_squares):
            fun = stoppable(fun, self.stop)
        if solver:
            return _as_result(solver(fun, x0, **settings))
        probe = _FirstCall(fun, has_derivative=settings.get("jac") is True)
        try:
            return minimize(probe if callable(fun) else fun, x0, **settings)
        except _GaveResiduals:
            if self.objection:
                raise ValueError(self.objection) from None
        return least_squares(probe, x0, **settings)


class _GaveResiduals(Exception):
    """Ends `minimize` at its first call, so that `least_squares` can take over."""


class _FirstCall:
    """Wraps `fun`; a first value that is a vector is kept, to answer the next call."""

    def __init__(self, fun: Callable[..., Any], *, has_derivative: bool) -> None:
        self._fun, self._has_derivative = fun, has_derivative
        self._is_first = True
        self._kept: list[Any] = []

    def __call__(self, *arguments: Any) -> Any:
        if self._kept:
            return self._kept.pop()
        value = self._fun(*arguments)
        if self._is_first:
            self._is_first = False
            is_pair = self._has_derivative and isinstance(value, tuple | list)
            if np.size(value[0] if is_pair else value) > 1:
                self._kept.append(value)
                raise _GaveResiduals
        return value


def _as_result(answer: Any) -> Result:
    """Take the answer of any solver, such as SciPy's."""
    if isinstance(answer, Result):
        return answer
    if not all(hasattr(answer, name) for name in ("x", "fun", "success")):
        raise TypeError(
            f"solver must return a result with x, fun and success, not {answer!r}"
        )
    return Result(
        x=np.asarray(answer.x, dtype=float),
        fun=answer.fun,
        cost=0.5 * float(np.square(answer.fun).sum()) if np.ndim(answer.fun) else None,
        status=Status.CONVERGED if answer.success else Status.STALLED,
        message=str(getattr(answer, "message", "")),
        maxcv=getattr(answer, "maxcv", None),
        nfev=getattr(answer, "nfev", 0),
        nit=getattr(answer, "nit", 0),
    )


def _solver_of_journal(path: Path | None, n: int) -> Solver | None:
    """Return the solver that wrote a journal, so that resuming costs no call."""
    if path is None:
        return None
    try:
        with open(path, "rb") as file:
            lines.read_header(file)
            _, record = next(lines.read_records(file, n))
    except (OSError, ValueError, StopIteration):
        return None  # the file is new, or the solver will say what is wrong with it
    assert record.evaluation is not None
    return least_squares if np.ndim(record.evaluation.value) else minimize
