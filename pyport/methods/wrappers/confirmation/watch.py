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
from pyport.methods.wrappers.confirmation.record import Record, Seen


class Watch:
    """Halts a run that meets a jump, scrapes along a wall, runs away or crawls."""

    def __init__(self, record: Record) -> None:
        self.has_crawled = False
        self._record, n = record, record.scale.size
        self._shortest = Patience.FIRST_CHECK * (n + 1)
        self._longest = Patience.CALLS * (n + 1) + Patience.CALLS_SQUARED * n * n

    def begin(self, is_detour: bool) -> None:
        """Watch a new run. A detour from a worse point must soon beat the best one."""
        self._rival = self._record.best if is_detour else None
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
        is_overdue = self._span >= Patience.DETOUR * self._shortest
        is_lost = is_overdue and self._rival and not record.has_gained(self._rival)
        if (yield from find_jump(record)) or is_scraping or is_lost or self.has_crawled:
            raise Halt(Status.STALLED)
        self._wait(min(2 * self._span, self._longest))

    def _is_crawling(self) -> bool:
        """Whether the last span gained next to nothing, or little and no less."""
        (gain, size), former = _progress(self._record, self._best), self._gain
        self._gain = gain
        return gain <= (Patience.SLOW if gain > former / 2 else Patience.NIL) * size


def is_negligible(record: Record, before: Seen) -> bool:
    """Whether the gain since this point, though real, is not worth many calls."""
    gain, size = _progress(record, before)
    return gain <= Patience.NIL * size


def _progress(record: Record, since: Seen) -> tuple[float, float]:
    """Return the gain, and the lesser of the value and its whole fall."""
    first, before, now = map(record.standing, (record.start, since, record.best))
    part = 0 if before[0] else 1
    fall = abs(first[part] - now[part])
    # A value that fades to 0 gains large shares of itself for ever.
    return before[part] - now[part], min(max(abs(now[part]), ROUNDING**2 * fall), fall)
