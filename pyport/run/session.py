"""One run of a plan on a problem: the driver, the gate and all that watches them."""

import math
import os
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from copy import copy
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
from pyport.run.rounds import Call, Round, evaluate_on
from pyport.run.watchers import ProgressBar, Recorder, adapt_callback
from pyport.run.workers.executors import count_workers, open_pool, read_workers

DEFAULT_TOL = 1e-8
_FINEST_TOL = 1e-15  # no method can tell points apart that are closer


def default_budget(n: int) -> int:
    """Return a limit that only ends runs which would not end by themselves."""
    return 20_000 * n + 1_000 * n * n


class Session:
    """Checks a run's settings, then runs it whole or by `ask` and `tell`.

    With `is_eligible`, only the points that pass it can be the best. The start must.
    With `resumes`, a plan that leaves its journal begins again from what that holds,
    unless no more than `spare` of its evaluations are still unused.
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
        workers: Any = 1,
        batch: int | None = None,
        resumes: bool = False,
        spare: int = 0,
    ) -> None:
        tol = DEFAULT_TOL if tol is None else as_number(tol, "tol", at_least=0)
        budget = default_budget(problem.x0.size) if max_evals is None else max_evals
        self._budget = as_count(budget, "max_evals")
        self._constraint_tol = as_number(constraint_tol, "constraint_tol", at_least=0)
        self._max_iter = math.inf if max_iter is None else as_count(max_iter, "maxiter")
        self._callback = None if callback is None else adapt_callback(callback)
        self._workers = read_workers(workers)
        batch = count_workers(self._workers) if batch is None else batch
        self._batch = as_count(batch, "batch")
        self._problem, self._plan, self._tol = problem, plan, max(tol, _FINEST_TOL)
        self._keeps_history, self._is_eligible = history, is_eligible
        self._resumes, self._spare = resumes, spare
        self._journal: Journal | None = None
        self._first: Evaluation | None = None
        self._bar: ProgressBar | None = None

        with ExitStack() as resources:
            if progress:
                self._bar = ProgressBar()
                resources.callback(self._bar.close)
            if journal is not None:
                self._journal = Journal(journal, problem)
                resources.callback(self._journal.close)
                self._first = self._journal.first
            self._begin(self._journal.resumed_at if self._journal and resumes else 0)
            self.close = resources.pop_all().close

    def _begin(self, known: int) -> None:
        """Start the plan, from so many of the journal's evaluations."""
        problem, known = self._problem, min(known, self._budget)
        self._round: Round | None = None
        self._recorder = None
        if self._keeps_history:
            self._recorder = Recorder(problem.x0.size, self._is_eligible)
        if self._bar:
            self._bar.reset()
        watchers: list[Watcher] = [w for w in (self._recorder, self._bar) if w]
        gate = self._gate = Gate(
            problem, self._constraint_tol, watchers, self._is_eligible, self._batch
        )
        gate.passes_iterations = bool(self._callback) or self._max_iter < math.inf
        stored = self._journal.resume_at(known) if self._journal else ()
        search = gate.search(self._plan, self._tol, stored)
        self._driver = Driver(search, self._budget, self._after_iteration)
        self._driver.nfev = known

    @property
    def first(self) -> Evaluation | None:
        """The first evaluation, made or journalled, whose shape the rest must have."""
        return self._first

    def run(self) -> Result:
        """Run to the end, calling the problem's functions."""
        try:
            if self._journal:
                self._journal.require_kind_of(self._problem)
            with self._carrying_result():
                if self._journal or self._batch > 1 or self._workers != 1:
                    self._run_in_rounds()
                else:
                    self._run_plainly()
        finally:
            self.close()
        return self.result()

    def ask(self) -> dict[int, Vector]:
        """Step on until points are open, and return them by number; none at the end."""
        with self._carrying_result():
            points = self._open_points(may_be_told=True)
        if not points:
            self.close()
        return points

    def tell(self, index: int, evaluation: Evaluation) -> None:
        """Check and store the evaluation of an open point; `ask` passes it on."""
        assert self._round is not None
        try:
            with self._carrying_result():
                self._keep(index, evaluation)
        except BaseException:
            self._round.evaluations.pop(index, None)  # so that it can be told again
            raise
        self._driver.nfev += 1

    @property
    def has_strayed(self) -> bool:
        """Whether this run, or one before it, has left the journal."""
        return bool(self._journal and self._journal.resumed_at)

    def tell_stray(self, x: Vector, evaluation: Evaluation) -> bool:
        """Store a point that another process asked for, and begin again from all.

        Returns False, and does neither, if the point is stored already.
        """
        assert self._journal is not None and self._first is not None
        conform(evaluation, self._first)
        with self._carrying_result():
            if is_new := self._journal.append_stray(x, evaluation):
                self._begin(self._journal.count)
        return is_new

    def result(self, status: Status | None = None, *, history: bool = True) -> Result:
        """Return the state of the run as it stands."""
        gate, recorder = self._gate, self._recorder if history else None
        if self._round and self._round.evaluations:  # paid for, so they count
            recorder = copy(recorder)
            gate = gate.aside([recorder] if recorder else [])
            with np.errstate(all="ignore"):
                for x, evaluation in self._round.finished:
                    gate.note(x, evaluation)
        best = gate.best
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
            history=recorder.history() if recorder else None,
        )

    @contextmanager
    def _carrying_result(self) -> Iterator[None]:
        try:
            yield
        except BaseException as error:
            attach_result(error, self.result(Status.INTERRUPTED))
            raise

    def _run_plainly(self) -> None:
        """The same run as in rounds, with less time spent on each call."""
        problem = self._problem

        def checked(x: Vector) -> Evaluation:
            evaluation = problem.evaluate(x)
            self._first = self._first or evaluation
            conform(evaluation, self._first)
            return evaluation

        evaluate = problem.evaluate if problem.needs_no_check else checked
        self._driver.run(evaluate, self._differentiate, self._constraint_slopes)

    def _run_in_rounds(self) -> None:
        is_here = self._workers == 1
        call = Call(self._problem) if is_here else Call.of(self._problem)
        with open_pool(call, self._workers) as pool:
            while points := self._open_points(may_be_told=False):
                evaluate_on(pool, points, self._driver, self._keep)

    def _open_points(self, may_be_told: bool) -> dict[int, Vector]:
        """Answer what is known, up to a round with points that the budget allows."""
        reply: Any = None
        while self._driver.status is Status.RUNNING:
            driver, current = self._driver, self._round
            if current and (missing := current.missing):
                if room := driver.max_evals - driver.nfev:
                    return {i: current.points[i] for i in missing[:room]}
                driver.status = Status.MAX_EVALS
                break
            reply, self._round = current.answer if current else reply, None
            request, reply = driver.advance(reply), None
            if isinstance(request, Derivative):
                if request.of_constraints:
                    reply = self._constraint_slopes(request.x, may_be_told)
                else:
                    reply = self._differentiate(request.x)
            elif request is not None:
                self._round = Round(request)
                self._replay(self._round)
        return {}

    def _replay(self, current: Round) -> None:
        """Fill a round from the journal, or see that the plan has left it."""
        journal, driver = self._journal, self._driver
        if journal is None:
            return
        for index, x in enumerate(current.points):
            if driver.nfev < driver.max_evals and (evaluation := journal.recall(x)):
                current.evaluations[index] = evaluation
                driver.nfev += 1
        unused = min(journal.count, driver.max_evals) - driver.nfev
        if self._resumes and unused > self._spare and current.missing:
            self._begin(journal.count)

    def _keep(self, index: int, evaluation: Evaluation) -> None:
        assert self._round is not None
        conform(evaluation, self._first or evaluation)
        self._round.evaluations[index] = evaluation  # first, in case the disk is full
        if self._journal:
            self._journal.append(self._round.points[index], evaluation)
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
