"""Telling an outage of the user's function from a region where it is undefined.

Both give a streak of failed trials. But in an outage, as when a licence server is down,
a point that has worked before fails too. So after a streak, such a point is evaluated
again. The method never sees that value, and so takes the same path as without it.
"""

import math
from collections import deque
from collections.abc import Callable
from typing import Any

from pyport.methods.common.compose import Halt
from pyport.methods.protocol import Point, Reason, Sample, Status, Steps, Vector
from pyport.run.problem import Evaluation

STREAK = 10  # failures in a row after which a good point is evaluated again
RETRIES = 10  # of the good point, since a function may also fail now and then at random
_FINAL_STREAK = 3  # a verdict that follows so many failures may rest on them
_JUMP = 0.1  # of the best value: a constant this far from it can stand for a failure

Evaluate = Callable[[Vector], Steps[Any]]
Known = tuple[Vector, Evaluation]


class Streak:
    """Counts the failures in a row of one measure of the answers.

    A failure is inf, or a value far from the best point's that repeats exactly.
    """

    def __init__(
        self, measure: Callable[[Point], float], best: Known, answer: Point, memory: int
    ) -> None:
        self.length = 0
        self.constant = math.inf  # the finite value that repeats, if one does
        self._measure, self._last_finite = measure, measure(answer)
        # A constant that marks a failure can be ranked best, as when it is feasible. So
        # the best point becomes the good one only once another value has followed it.
        self._good = self._best = best, self._last_finite
        self._recent: deque[tuple[Vector, float, int]] = deque(maxlen=memory)

    @property
    def good(self) -> Known:
        return self._good[0]

    def note(
        self, x: Vector, answer: Point, if_best: Known | None, round_: int
    ) -> None:
        value = self._measure(answer)
        self._recent.append((x, value, round_))
        if value == math.inf:
            self.length += 1
        elif value != self._last_finite:
            self.length, self.constant = 0, math.inf
            self._last_finite, self._good = value, self._best
        elif abs(value - self._good[1]) > _JUMP * abs(self._good[1]):
            self.length, self.constant = self.length + 1, value
        else:
            self.length = 0
        if if_best:
            self._best = if_best, value

    def failed_points(self) -> list[Vector]:
        """Return those of the streak, and of the last round that had a good value.

        The calls of a round run in any order, so an outage may begin anywhere in it.
        """
        calls, failed = self._recent, (math.inf, self.constant)
        first = max((round_ for _, f, round_ in calls if f not in failed), default=0)
        return [x for x, f, round_ in calls if f in failed and round_ >= first]


class OutageWatch:
    """Follows the objective, and the violation too, as either program may be down."""

    def __init__(self, start: Vector, best: Known, answer: Point, batch: int) -> None:
        self.outage: Streak | None = None
        measures = [_objective, *[_violation_or_f] * isinstance(answer.value, Sample)]
        memory = STREAK + RETRIES + 3 * batch
        self._streaks = [Streak(each, best, answer, memory) for each in measures]
        self._start, self._round, self._longest = start, 0, 0

    def note(self, x: Vector, answer: Point, if_best: Known | None) -> None:
        self._longest = 0
        for streak in self._streaks:
            streak.note(x, answer, if_best, self._round)
            if streak.length > self._longest:
                self._longest = streak.length

    def watched(self, search: Steps[Reason], evaluate: Evaluate) -> Steps[Reason]:
        """Run the search. Both it and `evaluate` must `note` each of their calls."""
        answer, send = None, search.send
        while True:
            try:
                request = send(answer)
            except StopIteration as stop:
                reason: Reason = stop.value
                break
            if self._longest >= STREAK and (end := (yield from self._test(evaluate))):
                return end
            self._round += 1
            answer = yield request
        if (
            self._longest >= _FINAL_STREAK
            and reason.status is not Status.TARGET_REACHED
        ):
            return (yield from self._test(evaluate)) or reason
        return reason

    def _test(self, evaluate: Evaluate) -> Steps[Reason | None]:
        """Evaluate a good point until it works; return a reason to end the run."""
        streak = max(self._streaks, key=lambda each: each.length)
        for attempt in range(RETRIES):
            # With noise and few digits, the best value may be a rare draw at a point
            # that as a rule gives the constant. So the start must give it too.
            takes_start = attempt % 2 and streak.constant < math.inf
            self._round += 1
            try:
                yield from evaluate(
                    (self._start if takes_start else streak.good[0]).copy()
                )
            except Halt as halt:
                return halt.outcome
            if not streak.length:
                return None
        self.outage = streak
        return Reason(Status.OUTAGE)


def _objective(point: Point) -> float:
    return point.f


def _violation_or_f(point: Point) -> float:
    """A violation of 0 repeats at every feasible point, and is no failure."""
    return point.value.violation or point.f
