"""Checks on a search while it runs, so that it does not spend its budget in vain."""

import math

from pyport.methods.common.compose import Halt
from pyport.methods.protocol import Status, Steps
from pyport.methods.wrappers.confirmation.constants import (
    ROUNDING,
    Patience,
    Probe,
    Wall,
)
from pyport.methods.wrappers.confirmation.extent import has_run_away, is_knife_edge
from pyport.methods.wrappers.confirmation.jumps import find_jump
from pyport.methods.wrappers.confirmation.record import Record


class Watch:
    """Halts a run that meets a jump, scrapes along a wall, runs away or crawls."""

    def __init__(self, record: Record) -> None:
        self.has_crawled = False
        self._record, n = record, record.scale.size
        self._shortest = Patience.FIRST_CHECK * (n + 1)
        calls = Patience.CALLS * (n + 1) + Patience.CALLS_SQUARED * n * n
        # A round of k calls gains about as much as √k made in turn.
        self._longest = round(calls * math.sqrt(record.task.batch))

    def begin(self) -> None:
        self.has_crawled, self._gain = False, math.inf
        self._wait(self._shortest)

    def end(self) -> None:
        self._record.check_after(0, self._check)

    def _wait(self, span: int) -> None:
        record = self._record
        self._span, self._best, self._failures = span, record.best, record.failures
        self._was_away = span > self._shortest and has_run_away(record)
        record.check_after(span, self._check)

    def _check(self) -> Steps[None]:
        record = self._record
        is_crowded = record.failures - self._failures > Wall.CROWDED * self._span
        is_creeping = is_crowded and record.has_gained(self._best)
        is_scraping = is_creeping and record.nearest_failure(Probe.WIDE)
        self.has_crawled = self._span == self._longest and self._is_crawling()
        # No minimum takes so long to reach, once the search is that far out.
        is_sinking = self._was_away and record.best.f < 2 * self._best.f
        if is_sinking or (yield from is_knife_edge(record)):
            raise Halt(Status.UNBOUNDED)
        if (yield from find_jump(record)) or is_scraping or self.has_crawled:
            raise Halt(Status.STALLED)
        self._wait(min(2 * self._span, self._longest))

    def _is_crawling(self) -> bool:
        """Whether the last span gained next to nothing, or little and no less."""
        record = self._record
        first, before, now = map(
            record.standing, (record.start, self._best, record.best)
        )
        part = 0 if before[0] else 1
        gain, former = before[part] - now[part], self._gain
        fall, self._gain = abs(first[part] - now[part]), gain
        # A value that fades to 0 gains large shares of itself for ever.
        size = min(max(abs(now[part]), ROUNDING**2 * fall), fall)
        return gain <= (Patience.SLOW if gain > former / 2 else Patience.NIL) * size
