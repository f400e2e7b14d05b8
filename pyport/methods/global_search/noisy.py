"""The end of a global run on a noisy function, whose best value is only the luckiest.

Each rival that is within the noise of the best gets a short run of the stochastic
method. Successive halving (Karnin, Koren and Somekh, 2013) on fresh calls picks the
lowest of their ends, and a last run from there gives the result.
"""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from pyport.methods.common.compose import evaluate_all, intercept, silently
from pyport.methods.global_search import constants as c
from pyport.methods.global_search.findings import Findings
from pyport.methods.protocol import Archive, Handover, Outcome, Point, Steps
from pyport.methods.stochastic.constants import Budget
from pyport.methods.stochastic.constraints import are_noisy
from pyport.methods.stochastic.search import NAME, Settings, stochastic
from pyport.methods.stochastic.sites import Site, sample
from pyport.methods.wrappers.logarithms import in_logarithms

_ROUNDING = 1e-12  # a smaller relative difference between two calls is no noise
_MEMORY = 2000  # the last run's model also rests on so many of the calls before it


class NoisyEnd:
    """`polish` is the number of calls that it takes if the noise is small."""

    def __init__(self, found: Findings, seed: int, polish: float) -> None:
        task = found.task
        self._found, self._seed, self._polish = found, seed, polish
        applies = task.whole is None and task.x0.size <= Budget.MOST_VARIABLES
        self._due = max(c.AVERAGING * task.calls_left(), polish) if applies else 0.0
        self._noise = 0.0  # of f

    def is_due(self) -> Steps[bool]:
        """Whether to run now. When the time first comes, this tests for noise."""
        found = self._found
        if found.task.calls_left() <= self._due and not self._noise:
            self._noise = yield from self._measure_noise()
            if self._noise <= c.LARGE_NOISE * abs(found.task.start.f - found.best.f):
                self._due = self._polish if self._noise else 0.0
        return 0 < found.task.calls_left() <= self._due

    def run(self) -> Steps[Outcome]:
        yield Handover(NAME, "the function is noisy")
        calls_left, rivals = self._found.task.calls_left, self._found.rivals.points
        rivals = [p for p in rivals if p.f <= rivals[0].f + c.LUCK * self._noise]
        room = c.SHORT_RUNS * calls_left()
        del rivals[max(int(room / (c.SHORT_RUN * (self._found.cube.n + 1))), 2) :]
        archive = Archive(rivals[0], capacity=_MEMORY)
        if len(rivals) > 1:
            for i, start in enumerate(rivals):
                short = silently(self._average(start, int(room / len(rivals))))
                rivals[i] = (yield from intercept(short, archive.evaluate)).point
        race = self._race(rivals, c.RACE * calls_left())
        winner = yield from intercept(race, archive.evaluate)
        return (yield from self._average(winner, calls_left(), archive))

    def _measure_noise(self) -> Steps[float]:
        """Call the best point again, and a few more times if its value has changed."""
        best, task = self._found.best, self._found.task
        again = yield best.x
        is_exact = again.has_failed or abs(again.f - best.f) <= _ROUNDING * abs(best.f)
        if is_exact or best.rank()[0] or are_noisy(best, again):
            return 0.0
        values = [best.f, again.f]
        repeats = min(c.REPEATS, task.calls_left())
        points = yield from evaluate_all([best.x] * int(repeats), task.batch)
        return float(np.std(values + [p.f for p in points if not p.has_failed], ddof=1))

    def _average(
        self, start: Point, calls: float, archive: Archive | None = None
    ) -> Steps[Outcome]:
        task = self._found.task
        kept = task.calls_left() - calls
        local = task.starting_at(
            start,
            scale=c.APART * self._found.cube.widths(start.x),
            origin=None,
            calls_left=lambda: task.calls_left() - kept,
        )
        plan = partial(stochastic, settings=Settings(self._seed))
        return in_logarithms(plan, replace(local, archive=archive))

    def _race(self, rivals: list[Point], calls: float) -> Steps[Point]:
        sites = {Site(point.x): point for point in rivals}
        left, halvings = list(sites), math.ceil(math.log2(len(sites)))
        for _ in range(halvings):
            yield from sample(left, calls // halvings, self._found.task)
            left.sort(key=lambda site: site.level if site.count else math.inf)
            del left[math.ceil(len(left) / 2) :]
        return left[0].last if left[0].count else sites[left[0]]
