"""One start of a multistart, as it runs in whichever thread or process gets it."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from pyport.methods.protocol import Matrix, Status, Vector
from pyport.run.constraints import read_constraints
from pyport.run.interrupts import Interrupt
from pyport.run.journal import lines
from pyport.run.limits import Limits
from pyport.run.result import Result
from pyport.run.workers.attempts import Attempt, describe
from pyport.solve.least_squares import least_squares
from pyport.solve.minimize import minimize

Solver = Callable[..., Any]
Run = Attempt[Result]  # of one start
OWN_SOLVERS = None, minimize, least_squares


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
    least squares must not be chosen that way. An `interrupt` ends the run in a thread.
    """

    fun: Any
    starts: Matrix
    solver: Solver | None
    settings: dict[str, Any]
    journal: Path | None = None
    objection: str = ""
    limits: Limits | None = None  # which all the starts share, in place of options
    interrupt: Interrupt | None = None

    def __call__(self, index: int) -> Run:
        settings = dict(self.settings)
        if self.journal:
            settings["journal"] = self.journal_of(str(index))
        if self.limits:
            settings["options"] = settings["options"] | self.limits.as_options()
        try:
            return Run(self._solve(self.starts[index].copy(), settings))
        except BaseException as error:
            reached = getattr(error, "result", None)
            return Run(reached if isinstance(reached, Result) else None, error)

    def journal_of(self, part: str) -> Path | None:
        path = self.journal
        return path and path.with_name(f"{path.stem}.{part}{path.suffix}")

    def ranges_at(self, x: Vector) -> Vector:
        """Return the spread of the starts. A logarithmic variable has its own size."""
        return np.where(self.settings.get("log", False), abs(x), self._spread)

    @cached_property
    def _spread(self) -> Vector:
        spread, first = np.ptp(self.starts, axis=0), abs(self.starts[0])
        return np.where(spread > 0, spread, np.where(first, first, 1.0))

    def stopped_by(self, interrupt: Interrupt) -> "Job":
        return replace(self, interrupt=interrupt)

    def values(self, x: Vector) -> Any:
        """Return those of the function and of the constraints."""
        args = self.settings.get("args", ())
        given = self.settings.get("constraints")
        constraints = read_constraints(None if given is True else given, x.size)
        parts = [constraint.evaluate(x) for constraint in constraints]
        return self.fun(x, *(args if isinstance(args, tuple) else (args,))), parts

    def _solve(self, x0: Vector, settings: dict[str, Any]) -> Result:
        solver = self.solver or _solver_of_journal(settings.get("journal"), x0.size)
        fun = self.fun
        # Other solvers may take a compiled model, which a wrapper would hide.
        if self.interrupt and callable(fun) and solver in OWN_SOLVERS:
            fun = self.interrupt.guard(fun, waits=self.journal is not None)
        if solver:
            return _as_result(solver(fun, x0, **settings))
        first = _FirstCall(fun, x0, has_derivative=settings.get("jac") is True)
        try:
            return minimize(first if callable(fun) else fun, x0, **settings)
        except _GaveResiduals as gave:
            if self.objection:
                raise ValueError(self.objection) from None
            first.kept = list(gave.args)
        return least_squares(first, x0, **settings)


class _GaveResiduals(Exception):
    """Ends `minimize` at its first call, and takes the value to `least_squares`."""


class _FirstCall:
    """Wraps `fun`, to see whether it gives a vector at the start.

    With a `call_timeout`, a copy of this is called in a worker, and not only at x0.
    """

    def __init__(
        self, fun: Callable[..., Any], x0: Vector, *, has_derivative: bool
    ) -> None:
        self.kept: list[Any] = []  # the value at the start, if it is known
        self._fun, self._x0, self._has_derivative = fun, x0, has_derivative
        self._has_started = False

    def __call__(self, x: Vector, *args: Any) -> Any:
        if (self._has_started and not self.kept) or (x != self._x0).any():
            return self._fun(x, *args)
        self._has_started = True
        if self.kept:
            return self.kept.pop()
        value = self._fun(x, *args)
        is_pair = self._has_derivative and isinstance(value, tuple | list)
        if np.size(value[0] if is_pair else value) > 1:
            raise _GaveResiduals(value)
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
    if not record.evaluation.is_finite:
        return None  # a failed start is tried again, and one NaN may stand for a vector
    return least_squares if np.ndim(record.evaluation.value) else minimize
