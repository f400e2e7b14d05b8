"""The course of a global run: the searches, a last polish, and the verdict."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import Any

from pyport.methods.global_search import constants as c
from pyport.methods.global_search import starts
from pyport.methods.global_search.evolution import evolution
from pyport.methods.global_search.findings import Findings
from pyport.methods.global_search.local_runs import LocalRuns
from pyport.methods.global_search.noisy import NoisyEnd
from pyport.methods.global_search.schedule import Schedule, Searcher
from pyport.methods.protocol import (
    Handover,
    Outcome,
    Plan,
    Reason,
    Status,
    Steps,
    Task,
    reasons,
)


@dataclass(frozen=True)
class Settings:
    seed: int = 0


def global_search(task: Task[Any], settings: Settings, local: Plan) -> Steps[Outcome]:
    """Spend the budget on finding the lowest minimum. `local` must verify its ends."""
    yield Handover("global", "it is the method that was chosen")
    found = Findings(task, settings.seed)
    schedule = Schedule(found)
    runs = LocalRuns(found, local, schedule)
    searchers = _searchers(found, runs)
    sampler = Searcher(partial(_sample, found), most_copies=task.batch)
    n, budget = task.x0.size, task.calls_left()
    reserve = min(max(c.POLISH * (n + 1), budget / 10), budget / 2)
    last_calls = min(c.LAST_CALLS * (n + 1), c.LAST_SHARE * budget)
    noisy_end = NoisyEnd(found, settings.seed, reserve)

    while True:
        if (yield from noisy_end.is_due(runs.verdict)):
            return (yield from noisy_end.run(runs.verdict))
        calls_left = task.calls_left()
        if runs.has_found_root or not found.may_go_on:
            break
        if calls_left > reserve:
            yield from schedule.round_of(searchers)
        elif leader := runs.leader:
            yield from schedule.round_of([Searcher(None, copies=[leader])])
        elif runs.verdict is None:
            start = starts.Start(found.best, c.NARROW_SCALE)
            yield from schedule.begin(runs.run(start, task.batch))
        else:
            yield from schedule.round_of(
                searchers if calls_left > last_calls else [sampler]
            )
    if found.has_tried_all:
        return Outcome(found.best, reasons.ALL_POINTS_TRIED)
    return Outcome(found.best, runs.verdict or Reason(Status.MAX_EVALS))


def _searchers(found: Findings, runs: LocalRuns) -> list[Searcher]:
    tuning, batch = found.tuning, found.task.batch
    first_run = partial(runs.run, starts.given(found), batch)
    head_start = tuning.head_start * (found.cube.n + 1) / tuning.first_run
    along_axes = starts.AlongAxes(found)
    return [
        Searcher(first_run, tuning.first_run, idle=-head_start),
        Searcher(partial(evolution, found), tuning.evolution),
        Searcher(partial(runs.repeat, starts.anywhere), tuning.anywhere, batch),
        Searcher(partial(runs.repeat, starts.beside_best), tuning.beside_best, batch),
        Searcher(partial(runs.repeat, along_axes), tuning.along_axes, batch),
    ]


def _sample(found: Findings) -> Steps[None]:
    while True:
        yield found.random_x()
