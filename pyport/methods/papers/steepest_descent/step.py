"""Mawatari's step for a system of equations f(x) = 0.

Source: S. Mawatari, on some problems of the method of steepest descent, sections 2
and 3. Each equation is weighted by w_j = 1 / sum_i |J_ji|. With F = sum (w_j f_j)^2
and its gradient g, the trial point is

    y = x - min(d, F) g / |g|^2,

at which the tangent plane of F has fallen by min(d, F). The cap d is cut after a trial
that fails to lower F.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pyport.methods.common.algebra import sum_of_squares
from pyport.methods.common.differences import derivative
from pyport.methods.common.scale import find_scales, rescale
from pyport.methods.protocol import Matrix, Point, Steps, Task, Vector

PRINTED_CAP = 10.0  # the first d; the paper suggests 1e35, but its table needs this
RENEW_EVERY = 10  # trials between renewals of the weights, as in the paper
CAP_CUT = 10.0
CAP_GROWTH = 2.0
# The step of a central difference, as a fraction of the variable's size. It is long
# enough for single precision.
DIFFERENCE_STEP = 1e-4
LEAST_ULPS = 4  # a step is at least this many units in the last place of its variable
# The size of a variable that tends to zero stays above this fraction of its scale.
LEAST_SIZE = 1e-3
# Column norms are raised to this fraction of the largest. Otherwise a variable whose
# column happens to vanish would dominate the step.
LEAST_COLUMN = 0.1
ROUNDING = 1e-15  # a smaller relative decrease of F is lost in rounding


class Iterate(NamedTuple):
    """A point with its residuals and their Jacobian."""

    x: Vector
    f: Vector
    jacobian: Matrix


def reciprocals(norms: Vector) -> Vector:
    """Return 1 / norms, with the largest norm in place of any that is zero."""
    is_usable = norms > np.finfo(float).tiny
    return 1 / np.where(is_usable, norms, norms.max() if is_usable.any() else 1.0)


@dataclass(frozen=True, eq=False)
class System:
    """The equations of a task, and the typical size of each variable."""

    task: Task[Vector]
    scale: Vector

    @classmethod
    def probed(cls, task: Task[Vector]) -> Steps["System"]:
        """Find the scales by trial, unless the task knows them."""
        if task.scale is not None:
            return cls(task, task.scale)
        return cls(task, (yield from find_scales(task)).sizes)

    def sizes(self, x: Vector) -> Vector:
        """Return what the accuracy of each variable is measured against, at x."""
        return rescale(self.scale, self.task.x0, x, LEAST_SIZE * self.scale)

    def steps(self, x: Vector, share: float) -> Vector:
        """Return a share of each variable's size, but enough to change it."""
        return np.maximum(share * self.sizes(x), LEAST_ULPS * np.spacing(np.abs(x)))

    def linearise(
        self, x: Vector, f: Vector, share: float = DIFFERENCE_STEP
    ) -> Steps[Iterate]:
        task, steps = self.task, self.steps(x, share)
        is_given, width = task.has_derivative, task.batch
        jacobian = yield from derivative(
            Point.of(x, f),
            steps,
            task.box,
            is_given=is_given,
            central=True,
            width=width,
        )
        return Iterate(x, f, jacobian)


class Descent:
    """The step in the form that we found dependable.

    The weights are renewed at the current point, the cap recovers after a success, and
    each variable is scaled by the 1-norm of its weighted column.
    """

    def __init__(
        self, system: System, point: Iterate, renew_every: int, *, weighted: bool = True
    ) -> None:
        self.system, self.point = system, point
        self.cap = math.inf
        self.trials = 0
        self._renew_every, self._weighted = renew_every, weighted
        self._update_weights(point.jacobian)
        self._update_direction()

    def attempt(self) -> Steps[bool]:
        """Make one trial; or return False, if the step has vanished."""
        decrease = self._target_decrease()
        y = self.system.task.box.clip(self.point.x - decrease * self._direction)
        is_visible = decrease > ROUNDING * self._cost(self.point.f)
        if not (is_visible and np.isfinite(y).all() and (y != self.point.x).any()):
            return False
        self.trials += 1
        trial = yield y
        yield from self._accept_or_reject(trial.x, trial.residuals, decrease)
        return True

    def _accept_or_reject(self, y: Vector, f: Vector, decrease: float) -> Steps[None]:
        """Accept or reject the trial y, and update the cap and the weights."""
        if self._cost(f) < self._cost(self.point.f):
            self.point = yield from self.system.linearise(y, f)
            self.cap *= CAP_GROWTH
        else:
            self.cap = decrease / CAP_CUT
        if self.trials % self._renew_every == 0:
            self._update_weights(self.point.jacobian)
        self._update_direction()

    def _target_decrease(self) -> float:
        return min(self.cap, self._cost(self.point.f))

    def _cost(self, f: Vector) -> float:
        """Return F, the weighted sum of squares."""
        return sum_of_squares(self._weights * f)

    def _update_weights(self, jacobian: Matrix) -> None:
        """Set the weights of the equations and the scaling of the variables."""
        scaled = np.abs(jacobian) * self.system.scale
        norms = scaled.sum(axis=1)
        if not self._weighted:
            norms = norms.max(keepdims=True)
        self._weights = reciprocals(norms)
        columns = (self._weights[:, None] * scaled).sum(axis=0)
        columns = np.maximum(columns, LEAST_COLUMN * columns.max())
        self._scaling = self.system.scale * reciprocals(columns)

    def _update_direction(self) -> None:
        """Set the direction along which F falls at unit rate."""
        x, f, jacobian = self.point
        gradient = 2 * (self._weights * f) @ (self._weights[:, None] * jacobian)
        gradient[self.system.task.box.blocks(x, gradient)] = 0.0
        scaled = self._scaling * gradient
        self._direction = self._scaling * scaled / (scaled @ scaled)


class PrintedDescent(Descent):
    """The reading of the paper that reproduces the table of its first experiment.

    Variables are not scaled and the cap never grows. The weights are renewed at a
    trial point, even a rejected one, and the direction only after a success.
    """

    def __init__(self, system: System, point: Iterate, renew_every: int) -> None:
        super().__init__(system, point, renew_every)
        self.cap = PRINTED_CAP

    def _accept_or_reject(self, y: Vector, f: Vector, decrease: float) -> Steps[None]:
        trial = None
        if self.trials % self._renew_every == 0 and np.isfinite(f).all():
            trial = yield from self.system.linearise(y, f)
            self._update_weights(trial.jacobian)
        if self._cost(f) < self._cost(self.point.f):
            self.point = trial or (yield from self.system.linearise(y, f))
            self._update_direction()
        else:
            self.cap /= CAP_CUT

    def _update_weights(self, jacobian: Matrix) -> None:
        self._weights = reciprocals(np.abs(jacobian).sum(axis=1))
        self._scaling = np.ones(jacobian.shape[1])
