"""A fit and the analysis after it: the Hessian for counts, and profiles of χ².

Profiles test the parameters that seem undetermined, and give the intervals. The
analysis shares the fit's session, so its calls are bounded, counted and journalled. If
a profile finds a lower minimum, the fit goes on from there and the analysis begins
again.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from pyport.fitting.criteria.criterion import Criterion, Scales
from pyport.fitting.criteria.likelihood import Likelihood
from pyport.fitting.errors.ends import End, Ends, find_ends
from pyport.fitting.errors.norm import norm
from pyport.fitting.errors.profile import FINE, Precision, Profile
from pyport.fitting.errors.quantiles import two_sided_quantile
from pyport.fitting.errors.roughness import NOISE_MARGIN
from pyport.fitting.errors.simulation import simulated_sensitivity
from pyport.fitting.errors.uncertainty import Uncertainty
from pyport.fitting.errors.undetermined import COARSE, after_intervals, after_profiles
from pyport.fitting.plans.base import FitPlan, Searches
from pyport.fitting.plans.likelihood import LikelihoodPlan
from pyport.fitting.plans.squares import SquaresPlan
from pyport.methods.common.algebra import EPS
from pyport.methods.common.compose import Halt, intercept
from pyport.methods.protocol import (
    Matrix,
    Outcome,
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
_PROFILE_CALLS = 30  # times n + 1: what one interval usually takes, with a margin
# A point counts as a lower minimum if χ² falls by this fraction of the threshold. A
# smaller decrease would not show in the intervals.
_SIGNIFICANT_DECREASE = 1e-3
# A profile needs the residuals to change by this multiple of their rounding error.
_MIN_CHANGE_OVER_ROUNDING = 1e4
# With exact data, a parameter is determined if it changes them by this fraction.
_LEAST_UNIT = 1e-6
# If the analysis ends with one of these, it replaces the status of the converged fit.
_OVERRULING = Status.INTERRUPTED, Status.NO_CHANGE, Status.OUTAGE

_BUDGET, _TIME = ("budget", "max_evals"), ("time", "options['max_time']")
_ROUGH_ERRORS = "The {} ran out after the search, so the errors are rough; raise {}."
_UNFINISHED = "The {} ran out before all intervals were found; raise {}."
_ENDS_NOT_FOUND = "Some ends of the intervals could not be found."
_WENT_LOWER = "The profiles led to a lower minimum than the first search had found."


class Data(NamedTuple):
    """What is known of the data. A user's own residuals or likelihood hide them."""

    weighted: Vector = np.zeros(1)
    common_sigma: float | None = None  # the error of a point, if all have the same
    dropped: int = 0
    suppress_warnings: Callable[[bool], object] = bool  # numpy's, inside the model


class FitWithAnalysis:
    """The whole plan of a fit.

    Set `result_so_far` to the session's `result` method before the session runs.
    """

    result_so_far: Callable[[Reason | None], Result]

    def __init__(
        self,
        data: Data,
        criterion: Criterion,
        searches: Searches,
        budget: int,
        levels: Vector,
    ) -> None:
        self._data, self._criterion = data, criterion
        self._searches, self._budget = searches, budget
        self._levels = levels  # of each free parameter's interval; 0 for none
        self._size, self._has_levels = levels.size, bool(levels.any())
        self.data_size = float(criterion.data_norm(data.weighted))
        self._begin()

    def _begin(self, has_gone_lower: bool = False) -> None:
        """Forget any earlier fit."""
        is_global = self._searches.opening and not has_gone_lower
        searches = self._searches._replace(opening=self._opening if is_global else None)
        self.fit: FitPlan
        if isinstance(self._criterion, Likelihood):
            self.fit = LikelihoodPlan(searches, self._criterion.errordef)
        else:
            self.fit = SquaresPlan(
                searches,
                self.data_size,
                self._data.suppress_warnings,
                lambda rank: self._scales(self.result_so_far(None), rank).error_factor,
            )
        self._ends: Ends = {}
        # Those of a regression, which are less noisy than the result's own.
        self.mean_residuals: Vector | None = None
        self._converged: Result | None = None
        self._is_measuring, self._has_gone_lower = False, has_gone_lower

    def _opening(self, task: Task[Any]) -> Steps[Outcome]:
        """Search globally, but leave calls for the errors and the analysis."""
        assert self._searches.opening is not None
        n, calls_left = self._size, task.calls_left
        wanted = _PROFILE_CALLS * np.count_nonzero(self._levels) * (n + 1)
        wanted += 2 * n * n * self._criterion.needs_hessian
        kept = self.fit.reserved_calls(task) + min(int(wanted), self._budget // 2)
        return self._searches.opening(
            replace(task, calls_left=lambda: calls_left() - kept)
        )

    def __call__(self, task: Task[Any]) -> Steps[Outcome]:
        self._begin()  # the plan runs again if a replay has to be given up
        return self._criterion.search(self._run, task, self._data.weighted)

    @property
    def ends(self) -> Matrix:
        """The lower and the upper end for each free parameter; NaN if not found."""
        ends = np.full((self._size, 2), np.nan)
        for (axis, sign), end in self._ends.items():
            ends[axis, max(sign, 0)] = end.value
        return ends

    def concluded(self, result: Result) -> Result:
        """Return the session's result, with the point and status of the fit itself.

        The session's best point may be a distant one on a flat profile, which is lower
        only by rounding.
        """
        if (fit := self._converged) is None:
            return result
        result = replace(result, x=fit.x, fun=fit.fun, cost=fit.cost, minima=fit.minima)
        if not (result.success or result.status in _OVERRULING):
            result = replace(result, status=fit.status, message=fit.message)
        return result

    def remarks(self) -> list[str]:
        """Return what the message should add."""
        if self._converged is None:
            return [_ROUGH_ERRORS.format(*_BUDGET)] * self.fit.lacks_secants
        remarks = [_WENT_LOWER] * self._has_gone_lower
        run, limit = self.result_so_far(None), None
        if run.nfev >= self._budget:
            limit = _BUDGET
        elif run.status is Status.MAX_TIME:
            limit = _TIME
        if limit and (self._is_measuring or self.fit.lacks_secants):
            remarks.append(_ROUGH_ERRORS.format(*limit))
        if np.isnan(self.ends[self._levels > 0]).any():
            remarks.append(_UNFINISHED.format(*limit) if limit else _ENDS_NOT_FOUND)
        return remarks

    def _run(self, task: Task[Any]) -> Steps[Outcome]:
        for minima_left in reversed(range(_MAX_MINIMA)):
            outcome = yield from self.fit(task)
            if self.fit.is_averaged:  # profiles would be lost in the noise
                self._conclude_averaged(outcome, task.starting_at(outcome.point))
                break
            is_due = (
                self._has_levels
                or self._criterion.needs_hessian
                or self.fit.may_be_singular
            )
            if not (outcome.status.is_success and is_due):
                break
            end = self.fit.end_of(task)
            self._converged = fit = self.result_so_far(outcome.reason)
            self._is_measuring = True
            # A model that needs secants is too rough for second differences.
            if (expected := self.fit.sensitivity) and not self.fit.secant_length:
                steps = self._criterion.observed(end, expected, self.data_size)
                self.fit.sensitivity = yield from steps
            lower = None
            if minima_left:
                lower = yield from self._test_undetermined(end, fit)
            self._is_measuring = False
            if self._has_levels and minima_left and not lower:
                lower = yield from self._find_ends(end, fit)
            if not lower:
                break
            task = end.starting_at(lower)
            self._begin(has_gone_lower=True)
        return outcome

    def _conclude_averaged(self, outcome: Outcome, end: Task[Any]) -> None:
        """Take the errors from the search's own regression, and intervals from them."""
        criterion = self._criterion
        if means := outcome.means:
            loss = criterion.robust
            r = self.mean_residuals = loss.plain(means.values) if loss else means.values
            scales = criterion.scales(r, len(means.root), self.data_size)
            self.fit.sensitivity = simulated_sensitivity(means, scales.error_factor)
        else:  # a likelihood, whose plan has found the sensitivity
            scales = criterion.scales(outcome.point.value, self._size, self.data_size)
        if self.fit.sensitivity:
            errors = Uncertainty(end.box, self.fit.sensitivity, scales.error_factor)
            self._use_linearised_ends(end, errors, scales)

    def _use_linearised_ends(
        self, end: Task[Any], errors: Uncertainty, scales: Scales
    ) -> None:
        half_widths = self._quantiles(scales) * _moves_of_one_error(errors).diagonal()
        half_widths = np.nan_to_num(half_widths, nan=np.inf, posinf=np.inf)
        for sign, axis in product((-1, 1), np.flatnonzero(self._levels).tolist()):
            x = end.box.clip(end.x0 + sign * half_widths)
            self._ends[axis, sign] = End(x[axis], False, x)

    def _quantiles(self, scales: Scales) -> Vector:
        """Return the half-width of each interval, in standard errors."""
        levels = self._levels.tolist()
        found = {p: two_sided_quantile(p, scales.dof) if p else 0.0 for p in {*levels}}
        return np.array([found[level] for level in levels])

    def _scales(self, fit: Result, rank: int) -> Scales:
        return self._criterion.scales(fit.fun, rank, self.data_size)

    def _errors(self, end: Task[Any], fit: Result) -> tuple[Uncertainty, Scales]:
        sensitivity = self.fit.sensitivity
        scales = self._scales(fit, sensitivity.rank if sensitivity else self._size)
        return Uncertainty(end.box, sensitivity, scales.error_factor), scales

    def _profile(
        self, end: Task[Any], threshold: float, moves: Matrix, precision: Precision
    ) -> Profile:
        fit = self.fit
        start = fit.start if precision is FINE else None
        return Profile(
            end, fit.descent, threshold, moves, fit.default_steps, start, precision
        )

    def _test_undetermined(self, end: Task[Any], fit: Result) -> Steps[Point | None]:
        """Profile the parameters that seem undetermined. Return any lower minimum."""
        errors, scales = self._errors(end, fit)
        unit = max(scales.profile_unit, _LEAST_UNIT * self.data_size)
        if self.fit.runs_away.any() or not (
            errors.undetermined.any() and 0 < unit < math.inf
        ):
            return None
        yield note("errors", "profiles test the parameters that seem undetermined")
        profile = self._profile(end, unit**2, _moves_of_one_error(errors), COARSE)

        def test() -> Steps[None]:
            self.fit.sensitivity = yield from after_profiles(errors, profile)

        return (yield from _until_lower(test(), profile))

    def _find_ends(self, end: Task[Any], fit: Result) -> Steps[Point | None]:
        """Fill in the ends of the intervals, or return a lower minimum, if found."""
        yield note("intervals", "the profiles begin")
        errors, scales = self._errors(end, fit)
        quantiles, moves = self._quantiles(scales), _moves_of_one_error(errors)
        least = _MIN_CHANGE_OVER_ROUNDING * EPS * self.data_size
        for quantile in np.unique(quantiles[self._levels > 0]).tolist():
            axes = np.flatnonzero(quantiles == quantile).tolist()
            # An interval ends where χ² has risen by the square of this.
            root_threshold = quantile * scales.profile_unit
            if not least < root_threshold < math.inf:
                # With exact data the intervals are so short that the model is linear
                # across them, and with no degrees of freedom they are infinite.
                self._use_linearised_ends(end, errors, scales)
                return None
            # The ends are sought concurrently, so each gets a share of the batch.
            per_end = replace(end, batch=max(end.batch // (2 * len(axes)), 1))
            profile = self._profile(per_end, root_threshold**2, quantile * moves, FINE)
            search = find_ends(profile, axes, self._ends, end.batch)
            if lower := (yield from _until_lower(search, profile)):
                return lower
        if errors.sensitivity:
            self.fit.sensitivity = after_intervals(
                errors, end.x0, self._ends, quantiles, self.fit.runs_away
            )
        return None


def _until_lower(steps: Steps[None], profile: Profile) -> Steps[Point | None]:
    """Run profiles, but stop at a significantly lower point, and return it."""
    best, noise = profile.best, profile.chi2_noise
    margin = max(_SIGNIFICANT_DECREASE * profile.threshold, NOISE_MARGIN * noise)

    def evaluate(x: Vector) -> Steps[Point]:
        point = yield x
        if best.start.f - point.f > margin:
            raise Halt(point._replace(x=best.box.clip(point.x)))
        return point

    return intercept(steps, evaluate)


def _moves_of_one_error(errors: Uncertainty) -> Matrix:
    """Return the moves that raise each parameter by one standard error, as rows.

    The other parameters follow so as to minimise the linearised χ², so row i is Cᵢ/√Cᵢᵢ
    for the covariance C. It is NaN for an undetermined parameter.
    """
    rows = errors.covariance_factor
    moves = errors.scale * (rows / norm(rows, axis=1)[:, None]) @ rows.T
    moves[errors.undetermined] = np.nan
    return moves
