"""A round: the points that a method has asked for together, and their evaluation."""

import pickle
import threading
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

from pyport.methods.protocol import Batch, Vector
from pyport.run.driver import Driver
from pyport.run.problem import Evaluation, Problem
from pyport.run.workers.attempts import Attempt, describe
from pyport.run.workers.executors import Pool


class Round:
    """The values may come in any order. The method sees them only once all have."""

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

    @classmethod
    def of(cls, problem: Problem) -> "Call":
        """Leave behind what only the caller's process needs."""
        limits = tuple(replace(each, jac=None) for each in problem.constraints)
        has_pair = problem.jac is True
        return cls(replace(problem, jac=has_pair, constraints=limits, loss=None))

    def __call__(self, x: Vector) -> Attempt[Evaluation]:
        try:
            return Attempt(self.problem.evaluate(x))
        except BaseException as error:
            return Attempt(None, error)

    def stopped_by(self, stop: threading.Event) -> "Call":
        return self


def evaluate_on(
    pool: Pool[Attempt[Evaluation]],
    points: dict[int, Vector],
    driver: Driver,
    keep: Callable[[int, Evaluation], None],
) -> None:
    """Count each call, and keep each value as it arrives.

    After an exception no call begins, but those that are running are worth waiting for.
    Ctrl-C does not wait. A point whose worker dies is tried once more, budget allowing.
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
        driver.nfev += 1
        if isinstance(answer, BaseException):
            deaths[index] = answer
            return
        try:
            keep(index, answer.unwrap())
        except Exception as error:
            errors[index] = error

    for is_retry in False, True:
        pool(due(), collect)
        if errors:
            raise errors[min(errors)]
        if not deaths:
            return
        if is_retry:
            raise _lost([points[i] for i in sorted(deaths)], deaths[min(deaths)])
        waiting.extend(sorted(deaths))
        deaths.clear()


def _lost(points: list[Vector], cause: BaseException) -> ChildProcessError:
    places = " and ".join(str(x.tolist()) for x in points)
    error = ChildProcessError(
        f"a worker was lost twice at x = {places} ({describe(cause)}). If the function "
        "cannot be evaluated there, make it return NaN"
    )
    error.__cause__ = cause
    return error
