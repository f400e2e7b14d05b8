"""Long steps along a narrow, oblique valley, where no single variable gives a decrease.

Only a long step shows that such a valley descends, and a long step climbs its side
unless it is corrected for the curvature. Residuals of very uneven weight are the usual
cause, and reducing the largest weights widens the valley.
"""

import math
from contextlib import suppress

import numpy as np

from pyport.methods.common.algebra import norm, row_norms
from pyport.methods.common.trust_region import (
    Planes,
    Quadratic,
    Solution,
    solve_subproblem,
)
from pyport.methods.least_squares.interpolated.constants import LongStep
from pyport.methods.least_squares.interpolated.state import SearchState
from pyport.methods.protocol import Steps, Vector


class LongSteps:
    """The steps from the best point for which the last Jacobian predicts a decrease."""

    def __init__(self, state: SearchState) -> None:
        self._state = state
        self._centre = state.best
        self._units = state.sizes.copy()
        x, _, r = state.best
        r_norm = state.best.residual_norm
        units = state.sizes
        slopes = state.Jt * (units / r_norm)[:, None]
        self._cost = cost = Quadratic(slopes.dot(r / r_norm), Jt=slopes)
        self._slopes = slopes
        noise = state.error_norm(state.best) / r_norm
        self._min_decrease = max(
            LongStep.LEAST_DECREASE, state.task.tol, LongStep.ABOVE_NOISE * noise
        )
        bounds = Planes.of_box(state.box.around(x, units), np.eye(x.size))
        self.steps: list[Solution] = []  # shortest first
        radius = 1.0
        with suppress(np.linalg.LinAlgError):  # the model overflowed
            while True:
                step = solve_subproblem(cost, bounds, radius)
                if not 2 * cost.reduction(step.step) > self._min_decrease:
                    break
                self.steps.insert(0, step)
                radius = min(radius, norm(step.step)) / LongStep.RATIO

    @property
    def has_gained(self) -> bool:
        """Whether a notably better point has been found since."""
        decrease = self._centre.relative_decrease_to(self._state.best)
        return decrease > self._min_decrease / 2

    def follow(self) -> Steps[None]:
        """Try ever longer steps, until one fails."""
        for step in self.steps:
            if not (yield from self._try_step(step)):
                return

    def lighter_weights(self) -> Vector:
        """Return weights that leave no residual far steeper than a typical one."""
        slopes = row_norms(self._slopes.T)
        typical = np.quantile(slopes[slopes > 0], 0.5, method="lower")
        return np.fmin(LongStep.HEAVY * typical / slopes, 1.0)

    def _try_step(self, step: Solution) -> Steps[bool]:
        """Return whether the step achieves half of its predicted decrease.

        It is corrected for the curvature while each correction halves the error of the
        predicted residuals.
        """
        state, centre, cost = self._state, self._centre, self._cost
        s = step.step
        last_error = math.inf
        predicted = centre.residuals / centre.residual_norm + s.dot(self._slopes)
        for _ in range(LongStep.CORRECTIONS):
            x = state.box.clip(centre.x + s * self._units)
            point = yield from state.evaluate(x)
            # `cost` models ½|r|², so its reduction is half the predicted decrease.
            if centre.relative_decrease_to(point) > cost.reduction(step.step):
                return True
            error = point.residuals / centre.residual_norm - predicted
            if not norm(error) < last_error / 2:
                break
            s = s - step.solve(self._slopes.dot(error))
            last_error = norm(error)
        return False
