"""One run of a plan on a problem, with its gate, driver, journal and workers."""

import math
import os
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from typing import Any

import numpy as np

from pyport.methods.protocol import (
    Derivative,
    Event,
    Matrix,
    Plan,
    Reason,
    Status,
    Vector,
    objective_of,
    reasons,
)
from pyport.run.best import CONSTRAINT_TOL
from pyport.run.checks import as_count, as_number
from pyport.run.driver import Driver
from pyport.run.estimates import require_few_variables
from pyport.run.gate import Gate, Watcher
from pyport.run.interrupts import Interrupt
from pyport.run.journal.file import Journal
from pyport.run.limits import NO_LIMITS, Limits
from pyport.run.problem import Evaluation, Problem, first_finite, pad_and_check_shape
from pyport.run.result import Result, attach_result
from pyport.run.rounds import Round, evaluate_on, open_calls
from pyport.run.snapshot import snapshot
from pyport.run.trace import Trace
from pyport.run.watchers import ProgressBar, Recorder, adapt_callback
from pyport.run.workers.agreement import Agreement, probe_point
from pyport.run.workers.dispatch import count_workers, read_workers

DEFAULT_TOL = 1e-8
_FINEST_TOL = 1e-15  # a smaller relative difference of x is only rounding


def default_budget(n: int) -> int:
    """Return a limit that only ends runs which would not end by themselves."""
    return 20_000 * n + 1_000 * n * n


class Session:
    """Checks a run's settings, then runs it by `run`, or by `open`, `ask` and `tell`.

    With `is_eligible`, only the points that pass that test can be the best. The start
    must pass it. `averages` says that the plan reports estimates of a mean.

    `resumes` matters when the plan asks for a point that is not in the journal, while
    some stored evaluations are still unused. The plan is then restarted and given all
    of them, as `replay.py` describes. It goes on without a restart if the replay is
    past halfway and at most `max_unused` evaluations are left.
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
        limits: Limits = NO_LIMITS,
        callback: Any = None,
        journal: str | os.PathLike[str] | None = None,
        progress: bool = False,
        history: bool = False,
        is_eligible: Callable[[Vector], bool] | None = None,
        workers: Any = 1,
        batch: int | None = None,
        resumes: bool = False,
        max_unused: int = 0,
        averages: bool = False,
    ) -> None:
        if averages:
            require_few_variables(problem.box)
        self._averages = averages
        tol = DEFAULT_TOL if tol is None else as_number(tol, "tol", at_least=0)
        budget = default_budget(problem.x0.size) if max_evals is None else max_evals
        self._budget = as_count(budget, "max_evals")
        self._constraint_tol = as_number(constraint_tol, "constraint_tol", at_least=0)
        self._max_iter = math.inf if max_iter is None else as_count(max_iter, "maxiter")
        self._callback = None if callback is None else adapt_callback(callback)
        self._workers = read_workers(workers)
        self._limits = limits
        if not isinstance(self._workers, int):
            limits.refuse_timeout("an executor, in threads or in a map")
        batch = count_workers(self._workers) if batch is None else batch
        self._batch = as_count(batch, "batch")
        self._problem, self._plan, self._tol = problem, plan, max(tol, _FINEST_TOL)
        self._keeps_history, self._is_eligible = history, is_eligible
        self._resumes, self._max_unused = resumes, max_unused
        self._journal_path, self._shows_progress = journal, progress
        self._journal: Journal | None = None
        self._first: Evaluation | None = None
        self._bar: ProgressBar | None = None
        self._agreement: Agreement | None = None
        self._resources = ExitStack()
        self._trace = Trace(self._progress)
        self._begin(0)

    def open(self, keeps_failures: bool = False) -> None:
        """Open the progress bar and the journal, which `close` releases.

        Unless it `keeps_failures`, a journal in which every call failed begins afresh.
        """
        if not self._shows_progress and self._journal_path is None:
            return
        with self._attaching_result():
            if self._shows_progress:
                self._bar = ProgressBar()
                self._resources.callback(self._bar.close)
            if self._journal_path is not None:
                self._journal = Journal(
                    self._journal_path, self._problem, self._batch, keeps_failures
                )
                self._resources.callback(self._journal.close)
                self._first = self._journal.first
            journal = self._journal if self._resumes else None
            self._begin(journal.resumed_at if journal else 0)

    def close(self) -> None:
        self._resources.close()

    def _begin(self, stored_count: int) -> None:
        """Start the plan anew, given the journal's first `stored_count` evaluations."""
        problem, stored_count = self._problem, min(stored_count, self._budget)
        self._round: Round | None = None
        self._recorder = None
        if self._keeps_history:
            self._recorder = Recorder(problem.x0.size, self._is_eligible)
        if self._bar:
            self._bar.reset()
        watchers: list[Watcher] = [w for w in (self._recorder, self._bar) if w]
        ranking = self._constraint_tol, self._limits.f_target, self._is_eligible
        gate = self._gate = Gate(
            problem,
            *ranking,
            watchers,
            self._batch,
            self._calls_left,
            self._trace,
            self._averages,
        )
        gate.passes_iterations = bool(self._callback) or self._max_iter < math.inf
        stored = self._journal.resume_at(stored_count) if self._journal else ()
        search = gate.search(self._plan, self._tol, stored)
        self._driver = Driver(search, self._budget, self._after_iteration)
        self._driver.nfev = stored_count

    @property
    def first(self) -> Evaluation | None:
        """The first finite evaluation, or until then a failure. It gives the shape."""
        return self._first

    def run(self) -> Result:
        """Run to the end, calling the problem's functions."""
        with self._attaching_result():
            with self._resources:
                self.open()
                if self._journal:
                    self._journal.require_kind_of(self._problem)
                is_parallel = self._batch > 1 or self._workers != 1
                if self._journal or is_parallel or self._limits.is_timed:
                    self._run_in_rounds()
                else:
                    self._run_serially()
            return self._end_trace(self.result())

    def ask(self) -> dict[int, Vector]:
        """Return the points that await values, by index; none if the run has ended."""
        with self._attaching_result():
            points = self._open_points(has_told_constraints=True)
        if not points:
            self.close()
            if self._trace.is_on:
                self._end_trace(self.result(history=False))
        return points

    def tell(self, index: int, evaluation: Evaluation) -> None:
        """Check and store a point's evaluation. The next `ask` sends it to the plan."""
        assert self._round is not None
        try:
            with self._attaching_result():
                self._keep(index, evaluation)
        except BaseException:
            self._round.evaluations.pop(index, None)  # so that it can be told again
            raise
        self._driver.nfev += 1

    @property
    def has_restarted(self) -> bool:
        """Whether this run or an earlier one was restarted from stored evaluations."""
        return bool(self._journal and self._journal.resumed_at)

    def tell_unrequested(self, x: Vector, evaluation: Evaluation) -> bool:
        """Store a point that another process asked for, and restart from the journal.

        Returns False, and does neither, if the point is stored already.
        """
        assert self._journal is not None and self._first is not None
        pad_and_check_shape(evaluation, self._first)
        with self._attaching_result():
            if is_new := self._journal.append_unrequested(x, evaluation):
                self._begin(self._journal.count)
        return is_new

    def result(self, reason: Reason | None = None, *, history: bool = True) -> Result:
        """Return the state of the run as it stands."""
        if reason is None:
            reason, status = self._gate.reason, self._driver.status
            if reason.status is not status:  # the run was ended from outside the plan
                reason = Reason(status)
        return snapshot(
            self._problem,
            self._gate,
            self._round,
            self._recorder if history else None,
            reason=reason,
            nfev=self._driver.nfev,
            other_timeouts=self._agreement.timeouts if self._agreement else 0,
        )

    def _calls_left(self) -> int:
        return self._budget - self._driver.nfev

    def _progress(self) -> tuple[int, float, float]:
        """Return the calls so far, the best objective, and any violation there."""
        if (best := self._gate.best) is None:
            return self._driver.nfev, math.nan, 0.0
        violation = 0.0 if best.feasible else best.fields()["maxcv"]
        return self._driver.nfev, best.objective, violation

    def _end_trace(self, result: Result) -> Result:
        if self._trace.is_on:
            self._trace.end(result.status.name, result.message)
        return result

    @contextmanager
    def _attaching_result(self) -> Iterator[None]:
        """Attach the result so far to any exception that passes through."""
        try:
            yield
        except BaseException as error:
            attach_result(error, self._end_trace(self.result(reasons.INTERRUPTED)))
            raise

    def _run_serially(self) -> None:
        """Make the same calls as `_run_in_rounds` would, with less overhead on each."""
        problem, has_shape = self._problem, False

        def checked(x: Vector) -> Evaluation:
            nonlocal has_shape
            evaluation = problem.evaluate(x)
            if not has_shape:
                self._first, has_shape = evaluation, evaluation.is_finite
            assert self._first is not None
            pad_and_check_shape(evaluation, self._first)
            return evaluation

        evaluate = problem.evaluate if problem.needs_no_check else checked
        self._driver.run(evaluate, self._differentiate, self._constraint_slopes)

    def _run_in_rounds(self) -> None:
        problem, limits = self._problem, self._limits
        probe = probe_point(problem.x0, problem.box)
        if problem.whole is not None:
            probe = np.where(problem.whole, problem.x0, probe)
        with open_calls(problem, limits, self._workers) as (pool, agreement):
            self._agreement = agreement
            keep = partial(self._keep_unless_interrupted, pool.interrupt)
            has_called = False
            while self._open_points(has_told_constraints=False):
                self._check_workers(agreement.check_start, probe)
                if limits.is_past_deadline:
                    self._driver.status = Status.MAX_TIME
                elif points := self._open_points(has_told_constraints=False):
                    evaluate_on(pool, points, self._driver, keep)
                    # A map can be checked only after its first round.
                    self._check_workers(agreement.check_start, probe)
                    has_called = True
            if has_called and self._gate.best and self._driver.status.is_success:
                self._check_workers(agreement.check_result, self._gate.best.x)

    def _check_workers(self, check: Callable[[Vector, int], int], x: Vector) -> None:
        """Run a check of the workers at x, and count its calls against the budget.

        One call is kept back if the start has not been evaluated yet.
        """
        driver = self._driver
        driver.nfev += check(x, driver.max_evals - driver.nfev - (self._first is None))

    def _open_points(self, has_told_constraints: bool) -> dict[int, Vector]:
        """Advance the search until it needs new evaluations, and return their points.

        Requests for derivatives and for points in the journal are answered on the way.
        No more points are returned than the budget allows, and none once the run has
        ended.
        """
        reply: Any = None
        while self._driver.status is Status.RUNNING:
            driver, current = self._driver, self._round
            if current and (missing := current.missing):
                if calls_left := driver.max_evals - driver.nfev:
                    return {i: current.points[i] for i in missing[:calls_left]}
                driver.status = Status.MAX_EVALS
                break
            reply, self._round = current.answer if current else reply, None
            request, reply = driver.advance(reply), None
            if isinstance(request, Derivative):
                if request.of_constraints:
                    reply = self._constraint_slopes(request.x, has_told_constraints)
                elif (reply := self._differentiate(request.x)) is None:
                    driver.status = Status.MAX_TIME
            elif request is not None:
                self._round = Round(request)
                self._replay(self._round)
                is_new = self._round is not None and self._round.missing
                if is_new and self._limits.is_past_deadline:
                    driver.status = Status.MAX_TIME
            elif self._gate.outage_points and self._journal:
                self._journal.retract(self._gate.outage_points)
        return {}

    def _replay(self, current: Round) -> None:
        """Fill a round from the journal, and restart if the two have diverged."""
        journal, driver = self._journal, self._driver
        if journal is None:
            return
        for index, x in enumerate(current.points):
            if driver.nfev < driver.max_evals and (evaluation := journal.recall(x)):
                pad_and_check_shape(evaluation, self._first or evaluation)
                current.evaluations[index] = evaluation
                driver.nfev += 1
        unused = min(journal.count, driver.max_evals) - driver.nfev
        max_unused = min(self._max_unused, driver.nfev + self._batch)
        if self._resumes and unused > max_unused and current.missing:
            self._begin(journal.count)

    def _keep_unless_interrupted(
        self, interrupt: Interrupt, index: int, evaluation: Evaluation | None
    ) -> None:
        """Keep a call's evaluation, unless an interrupt may have made the call fail.

        After an interrupt, a value above that of the start is dropped like a non-finite
        one, since it could be the user's way to mark a failure. An evaluation of None
        means that the call timed out.
        """
        evaluation = evaluation or self._problem.timed_out_evaluation()
        if interrupt.error is not None:
            start = objective_of(self._first.value) if self._first else -math.inf
            with np.errstate(all="ignore"):
                if not evaluation.is_finite or objective_of(evaluation.value) > start:
                    return
        self._keep(index, evaluation)

    def _keep(self, index: int, evaluation: Evaluation) -> None:
        assert self._round is not None
        first = first_finite(self._first, evaluation)
        if first is not self._first and first.is_finite:
            for failure in self._round.evaluations.values():
                pad_and_check_shape(failure, first)
        pad_and_check_shape(evaluation, first)
        # This comes before the write, so that a full disk does not lose the value.
        self._round.evaluations[index] = evaluation
        if self._journal:
            self._journal.append(self._round.points[index], evaluation)
        self._first = first

    def _differentiate(self, x: Vector) -> Matrix | None:
        """Return the stored derivative or a new one, or None after the deadline."""
        derivative = self._journal.recall_derivative(x) if self._journal else None
        if derivative is None and not self._limits.is_past_deadline:
            shape = np.shape(self._first.value) if self._first else ()
            derivative = self._problem.differentiate(x, shape)
            if self._journal:
                self._journal.append_derivative(x, derivative)
        return derivative

    def _constraint_slopes(
        self, x: Vector, has_told_constraints: bool = False
    ) -> Matrix:
        assert self._first is not None
        return self._problem.constraint_slopes(x, self._first, has_told_constraints)

    def _after_iteration(self, event: Event) -> Status | None:
        if self._callback and self._callback(self.result(history=False)):
            return Status.STOPPED
        return Status.MAX_ITER if self._gate.nit >= self._max_iter else None
