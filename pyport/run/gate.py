"""The layer between a plan and the driver that keeps the promises about points.

Only finite points inside the bounds get past it. It hides fixed variables from the
plan, notes the best point, watches for an outage, and checks the plan's verdict against
what was seen.
"""

from collections import deque
from collections.abc import Callable, Iterable
from copy import copy
from itertools import count
from math import hypot, inf, sqrt
from typing import Any

import numpy as np

from pyport.methods.common.compose import Halt, intercept
from pyport.methods.protocol import (
    Box,
    Derivative,
    Event,
    Handover,
    InverseHessian,
    Iteration,
    Matrix,
    Past,
    Plan,
    Prices,
    Remarks,
    Search,
    Status,
    Steps,
    Task,
    Vector,
)
from pyport.run.best import Best, BestFeasible, best_for
from pyport.run.journal.lines import Record
from pyport.run.outage import OutageWatch
from pyport.run.problem import Evaluation, Problem

# A best point this many times further out, or lower, than the start is a runaway.
_FAR = 1e50
_DEEP = 1e150
# Non-finite points cost no budget, so they need a limit of their own.
_MAX_NON_FINITE = 10_000
_SHORT = 20  # up to this length, Python measures a vector faster than numpy
_PAST_FLOATS = 2**24  # the most that a plan is given of an earlier run

Watcher = Callable[[Vector, Evaluation, Best], None]


class Gate:
    """Turns a plan into a search on whole points that is answered with Evaluations."""

    def __init__(
        self,
        problem: Problem,
        constraint_tol: float,
        f_target: float,
        is_eligible: Callable[[Vector], bool] | None,
        watchers: list[Watcher],
        batch: int,
    ) -> None:
        self.best: Best | None = None
        self.spoilt_points: list[Vector] = []  # where an outage has given failures
        self.nit = self.njev = self.timeouts = 0
        self.methods: list[str] = []
        self.hess_inv: Matrix | None = None
        self.remarks = Remarks()
        self.passes_iterations = False  # on to the driver, for whoever observes them
        self._problem = problem
        self._constraint_tol = constraint_tol
        self._watchers = watchers
        self._is_eligible = is_eligible
        self._batch = batch
        self._f_target = f_target
        self._free = problem.box.lower < problem.box.upper
        self._latest: deque[tuple[Vector, Evaluation]] = deque(maxlen=batch)
        self._slopes: tuple[Vector, Matrix] | None = None  # the last, and where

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
        if self.best is None:
            loss = self._problem.loss
            self.best = best_for(x, evaluation, self._constraint_tol, loss)
        is_eligible = self._is_eligible is None or self._is_eligible(x)
        # A copy answers for a point that must leave no mark on the ranking.
        return (self.best if is_eligible else copy(self.best)).note(x, evaluation)

    def aside(self, watchers: list[Watcher]) -> "Gate":
        """Return a gate that can note evaluations which the plan has not been sent."""
        other = copy(self)
        other.best, other._watchers, other._latest = copy(self.best), watchers, deque()
        return other

    def search(self, plan: Plan, tol: float, stored: Iterable[Record] = ()) -> Search:
        """Run the plan from the start, or from the best of the stored evaluations."""
        x0, box, free = self._problem.x0, self._problem.box, self._free
        if (past := self._take_in(stored)) is None:
            self.note(x0, (yield x0))
        best = self.best
        assert best is not None
        x0, value = best.x, copy(best).note(best.x, best.evaluation)
        if best.objective == inf:
            return Status.NOT_FINITE
        if best.objective <= self._f_target and best.feasible:
            return Status.TARGET_REACHED
        if best.objective == 0 and np.any(best.evaluation.value):
            return Status.BREAKDOWN  # the squares of the residuals underflow
        if not free.any():
            return Status.CONVERGED if best.feasible else Status.INFEASIBLE
        inner = Box(box.lower[free], box.upper[free])
        has_jac, known = bool(self._problem.jac), self._problem.known_constraints
        extras: Any = {"known_constraints": known, "batch": self._batch, "past": past}
        task = Task(x0[free], value, inner, tol, has_jac, **extras)
        watch = OutageWatch(self._problem.x0, (x0, best.evaluation), value, self._batch)
        evaluate = self._evaluator(best, watch)
        hooks = evaluate, self._differentiate, self._observe
        search = intercept(plan(task), *hooks, width=self._batch)
        status = yield from watch.watched(search, evaluate)
        if watch.outage:
            self.spoilt_points = watch.outage.failed_points()
            if any(x is best.x for x in self.spoilt_points):
                self.best = None  # a constant that marks a failure was ranked best
                self._rank(*watch.outage.good)
        return self._verdict(status, best)

    def _take_in(self, stored: Iterable[Record]) -> Past | None:
        """Rank what an earlier run found, and return it as a plan expects it."""
        rows: deque[tuple[Vector, Any]] = deque()
        gradients: dict[bytes, Vector] = {}
        for record in stored:
            x = record.x[self._free]
            if record.derivative is not None and record.derivative.ndim == 1:
                gradients[x.tobytes()] = record.derivative[self._free]
            if evaluation := record.evaluation:
                rows.append((x, self.note(record.x, evaluation)))
                size = x.size + sum(filter(None, evaluation.shape))
                if len(rows) > max(_PAST_FLOATS // size, 3 * (x.size + 1)):
                    del rows[1]
        if not rows:
            return None
        found = (gradients.get(x.tobytes()) for x, _ in rows)
        by_row = {row: each for row, each in enumerate(found) if each is not None}
        return Past(np.array([x for x, _ in rows]), [v for _, v in rows], by_row)

    def _evaluator(
        self, best: Best, watch: OutageWatch
    ) -> Callable[[Vector], Steps[Any]]:
        """Return the hook for points. It is hot: what it can skip, it does."""
        x0, is_open = self._problem.x0, self._problem.box.is_open
        far = _FAR * max(1.0, float(np.abs(x0).max()))
        # Bounds or constraints may yet stop a fall, however steep.
        is_unlimited = is_open and type(best) is not BestFeasible
        deep = -_DEEP * max(1.0, abs(best.objective)) if is_unlimited else -inf
        is_watched = self._watchers or self._is_eligible or self._problem.jac
        target = self._f_target
        is_short, non_finite_points = x0.size <= _SHORT, count(1)

        def evaluate(x: Vector) -> Steps[Any]:
            if not is_open:
                x = self._whole(x)
            is_near = (hypot(*x.tolist()) if is_short else sqrt(x.dot(x))) < far
            if not (is_near or np.isfinite(x).all()):
                if next(non_finite_points) == _MAX_NON_FINITE:
                    raise Halt(Status.BREAKDOWN)
                return best.failure()
            evaluation = yield x
            note = self.note if is_watched or evaluation.timed_out else best.note
            answer = note(x, evaluation)
            watch.note(x, answer, (x, evaluation) if best.x is x else None)
            if best.objective <= target and best.feasible:
                raise Halt(Status.TARGET_REACHED)
            is_runaway = not is_near or best.objective < deep
            if is_runaway and best.x is x and best.feasible:
                raise Halt(Status.UNBOUNDED)
            return answer

        return evaluate

    def _differentiate(self, at: Derivative) -> Steps[Matrix]:
        x = self._whole(at.x)
        if at.of_constraints:
            return (yield Derivative(x, of_constraints=True))[:, self._free]
        return (yield from self._derivative(x))[..., self._free]

    def _observe(self, event: Event) -> Event | None:
        if type(event) is Iteration:
            self.nit += 1
            return event if self.passes_iterations else None
        if isinstance(event, Handover) and event.method not in self.methods:
            self.methods.append(event.method)
        if isinstance(event, Remarks):
            self.remarks = event
        if isinstance(event, Prices) and isinstance(self.best, BestFeasible):
            self.best.prices = event
        # With constraints, the curvature is a penalty's and would mislead.
        if isinstance(event, InverseHessian) and type(self.best) is not BestFeasible:
            free = self._free
            self.hess_inv = np.zeros((free.size, free.size))
            self.hess_inv[np.ix_(free, free)] = event.matrix
        return None

    def _whole(self, point: Vector) -> Vector:
        if point.size < self._free.size:
            whole = self._problem.x0.copy()
            whole[self._free] = point
            point = whole
        return self._problem.box.clip(point)

    def _derivative(self, x: Vector) -> Steps[Matrix]:
        best = self.best
        assert best is not None
        if not np.isfinite(x).all():
            return np.full((*np.shape(best.evaluation.value), x.size), np.nan)
        self.njev += 1
        if self._slopes is None or not np.array_equal(x, self._slopes[0]):
            self._slopes = x, (yield from self._fresh_derivative(x, best))
        return self._slopes[1]

    def _fresh_derivative(self, x: Vector, best: Best) -> Steps[Matrix]:
        comes_with_value, loss = self._problem.jac is True, self._problem.loss
        if not (comes_with_value or loss):
            return (yield Derivative(x))
        evaluation = yield from self._evaluation_at(x, best)
        matrix = evaluation.derivative if comes_with_value else (yield Derivative(x))
        assert matrix is not None
        return loss.slopes(evaluation.value)[:, None] * matrix if loss else matrix

    def _evaluation_at(self, x: Vector, best: Best) -> Steps[Evaluation]:
        """At any point but the best one and the latest ones, this costs a call."""
        for point, evaluation in (best.x, best.evaluation), *self._latest:
            if np.array_equal(x, point):
                return evaluation
        evaluation = yield x
        self.note(x, evaluation)
        return evaluation

    def _verdict(self, status: Status, best: Best) -> Status:
        if status in (Status.OUTAGE, Status.TARGET_REACHED):
            return status
        if not best.feasible:
            return Status.INFEASIBLE
        if best.borders_on_minus_infinity(self._problem.x0):
            return Status.UNBOUNDED
        is_exact_root = (
            np.ndim(best.evaluation.value) and not best.evaluation.value.any()
        )
        if is_exact_root:
            return Status.CONVERGED
        return status if best.has_varied else Status.NO_CHANGE
