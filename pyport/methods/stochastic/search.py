"""Minimisation of a mean, by regression on designs that balance bias against variance.

It is a response-surface method with a trust region, like STRONG (Chang, Hong and Wan,
2013). As in ASTRO-DF (Shashaani, Hashemi and Pasupathy, 2018), sites are called more
often as the search settles. As in BADS (Acerbi and Ma, 2017), the model is a local
Gaussian process, and the last calls measure f at the answer. Each stage

1. calls the centre, and n pairs of sites in an ellipsoid round it (`region.py`);
2. goes back to the last centre, with a smaller region, if this one is clearly worse
   (`centres.py`);
3. fits the model to all the sites nearby (`model.py`, `kernel.py`);
4. moves the centre as far downhill as the model is sure of (`step.py`);
5. chooses the shape and the radius of the next region (`design.py`).

Once in a run, `axes.py` corrects scales that are far too small. `constraints.py` and
`wall.py` limit the steps. `verdict.py` judges the end, and `propagation.py` serves the
errors of a fit.
"""

import math
from collections import deque
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from pyport.methods.common.algebra import row_norms
from pyport.methods.common.compose import limited
from pyport.methods.common.trust_region import Planes
from pyport.methods.protocol import (
    ITERATION,
    Estimate,
    Handover,
    Outcome,
    Point,
    Sample,
    Steps,
    Task,
    Vector,
    note,
    reasons,
)
from pyport.methods.stochastic import verdict
from pyport.methods.stochastic.axes import search_axes
from pyport.methods.stochastic.centres import Centres
from pyport.methods.stochastic.constants import Axes, Budget, Design, Fit
from pyport.methods.stochastic.constraints import (
    Linearisation,
    are_noisy,
    feasible_near,
    first_feasible,
)
from pyport.methods.stochastic.design import antithetic_pairs, next_region
from pyport.methods.stochastic.kernel import Kernel
from pyport.methods.stochastic.model import Model
from pyport.methods.stochastic.propagation import mean_residuals
from pyport.methods.stochastic.region import Region
from pyport.methods.stochastic.sites import (
    Site,
    grouped,
    in_full_rounds,
    last_centre,
    sample,
    usable,
)
from pyport.methods.stochastic.step import cautious_step
from pyport.methods.stochastic.surface import Surface
from pyport.methods.stochastic.wall import Wall

NAME = "stochastic"


@dataclass(frozen=True)
class Settings:
    seed: int = 0


def stochastic(task: Task[Any], settings: Settings) -> Steps[Outcome]:
    """Spend the task's budget, which must be finite, on the minimum of the mean."""
    yield Handover(NAME, "")
    earlier = grouped(task.archive.latest) if task.archive else []
    # A resumed run is given the luckiest point for its start.
    resumed = last_centre(earlier, task.x0.size) if task.origin else None
    centre = resumed or Site.of(task.start)
    start = centre.last
    region = Region.first(task).at(start.x)
    if type(start.value) is Sample:
        if are_noisy(start, (yield start.x)):
            return Outcome(start, reasons.NOISY_CONSTRAINTS)
        pairs = antithetic_pairs(np.random.default_rng(settings.seed), start.x.size)
        one_pair = pairs[:: len(pairs) // 2]
        feasible = yield from first_feasible(start, region, one_pair, task.batch)
        if feasible is None:
            return Outcome(start, reasons.VIOLATION_REMAINS)
        centre = centre if feasible is start else Site.of(feasible)
    search = _Search(task, centre, region.at(centre.x), settings.seed)
    search.sites.extend(earlier)
    return (yield from search.run())


class _Search:
    def __init__(
        self, task: Task[Any], centre: Site, region: Region, seed: int
    ) -> None:
        self._task, self._region, self._n = task, region, task.x0.size
        self._rng = np.random.default_rng(seed)
        self._pairs = antithetic_pairs(self._rng, self._n)
        usual = Budget.SITES + Budget.SITES_PER_VARIABLE * self._n
        least = Budget.LEAST_STAGES * (len(self._pairs) + 1)
        self._capacity = max(min(usual, Budget.MOST_SITES), least)
        self.sites: deque[Site] = deque(maxlen=self._capacity)
        self._centres = Centres(centre)
        self._wall = Wall(len(self._pairs) + 1)
        self._replicates = 1
        self._kernel: Kernel | None = None
        # Whether two calls at one x have ever differed.
        self._has_noise = bool(centre.scatter.any())
        self._has_residuals = type(task.value) is np.ndarray
        is_constrained = type(task.value) is Sample
        self._constraints = Linearisation(centre.last) if is_constrained else None
        self._budget = task.calls_left()
        self._reserve = max(
            int(Budget.FINAL_SHARE * self._budget),
            min(Budget.LEAST_FINAL, self._budget // 4),
        )

    def run(self) -> Steps[Outcome]:
        yield self._centres.estimate()
        earlier = self._region.centre  # before the last part of the budget
        has_searched_axes = False
        while self._spare_calls > 0:
            if self._task.calls_left() >= Budget.LAST_PART * self._budget:
                earlier = self._region.centre
            if not has_searched_axes and self._spent >= Axes.AFTER * self._budget:
                has_searched_axes = True
                yield from self._widen_hidden_variables()
                continue
            centre, design = yield from self._sample_stage()
            working = usable([centre, *design], self._centres.last, self.sites)
            self._wall.note([centre, *design], working)
            if not self._centres.admit(centre):
                yield note(NAME, "the new centre is worse, so the region shrinks")
                self._retreat()
            elif self._constraints and not self._constraints.agree_with(centre.last):
                return Outcome(centre.last, reasons.NOISY_CONSTRAINTS)
            else:
                working = [site for site in working if site is not centre]
                self._accept(centre, working)
                yield self._centres.estimate()
                try:
                    yield from self._advance(1 - len(working) / len(design))
                except np.linalg.LinAlgError:
                    yield note(NAME, "the model overflows, so it begins again")
                    self.sites.clear()
                    self._kernel = None
                    self._retreat()
            yield ITERATION
        yield from self._measure_end()
        yield (estimate := self._centres.estimate())
        return self._conclude(estimate, earlier)

    @property
    def _spare_calls(self) -> float:
        """The calls that are left for the stages."""
        return self._task.calls_left() - self._reserve

    @property
    def _spent(self) -> float:
        return self._budget - self._task.calls_left()

    def _widen_hidden_variables(self) -> Steps[None]:
        centre, noise = self._centres.last, self._centres.estimate().noise
        if not noise:
            return
        region = self._region.at(centre.x)
        calls = min(Axes.SHARE * self._budget, self._spare_calls)
        factors, sites = yield from search_axes(
            centre, noise, region, self._task, calls
        )
        self.sites.extend(usable(sites, centre, self.sites))
        if factors.max() > 1:
            yield note(NAME, "the noise hides some variables, so the region widens")
            self._region = region.enlarged(factors)
            self._kernel = None

    def _sample_stage(self) -> Steps[tuple[Site, list[Site]]]:
        centre = Site(self._region.centre)
        design = [Site(x) for x in self._region.points(self._pairs)]
        turn = [centre] * Budget.CENTRE + design
        calls: float = in_full_rounds(self._replicates * len(turn), self._task)
        if self._spare_calls < calls + len(turn):  # too few would be left for a stage
            calls = self._spare_calls
        yield from sample(turn, calls, self._task)
        self._pairs = antithetic_pairs(self._rng, self._n)
        return centre, design

    def _accept(self, centre: Site, design: list[Site]) -> None:
        sites = [centre, *design]
        self._has_noise |= any(site.scatter.any() for site in sites)
        self.sites.extend(sites)
        self._centres.add(centre)
        self._region = self._region.at(centre.x)

    def _retreat(self) -> None:
        region = self._region.at(self._centres.last.x)
        self._move_to(region.stretched(Design.RETREAT * np.eye(self._n)))

    def _advance(self, failed_share: float) -> Steps[None]:
        """Fit the model, take its step, and choose the next region."""
        task, region, constraints = self._task, self._region, self._constraints
        if constraints:
            slopes = constraints.move_to(self._centres.last.last, region, task.batch)
            yield from self._within_budget(slopes)
        surface = self._fit()
        s, multipliers = cautious_step(surface, self._planes(), self._n)
        x = region.point(s)
        if constraints:
            constraints.update(multipliers, region)
            end = yield from self._within_budget(feasible_near(x, region, task.batch))
            x = constraints.expect(end or self._centres.last.last)
        wanted = Budget.TURNOVER * surface.model.counts.sum() / self._capacity
        most = Budget.STAGE * self._spent / len(self._pairs)
        self._replicates = max(math.ceil(min(wanted, most)), 1)
        self._move_to(
            next_region(surface, region, x, self._pairs, self._replicates, failed_share)
        )

    def _within_budget(self, steps: Steps[Point | None]) -> Steps[Point | None]:
        """Run work on the constraints, which may take up to half of the reserve."""
        return limited(steps, self._spare_calls + self._reserve // 2)

    def _fit(self) -> Surface:
        sites = list(self.sites) or [self._centres.last]
        offsets = self._region.offsets(np.array([site.x for site in sites]))
        rows = np.flatnonzero(row_norms(offsets) < Fit.WINDOW)
        sites = [sites[row] for row in rows]
        means = np.array([site.mean for site in sites])
        if self._constraints:
            means -= self._constraints.curvature_terms(sites)
        counts = np.array([site.count for site in sites], dtype=float)
        scatters = np.array([site.scatter for site in sites]).mean(axis=1)
        kernel = self._kernel or Kernel.first(means)
        model = Model(offsets[rows], counts, means, scatters, kernel)
        self._kernel = model.next_kernel
        return Surface(model, self._has_residuals)

    def _planes(self) -> Planes:
        bounds = self._region.bounds().join(self._wall.planes(self._region))
        if self._constraints:
            return self._constraints.planes(self._region).join(bounds)
        return bounds

    def _move_to(self, region: Region) -> None:
        if self._kernel:
            stretch = self._region.to_offsets @ region.axes
            factor = math.sqrt(np.sum(stretch**2) / self._n)
            self._kernel = self._kernel.rescaled(factor)
        self._region = region

    def _measure_end(self) -> Steps[None]:
        """Spend the rest of the budget at the centre, or if it is worse at the last."""
        task, centre = self._task, Site(self._region.centre)
        yield from sample([centre], max(Budget.CENTRE, task.batch), task)
        if not self._centres.admit(centre):
            centre = Site(self._centres.last.x)
        yield from sample([centre], math.inf, task)
        if centre.count:
            self._accept(centre, [])

    def _conclude(self, estimate: Estimate, earlier: Vector) -> Outcome:
        region = self._region = self._region.at(estimate.point.x)
        reason, means = reasons.NO_MODEL, None
        with suppress(np.linalg.LinAlgError):
            surface = self._fit()
            if len(surface.model.offsets) > 2 * self._n:
                reason = verdict.judge(surface, region, self._planes(), earlier)
                reason = reason if self._has_noise else verdict.without_noise(reason)
                if self._has_residuals:
                    means = mean_residuals(surface.model, region)
        return Outcome(estimate.point, reason, noise=estimate.noise, means=means)
