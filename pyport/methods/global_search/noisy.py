"""The end of a global run on a noisy function, whose best value is only the luckiest.

Each rival that is within the noise of the best gets a short run of the stochastic
method. Successive halving (Karnin, Koren and Somekh, 2013) on fresh calls picks the
lowest of their ends, and a last run from there gives the result. Where that method does
not apply, the rivals race as they are, and fresh calls at the winner give its mean.
"""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from pyport.methods.common.compose import evaluate_all, intercept, silently
from pyport.methods.global_search import constants as c
from pyport.methods.global_search.findings import Findings
from pyport.methods.protocol import (
    Archive,
    Handover,
    Outcome,
    Point,
    Reason,
    Status,
    Steps,
    reasons,
)
from pyport.methods.stochastic.centres import Centres
from pyport.methods.stochastic.constants import Budget
from pyport.methods.stochastic.constraints import are_noisy
from pyport.methods.stochastic.search import NAME, Settings, stochastic
from pyport.methods.stochastic.sites import Site, sample
from pyport.methods.wrappers.logarithms import in_logarithms

_ROUNDING = 1e-12  # a smaller relative difference between two calls is no noise
_FEW_DIGITS = 6
_MEMORY = 2000  # the last run's model also rests on so many of the calls before it


class NoisyEnd:
    """`polish` is the number of calls that it takes if the noise is small."""

    def __init__(self, found: Findings, seed: int, polish: float) -> None:
        self._found, self._seed, self._polish = found, seed, polish
        self._due = max(c.AVERAGING * found.task.calls_left(), polish)
        self._noise: float | None = None  # of f, once it has been measured

    def is_due(self, verdict: Reason | None) -> Steps[bool]:
        """Whether to run now, given the verdict on the best point.

        When the time first comes, this tests for noise.
        """
        found, task = self._found, self._found.task
        # With whole variables no point is called twice, unless there is reason to.
        may_test = task.whole is None or found.has_seen_noise
        if self._noise is None and may_test and self._has_come():
            self._noise = yield from self._measure_noise(self._tries(verdict))
            if self._noise <= c.LARGE_NOISE * abs(task.start.f - found.best.f):
                self._due = self._polish
        return bool(self._noise) and self._has_come()

    def run(self, verdict: Reason | None) -> Steps[Outcome]:
        task, rivals, noise = self._found.task, self._found.rivals.points, self._noise
        assert noise
        rivals = [p for p in rivals if p.f <= rivals[0].f + c.LUCK * noise]
        if task.whole is not None or task.x0.size > Budget.MOST_VARIABLES:
            return (yield from self._choose(rivals, verdict))
        yield Handover(NAME, "the function is noisy")
        room = c.SHORT_RUNS * task.calls_left()
        del rivals[max(int(room / (c.SHORT_RUN * (self._found.cube.n + 1))), 2) :]
        archive = Archive(rivals[0], capacity=_MEMORY)
        if len(rivals) > 1:
            for i, start in enumerate(rivals):
                short = silently(self._average(start, int(room / len(rivals))))
                rivals[i] = (yield from intercept(short, archive.evaluate)).point
        race = self._race(rivals, c.RACE * task.calls_left())
        winner = yield from intercept(race, archive.evaluate)
        return (yield from self._average(winner, task.calls_left(), archive))

    def _has_come(self) -> bool:
        return 0 < self._found.task.calls_left() <= self._due

    def _tries(self, verdict: Reason | None) -> int:
        """Return how often the best value must repeat, to show that f is exact."""
        found = self._found
        if found.task.whole is not None:
            return 1
        # Values with few digits, such as counts, can repeat by chance.
        if all(float(f"{p.f:.{_FEW_DIGITS}g}") == p.f for p in found.rivals.points):
            return c.REPEATS
        # The checks of a local run have looked for noise.
        is_converged = verdict is not None and verdict.status is Status.CONVERGED
        return 0 if is_converged else 1

    def _measure_noise(self, tries: int) -> Steps[float]:
        """Call the best point again, and a few more times if its value has changed."""
        best, task = self._found.best, self._found.task
        for _ in range(min(tries, math.ceil(task.calls_left() / 4))):
            again = yield best.x
            if not again.has_failed and abs(again.f - best.f) > _ROUNDING * abs(best.f):
                break
        else:
            return 0.0
        if best.rank()[0] or are_noisy(best, again):
            return 0.0
        values = [best.f, again.f]
        repeats = min(c.REPEATS, task.calls_left() // 4)
        points = yield from evaluate_all([best.x] * int(repeats), task.batch)
        return float(np.std(values + [p.f for p in points if not p.has_failed], ddof=1))

    def _choose(self, rivals: list[Point], verdict: Reason | None) -> Steps[Outcome]:
        """Race the rivals as they are, and spend the rest on the winner's mean."""
        found = self._found
        winner = yield from self._race(rivals, c.ONLY_RACE * found.task.calls_left())
        site = Site(winner.x)
        yield from sample([site], math.inf, found.task)
        estimate = Centres(site if site.count else Site.of(winner)).estimate()
        yield estimate
        is_minimum = verdict and verdict.status.is_success
        reason = reasons.LOWEST_MEAN if is_minimum else Reason(Status.MAX_EVALS)
        return Outcome(estimate.point, reason, noise=estimate.noise)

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
