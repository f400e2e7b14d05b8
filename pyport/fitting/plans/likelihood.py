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
from pyport.fitting.errors.likelihood_descent import LikelihoodDescent
from pyport.fitting.errors.newton import NEAR, newton
from pyport.fitting.errors.rough_likelihood import long_length, rough_sensitivity
from pyport.fitting.plans.base import FitPlan, Searches
from pyport.methods.auto.routes import default
from pyport.methods.common.algebra import EPS
from pyport.methods.common.compose import intercept, while_gaining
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
_ROUNDING = 4 * EPS  # of the function's value
_RESOLVED = 2e6  # short differences need a standard error to be worth so many roundings
_BLURRED = 0.01  # a larger rounding moves the minimum by a tenth of an error
_TOO_LARGE = (
    "The function's value is so large that rounding blurs its minimum by about {:.1g} "
    "standard errors; subtract a constant from its terms, or check their units."
)


class LikelihoodPlan(FitPlan):
    def __init__(self, searches: Searches, errordef: float) -> None:
        super().__init__(searches)
        self._errordef, self._search_noise = errordef, 0.0
        # The function rises by about unit·|Rs|² over a step s.
        self._unit = errordef
        self._root: Matrix | None = None  # R
        self._is_smooth = False

    @staticmethod
    def reserved_calls(task: Task[Any]) -> float:
        n = task.x0.size
        return min(2 * n * n + 14 * n + 10 + task.batch, task.calls_left() // 2)

    @property
    def descent(self) -> LikelihoodDescent:
        assert self._root is not None
        return LikelihoodDescent(
            self._search, self._unit, self._root, self._is_smooth, self._noise
        )

    @property
    def remarks(self) -> list[str]:
        blur = self._rounding / self._errordef if self.sensitivity else 0.0
        return [_TOO_LARGE.format(math.sqrt(blur))] * (blur > _BLURRED)

    @property
    def _rounding(self) -> float:
        return _ROUNDING * abs(self._lowest.best.f)

    @property
    def _noise(self) -> float:
        return max(self._search_noise, self._rounding)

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
        self._search_noise = outcome.noise
        is_new = self._lowest.best.f < unproved - NEAR * self._errordef
        if self.is_averaged or not (is_new and (yield from self._prove(task))):
            yield note("errors", "long differences are taken for them")
            end = outcome.point if self.is_averaged else self._lowest.best
            self._unit = self._errordef
            differences = self._differences(task, long_length(self._noise / self._unit))
            self.sensitivity, self._root = yield from rough_sensitivity(
                end, differences
            )
        return outcome

    def _local_search(self, task: Task[float]) -> Steps[Outcome]:
        """Keep calls for the errors from a method that would spend them all."""
        kept = self.reserved_calls(task)
        return self._search(replace(task, calls_left=lambda: task.calls_left() - kept))

    def _differences(self, task: Task[float], length: float) -> Differences:
        return Differences(task.box, self.sizes, self._unit, length, task.batch)

    def _prove(self, task: Task[float]) -> Steps[bool]:
        """Finish the search by Newton's method, and keep its Hessian if it succeeds."""
        yield Handover("newton", "the errors need a Hessian in any case")
        for length in _SHORT_LENGTHS:
            self._unit = max(self._errordef, _RESOLVED * self._rounding)
            differences = self._differences(task, length)
            if found := (yield from newton(self.end_of(task), differences)):
                self._is_smooth = bool(found.is_curved(task.box).all())
                if self._is_smooth:
                    self._root, wide = found.to_axes, found.sensitivity(task.box)
                    factor = math.sqrt(self._unit / self._errordef)
                    self.sensitivity = replace(wide, units=factor * wide.units)
                return self._is_smooth
        return False
