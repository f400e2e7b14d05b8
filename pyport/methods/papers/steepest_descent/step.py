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
# Central differences over this share of a variable survive single precision.
DIFFERENCE_STEP = 1e-4
LEAST_ULPS = 4
LEAST_SIZE = 1e-3  # of its first scale, for a variable that approaches zero
LEAST_COLUMN = 0.1  # of the largest: one that vanishes in passing must not take over
ROUNDING = 1e-15  # a smaller relative fall of F cannot be seen


class Iterate(NamedTuple):
    """A point with its residuals and their Jacobian."""

    x: Vector
    f: Vector
    jacobian: Matrix


def reciprocals(norms: Vector) -> Vector:
    """Return 1 / norms; one that is zero is taken to be like the largest."""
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
        self._renew(point.jacobian)
        self._aim()

    def attempt(self) -> Steps[bool]:
        """Make one trial; or return False, if the step has vanished."""
        fall = self._fall()
        y = self.system.task.box.clip(self.point.x - fall * self._direction)
        is_visible = fall > ROUNDING * self._height(self.point.f)
        if not (is_visible and np.isfinite(y).all() and (y != self.point.x).any()):
            return False
        self.trials += 1
        trial = yield y
        yield from self._judge(trial.x, trial.residuals, fall)
        return True

    def _judge(self, y: Vector, f: Vector, fall: float) -> Steps[None]:
        if self._height(f) < self._height(self.point.f):
            self.point = yield from self.system.linearise(y, f)
            self.cap *= CAP_GROWTH
        else:
            self.cap = fall / CAP_CUT
        if self.trials % self._renew_every == 0:
            self._renew(self.point.jacobian)
        self._aim()

    def _fall(self) -> float:
        return min(self.cap, self._height(self.point.f))

    def _height(self, f: Vector) -> float:
        return sum_of_squares(self._rows * f)

    def _renew(self, jacobian: Matrix) -> None:
        scaled = np.abs(jacobian) * self.system.scale
        norms = scaled.sum(axis=1)
        self._rows = reciprocals(norms if self._weighted else norms.max(keepdims=True))
        columns = (self._rows[:, None] * scaled).sum(axis=0)
        columns = np.maximum(columns, LEAST_COLUMN * columns.max())
        self._columns = self.system.scale * reciprocals(columns)

    def _aim(self) -> None:
        """Set the direction along which F falls at unit rate."""
        x, f, jacobian = self.point
        gradient = 2 * (self._rows * f) @ (self._rows[:, None] * jacobian)
        gradient[self.system.task.box.blocks(x, gradient)] = 0.0
        scaled = self._columns * gradient
        self._direction = self._columns * scaled / (scaled @ scaled)


class PrintedDescent(Descent):
    """The reading of the paper that reproduces the table of its first experiment.

    Variables are not scaled and the cap never grows. The weights are renewed at a
    trial point, even a rejected one, and the direction only after a success.
    """

    def __init__(self, system: System, point: Iterate, renew_every: int) -> None:
        super().__init__(system, point, renew_every)
        self.cap = PRINTED_CAP

    def _judge(self, y: Vector, f: Vector, fall: float) -> Steps[None]:
        trial = None
        if self.trials % self._renew_every == 0 and np.isfinite(f).all():
            trial = yield from self.system.linearise(y, f)
            self._renew(trial.jacobian)
        if self._height(f) < self._height(self.point.f):
            self.point = trial or (yield from self.system.linearise(y, f))
            self._aim()
        else:
            self.cap /= CAP_CUT

    def _renew(self, jacobian: Matrix) -> None:
        self._rows = reciprocals(np.abs(jacobian).sum(axis=1))
        self._columns = np.ones(jacobian.shape[1])
