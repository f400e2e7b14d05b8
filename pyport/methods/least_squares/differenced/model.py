"""The Jacobian by differences or by a secant update, and the second derivatives."""

import math

import numpy as np

from pyport.methods.common.algebra import EPS
from pyport.methods.common.differences import (
    Stencil,
    forward_jacobian,
    given_derivative,
)
from pyport.methods.common.trust_region import Quadratic
from pyport.methods.least_squares.second_order import prefers_newton
from pyport.methods.protocol import Jacobian, Matrix, Point, Steps, Task, Vector

_ON_COURSE = (
    0.02  # a ratio this near 1 leaves nothing for second derivatives to improve
)
_FAST = (
    0.2  # nor does a step that removes this share of the cost (Fletcher and Xu, 1987)
)


def fresh_jacobian(
    centre: Point, stencil: Stencil, task: Task[Vector]
) -> Steps[Jacobian]:
    """Take the user's Jacobian, or forward differences. A failure leaves NaN or inf."""
    if not task.has_derivative:
        return (yield from forward_jacobian(centre, stencil, task.batch))
    given, is_missing = yield from given_derivative(centre.x, centre.residuals, True)
    given[:, is_missing] = math.nan
    return Jacobian(centre, given.T, stencil.ahead - centre.x)


def broyden_update(jacobian: Jacobian, point: Point, units: Vector) -> Jacobian:
    """Return the nearest Jacobian that is exact for the step to this point (1965)."""
    move = point.x - jacobian.centre.x
    error = point.residuals - jacobian.centre.residuals
    error -= move.dot(jacobian.Jt)
    weights = move / units / units
    Jt = (weights / weights.dot(move))[:, None] * error
    Jt += jacobian.Jt
    return Jacobian(point, Jt)


def model_of_cost(
    jacobian: Jacobian, units: Vector, S: Matrix | None = None
) -> Quadratic:
    """Return half the relative change of the cost, for a step in these units.

    It is n × n, however many residuals there are.
    """
    cost = jacobian.centre.f
    scaling = units / math.sqrt(cost)
    hessian = jacobian.gram if S is None else jacobian.gram + S
    hessian = hessian * scaling * scaling[:, None]
    diagonal = hessian.ravel()[:: units.size + 1]
    diagonal += 4 * EPS * abs(diagonal)  # rounding must not pass for negative curvature
    return Quadratic(jacobian.gradient * units / cost, hessian)


class SecantSecondOrder:
    """Learns S = Σ rᵢ∇²rᵢ by the update of NL2SOL (Dennis, Gay and Welsch, 1981)."""

    def __init__(self) -> None:
        self.trusted: Matrix | None = None  # S, while it predicts better than none
        self._S: Matrix | None = None
        self._is_wanted = self._is_better = False

    def choose_model(
        self, jacobian: Jacobian, move: Vector, actual: float, predicted: float
    ) -> None:
        """Decide on S for the next step, from the last one on a fresh Jacobian."""
        is_off_course = (
            abs(actual / predicted - 1) > _ON_COURSE or self.trusted is not None
        )
        self._is_wanted = self._is_better = is_off_course and actual < _FAST
        if self._is_wanted and self._S is not None:
            cost = jacobian.centre.f
            error = (
                actual
                + move.dot(2 * jacobian.gradient + jacobian.gram.dot(move)) / cost
            )
            newton_error = error + move.dot(self._S).dot(move) / cost
            self._is_better = prefers_newton(newton_error, error)
        self.trusted = self._S if self._is_better else None

    def update(self, old: Jacobian, new: Jacobian) -> None:
        if not self._is_wanted:
            return
        move, y = new.centre.x - old.centre.x, new.gradient - old.gradient
        if not (curvature := move.dot(y)) > 0:
            return
        wanted = new.gradient - old.Jt.dot(
            new.centre.residuals
        )  # S·move, if S were right
        S = np.zeros_like(new.gram) if self._S is None else self._S
        if known := move.dot(S).dot(move):
            S = S * min(1.0, abs(move.dot(wanted) / known))  # their sizing
        y, error = y / curvature, wanted - S.dot(move)
        half = (error - error.dot(move) / 2 * y)[:, None] * y
        self._S = S + half + half.T
        self.trusted = self._S if self._is_better else None
