"""The plan behind `fit`: a least-squares search, and then the Jacobian at its end.

The standard errors come from that Jacobian. Levenberg-Marquardt measures the error of
its own last Jacobian, which is usually accurate enough. Otherwise a new one is taken by
central differences, with longer steps if the model is rough. Its calls are part of the
same session, so they are bounded, counted and journalled like all others. The new
Jacobian also checks the search: if its Gauss-Newton step lowers χ² significantly, the
search is run again from there.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pyport.fitting.errors.covariance import (
    Sensitivity,
    rounding_resolution,
    truncated_svd,
)
from pyport.fitting.errors.jacobian import Differencer, Jacobian
from pyport.fitting.errors.norm import norm
from pyport.fitting.errors.roughness import (
    NOISE_MARGIN,
    Linearisation,
    allowing_for_roughness,
    local_roughness,
)
from pyport.fitting.errors.squares_descent import SquaresDescent
from pyport.fitting.linear import qr_triangle
from pyport.fitting.plans.base import FitPlan, Searches
from pyport.methods.common.algebra import eigh
from pyport.methods.common.compose import Halt, intercept, limited
from pyport.methods.common.differences import given_derivative
from pyport.methods.common.scale import guess_scales
from pyport.methods.least_squares import DifferencedOutcome
from pyport.methods.protocol import (
    Estimate,
    Event,
    Outcome,
    Point,
    Reason,
    Status,
    Steps,
    Task,
    Vector,
    note,
    reasons,
)

# The calls that one column of a noisy model's Jacobian may take, with a margin.
_STEP_SEARCH_COST = 20
_MAX_RESTARTS = 3
# The search's own Jacobian gives the errors if its smallest singular value exceeds
# this, after each column is divided by the bound on its error.
_MIN_SINGULAR_VALUE = 1e5
# If the search ends where χ² is flat, a parameter is undetermined if its component of
# the remaining step exceeds this. That step has length 1 in the trust region's units.
_UNDETERMINED_COMPONENT = 0.2
# Such a parameter is said to run away if it exceeds this multiple of its size at the
# start. One that is merely redundant seldom drifts so far.
_RUNAWAY_GROWTH = 10
# A relative decrease of ‖r‖ below this would not show in the standard errors.
_SIGNIFICANT_DECREASE = 1e-4
# The Jacobian stays valid after a step that changes the model by less than this
# fraction of the norm of the data.
_SHORT_STEP = 1e-5


class SquaresPlan(FitPlan):
    """Its `sensitivity` is the SVD of the Jacobian.

    `suppress_warnings` is called with False when a search begins, and with True when it
    ends. `error_factor` gives the factor on the errors at the lowest point so far, for
    a Jacobian of some rank.
    """

    def __init__(
        self,
        searches: Searches,
        data_size: float,
        suppress_warnings: Callable[[bool], object] = bool,
        error_factor: Callable[[int], float] = lambda rank: math.inf,
    ) -> None:
        super().__init__(searches)
        self.linear: Linearisation | None = None  # if a Jacobian was taken for it
        self._error_factor = error_factor
        self._is_searching, self._suppress_warnings = True, suppress_warnings
        # The outcome of the last search, if Levenberg-Marquardt ended it.
        self._lm_outcome: DifferencedOutcome | None = None
        self._data_size = data_size  # the norm of the weighted data

    def _run(self, task: Task[Vector]) -> Steps[Outcome]:
        self._calls_left, self._reserve = task.calls_left, self.reserved_calls(task)
        for _ in range(_MAX_RESTARTS + 1):
            outcome = yield from self._run_search(task)
            if self.is_averaged:
                return outcome
            # A user's `jac` has to be checked below. With a loose tolerance, the
            # search's last Jacobian was taken too far from its final point.
            may_reuse = not task.has_derivative and task.tol <= _SHORT_STEP
            last = self._lm_outcome if may_reuse else None
            if last and (sensitivity := _sensitivity_from_search(last)):
                self.sensitivity = sensitivity
                return outcome
            end = self.end_of(task)
            yield note("errors", "a Jacobian is taken for them")
            jacobian = yield from intercept(self._differentiate(end), self._evaluate)
            if jacobian is None:
                return outcome
            sensitivity, step = _linearise(jacobian, end.value)
            # The product is elementwise, so that the parameters' effects cannot cancel.
            effect = norm(sensitivity.gram_factor * step)
            is_short = effect <= _SHORT_STEP * self._data_size
            # With nearly exact data, most of χ² can be due to stopping at the
            # tolerance, and would be taken for scatter. The step then removes it.
            predicted_decrease = norm(sensitivity.gram_factor @ step) ** 2
            chi2 = end.start.f
            is_significant = predicted_decrease > 2 * _SIGNIFICANT_DECREASE * chi2
            exceeds_tol = (abs(step) > end.tol * abs(end.x0)).any()
            step *= is_significant or (exceeds_tol and self._lm_outcome is not None)
            if is_significant or sensitivity.undetermined.any():
                sensitivity = self._mark_undetermined(sensitivity, end.x0)
            local, noisy = (
                Linearisation(sensitivity, step),
                replace(end, noise=outcome.noise),
            )
            linear = yield from self._allow_for_roughness(local, jacobian, noisy)
            is_short &= not linear.secant_length
            is_final = outcome.status is Status.MAX_EVALS
            if is_final or (yield from self._confirms_end(end, linear, is_short)):
                self.linear, self.sensitivity = linear, linear.sensitivity
                return outcome
            task = self.end_of(task)
            yield note("errors", "their Jacobian leads lower, so the search goes on")
        return Outcome(task.start, reasons.FIT_KEEPS_MOVING)

    @staticmethod
    def reserved_calls(task: Task[Vector]) -> float:
        n, budget = task.x0.size, task.calls_left() + 1
        usual = 2 * n + 1  # central differences, and one call to measure the noise
        if task.has_derivative or budget < 2 * usual:  # none from a tiny budget
            return 0
        overshoot = task.batch - 1  # a round is counted only when it is over
        return max(usual, min(budget // 5, _STEP_SEARCH_COST * n)) + overshoot

    @property
    def descent(self) -> SquaresDescent:
        return SquaresDescent(self._search, self.linear and self.linear.roughness)

    @property
    def default_steps(self) -> Vector:
        steps = super().default_steps
        distances = self.linear.distances if self.linear else 0.0
        return np.where(distances, np.minimum(distances, steps), steps)

    @property
    def secant_length(self) -> float:
        return self.linear.secant_length if self.linear else 0.0

    @property
    def may_be_singular(self) -> bool:
        found = self.linear and self.linear.sensitivity
        return bool(found and (found.undetermined.any() or np.any(found.bends)))

    def _evaluate(self, x: Vector) -> Steps[Point]:
        if self._is_searching and self._calls_left() <= self._reserve:
            raise Halt(Outcome(self._lowest.best, Reason(Status.MAX_EVALS)))
        x = x if self._box.is_open else self._box.clip(x)
        self._lowest.add(point := (yield x))
        return point

    def _observe(self, event: Event) -> Event:
        if type(event) is Estimate:  # its own model gives the errors, for no more calls
            self.is_averaged, self._reserve = True, 0
        return event

    def _run_search(self, task: Task[Vector]) -> Steps[Outcome]:
        self._is_searching, self._lm_outcome = True, None
        self.runs_away = np.zeros(task.x0.size, dtype=bool)
        self._suppress_warnings(False)
        search, self._opening = (self._opening or self._search)(task), None
        outcome = yield from intercept(search, self._evaluate, observe=self._observe)
        if isinstance(outcome, DifferencedOutcome):
            self._lm_outcome = outcome
        self._is_searching = False
        self._suppress_warnings(True)
        return outcome

    def _mark_undetermined(self, sensitivity: Sensitivity, x: Vector) -> Sensitivity:
        """Mark the parameters that would keep changing although χ² is flat."""
        if self._lm_outcome is None or self._lm_outcome.onward is None:
            return sensitivity
        is_moving = abs(self._lm_outcome.onward) > _UNDETERMINED_COMPONENT
        has_grown = abs(x) > _RUNAWAY_GROWTH * guess_scales(self.start, self._box)
        self.runs_away = is_moving & has_grown
        return replace(sensitivity, undetermined=sensitivity.undetermined | is_moving)

    def _allow_for_roughness(
        self, local: Linearisation, jacobian: Jacobian, end: Task[Vector]
    ) -> Steps[Linearisation]:
        """Take longer steps if the model is rough, and the budget has room for them."""
        scale = self._error_factor(local.sensitivity.rank)
        if self._lm_outcome is None:  # its success would have ruled out noise
            roughness = local_roughness(jacobian, local.sensitivity, end, scale)
            local = local._replace(roughness=roughness)
        if self.runs_away.any():
            return local
        steps = allowing_for_roughness(
            local, jacobian, end, scale, self.sizes, self._data_size
        )
        found = yield from limited(intercept(steps, self._evaluate), self._calls_left())
        self.lacks_secants = found is None
        return found or local

    def _confirms_end(
        self, end: Task[Vector], linear: Linearisation, is_short: bool
    ) -> Steps[bool]:
        """Try the Gauss-Newton step, and return whether the search had converged.

        A short step that leads lower only refines the minimum. Any other significant
        decrease beyond the noise, by a long step or at a point of the differences,
        shows that the search stopped too soon.
        """
        step = linear.step
        trial = end.box.clip(end.x0 + step)
        is_inside = (trial == end.x0 + step).all()
        if step.any() and (is_short or is_inside) and self._has_budget:
            yield from self._evaluate(trial)
        if is_short and (self._lowest.best.x == trial).all():
            return True
        lowest_norm = norm(self._lowest.best.value)
        if linear.roughness:
            deviation = linear.roughness.noise / math.sqrt(end.value.size)
            lowest_norm += NOISE_MARGIN * deviation
        return bool(lowest_norm >= (1 - _SIGNIFICANT_DECREASE) * norm(end.value))

    @property
    def _has_budget(self) -> bool:
        return self._calls_left() > 0

    def _differentiate(self, end: Task[Vector]) -> Steps[Jacobian | None]:
        """Return the user's Jacobian if it passes a check, or a differenced one."""
        size = self._data_size + norm(end.value)
        differencer = Differencer(
            end.x0, end.value, end.box, size, self.start, end.batch
        )
        matrix, is_missing = yield from given_derivative(
            end.x0, end.value, end.has_derivative
        )
        if is_missing.any():
            return (yield from differencer.run())
        given = Jacobian(matrix, rounding_resolution(matrix, len(matrix)))
        if not self._has_budget or (yield from differencer.confirms(matrix)):
            return given
        differenced = yield from differencer.run()
        self.is_jac_wrong = differenced is not None and differenced.contradicts(matrix)
        return differenced if self.is_jac_wrong else given


def _sensitivity_from_search(outcome: DifferencedOutcome) -> Sensitivity | None:
    """Return the SVD of the search's own Jacobian, if that is accurate enough."""
    gram, units = outcome.jacobian.gram, outcome.column_errors
    if units is None or outcome.onward is not None:
        return None
    values, vectors = eigh(gram / units / units[:, None])
    if not values[0] > _MIN_SINGULAR_VALUE**2:
        return None
    return Sensitivity(np.sqrt(values), vectors.T, units, np.zeros(units.size, bool))


def _linearise(jacobian: Jacobian, residuals: Vector) -> tuple[Sensitivity, Vector]:
    """Return the sensitivity, and the Gauss-Newton step."""
    n = jacobian.matrix.shape[1]
    triangle = qr_triangle(jacobian.matrix, residuals)[:n]
    sensitivity, left = truncated_svd(triangle[:, :n], jacobian.resolution)
    step = -sensitivity.covariance_factor @ (left.T @ triangle[:, n])
    return replace(sensitivity, bends=jacobian.nonlinearity), step
