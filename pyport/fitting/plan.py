"""The plan behind `fit`: a least-squares search, and then the Jacobian at its end.

A search that has tested its last Jacobian offers that, and it usually serves. Otherwise
one is differenced with care. Both run in one session, so that is bounded, counted and
journalled like every other evaluation. It also checks the search: if its Gauss-Newton
step gains, the search is run again from there.
"""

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
from pyport.fitting.linear import qr_triangle
from pyport.methods.common.algebra import eigh
from pyport.methods.common.compose import Halt, intercept
from pyport.methods.common.differences import given_derivative
from pyport.methods.common.scale import guess_scales
from pyport.methods.least_squares import DifferencedOutcome
from pyport.methods.protocol import (
    Archive,
    Mask,
    Outcome,
    Plan,
    Point,
    Reason,
    Status,
    Steps,
    Task,
    Vector,
    note,
    reasons,
)

_STEP_SEARCH_COST = 20  # evaluations for a column of a noisy model, with some to spare
_MAX_RESTARTS = 3
_RESOLVED = 1e5  # times its error: an offered Jacobian then gives the errors as well
_GROWN = 10  # times its start: a redundant parameter seldom drifts so far
_ADRIFT = 0.2  # such a share in the way on leaves a parameter unknown
_REAL_GAIN = 1e-4  # a fall in the residuals' norm that would show in the errors
_SHORT = 1e-5  # a move that changes this part of the model leaves the Jacobian valid


class FitPlan:
    """Leaves what the Jacobian says in `sensitivity`, if it was found.

    `hush` is told True when a search ends, and False when one begins.
    """

    def __init__(
        self,
        search: Plan,
        data_size: float,
        suppress_warnings: Callable[[bool], object] = bool,
    ) -> None:
        self.sensitivity: Sensitivity | None = None
        self.runs_away: Mask | None = None  # of the free parameters
        self._is_searching, self._suppress_warnings = True, suppress_warnings
        self.is_jac_wrong = False
        self._offer: DifferencedOutcome | None = None
        self._search = search
        self._data_size = data_size  # the norm of the weighted data

    def __call__(self, task: Task[Vector]) -> Steps[Outcome]:
        self._box, self._lowest = task.box, Archive(task.start)
        self._calls_left, self._reserve = task.calls_left, _reserve(task)
        self.start = task.first_start.x
        for _ in range(_MAX_RESTARTS + 1):
            outcome = yield from self._run_search(task)
            # A `jac` has its own test, and a loose tolerance leaves the offer behind.
            is_welcome = not task.has_derivative and task.tol <= _SHORT
            if is_welcome and self._offer and (known := _from_offer(self._offer)):
                self.sensitivity = known
                return outcome
            end = self.end_of(task)
            yield note("errors", "a Jacobian is taken for them")
            jacobian = yield from intercept(self._differentiate(end), self._evaluate)
            if jacobian is None:
                return outcome
            known, step = _linearise(jacobian, end.value)
            is_short = norm(known.gram_factor * step) <= _SHORT * self._data_size
            # With nearly exact data, what the tolerance leaves over can be most of χ²,
            # and would be taken for scatter.
            cost = end.start.f
            would_tell = norm(known.gram_factor @ step) ** 2 > 2 * _REAL_GAIN * cost
            is_rough = (abs(step) > end.tol * abs(end.x0)).any()
            step *= would_tell or (is_rough and self._offer is not None)
            if outcome.status is Status.MAX_EVALS or (
                yield from self._is_settled(end, step, is_short)
            ):
                is_minimum = not (would_tell or known.undetermined.any())
                self.sensitivity = known if is_minimum else self._adrift(known, end.x0)
                return outcome
            task = self.end_of(task)
            yield note("errors", "their Jacobian leads lower, so the search goes on")
        return Outcome(task.start, reasons.FIT_KEEPS_MOVING)

    @property
    def is_smooth(self) -> bool:
        """Whether Levenberg-Marquardt has proved the minimum."""
        return self._offer is not None

    def end_of(self, task: Task[Vector]) -> Task[Vector]:
        """Return the task that goes on from the lowest point."""
        has_jac = task.has_derivative and not self.is_jac_wrong
        return task.starting_at(self._lowest.best, has_derivative=has_jac)

    def _evaluate(self, x: Vector) -> Steps[Point]:
        if self._is_searching and self._calls_left() <= self._reserve:
            raise Halt(Outcome(self._lowest.best, Reason(Status.MAX_EVALS)))
        x = x if self._box.is_open else self._box.clip(x)
        self._lowest.add(point := (yield x))
        return point

    def _run_search(self, task: Task[Vector]) -> Steps[Outcome]:
        self._is_searching, self._offer = True, None
        self._suppress_warnings(False)
        search = self._search(task)
        outcome = yield from intercept(search, self._evaluate)
        if isinstance(outcome, DifferencedOutcome):
            self._offer = outcome
        self._is_searching = False
        self._suppress_warnings(True)
        return outcome

    def _adrift(self, known: Sensitivity, x: Vector) -> Sensitivity:
        """Mark the parameters that go on changing where χ² has nothing more to give."""
        if self._offer is None or self._offer.onward is None:
            return known
        is_adrift = abs(self._offer.onward) > _ADRIFT
        self.runs_away = is_adrift & (
            abs(x) > _GROWN * guess_scales(self.start, self._box)
        )
        return replace(known, undetermined=known.undetermined | is_adrift)

    def _is_settled(
        self, end: Task[Vector], step: Vector, is_short: bool
    ) -> Steps[bool]:
        """Try the Gauss-Newton step, and say whether the search's end still stands.

        A short step only polishes it. Any other gain, by a long step or by the
        differencing, shows that the search stopped too soon.
        """
        trial = end.box.clip(end.x0 + step)
        is_inside = (trial == end.x0 + step).all()
        if step.any() and (is_short or is_inside) and self._has_budget:
            yield from self._evaluate(trial)
        if is_short and (self._lowest.best.x == trial).all():
            return True
        return bool(norm(self._lowest.best.value) >= (1 - _REAL_GAIN) * norm(end.value))

    @property
    def _has_budget(self) -> bool:
        return self._calls_left() > 0

    def _differentiate(self, end: Task[Vector]) -> Steps[Jacobian | None]:
        """Return the user's Jacobian if it holds, or else a differenced one."""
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
        seen = yield from differencer.run()
        self.is_jac_wrong = seen is not None and seen.contradicts(matrix)
        return seen if self.is_jac_wrong else given


def _reserve(task: Task[Vector]) -> float:
    """Return the calls that are kept back for the errors; none from a tiny budget."""
    n, budget = task.x0.size, task.calls_left() + 1
    usual = 2 * n + 1
    if task.has_derivative or budget < 2 * usual:
        return 0
    overshoot = task.batch - 1  # a round is counted only when it is over
    return max(usual, min(budget // 5, _STEP_SEARCH_COST * n)) + overshoot


def _from_offer(offer: DifferencedOutcome) -> Sensitivity | None:
    """Return what the search's own Jacobian says, if that gives the errors well."""
    gram, units = offer.jacobian.gram, offer.column_errors
    if units is None or offer.onward is not None:
        return None
    values, vectors = eigh(gram / units / units[:, None])
    if not values[0] > _RESOLVED**2:
        return None
    return Sensitivity(np.sqrt(values), vectors.T, units, np.zeros(units.size, bool))


def _linearise(jacobian: Jacobian, residuals: Vector) -> tuple[Sensitivity, Vector]:
    """Return the sensitivity, and the Gauss-Newton step."""
    n = jacobian.matrix.shape[1]
    triangle = qr_triangle(jacobian.matrix, residuals)[:n]
    known, left = truncated_svd(triangle[:, :n], jacobian.resolution)
    return replace(known, bends=jacobian.bends), -known.covariance_factor @ (
        left.T @ triangle[:, n]
    )
