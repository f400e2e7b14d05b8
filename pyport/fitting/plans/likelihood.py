"""The plan behind `fit_likelihood`: a search, and then the Hessian at its end.

Most likelihoods are smooth. The default search then only has to come near the minimum,
since the Hessian that the errors need will also finish the search by Newton steps, and
prove its end. Where that proof fails, the search runs with all its checks.
If there is still no such Hessian, `rough_likelihood.py` gives the errors.
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from pyport.fitting.errors.information import Differences
from pyport.fitting.errors.likelihood_descent import (
    LikelihoodDescent,
)
from pyport.fitting.errors.newton import NEAR, newton
from pyport.fitting.errors.rough_likelihood import long_length, rough_sensitivity
from pyport.fitting.plans.base import FitPlan, Searches
from pyport.methods.auto.routes import default
from pyport.methods.common.compose import (
    intercept,
    while_gaining,
)
from pyport.methods.protocol import (
    Archive,
    Estimate,
    Event,
    Handover,
    Matrix,
    Outcome,
    Steps,
    Task,
    note,
    reasons,
)
from pyport.methods.wrappers.logarithms import in_logarithms

# Lengths are in standard errors, and gains in χ² = −2 ln L.
_APPROACH_GAIN = 0.1  # the first search ends once it gains no more than this
# Those of the differences. The second is for a valley that curves within the first.
_SHORT_LENGTHS = 0.02, 0.002


class LikelihoodPlan(FitPlan):
    def __init__(self, searches: Searches, errordef: float) -> None:
        super().__init__(searches)
        self._errordef, self._noise = errordef, 0.0
        self._root: Matrix | None = None  # R with RᵀR about the information
        self._is_smooth = False

    @staticmethod
    def reserved_calls(task: Task[Any]) -> float:
        n = task.x0.size
        return min(2 * n * n + 14 * n + 10 + task.batch, task.calls_left() // 2)

    @property
    def descent(self) -> LikelihoodDescent:
        assert self._root is not None
        return LikelihoodDescent(
            self._search, self._errordef, self._root, self._is_smooth, self._noise
        )

    @property
    def may_be_singular(self) -> bool:
        return bool(self.sensitivity and self.sensitivity.undetermined.any())

    def _run(self, task: Task[float]) -> Steps[Outcome]:
        self.runs_away = np.zeros(task.x0.size, dtype=bool)
        return intercept(self._fit(task), self._lowest.evaluate, observe=self._observe)

    def _observe(self, event: Event) -> Event:
        self.is_averaged |= type(event) is Estimate
        return event

    def _fit(self, task: Task[float]) -> Steps[Outcome]:
        unproved = math.inf  # the value at which a proof has failed
        if self._is_default and not self._opening:
            tolerance = _APPROACH_GAIN * self._errordef
            approach = in_logarithms(default, task)
            yield from while_gaining(approach, Archive(task.start), tolerance)
            if (yield from self._prove(task)):
                return Outcome(self._lowest.best, reasons.CONVEX_MODEL)
            yield note("default", "takes over, as no Hessian proves a minimum")
            task = task.starting_at(self._lowest.best, origin=task.first_start)
            unproved = task.start.f
        outcome = yield from (self._opening or self._local_search)(task)
        if not outcome.status.is_success:
            return outcome
        self._noise = outcome.noise
        is_new = self._lowest.best.f < unproved - NEAR * self._errordef
        if self.is_averaged or not (is_new and (yield from self._prove(task))):
            yield note("errors", "long differences are taken for them")
            end = outcome.point if self.is_averaged else self._lowest.best
            differences = self._differences(
                task, long_length(self._noise / self._errordef)
            )
            self.sensitivity, self._root = yield from rough_sensitivity(
                end, differences
            )
        return outcome

    def _local_search(self, task: Task[float]) -> Steps[Outcome]:
        """Keep calls for the errors from a method that would spend them all."""
        kept = self.reserved_calls(task)
        return self._search(replace(task, calls_left=lambda: task.calls_left() - kept))

    def _differences(self, task: Task[float], length: float) -> Differences:
        return Differences(task.box, self.sizes, self._errordef, length, task.batch)

    def _prove(self, task: Task[float]) -> Steps[bool]:
        """Finish the search by Newton's method, and keep its Hessian if it succeeds."""
        yield Handover("newton", "the errors need a Hessian in any case")
        for length in _SHORT_LENGTHS:
            differences = self._differences(task, length)
            if found := (yield from newton(self.end_of(task), differences)):
                self._is_smooth = bool(found.is_curved(task.box).all())
                if self._is_smooth:
                    self._root = found.to_axes
                    self.sensitivity = found.sensitivity(task.box)
                return self._is_smooth
        return False
