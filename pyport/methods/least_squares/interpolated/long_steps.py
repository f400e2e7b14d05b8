"""Narrow valleys across the axes, where no single variable can gain anything.

Only a long step shows that such a valley falls, and a long step climbs the side unless
it is corrected for the curvature. Residuals of very uneven weight are the usual cause,
and lighter weights make the valley wide.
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
    """The steps from the best point that the last Jacobian expects to gain, if any."""

    def __init__(self, state: SearchState) -> None:
        self._state, self._centre, self._units = state, state.best, state.sizes.copy()
        (x, _, r), r_norm, units = state.best, state.best.residual_norm, state.sizes
        slopes = state.Jt * (units / r_norm)[:, None]
        self._cost = cost = Quadratic(slopes.dot(r / r_norm), Jt=slopes)
        self._slopes = slopes
        noise = state.error_norm(state.best) / r_norm
        self._least = max(
            LongStep.LEAST_DECREASE, state.task.tol, LongStep.ABOVE_NOISE * noise
        )
        bounds = Planes.of_box(state.box.around(x, units), np.eye(x.size))
        self.steps: list[Solution] = []  # shortest first
        radius = 1.0
        with suppress(np.linalg.LinAlgError):  # the model overflowed
            while True:
                step = solve_subproblem(cost, bounds, radius)
                if not 2 * cost.reduction(step.step) > self._least:
                    break
                self.steps.insert(0, step)
                radius = min(radius, norm(step.step)) / LongStep.RATIO

    @property
    def has_gained(self) -> bool:
        """Whether a notably better point has been found since."""
        return self._centre.relative_decrease_to(self._state.best) > self._least / 2

    def follow(self) -> Steps[None]:
        """Try ever longer steps, until one fails."""
        for step in self.steps:
            if not (yield from self._gains(step)):
                return

    def lighter_weights(self) -> Vector:
        """Return weights that leave no residual far steeper than a typical one."""
        slopes = row_norms(self._slopes.T)
        typical = np.quantile(slopes[slopes > 0], 0.5, method="lower")
        return np.fmin(LongStep.HEAVY * typical / slopes, 1.0)

    def _gains(self, step: Solution) -> Steps[bool]:
        """Correct a step for the curvature until it gains half of what it should."""
        state, centre, cost = self._state, self._centre, self._cost
        s, last = step.step, math.inf
        intended = centre.residuals / centre.residual_norm + s.dot(self._slopes)
        for _ in range(LongStep.CORRECTIONS):
            x = state.box.clip(centre.x + s * self._units)
            point = yield from state.evaluate(x)
            if centre.relative_decrease_to(point) > cost.reduction(step.step):
                return True
            error = point.residuals / centre.residual_norm - intended
            if not norm(error) < last / 2:
                break
            s, last = s - step.solve(self._slopes.dot(error)), norm(error)
        return False
