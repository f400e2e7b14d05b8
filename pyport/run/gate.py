"""The layer between a plan and the driver, through which every point passes.

The gate lets only finite points inside the bounds reach the user's function. It hides
fixed variables from the plan, keeps the best point, watches for an outage, and checks
the plan's reason for stopping against the evaluations that it has seen.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from copy import copy
from dataclasses import replace
from functools import partial
from itertools import count, islice, repeat
from math import hypot, inf, sqrt
from typing import Any

import numpy as np

from pyport.methods.common.compose import Halt, evaluate_all, intercept
from pyport.methods.common.cube import Cube
from pyport.methods.protocol import (
    Archive,
    Box,
    Derivative,
    Estimate,
    Event,
    Handover,
    InverseHessian,
    Iteration,
    Mask,
    Matrix,
    MinimaFound,
    MultiplierBounds,
    Note,
    Outcome,
    Plan,
    Point,
    Reason,
    Remarks,
    Search,
    Status,
    Steps,
    Task,
    Vector,
    note,
    reasons,
)
from pyport.run.best import Best, BestFeasible, best_for
from pyport.run.derivatives import Derivatives
from pyport.run.estimates import reaches
from pyport.run.journal.lines import Record
from pyport.run.outage import RETRIES, OutageWatch
from pyport.run.problem import Evaluation, Problem
from pyport.run.replay import Replay
from pyport.run.trace import Trace
from pyport.run.variables import other_starts

# The objective is taken as unbounded if the best point is so many times larger than the
# start, in ‖x‖ or in −f. A start that is smaller than 1 counts as 1.
_RUNAWAY_X = 1e50
_RUNAWAY_F = 1e150
# Non-finite points cost no budget, so they need a limit of their own.
_MAX_NON_FINITE = 10_000
_SHORT_VECTOR = 20  # up to this length, math.hypot gives a norm faster than numpy
_STORED_FLOATS = 2**24  # the most numbers of an earlier run that are held in memory

Watcher = Callable[[Vector, Evaluation, Best], None]


class Gate:
    """Turns a plan into a search that the driver can run.

    The plan yields points in the free variables and is sent a `Point` for each. The
    search yields points in all the variables and is sent an `Evaluation` for each.
    """

    def __init__(
        self,
        problem: Problem,
        constraint_tol: float,
        f_target: float,
        is_eligible: Callable[[Vector], bool] | None,
        watchers: list[Watcher],
        batch: int,
        calls_left: Callable[[], int],
        trace: Trace,
        averages: bool = False,
    ) -> None:
        self.best: Best | None = None
        self.estimate: Estimate | None = None  # it replaces `best` in the result
        self.outage_points: list[Vector] = []  # those that failed because of an outage
        self.first_objective = inf
        self.nit = self.timeouts = 0
        self.derivatives = Derivatives(problem, self._evaluation_at)
        self.methods: list[str] = []
        self.hess_inv: Matrix | None = None
        self.remarks = Remarks()
        self.minima = MinimaFound((), 0) if problem.is_global else None
        self.reason = Reason(Status.RUNNING)  # why the search ended, once it has
        self.passes_iterations = False  # whether Iteration events reach the driver
        self._calls_left, self._trace = calls_left, trace
        self._problem = problem
        self._constraint_tol = constraint_tol
        self._watchers = watchers
        self._is_eligible = is_eligible
        self._batch = batch
        self._f_target = f_target
        self._averages = averages  # whether a single value proves nothing
        self._free = problem.box.lower < problem.box.upper
        self._latest: deque[tuple[Vector, Evaluation]] = deque(maxlen=batch)
        self._stored: dict[bytes, Evaluation] = {}  # from an earlier run, keyed by x

    def note(self, x: Vector, evaluation: Evaluation) -> Any:
        """Rank an evaluation, and return it in the form that a plan expects."""
        answer = self._rank(x, evaluation)
        assert self.best is not None
        self.timeouts += evaluation.timed_out
        self._latest.appendleft((x, evaluation))
        for watch in self._watchers:
            watch(x, evaluation, self.best)
        return answer

    def _rank(self, x: Vector, evaluation: Evaluation) -> Any:
        # Until a call has worked, not even the kind of its value is known.
        if self.best is None or self.best.objective == inf:
            loss = self._problem.loss
            self.best = best_for(x, evaluation, self._constraint_tol, loss)
            self.first_objective = self.best.summary(evaluation)[0]
        is_eligible = self._is_eligible is None or self._is_eligible(x)
        # An ineligible point is ranked by a copy, so that it cannot become the best.
        return (self.best if is_eligible else copy(self.best)).note(x, evaluation)

    def detached_copy(self, watchers: list[Watcher]) -> Gate:
        """Return a copy that can note evaluations without affecting this gate."""
        other = copy(self)
        other.best, other._watchers, other._latest = copy(self.best), watchers, deque()
        return other

    def search(self, plan: Plan, tol: float, stored: Iterable[Record] = ()) -> Search:
        """Run the plan from the start, or go on from the stored evaluations."""
        x0, box, free = self._problem.x0, self._problem.box, self._free
        points = self._load_stored(stored)
        if self.best is None:
            self.note(x0, (yield x0))
        failed = yield from self._find_start()
        best = self.best
        assert best is not None
        x0, value = best.x, copy(best).note(best.x, best.evaluation)
        if reason := self._reason_not_to_search(best):
            self.reason = reason
            return reason.status
        free_box = Box(box.lower[free], box.upper[free])
        has_jac = bool(self._problem.jac)
        constraints = self._problem.known_constraints
        start = Point.of(x0[free], value)
        task: Task[Any] = Task(
            start,
            free_box,
            tol,
            has_jac,
            constraints,
            self._batch,
            calls_left=self._calls_left,
            logarithmic=self._free_part(self._problem.logarithmic),
            whole=self._free_part(self._problem.whole),
        )
        if failed:
            archive = Archive(start, capacity=len(failed))
            archive.latest.extend(Point.of(x[free], best.failure()) for x in failed)
            task = replace(task, archive=archive)
        if points:
            replay = Replay(points, start, self._batch, self._problem.is_global)
            plan = partial(replay.resume, plan)
        watch = OutageWatch(self._problem.x0, (x0, best.evaluation), start, self._batch)
        evaluate, self._watch = self._evaluator(start, best, watch), watch
        may_be_count = self._problem.is_global and start.f.is_integer()
        if task.whole is not None or may_be_count:
            watch.expect_repeats(max(abs(start.f), may_be_count))
        hooks = evaluate, self._differentiate, self._observe
        search = intercept(plan(task), *hooks, width=self._batch)
        reason = yield from watch.watched(search, evaluate, self._may_retry)
        if watch.outage:
            self.outage_points = watch.outage.failed_points()
            if any(x is best.x for x in self.outage_points):
                # The function returned a constant for a failure, which ranked best.
                self.best = None
                self._rank(*watch.outage.good)
        self.reason = self._checked_reason(reason, best)
        return self.reason.status

    def _may_retry(self) -> bool:
        """A method that spends its budget has plans for its last calls."""
        spends_budget = self._problem.is_global or self._averages
        return not spends_budget or self._calls_left() >= RETRIES + self._batch

    def _find_start(self) -> Steps[list[Vector]]:
        """Go on after a failed start, if the method can. Return the failed points."""
        problem = self._problem
        assert self.best is not None
        if not (problem.is_global or self._averages) or self.best.objective < inf:
            return []
        starts: Iterator[Vector] = repeat(problem.x0, RETRIES)  # it may fail at random
        if problem.is_global:
            cube = Cube(problem.box, problem.logarithmic, problem.whole)
            starts = other_starts(cube, problem.x0)
        failed = [problem.x0] * problem.is_global
        while self.best.objective == inf:
            points = list(islice(starts, min(self._batch, self._calls_left())))
            if not points:
                break
            evaluations = yield from evaluate_all(points, self._batch)
            for x, evaluation in zip(points, evaluations, strict=True):
                self.note(x, evaluation)
                if problem.whole is not None and not evaluation.is_finite:
                    failed.append(x)
        return failed

    def _free_part(self, mask: Mask | None) -> Mask | None:
        return mask[self._free] if mask is not None and mask[self._free].any() else None

    def _reason_not_to_search(self, best: Best) -> Reason | None:
        if best.objective == inf:
            is_global = self._problem.is_global
            return reasons.NOWHERE_FINITE if is_global else Reason(Status.NOT_FINITE)
        if best.objective <= self._f_target and best.feasible and not self._averages:
            return Reason(Status.TARGET_REACHED)
        if best.objective == 0 and np.any(best.evaluation.value):
            return reasons.SQUARES_UNDERFLOW
        if not self._free.any():
            return Reason(Status.CONVERGED if best.feasible else Status.INFEASIBLE)
        return None

    def _load_stored(self, stored: Iterable[Record]) -> list[Point]:
        """Rank an earlier run's evaluations, and return them as the plan's points.

        If they do not all fit in `_STORED_FLOATS`, only the first and the latest are
        returned.
        """
        rows: deque[tuple[Vector, Evaluation, Any]] = deque()
        for x, evaluation, *_ in stored:
            if evaluation:
                answer = self.note(x, evaluation)
                if not (rows or evaluation.is_finite):
                    continue  # a start that failed
                rows.append((x, evaluation, answer))
                size = x.size + sum(filter(None, evaluation.shape))
                if evaluation.derivative is not None:
                    size += evaluation.derivative.size
                if len(rows) > max(_STORED_FLOATS // size, 3 * (x.size + 1)):
                    del rows[1]
        self._stored = {x.tobytes(): evaluation for x, evaluation, _ in rows}
        return [Point.of(x[self._free], value) for x, _, value in rows]

    def _evaluator(
        self, start: Point, best: Best, watch: OutageWatch
    ) -> Callable[[Vector], Steps[Any]]:
        """Return the function that handles each point that the plan asks for.

        It runs once per evaluation, so all that can be is computed here in advance.
        """
        x0, is_open = self._problem.x0, self._problem.box.is_open
        max_norm = _RUNAWAY_X * max(1.0, float(np.abs(x0).max()))
        may_run_away = not self._problem.is_global
        # With bounds or constraints, even a huge decrease does not show that f is
        # unbounded.
        is_unlimited = is_open and type(best) is not BestFeasible
        f_size = max(1.0, abs(best.objective))
        min_objective = -_RUNAWAY_F * f_size if is_unlimited else -inf
        needs_full_note = self._watchers or self._is_eligible or self._problem.jac
        target, point_of = self._f_target, Point.of
        is_short, non_finite_points = x0.size <= _SHORT_VECTOR, count(1)

        def evaluate(asked: Vector) -> Steps[Point]:
            x = asked if is_open else self._with_fixed(asked)
            x_norm = hypot(*x.tolist()) if is_short else sqrt(x.dot(x))
            is_in_range = x_norm < max_norm
            if not (is_in_range or np.isfinite(x).all()):
                if next(non_finite_points) == _MAX_NON_FINITE:
                    raise Halt(Outcome(start, reasons.NON_FINITE_POINTS))
                return Point.of(asked, best.failure())
            evaluation = yield x
            note = self.note if needs_full_note or evaluation.timed_out else best.note
            answer = point_of(asked, note(x, evaluation))
            watch.note(x, answer, (x, evaluation) if best.x is x else None)
            if best.objective <= target and best.feasible and not self._averages:
                raise Halt(Outcome(answer, Reason(Status.TARGET_REACHED)))
            is_runaway = not is_in_range or best.objective < min_objective
            if is_runaway and may_run_away and best.x is x and best.feasible:
                raise Halt(Outcome(answer, reasons.OUT_OF_RANGE))
            return answer

        return evaluate

    def _differentiate(self, at: Derivative) -> Steps[Matrix]:
        x = self._with_fixed(at.x)
        if at.of_constraints:
            return (yield Derivative(x, of_constraints=True))[:, self._free]
        assert self.best is not None
        value_shape = np.shape(self.best.evaluation.value)
        return (yield from self.derivatives.at(x, value_shape))[..., self._free]

    def _observe(self, event: Event) -> Event | None:
        """Record an event of the plan, and return it if the driver should see it."""
        if type(event) is Iteration:
            self.nit += 1
            if self._trace.has_iterations:
                self._trace.write_iteration(self.nit)
            return event if self.passes_iterations else None
        if isinstance(event, Note):
            self._trace.write(event)
            return None
        if isinstance(event, Handover):
            if event.method not in self.methods:
                self.methods.append(event.method)
            if event.why:
                self._trace.write(note(event.method, "begins, because " + event.why))
        if isinstance(event, Remarks):
            self.remarks = event
        if isinstance(event, Estimate):
            self.estimate, self._averages = event, True
            self._watch.expect_repeats(max(abs(event.point.f), event.noise))
            if reaches(event, self._f_target):
                raise Halt(Outcome(event.point, Reason(Status.TARGET_REACHED)))
        if isinstance(event, MinimaFound):
            self.minima = event
        if isinstance(event, MultiplierBounds) and isinstance(self.best, BestFeasible):
            self.best.multiplier_bounds = event
        # With constraints this is not the inverse Hessian of f, so it is left out.
        if isinstance(event, InverseHessian) and type(self.best) is not BestFeasible:
            free = self._free
            self.hess_inv = np.zeros((free.size, free.size))
            self.hess_inv[np.ix_(free, free)] = event.matrix
        return None

    def _with_fixed(self, point: Vector) -> Vector:
        """Return the point with the fixed variables put in, clipped to the bounds."""
        if point.size < self._free.size:
            whole = self._problem.x0.copy()
            whole[self._free] = point
            point = whole
        return self._problem.box.clip(point)

    def _evaluation_at(self, x: Vector) -> Steps[Evaluation]:
        """Evaluate x, unless it is the best point, a recent one or a stored one."""
        best = self.best
        assert best is not None
        for point, evaluation in (best.x, best.evaluation), *self._latest:
            if np.array_equal(x, point):
                return evaluation
        if stored := self._stored.get(x.tobytes()):
            return stored
        evaluation = yield x
        self.note(x, evaluation)
        return evaluation

    def _checked_reason(self, reason: Reason, best: Best) -> Reason:
        """Return the plan's reason for stopping, unless the evaluations overrule it."""
        if reason.status in (Status.OUTAGE, Status.TARGET_REACHED):
            return reason
        if not best.feasible:
            is_explained = reason.status is Status.INFEASIBLE or reason in (
                reasons.SLOPELESS_CONSTRAINT,
                reasons.NOISY_CONSTRAINTS,
            )
            if is_explained:
                return reason._replace(status=Status.INFEASIBLE)
            return Reason(Status.INFEASIBLE)
        if best.borders_on_minus_infinity(self._problem.x0):
            return reasons.MINUS_INFINITY
        if self.estimate and (best.has_varied or reason is reasons.NO_MODEL):
            return reason
        if np.ndim(best.evaluation.value) and not best.evaluation.value.any():
            return reasons.ROOT
        is_final = (
            reason.status is Status.MAX_EVALS or reason is reasons.ALL_POINTS_TRIED
        )
        return reason if best.has_varied or is_final else Reason(Status.NO_CHANGE)
