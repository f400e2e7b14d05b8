"""A fit and the analysis after it: the Hessian for counts, and profiles of χ².

Profiles test the parameters that seem undetermined, and give the intervals. The
analysis shares the fit's session, so its calls are bounded, counted and journalled. If
a profile finds a lower minimum, the fit goes on from there and the analysis begins
again.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pyport.fitting.criteria.criterion import Criterion, Scales
from pyport.fitting.errors.ends import End, Ends, find_all_ends
from pyport.fitting.errors.norm import norm
from pyport.fitting.errors.profile import FINE, Precision, Profile
from pyport.fitting.errors.quantiles import two_sided_quantile
from pyport.fitting.errors.roughness import NOISE_MARGIN
from pyport.fitting.errors.simulation import simulated_sensitivity
from pyport.fitting.errors.uncertainty import Uncertainty
from pyport.fitting.errors.undetermined import COARSE, after_intervals, after_profiles
from pyport.fitting.plan import FitPlan, reserved_calls
from pyport.methods.common.algebra import EPS
from pyport.methods.common.compose import Halt, intercept
from pyport.methods.protocol import (
    Matrix,
    MeanResiduals,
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
_PROFILE_CALLS = 30  # times n(n + 1): what the intervals usually take, with a margin
# A point counts as a lower minimum if χ² falls by this fraction of the threshold. A
# smaller decrease would not show in the intervals.
_SIGNIFICANT_DECREASE = 1e-3
# A profile needs the residuals to change by this multiple of their rounding error.
_MIN_CHANGE_OVER_ROUNDING = 1e4
# The first step of a parameter that has no standard error, relative to its size.
_DEFAULT_STEP = 0.3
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
    """The whole plan of `fit`.

    Set `result_so_far` to the session's `result` method before the session runs.
    """

    result_so_far: Callable[[Reason | None], Result]

    def __init__(
        self,
        data: Data,
        criterion: Criterion,
        search: Plan,
        budget: int,
        level: float | None,
        size: int,
        global_search: Plan | None = None,
    ) -> None:
        self._global_search = global_search  # which comes before the first `search`
        self._size = size  # the number of free parameters
        self._data, self._criterion, self._level = data, criterion, level
        self._search, self._budget = search, budget
        self.data_size = float(criterion.data_norm(data.weighted))
        self._begin()

    def _begin(self, has_gone_lower: bool = False) -> None:
        """Forget any earlier fit."""
        self.fit = FitPlan(
            self._search,
            self.data_size,
            self._data.suppress_warnings,
            lambda rank: self._scales(self.result_so_far(None), rank).error_factor,
            self._opening if self._global_search and not has_gone_lower else None,
        )
        self._ends: Ends = {}
        # Those of a regression, which are less noisy than the result's own.
        self.mean_residuals: Vector | None = None
        self._converged: Result | None = None
        self._is_measuring, self._has_gone_lower = False, has_gone_lower

    def _opening(self, task: Task[Vector]) -> Steps[Outcome]:
        """Search globally, but leave calls for the errors and the analysis."""
        assert self._global_search is not None
        n, calls_left = self._size, task.calls_left
        wanted = _PROFILE_CALLS * n * (n + 1) * (self._level is not None)
        wanted += 2 * n * n * self._criterion.needs_hessian
        kept = reserved_calls(task) + min(wanted, self._budget // 2)
        return self._global_search(
            replace(task, calls_left=lambda: calls_left() - kept)
        )

    def __call__(self, task: Task[Vector]) -> Steps[Outcome]:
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
        if self._level and np.isnan(self.ends).any():
            remarks.append(_UNFINISHED.format(*limit) if limit else _ENDS_NOT_FOUND)
        return remarks

    def _run(self, task: Task[Vector]) -> Steps[Outcome]:
        for minima_left in reversed(range(_MAX_MINIMA)):
            outcome = yield from self.fit(task)
            if self.fit.is_averaged:  # profiles would be lost in the noise
                if outcome.means:
                    self._use_means(outcome.means, task.starting_at(outcome.point))
                break
            is_due = (
                self._level or self._criterion.needs_hessian or self.fit.may_be_singular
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
            if self._level and minima_left and not lower:
                lower = yield from self._find_ends(end, fit, self._level)
            if not lower:
                break
            task = end.starting_at(lower)
            self._begin(has_gone_lower=True)
        return outcome

    def _use_means(self, means: MeanResiduals, end: Task[Vector]) -> None:
        """Take the errors, and any intervals, from the search's own regression."""
        loss = self._criterion.robust
        r = self.mean_residuals = loss.plain(means.values) if loss else means.values
        scales = self._criterion.scales(r, len(means.root), self.data_size)
        self.fit.sensitivity = simulated_sensitivity(means, scales.error_factor)
        if self._level:
            errors = Uncertainty(end.box, self.fit.sensitivity, scales.error_factor)
            quantile = two_sided_quantile(self._level, scales.dof)
            self._use_linearised_ends(end, quantile * _moves_of_one_error(errors))

    def _use_linearised_ends(self, end: Task[Vector], moves: Matrix) -> None:
        half_widths = np.nan_to_num(moves.diagonal(), nan=np.inf, posinf=np.inf)
        for sign in -1, 1:
            x = end.box.clip(end.x0 + sign * half_widths)
            self._ends |= {(i, sign): End(x[i], False, x) for i in range(self._size)}

    def _scales(self, fit: Result, rank: int) -> Scales:
        return self._criterion.scales(fit.fun, rank, self.data_size)

    def _errors(self, end: Task[Vector], fit: Result) -> tuple[Uncertainty, Scales]:
        sensitivity = self.fit.sensitivity
        scales = self._scales(fit, sensitivity.rank if sensitivity else self._size)
        return Uncertainty(end.box, sensitivity, scales.error_factor), scales

    def _profile(
        self, end: Task[Vector], threshold: float, moves: Matrix, precision: Precision
    ) -> Profile:
        linear, steps = self.fit.linear, _DEFAULT_STEP * self.fit.sizes
        if linear:
            steps = np.where(
                linear.distances, np.minimum(linear.distances, steps), steps
            )
        roughness = linear.roughness if linear else None
        start = self.fit.start if precision is FINE else None
        return Profile(
            end, self._search, threshold, moves, steps, start, roughness, precision
        )

    def _test_undetermined(self, end: Task[Vector], fit: Result) -> Steps[Point | None]:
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

    def _find_ends(
        self, end: Task[Vector], fit: Result, level: float
    ) -> Steps[Point | None]:
        """Fill in the ends of the intervals, or return a lower minimum, if found."""
        yield note("intervals", "the profiles begin")
        (errors, scales), n = self._errors(end, fit), self._size
        quantile = two_sided_quantile(level, scales.dof)
        moves = quantile * _moves_of_one_error(errors)
        # An interval ends where χ² has risen by the square of this.
        root_threshold = quantile * scales.profile_unit
        least = _MIN_CHANGE_OVER_ROUNDING * EPS * self.data_size
        if not least < root_threshold < math.inf:
            # Use the linearised intervals. With exact data they are so short that the
            # model is linear across them, and with no degrees of freedom they are
            # infinite.
            self._use_linearised_ends(end, moves)
            return None

        # The 2n ends are sought concurrently, so each gets a share of the batch.
        per_end = replace(end, batch=max(end.batch // (2 * n), 1))
        profile = self._profile(per_end, root_threshold**2, moves, FINE)

        def find() -> Steps[None]:
            yield from find_all_ends(profile, self._ends, end.batch)
            if errors.sensitivity:
                self.fit.sensitivity = after_intervals(
                    errors, end.x0, self._ends, quantile, self.fit.runs_away
                )

        return (yield from _until_lower(find(), profile))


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
