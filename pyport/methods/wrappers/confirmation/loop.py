"""Run a method, try to refute the minimum that it claims, and run it again if need be.

How much is tried depends on what the method has seen for itself (`Evidence`). Where it
has no proof, the claim stands only once a fresh run from it has gained nothing.
"""

from functools import partial
from typing import Any

from pyport.methods.common.compose import Halt, intercept
from pyport.methods.common.smoothness import Smoothness
from pyport.methods.nonsmooth.r_algorithm import r_algorithm
from pyport.methods.protocol import (
    Event,
    Evidence,
    Findings,
    Plan,
    Prices,
    Remarks,
    Search,
    Status,
    Steps,
    Task,
    Vector,
)
from pyport.methods.wrappers.confirmation import extent, probes
from pyport.methods.wrappers.confirmation.constants import (
    Gain,
    Patience,
    Probe,
    Wall,
)
from pyport.methods.wrappers.confirmation.jumps import find_jump
from pyport.methods.wrappers.confirmation.plateau import Plateaus
from pyport.methods.wrappers.confirmation.record import Record, Seen
from pyport.methods.wrappers.confirmation.walls import Walls
from pyport.methods.wrappers.confirmation.watch import Watch
from pyport.methods.wrappers.retrace import retraced


def confirmed(plan: Plan, task: Task[Any], default: Plan | None = None) -> Search:
    """Solve a task by a plan, and give the verdict.

    `default` must take any task of this kind. It searches along walls, which without it
    end the search.
    """
    return retraced(partial(_confirmed, plan, default), task)


def _confirmed(plan: Plan, default: Plan | None, task: Task[Any]) -> Search:
    yield Remarks()
    confirmation = _Confirmation(plan, task, default)
    status = yield from confirmation.run()
    record = confirmation.record
    yield record.remarks
    if not status.is_success:
        return Status.UNBOUNDED if extent.has_run_away(record) else status
    return Status.NOISE_FLOOR if record.remarks.noise else Status.CONVERGED


class _Confirmation:
    def __init__(self, plan: Plan, task: Task[Any], default: Plan | None) -> None:
        record = self.record = Record(task)
        self._plan, self._default, self._watch = plan, default, Watch(record)
        self._walls = Walls(record, default and partial(confirmed, default))
        self._findings = Findings(record.scale)
        self._opening_scale: Vector | None = None  # the first that the last run found
        self._plateaus = Plateaus(record)

    def run(self) -> Search:
        record, status, crawls = self.record, Status.STALLED, 0
        task, before = record.first_run()
        done = int(before is not record.start)  # runs, at least
        for number in range(done, Patience.RUNS + 2 * task.x0.size):
            former = status
            record.remark(is_at_wall=False)
            status = yield from self._follow(self._plan, task)
            if status is Status.UNBOUNDED or (yield from extent.is_knife_edge(record)):
                return Status.UNBOUNDED
            has_gained, has_crawled = record.has_gained(before), self._watch.has_crawled
            record.remark(has_crawled=has_crawled)
            if has_crawled and not has_gained:
                status = former
            elif has_crawled and (crawls := crawls + 1) == Patience.CRAWLS:
                break
            if number:
                self._plateaus.remember()
            status, claim = yield from self._examine(status)
            if record.remarks.slopeless is not None or self._walls.is_impassable:
                return Status.STALLED
            is_repeated = number > 0 and not record.has_gained(before)
            if (self._findings.evidence or is_repeated) and record.upholds(claim):
                status = yield from self._look_afar(status)
                if record.upholds(claim):
                    return status
            task, before = record.task_from(record.best), record.best
        record.remark(has_crawled=True)
        return Status.STALLED

    def _follow(self, plan: Plan, task: Task[Any]) -> Search:
        """Run a search, and revise the scales by what it found and how far it went."""
        record = self.record
        record.has_news, self._findings = False, Findings(record.scale)
        self._opening_scale, before = None, record.best
        self._watch.begin()
        status = yield from intercept(
            plan(task), record.evaluate, record.differentiate, self._observe
        )
        self._watch.end()
        record.revise_scale(self._findings.scale, task.as_begun().x0)
        first, last = self._opening_scale, self._findings.scale
        if first is not None and extent.is_outgrown(record, before, first, last):
            self._findings = self._findings._replace(evidence=Evidence.NONE)
        return status

    def _observe(self, event: Event) -> Event | None:
        record = self.record
        if type(event) is Findings:
            self._findings = event
            record.adopt_scale(event.scale)
            if self._opening_scale is None:
                self._opening_scale = event.scale
            if event.is_idle is not None:
                self._plateaus.is_idle = event.is_idle
            return None
        if type(event) is Remarks:
            self._watch.end()  # a search inside this one watches itself
            record.remark(is_at_wall=event.is_at_wall)
            if event.is_at_wall and self._hand_over():  # or every stage would follow it
                raise Halt(Status.STALLED)
            return None
        if type(event) is Prices:
            record.prices = event
        return event

    def _hand_over(self) -> bool:
        """Let the default go on in the plan's place; return whether that is news."""
        if self._default is None or self._plan is self._default:
            return False
        self._plan, self.record.has_news = self._default, True
        return True

    def _examine(self, status: Status) -> Steps[tuple[Status, Seen]]:
        """Look round the best point; return the status, and the point it holds for."""
        record, findings = self.record, self._findings
        claim = record.best
        if not record.has_news:
            yield from extent.look_closer(record)
        if record.has_news or findings.evidence is Evidence.SHAPE:
            return status, claim
        assumed = max(record.noise, findings.noise if findings.evidence else 0.0)
        smoothness = yield from probes.look(record, findings)
        noise = record.noise
        yield record.remarks  # in case the budget ends the run
        if (yield from find_jump(record)):
            return status, claim
        # Less noise than was assumed may let a method that has failed go on.
        is_quieter = not status.is_success and Probe.AGREE * noise < assumed
        record.has_news |= noise > Gain.SURPRISE * assumed or is_quieter
        is_sure = status.is_success and not (noise or smoothness is Smoothness.BLOCKED)
        if failure := record.nearest_failure(Wall.TOUCHING if is_sure else Wall.NEAR):
            return (yield from self._walls.follow(failure, status)), claim
        if smoothness is not Smoothness.KINKED or findings.evidence:
            return status, claim
        # Every axis can lead uphill from a ridge that itself leads down.
        if not isinstance(claim.value, float):
            return status if record.is_constrained else Status.STALLED, claim
        finish = partial(r_algorithm, scale=record.scale)
        status = yield from self._follow(finish, record.task_from(record.best))
        return status, record.best

    def _look_afar(self, status: Status) -> Search:
        """Try what a short line cannot show, once all else has upheld the claim."""
        record = self.record
        yield from self._walls.check_bounds()
        # The default averages noise, and so goes on where the papers' methods stop.
        if record.noise and status.is_success:
            self._hand_over()
        if record.has_news or record.is_constrained:
            return status
        detour = partial(self._follow, self._plan)
        is_asymptote = yield from self._plateaus.leave(self._findings, detour)
        return Status.STALLED if is_asymptote else status
