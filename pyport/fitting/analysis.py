"""A fit and the analysis after it: the Hessian for counts, and profile intervals.

The analysis shares the fit's session, so its calls are bounded, counted and journalled.
If a profile finds a lower minimum, the fit goes on from there and the analysis begins
again.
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

_MAX_MINIMA = 10  # the most fits, when the profiles keep finding lower minima
# A point counts as a lower minimum if χ² falls by this fraction of the threshold. A
# smaller decrease would not show in the intervals.
_SIGNIFICANT_DECREASE = 1e-3
# A profile needs the residuals to change by this multiple of their rounding error.
_MIN_CHANGE_OVER_ROUNDING = 1e4
# If the analysis ends with one of these, it replaces the status of the converged fit.
_OVERRULING = Status.INTERRUPTED, Status.NO_CHANGE, Status.OUTAGE

_NO_HESSIAN = (
    "The {} ran out before the Hessian was found, so the errors are rough; raise {}."
)
_UNFINISHED = "The {} ran out before all intervals were found; raise {}."
_ENDS_NOT_FOUND = "Some ends of the intervals could not be found."
_WENT_LOWER = "The profiles led to a lower minimum than the first search had found."


class FitWithAnalysis:
    """The whole plan of `fit`.

    Set `result_so_far` to the session's `result` method before the session runs.
    """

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
        self.ends: Matrix | None = None  # (lower, upper) for each free parameter
        self._converged: Result | None = None
        self._lacks_hessian, self._has_gone_lower = False, has_gone_lower

    def __call__(self, task: Task[Vector]) -> Steps[Outcome]:
        self._begin()  # the plan runs again if a replay has to be given up
        if not self._criterion.is_poisson:
            return self._run(task) if self._level else self.fit(task)

        def smoothed(point: Point) -> Point:
            residuals = poisson.smoothed(point.residuals, self._curve.data)
            return Point.of(point.x, residuals)

        def evaluate(x: Vector) -> Steps[Point]:
            return smoothed((yield x))

        origin = task.origin and smoothed(task.origin)
        start = task.starting_at(smoothed(task.start), origin=origin)
        return intercept(self._run(start), evaluate)

    def concluded(self, result: Result) -> Result:
        """Return the session's result, with the point and status of the fit itself.

        The session's best point may be a distant one on a flat profile, which is lower
        only by rounding.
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
            remarks.append(_UNFINISHED.format(*limit) if limit else _ENDS_NOT_FOUND)
        return remarks

    def _run(self, task: Task[Vector]) -> Steps[Outcome]:
        for minima_left in reversed(range(_MAX_MINIMA)):
            outcome = yield from self.fit(task)
            if not outcome.status.is_success:
                break
            end = self.fit.end_of(task)
            self._converged = self.result_so_far(outcome.reason)
            if self._criterion.is_poisson and (expected := self.fit.sensitivity):
                self._lacks_hessian = True
                size = self.data_size
                observed = yield from observed_sensitivity(end, expected, size)
                self.fit.sensitivity, self._lacks_hessian = observed, False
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
        """Fill in `ends`, or return a task that starts at a lower point, if found."""
        sensitivity, n, size = self.fit.sensitivity, end.x0.size, self.data_size
        rank = sensitivity.rank if sensitivity else n
        scales = self._criterion.scales(fit.fun, rank, size)
        quantile = two_sided_quantile(level, scales.dof)
        errors = Uncertainty(end.box, sensitivity, scales.error_factor)
        moves = quantile * _moves_of_one_error(errors)
        # An interval ends where χ² has risen by the square of this.
        root_threshold = quantile * scales.profile_unit
        if not _MIN_CHANGE_OVER_ROUNDING * EPS * size < root_threshold < math.inf:
            # Use the linearised intervals. With exact data they are so short that the
            # model is linear across them, and with no degrees of freedom they are
            # infinite.
            half_widths = np.nan_to_num(moves.diagonal(), nan=np.inf, posinf=np.inf)
            self.ends = end.box.clip(end.x0 + np.outer([-1, 1], half_widths)).T
            return None

        cost, threshold = end.start.f, root_threshold**2
        ends = np.full((n, 2), np.nan)
        chi2_noise = 2 * (fit.noise or 0.0) * math.sqrt(cost + threshold)
        search = partial(_refit, self._search) if self.fit.is_smooth else self._search
        # The 2n ends are sought concurrently, so each gets a share of the batch.
        per_end = replace(end, batch=max(end.batch // (2 * n), 1))
        profile = Profile(per_end, search, threshold, chi2_noise, moves, self.fit.start)
        self.ends = ends

        def evaluate(x: Vector) -> Steps[Point]:
            point = yield x
            if cost - point.f > _SIGNIFICANT_DECREASE * threshold:
                raise Halt(end.starting_at(point._replace(x=end.box.clip(point.x))))
            return point

        def fill(axis: int, side: int) -> Steps[None]:
            ends[axis, side] = yield from profile.end(axis, 2 * side - 1)

        def fill_all() -> Steps[Task[Vector] | None]:
            yield from together(starmap(fill, np.ndindex(n, 2)), end.batch)
            return None

        return (yield from intercept(fill_all(), evaluate))


def _moves_of_one_error(errors: Uncertainty) -> Matrix:
    """Return the moves that raise each parameter by one standard error, as rows.

    The other parameters follow so as to minimise the linearised χ², so row i is Cᵢ/√Cᵢᵢ
    for the covariance C. It is NaN for an undetermined parameter.
    """
    rows = errors.covariance_factor
    moves = errors.scale * (rows / norm(rows, axis=1)[:, None]) @ rows.T
    moves[errors.undetermined] = np.nan
    return moves


def _refit(search: Plan, task: Task[Vector]) -> Steps[Outcome]:
    """Fit a smooth model without verification, and use `search` only if that fails."""
    end = yield from plain_search(task)
    if end.status.is_success:
        return end
    return (yield from search(task.starting_at(end.point)))
