"""Telling an outage of the user's function from a region where it is undefined.

Both give a streak of failed trials. But in an outage, as when a licence server is down,
a point that has worked before fails too. So after a streak, such a point is evaluated
again. The method never sees that value, so the test does not change its path.
"""

import math
from collections import deque
from collections.abc import Callable
from operator import attrgetter
from typing import Any

from pyport.methods.common.compose import Halt
from pyport.methods.protocol import (
    Outcome,
    Point,
    Reason,
    Sample,
    Status,
    Steps,
    Vector,
)
from pyport.run.problem import Evaluation

STREAK = 10  # failures in a row after which a good point is evaluated again
RETRIES = 10  # calls at the good point, since a function may also fail at random
_FINAL_STREAK = 3  # a search that ends after so many failures may have ended by them
# A finite value that repeats can be a sentinel, such as 1e10, that the function returns
# on failure. It must differ from the good point's value by this fraction of that value.
_MIN_SENTINEL_GAP = 0.1
# Values repeat by nature if they are counts that a method averages, or if variables are
# whole. A sentinel must then differ by this multiple of their usual size.
_MIN_GAP_IF_REPEATS = 100

Evaluate = Callable[[Vector], Steps[Any]]
Evaluated = tuple[Vector, Evaluation]


class Streak:
    """Counts consecutive failures in one quantity, the objective or the violation.

    A failure is inf, or a sentinel: a value that repeats exactly and is far from the
    value at the good point, which is a point that is known to have worked.
    """

    def __init__(
        self,
        measure: Callable[[Point], float],
        best: Evaluated,
        answer: Point,
        memory: int,
    ) -> None:
        self.length = 0
        self.round = 0  # the number of the round whose calls are being noted
        self.sentinel = math.inf  # the finite value that repeats, if one does
        self.least_gap = 0.0  # between a sentinel and the good value
        self._measure, self._last_finite = measure, measure(answer)
        # A sentinel can be ranked best, as when it looks feasible. So the best point
        # becomes the good point only once a different value has followed it.
        self._good = self._best = best, self._last_finite
        self._recent: deque[tuple[Vector, float, int]] = deque(maxlen=memory)

    @property
    def good(self) -> Evaluated:
        return self._good[0]

    def note(self, x: Vector, answer: Point, new_best: Evaluated | None) -> None:
        """Count one call. `new_best` is its evaluation, if it is the best so far."""
        value = self._measure(answer)
        self._recent.append((x, value, self.round))
        if value == math.inf:
            self.length += 1
        elif value != self._last_finite:
            self.length, self.sentinel = 0, math.inf
            self._last_finite, self._good = value, self._best
        elif abs(value - self._good[1]) > max(
            _MIN_SENTINEL_GAP * abs(self._good[1]), self.least_gap
        ):
            self.length, self.sentinel = self.length + 1, value
        else:
            self.length = 0
        if new_best:
            self._best = new_best, value

    def failed_points(self) -> list[Vector]:
        """Return the points that failed in or after the last round with a good value.

        The calls of a round run in any order, so an outage may begin anywhere in it.
        """
        calls, failed = self._recent, (math.inf, self.sentinel)
        first = max((round_ for _, f, round_ in calls if f not in failed), default=0)
        return [x for x, f, round_ in calls if f in failed and round_ >= first]


class OutageWatch:
    """Watches the objective and the violation, as separate programs may give them."""

    def __init__(
        self, start: Vector, best: Evaluated, answer: Point, batch: int
    ) -> None:
        self.outage: Streak | None = None
        measures: list[Callable[[Point], float]] = [attrgetter("f")]
        if isinstance(answer.value, Sample):
            measures.append(_violation_or_f)
        memory = STREAK + RETRIES + 3 * batch
        self._streaks = [Streak(each, best, answer, memory) for each in measures]
        self._start = start
        # This runs for every call, so a single streak is told without a detour.
        self.note = self._streaks[0].note if len(measures) == 1 else self._note_in_both

    def expect_repeats(self, size: float) -> None:
        """Take only a value far beyond this size for a sentinel."""
        gap = _MIN_GAP_IF_REPEATS * size
        for streak in self._streaks:
            streak.least_gap = max(streak.least_gap, gap)

    def _note_in_both(
        self, x: Vector, answer: Point, new_best: Evaluated | None
    ) -> None:
        for streak in self._streaks:
            streak.note(x, answer, new_best)

    def watched(
        self, search: Steps[Outcome], evaluate: Evaluate, may_retry: Callable[[], bool]
    ) -> Steps[Reason]:
        """Run the search. Both it and `evaluate` must `note` each of their calls."""
        answer, send = None, search.send
        first, last = self._streaks[0], self._streaks[-1]
        while True:
            try:
                request = send(answer)
            except StopIteration as stop:
                reason: Reason = stop.value.reason
                break
            if (first.length >= STREAK or last.length >= STREAK) and may_retry():
                end = yield from self._retry_good_point(evaluate)
                if end:
                    return end
            first.round = last.round = first.round + 1
            answer = yield request
        ended_on_failures = max(first.length, last.length) >= _FINAL_STREAK
        if (
            ended_on_failures
            and reason.status is not Status.TARGET_REACHED
            and may_retry()
        ):
            return (yield from self._retry_good_point(evaluate)) or reason
        return reason

    def _retry_good_point(self, evaluate: Evaluate) -> Steps[Reason | None]:
        """Evaluate a good point again. Return None if it works, or a reason to stop."""
        streak = max(self._streaks, key=lambda each: each.length)
        for attempt in range(RETRIES):
            # If f is noisy and has few digits, the best value may be a rare draw at a
            # point that usually gives the repeated value. So every other retry is at
            # the start, which must give that value too.
            uses_start = attempt % 2 and streak.sentinel < math.inf
            x = self._start if uses_start else streak.good[0]
            for each in self._streaks:
                each.round += 1
            try:
                yield from evaluate(x.copy())
            except Halt as halt:
                return halt.outcome.reason
            if not streak.length:
                return None
        self.outage = streak
        return Reason(Status.OUTAGE)


def _violation_or_f(point: Point) -> float:
    """Return the violation, or f if that is 0, as 0 repeats at all feasible points."""
    return point.value.violation or point.f
