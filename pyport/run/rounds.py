"""A round: the points that a method has asked for together, and their evaluation."""

import math
import pickle
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import astuple, dataclass, replace
from functools import partial
from typing import Any

from pyport.methods.protocol import Batch, Status, Vector
from pyport.run.driver import Driver
from pyport.run.interrupts import Interrupt
from pyport.run.limits import Limits
from pyport.run.problem import Evaluation, Problem
from pyport.run.workers.agreement import Agreement, Probe, Probed
from pyport.run.workers.attempts import Attempt, describe
from pyport.run.workers.dispatch import Workers, open_pool
from pyport.run.workers.pool import Pool
from pyport.run.workers.processes import TimedOut


class Round:
    """Collects the values in any order. The method gets them once all have arrived."""

    def __init__(self, request: Vector | Batch) -> None:
        self._request = request
        self.points = request.points if isinstance(request, Batch) else [request]
        self.evaluations: dict[int, Evaluation] = {}

    @property
    def missing(self) -> list[int]:
        return [i for i in range(len(self.points)) if i not in self.evaluations]

    @property
    def finished(self) -> list[tuple[Vector, Evaluation]]:
        return [(self.points[i], self.evaluations[i]) for i in sorted(self.evaluations)]

    @property
    def answer(self) -> Evaluation | list[Evaluation]:
        evaluations = [evaluation for _, evaluation in self.finished]
        return evaluations if isinstance(self._request, Batch) else evaluations[0]


@dataclass(frozen=True, eq=False)
class Call:
    """Evaluates a point, in whichever thread or process gets it."""

    problem: Problem
    limits: Limits

    def __call__(self, x: Vector) -> Attempt[Evaluation]:
        """Return the evaluation or its exception; neither, if the deadline is past."""
        if self.limits.is_past_deadline:
            return Attempt(None)
        try:
            return Attempt(self.problem.evaluate(x))
        except BaseException as error:
            return Attempt(None, error)

    def stopped_by(self, interrupt: Interrupt) -> "Call":
        return self


@contextmanager
def open_calls(
    problem: Problem, limits: Limits, workers: Workers
) -> Iterator[tuple[Pool[Attempt[Evaluation]], Agreement]]:
    """Yield a pool that evaluates points of the problem, and a check of its workers."""
    if workers != 1 or limits.call_timeout < math.inf:
        # The loss and the derivative functions are used only in the caller's process,
        # so they are not sent to the workers.
        constraints = tuple(replace(each, jac=None) for each in problem.constraints)
        has_pair = problem.jac is True
        problem = replace(problem, jac=has_pair, constraints=constraints, loss=None)
    probe = Probe(partial(_probe_values, problem), limits)
    job = Probed(Call(problem, limits), probe)
    with open_pool(job, workers, limits=limits) as pool:
        yield pool, Agreement(pool, probe)


def _probe_values(problem: Problem, x: Vector) -> Any:
    return astuple(problem.evaluate(x))


def evaluate_on(
    pool: Pool[Attempt[Evaluation]],
    points: dict[int, Vector],
    driver: Driver,
    keep: Callable[[int, Evaluation | None], None],
) -> None:
    """Evaluate the points on the pool, and count the calls in the driver.

    `keep` is given each index and evaluation as it arrives, with None for a call that
    timed out. After an exception no new call begins, but the running ones are awaited,
    unless it is Ctrl-C. A point whose worker dies is tried once more, if the budget
    allows.
    """
    errors: dict[int, BaseException] = {}
    deaths: dict[int, BaseException] = {}
    waiting = deque(points)

    def due() -> Iterator[tuple[int, Vector]]:
        for _ in range(min(len(waiting), driver.max_evals - driver.nfev)):
            if not errors:
                yield (index := waiting.popleft()), points[index]

    def collect(index: int, answer: Attempt[Evaluation] | BaseException) -> None:
        if isinstance(answer, TypeError | pickle.PicklingError):
            errors[index] = answer  # the call could not be sent
            return
        if isinstance(answer, Attempt) and answer.is_empty:
            driver.status = Status.MAX_TIME
            return
        driver.nfev += 1
        if isinstance(answer, BaseException) and not isinstance(answer, TimedOut):
            deaths[index] = answer
            return
        try:
            keep(index, None if isinstance(answer, TimedOut) else answer.unwrap())
        except Exception as error:
            errors[index] = error

    for is_retry in False, True:
        pool.run(due(), collect)
        if errors:
            raise errors[min(errors)]
        if not deaths:
            return
        if is_retry:
            lost = [points[i] for i in sorted(deaths)]
            raise _lost_twice_error(lost, deaths[min(deaths)])
        waiting.extend(sorted(deaths))
        deaths.clear()


def _lost_twice_error(points: list[Vector], cause: BaseException) -> ChildProcessError:
    places = " and ".join(str(x.tolist()) for x in points)
    error = ChildProcessError(
        f"a worker was lost twice at x = {places} ({describe(cause)}). If the function "
        "cannot be evaluated there, make it return NaN"
    )
    error.__cause__ = cause
    return error
