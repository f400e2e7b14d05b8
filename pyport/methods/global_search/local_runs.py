"""Local runs, which are given up as soon as they show that they cannot catch up."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable
from functools import partial

from pyport.methods.common.compose import Halt, intercept, untraced
from pyport.methods.global_search import constants as c
from pyport.methods.global_search.findings import Findings
from pyport.methods.global_search.minima import MOST_KEPT, Minima
from pyport.methods.global_search.schedule import Paused, Schedule
from pyport.methods.global_search.starts import Start
from pyport.methods.integer.mixed import mixed_search
from pyport.methods.protocol import (
    Event,
    Handover,
    Iteration,
    MinimaFound,
    Minimum,
    MultiplierBounds,
    Outcome,
    Plan,
    Point,
    Reason,
    Remarks,
    Steps,
    Vector,
    note,
    reasons,
)
from pyport.methods.verify.checks.rough import R_ALGORITHM


class LocalRuns:
    def __init__(self, found: Findings, local: Plan, schedule: Schedule) -> None:
        self._schedule = schedule
        self._found, self._minima = found, Minima(found, local)
        is_mixed = found.task.whole is not None
        self._plan: Plan = partial(mixed_search, real=local) if is_mixed else local
        self._running: dict[_Run, Paused | None] = {}  # with the search that makes it
        self._finished: Point | None = None  # the last best point that a run ended at
        self._count = 0  # of those that have ended, or were given up
        self._lowest: Minimum | None = None  # of all their ends, successful or not

    @property
    def verdict(self) -> Reason | None:
        """That of the lowest end, unless the best point is truly lower than that."""
        end, best = self._lowest, self._found.best
        if end and (end.point.rank() <= best.rank() or end.is_level_with(best)):
            return end.reason
        return None

    @property
    def has_found_root(self) -> bool:
        is_root = self._lowest is not None and self._lowest.reason is reasons.ROOT
        return is_root and self.verdict is not None and self.leader is None

    @property
    def leader(self) -> Paused | None:
        """The search whose run holds the best point, unless another has ended there."""
        if (best := self._found.best) is self._finished:
            return None
        return next(
            (by for run, by in self._running.items() if run.lowest is best), None
        )

    def repeat(self, choose: Callable[[Findings], Steps[Start]]) -> Steps[None]:
        while True:
            start = yield from choose(self._found)
            if not (start.point.has_failed or start.point is self._finished):
                yield from self.run(start)

    def run(self, start: Start, batch: int = 1) -> Steps[None]:
        found, minima = self._found, self._minima
        run = _Run(found, minima, start.point, batch)
        self._running[run] = self._schedule.current
        end = yield from run.follow(self._plan, start.scale)
        self._count += 1
        found.ends.append(found.cube.to_z(run.lowest.x))
        if end is not None:
            minimum = yield from minima.measure(run.lowest, end.reason, run.remarks)
            if self._is_lowest(minimum):
                self._lowest = minimum
                yield run.remarks
                where = {"k": self._count, "x": run.lowest.x, "why": end.reason.text}
                yield note("global", "local run {k} ends at {x}. {why}", **where)
            if end.status.is_success:
                below = run.lowest.f - minimum.resolution
                found.worthwhile = min(found.worthwhile, below)
                yield from minima.add(minimum)
        del self._running[run]
        if run.lowest is found.best and self.verdict:
            self._finished = found.best
        yield MinimaFound(tuple(minima.listed), self._count)

    def _is_lowest(self, new: Minimum) -> bool:
        """Of two ends at the same level, one that has passed the checks counts."""
        if (old := self._lowest) is None:
            return True
        passed = [end for end in (old, new) if end.reason.status.is_success]
        if len(passed) == 1 and all(
            passed[0].is_level_with(e.point) for e in (old, new)
        ):
            return passed[0] is new
        return self._found.rank(new.point) <= self._found.rank(old.point)


class _Run:
    """Follows one run, and halts it at a known minimum or when it falls too slowly."""

    def __init__(
        self, found: Findings, minima: Minima, start: Point, batch: int
    ) -> None:
        self.lowest, self.remarks = start, Remarks()
        self._found, self._minima = found, minima
        self._batch, self._has_looked_rough = batch, False
        self._was_level = False  # with a known minimum
        # The least f after each of the latest calls. Infeasible points count, since a
        # run may approach its minimum from outside the constraints.
        self._window = found.tuning.window * (start.x.size + 1) * batch
        self._least = deque([start.f], maxlen=self._window + 1)

    def follow(self, plan: Plan, share: float | None) -> Steps[Outcome | None]:
        """Return the end of the run, or None if it is halted.

        Seen on a wide scale, many small minima look like kinks or noise. So before a
        run turns to the slow search for rough functions, it looks once more, closely.
        """
        end = yield from self._attempt(plan, share)
        if self._has_looked_rough:
            end = yield from self._attempt(plan, c.FINE_SCALE)
        return end

    def _attempt(self, plan: Plan, share: float | None) -> Steps[Outcome | None]:
        found, start = self._found, self.lowest
        scale = None if share is None else share * found.cube.widths(start.x)
        task = found.task.starting_at(
            start, scale=scale, origin=None, batch=self._batch
        )
        return intercept(plan(task), self._evaluate, observe=self._observe)

    def _evaluate(self, x: Vector) -> Steps[Point]:
        found = self._found
        # This comes first, since only then has the whole of the last round been seen.
        if self.lowest is not found.best and self._is_too_far_behind():
            raise Halt(None)
        point: Point = yield x
        self._least.append(min(self._least[-1], point.f))
        if found.rank(point) < found.rank(self.lowest):
            self.lowest = point
            if (yield from self._has_arrived()):
                raise Halt(None)
        return point

    def _has_arrived(self) -> Steps[bool]:
        """Whether the run has come to a known minimum, which needs no second proof."""
        minima = self._minima
        if minima.count_arrival(self.lowest):
            return True
        if self._was_level or not minima.is_level_with(self.lowest):
            return False
        self._was_level = True
        return (yield from minima.count_arrival_in_valley(self.lowest))

    def _is_too_far_behind(self) -> bool:
        found, least = self._found, self._least
        if len(least) <= self._window or found.best.rank()[0]:
            return False
        place = found.calls // (c.CALLS_PER_PLACE * (found.cube.n + 1))
        rival = (
            self._minima.value_of(min(place, MOST_KEPT - 1)) if place else found.best.f
        )
        if least[-1] - rival < c.RUN_LAG * (least[0] - least[-1]):
            return False
        # Another minimum that is as low as the lowest deserves its proof.
        return not any(m.is_level_with(self.lowest) for m in self._minima.listed[:1])

    def _observe(self, event: Event) -> Event | None:
        if type(event) is Remarks:
            self.remarks = event
            self._found.has_seen_noise |= event.noise > 0
        is_rough = type(event) is Handover and event.method == R_ALGORITHM
        if is_rough and not self._has_looked_rough:
            self._has_looked_rough = True
            raise Halt(None)
        if type(event) is MultiplierBounds and self.lowest is self._found.best:
            self._found.multipliers = event
            return event
        return untraced(event) if type(event) in (Iteration, Handover) else None
