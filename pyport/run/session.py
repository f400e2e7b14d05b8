"""One run of a plan on a problem: the driver, the gate and all that watches them."""

import math
import os
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import numpy as np

from pyport.methods.protocol import (
    Derivative,
    Event,
    Matrix,
    Plan,
    Status,
    Vector,
)
from pyport.run.best import CONSTRAINT_TOL
from pyport.run.checks import as_count, as_number
from pyport.run.driver import Driver
from pyport.run.gate import Gate, Watcher
from pyport.run.journal.file import Journal
from pyport.run.problem import Evaluation, Problem, conform
from pyport.run.result import Result, attach_result, explain
from pyport.run.watchers import ProgressBar, Recorder, adapt_callback

DEFAULT_TOL = 1e-8
_FINEST_TOL = 1e-15  # no method can tell points apart that are closer


def default_budget(n: int) -> int:
    """Return a limit that only ends runs which would not end by themselves."""
    return 20_000 * n + 1_000 * n * n


class Session:
    """Checks a run's settings, then runs it whole or by `ask` and `tell`.

    With `is_eligible`, only the points that pass it can be the best. The start must.
    """

    def __init__(
        self,
        problem: Problem,
        plan: Plan,
        *,
        tol: float | None = None,
        max_evals: int | None = None,
        max_iter: int | None = None,
        constraint_tol: float = CONSTRAINT_TOL,
        callback: Any = None,
        journal: str | os.PathLike[str] | None = None,
        progress: bool = False,
        history: bool = False,
        is_eligible: Callable[[Vector], bool] | None = None,
    ) -> None:
        n = problem.x0.size
        tol = DEFAULT_TOL if tol is None else as_number(tol, "tol", at_least=0)
        budget = default_budget(n) if max_evals is None else max_evals
        budget = as_count(budget, "max_evals")
        constraint_tol = as_number(constraint_tol, "constraint_tol", at_least=0)
        self._max_iter = math.inf if max_iter is None else as_count(max_iter, "maxiter")
        self._callback = None if callback is None else adapt_callback(callback)
        self._problem = problem
        self._recorder = Recorder(n, is_eligible) if history else None
        self._journal: Journal | None = None
        self._first: Evaluation | None = None

        watchers: list[Watcher] = [self._recorder] if self._recorder else []
        with ExitStack() as resources:
            if progress:
                bar = ProgressBar()
                resources.callback(bar.close)
                watchers.append(bar)
            if journal is not None:
                self._journal = Journal(journal, problem)
                resources.callback(self._journal.close)
                self._first = self._journal.first
            self.close = resources.pop_all().close
        self._gate = Gate(problem, constraint_tol, watchers, is_eligible)
        self._gate.passes_iterations = callback is not None or max_iter is not None
        search = self._gate.search(plan, max(tol, _FINEST_TOL))
        self._driver = Driver(search, budget, self._after_iteration)

    @property
    def first(self) -> Evaluation | None:
        """The first evaluation, made or journalled, whose shape the rest must have."""
        return self._first

    def run(self) -> Result:
        """Run to the end, calling the problem's functions."""
        problem = self._problem
        is_plain = problem.needs_no_check and not self._journal
        try:
            if self._journal:
                self._journal.require_kind_of(problem)
            with self._carrying_result():
                evaluate = problem.evaluate if is_plain else self._evaluate
                self._driver.run(evaluate, self._differentiate, self._constraint_slopes)
        finally:
            self.close()
        return self.result()

    def ask(self, answer: Evaluation | None = None) -> Vector | None:
        """Step on to the next point that the journal lacks; None at the end."""
        with self._carrying_result():
            reply: Evaluation | Matrix | None = answer
            while (x := self._driver.advance(reply)) is not None:
                if isinstance(x, Derivative):
                    reply = self._constraint_slopes(x.x, may_be_told=True)
                    continue
                reply = self._journal.recall(x) if self._journal else None
                if reply is None:
                    return x
                self._driver.nfev += 1
        self.close()
        return None

    def tell(self, x: Vector, evaluation: Evaluation) -> None:
        """Check and store the evaluation that was asked for; `ask` passes it on."""
        with self._carrying_result():
            self._store(x, evaluation)
        self._driver.nfev += 1

    def result(self, status: Status | None = None, *, history: bool = True) -> Result:
        """Return the state of the run as it stands."""
        best = self._gate.best
        with np.errstate(all="ignore"):
            fields = (
                best.fields()
                if best
                else {"x": self._problem.x0.copy(), "fun": math.nan}
            )
        status = self._driver.status if status is None else status
        remarks, constraint = self._gate.remarks, ""
        if best and remarks.slopeless is not None:
            constraint = self._problem.name_constraint(
                remarks.slopeless, best.evaluation
            )
        return Result(
            **fields,
            status=status,
            message=explain(status, remarks, constraint),
            noise=remarks.noise or None,
            nfev=self._driver.nfev,
            nit=self._gate.nit,
            njev=self._gate.njev,
            methods=tuple(self._gate.methods),
            hess_inv=self._gate.hess_inv,
            history=self._recorder.history() if self._recorder and history else None,
        )

    @contextmanager
    def _carrying_result(self) -> Iterator[None]:
        try:
            yield
        except BaseException as error:
            attach_result(error, self.result(Status.INTERRUPTED))
            raise

    def _evaluate(self, x: Vector) -> Evaluation:
        evaluation = self._journal.recall(x) if self._journal else None
        if evaluation is None:
            evaluation = self._problem.evaluate(x)
            self._store(x, evaluation)
        return evaluation

    def _store(self, x: Vector, evaluation: Evaluation) -> None:
        if self._first is not None:
            conform(evaluation, self._first)
        if self._journal:
            try:
                self._journal.append(x, evaluation)
            except BaseException:
                # The value has been paid for, so it counts towards the best result.
                with np.errstate(all="ignore"):
                    self._gate.note(x, evaluation)
                raise
        self._first = self._first or evaluation

    def _differentiate(self, x: Vector) -> Matrix:
        derivative = self._journal.recall_derivative(x) if self._journal else None
        if derivative is None:
            shape = np.shape(self._first.value) if self._first else ()
            derivative = self._problem.differentiate(x, shape)
            if self._journal:
                self._journal.append_derivative(x, derivative)
        return derivative

    def _constraint_slopes(self, x: Vector, may_be_told: bool = False) -> Matrix:
        assert self._first is not None
        return self._problem.constraint_slopes(x, self._first, may_be_told)

    def _after_iteration(self, event: Event) -> Status | None:
        if self._callback and self._callback(self.result(history=False)):
            return Status.STOPPED
        return Status.MAX_ITER if self._gate.nit >= self._max_iter else None
