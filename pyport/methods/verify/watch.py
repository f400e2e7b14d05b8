"""Running a method under watch, so that it does not spend the budget in vain.

At ever longer intervals the watch looks at the run, and ends it if it has met a jump,
is creeping along a wall, has run away, or gains too slowly.
"""

import math
from dataclasses import replace
from typing import Any

from pyport.methods.common.compose import Halt, intercept
from pyport.methods.common.smoothness import WIDE
from pyport.methods.common.symmetry import may_be_symmetric
from pyport.methods.protocol import (
    Event,
    Iteration,
    MultiplierBounds,
    Outcome,
    Plan,
    Reason,
    Remarks,
    ScalesFound,
    Steps,
    Task,
    note,
    reasons,
)
from pyport.methods.verify.checks.jumps import find_jump
from pyport.methods.verify.checks.unbounded import has_run_away, is_unbounded
from pyport.methods.verify.knowledge import ROUNDING, Knowledge

WALL_FAILURE_RATE = 0.1  # a search that gains while so many trials fail is at a wall
_FIRST_INTERVAL = 10  # times n + 1 calls. Each later one is twice as long,
_LONGEST, _LONGEST_SQUARED = 200, 10  # up to 200(n + 1) + 10n², which must show a gain:
_LEAST_GAIN = (
    1e-5  # this share of the value, or of the decrease so far if that is less,
)
_LEAST_STEADY_GAIN = 0.2  # or this share if the gains are not dying away
_ASYMMETRIC = 1e-3  # an iterate this far from a plane of symmetry has left it


def watched(plan: Plan, task: Task[Any], known: Knowledge) -> Steps[Outcome]:
    """Run a search, and return its outcome, as a claim for the best point of all."""
    watch, scales = _Watch(known), known.scales
    scales.begin_run()
    hooks = known.evaluate, known.differentiate, watch.observe
    outcome = yield from intercept(plan(task), *hooks)
    watch.stop()
    if outcome.scales is not None:
        scales.report(outcome.scales)
    if outcome.is_idle is not None:
        known.is_idle = outcome.is_idle
    scales.revise(scales.latest, task.x0, known.best.x)
    return replace(outcome, point=known.best)


class _Watch:
    def __init__(self, known: Knowledge) -> None:
        self._known, n = known, known.task.x0.size
        self._shortest = _FIRST_INTERVAL * (n + 1)
        calls = _LONGEST * (n + 1) + _LONGEST_SQUARED * n * n
        # A round of k calls gains about as much as √k calls made in turn.
        self._longest = round(calls * math.sqrt(known.task.batch))
        self._last_gain = math.inf
        self._wait(self._shortest)

    def stop(self) -> None:
        self._known.call_after(0, self._look)

    def observe(self, event: Event) -> Event | None:
        """Copy what an event says into the knowledge; return the event to pass on."""
        known = self._known
        if type(event) is Iteration:
            known.scales.has_left_start = True
            if event.x is not None and known.may_be_symmetric.any():
                moves, least = (
                    event.x - known.origin.x,
                    _ASYMMETRIC * known.scales.first,
                )
                known.may_be_symmetric &= may_be_symmetric(moves, least, _ASYMMETRIC)
        elif type(event) is ScalesFound:
            known.scales.report(event.sizes)
            known.is_idle = event.is_idle
            return note("scales", "found by trial: {sizes}", sizes=event.sizes)
        elif type(event) is MultiplierBounds:
            known.multipliers = event
        elif type(event) is Remarks:
            # A stage of the penalties is verified by itself, and has its own watch.
            self.stop()
            known.is_at_wall = event.is_at_wall
            if event.is_at_wall and known.default not in (None, known.run.plan):
                # Stop the penalties, so that the default follows the wall just once.
                self._halt(reasons.STAGE_AT_WALL)
            return None
        return event

    def _halt(self, reason: Reason) -> None:
        raise Halt(Outcome(self._known.best, reason))

    def _wait(self, interval: int) -> None:
        known = self._known
        self._interval, self._best, self._failures = (
            interval,
            known.best,
            known.failures,
        )
        self._had_run_away = interval > self._shortest and has_run_away(known)
        known.call_after(interval, self._look)

    def _look(self) -> Steps[None]:
        known = self._known
        is_failing = (
            known.failures - self._failures > WALL_FAILURE_RATE * self._interval
        )
        is_at_wall = (
            is_failing
            and known.has_improved_on(self._best)
            and known.nearest_failure(WIDE)
        )
        is_too_slow = self._interval == self._longest and self._is_too_slow()
        # So far out, a negative value that has doubled again is on its way to no
        # minimum.
        has_doubled = self._had_run_away and known.best.f < 2 * self._best.f
        if has_doubled or (yield from is_unbounded(known)):
            self._halt(reasons.FAR_AND_FALLING)
        if (yield from find_jump(known)):
            self._halt(reasons.JUMP)
        if is_too_slow or is_at_wall:
            self._halt(reasons.TOO_SLOW if is_too_slow else reasons.WALL)
        self._wait(min(2 * self._interval, self._longest))

    def _is_too_slow(self) -> bool:
        """Judge the last interval by the violation, or by f if it began feasible."""
        known = self._known
        ranks = [known.rank(each) for each in (known.origin, self._best, known.best)]
        first, before, now = (rank[0 if ranks[1][0] else 1] for rank in ranks)
        gain, total = before - now, abs(first - now)
        is_steady, self._last_gain = gain > self._last_gain / 2, gain
        # A value that tends to 0 would gain large shares of itself for ever.
        size = min(max(abs(now), ROUNDING**2 * total), total)
        return gain <= (_LEAST_STEADY_GAIN if is_steady else _LEAST_GAIN) * size
