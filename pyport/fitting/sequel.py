"""The runs on top of a converged fit: the Hessian for counts, and the intervals.

They share the fit's session, so their calls are bounded, counted and journalled. If
they find a lower minimum, the fit goes on from there and they begin again.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import starmap

import numpy as np

from pyport.fitting.criteria import poisson
from pyport.fitting.criteria.criterion import Criterion
from pyport.fitting.errors.likelihood import observed_sensitivity
from pyport.fitting.errors.norm import norm
from pyport.fitting.errors.profile import Profile
from pyport.fitting.errors.quantiles import two_sided_quantile
from pyport.fitting.errors.uncertainty import Uncertainty
from pyport.fitting.plan import FitPlan
from pyport.fitting.residuals import Curve
from pyport.methods.auto.smooth_first import plain_search
from pyport.methods.common.algebra import EPS
from pyport.methods.common.compose import Halt, intercept, together
from pyport.methods.protocol import (
    Matrix,
    Outcome,
    Plan,
    Point,
    Reason,
    Status,
    Steps,
    Task,
    Vector,
    note,
)
from pyport.run.result import Result

_MAX_MINIMA = 10
_REAL_FALL = 1e-3  # of the threshold: a smaller one would not show in the intervals
_ROUNDINGS = 1e4  # a smaller change of the residuals is too rough for a profile
# These stand, whatever the fit has said.
_OVERRULING = Status.INTERRUPTED, Status.NO_CHANGE, Status.OUTAGE

_NO_HESSIAN = (
    "The {} ran out before the Hessian was found, so the errors are rough; raise {}."
)
_CUT_SHORT = "The {} ran out before all intervals were found; raise {}."
_NOT_FOUND = "Some ends of the intervals could not be found."
_WENT_LOWER = "The profiles led to a lower minimum than the first search had found."


class FitWithSequel:
    """A plan. Set `result_so_far` to its session's `result` before that runs."""

    result_so_far: Callable[[Reason | None], Result]

    def __init__(
        self,
        curve: Curve,
        criterion: Criterion,
        search: Plan,
        budget: int,
        level: float | None,
    ) -> None:
        self._curve, self._criterion, self._level = curve, criterion, level
        self._search, self._budget = search, budget
        self.data_size = float(criterion.data_norm(curve.data))
        self._begin()

    def _begin(self, has_gone_lower: bool = False) -> None:
        """Forget any earlier fit."""
        self.fit = FitPlan(self._search, self.data_size, self._curve.suppress_warnings)
        self.ends: Matrix | None = None  # of the free parameters' intervals
        self._converged: Result | None = None
        self._lacks_hessian, self._has_gone_lower = False, has_gone_lower

    def __call__(self, task: Task[Vector]) -> Steps[Outcome]:
        self._begin()  # the plan runs again if a replay has to be given up
        if not self._criterion.is_poisson:
            return self._run(task) if self._level else self.fit(task)

        def smoothed(point: Point) -> Point:
            return Point.of(
                point.x, poisson.smoothed(point.residuals, self._curve.data)
            )

        def evaluate(x: Vector) -> Steps[Point]:
            return smoothed((yield x))

        origin = task.origin and smoothed(task.origin)
        start = task.starting_at(smoothed(task.start), origin=origin)
        return intercept(self._run(start), evaluate)

    def concluded(self, result: Result) -> Result:
        """Return the session's result at the fit's own point, and with its verdict.

        A far point of a flat profile can be lower by rounding, and is no better.
        """
        if (fit := self._converged) is None:
            return result
        result = replace(result, x=fit.x, fun=fit.fun, cost=fit.cost)
        if not (result.success or result.status in _OVERRULING):
            result = replace(result, status=fit.status, message=fit.message)
        return result

    def remarks(self) -> list[str]:
        """Return what the message should add."""
        if self._converged is None:
            return []
        remarks = [_WENT_LOWER] * self._has_gone_lower
        run, limit = self.result_so_far(None), None
        if run.nfev >= self._budget:
            limit = "budget", "max_evals"
        elif run.status is Status.MAX_TIME:
            limit = "time", "options['max_time']"
        if self._lacks_hessian and limit:
            remarks.append(_NO_HESSIAN.format(*limit))
        if self._level and (self.ends is None or np.isnan(self.ends).any()):
            remarks.append(_CUT_SHORT.format(*limit) if limit else _NOT_FOUND)
        return remarks

    def _run(self, task: Task[Vector]) -> Steps[Outcome]:
        for minima_left in reversed(range(_MAX_MINIMA)):
            outcome = yield from self.fit(task)
            if not outcome.status.is_success:
                break
            end = self.fit.end_of(task)
            self._converged = self.result_so_far(outcome.reason)
            if self._criterion.is_poisson and (known := self.fit.sensitivity):
                self._lacks_hessian = True
                known = yield from observed_sensitivity(end, known, self.data_size)
                self.fit.sensitivity, self._lacks_hessian = known, False
            if not (self._level and minima_left):
                break
            yield note("intervals", "the profiles begin")
            lower = yield from self._find_ends(end, self._converged, self._level)
            if lower is None:
                break
            task = lower
            self._begin(has_gone_lower=True)
        return outcome

    def _find_ends(
        self, end: Task[Vector], fit: Result, level: float
    ) -> Steps[Task[Vector] | None]:
        """Fill in `ends`, unless a lower point turns up: then return that."""
        known, n, size = self.fit.sensitivity, end.x0.size, self.data_size
        scales = self._criterion.scales(fit.fun, known.rank if known else n, size)
        quantile = two_sided_quantile(level, scales.dof)
        errors = Uncertainty(end.box, known, scales.error_factor)
        moves = quantile * _moves_of_one_error(errors)
        reach = quantile * scales.profile_unit
        if not _ROUNDINGS * EPS * size < reach < math.inf:
            # Exact data leave the model no room to bend, and no dof leaves no limit.
            halves = np.nan_to_num(moves.diagonal(), nan=np.inf, posinf=np.inf)
            self.ends = end.box.clip(end.x0 + np.outer([-1, 1], halves)).T
            return None

        cost, ends = end.start.f, np.full((n, 2), np.nan)
        blur = 2 * (fit.noise or 0.0) * math.sqrt(cost + reach**2)
        search = partial(_refit, self._search) if self.fit.is_smooth else self._search
        # The ends run side by side, and share the batch.
        each = replace(end, batch=max(end.batch // (2 * n), 1))
        profile = Profile(each, search, reach**2, blur, moves, self.fit.start)
        self.ends = ends

        def evaluate(x: Vector) -> Steps[Point]:
            point = yield x
            if cost - point.f > _REAL_FALL * reach**2:
                raise Halt(end.starting_at(point._replace(x=end.box.clip(point.x))))
            return point

        def fill(axis: int, side: int) -> Steps[None]:
            ends[axis, side] = yield from profile.end(axis, 2 * side - 1)

        def fill_all() -> Steps[Task[Vector] | None]:
            yield from together(starmap(fill, np.ndindex(n, 2)), end.batch)
            return None

        return (yield from intercept(fill_all(), evaluate))


def _moves_of_one_error(errors: Uncertainty) -> Matrix:
    """Return a row for each parameter, in which the others make up for it; or NaN."""
    rows = errors.covariance_factor
    moves = errors.scale * (rows / norm(rows, axis=1)[:, None]) @ rows.T
    moves[errors.undetermined] = np.nan
    return moves


def _refit(search: Plan, task: Task[Vector]) -> Steps[Outcome]:
    """Fit a model that is known to be smooth: no proof and no second search."""
    end = yield from plain_search(task)
    if end.status.is_success:
        return end
    return (yield from search(task.starting_at(end.point)))
