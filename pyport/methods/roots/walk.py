"""Walks from a minimum of the sum of squares, up a valley and over the ridge beyond.

Source: S. Mawatari, on some problems of the method of steepest descent, section 4,
which follows the eigenvector of J'J with the least eigenvalue. We walk both ways along
every eigenvector v. A step goes straight along v, and a Gauss-Newton step at right
angles to v then returns to the bottom of the valley. Steps grow with the distance gone,
so that near and far roots both come within a few dozen of them.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from pyport.methods.common.algebra import sum_of_squares
from pyport.methods.common.differences import derivative
from pyport.methods.papers.steepest_descent.step import System, reciprocals
from pyport.methods.protocol import Matrix, Point, Steps, Task, Vector

# Lengths are in units of the variables' sizes.
FIRST_STEP = 0.02
LEAST_STEP = 1e-6
GROWTH = 0.25  # each step is this fraction of the distance walked so far
MAX_DISTANCE = 100.0  # a walk ends here, unless the box is finite
BOX_SHARE = 0.05  # the longest step, as a fraction of the box's width
LINEARITY_TOL = 0.25  # the first step is halved until f is linear to this accuracy
DIFFERENCE = 0.01  # the difference step, as a fraction of the walk's step
MIN_PROGRESS = 0.01  # a walk ends if the bounds cut a step to less than this fraction
# A walk ends above this weighted sum of squares, since the user's code may overflow.
MAX_COST = 1e20
MIN_DECREASE = 1e-6  # a smaller relative decrease may be a rounding error


@dataclass(frozen=True, eq=False)
class Basin:
    """The surroundings of a minimum, with the equations normalised there."""

    task: Task[Vector]
    x: Vector
    f: Vector
    sizes: Vector
    weights: Vector  # the weight of each equation
    slopes: Matrix  # the Jacobian, weighted and scaled

    @classmethod
    def around(
        cls, system: System, x: Vector, f: Vector, sizes: Vector
    ) -> Steps["Basin"]:
        # Long differences are used, because derivatives vanish at a multiple root and
        # at a minimum that is not a root.
        task, steps = system.task, system.steps(x, FIRST_STEP)
        chords = sizes * (yield from derivative(Point.of(x, f), steps, task.box))
        weights = reciprocals(np.abs(chords).sum(axis=1) + np.abs(f))
        return cls(task, x, f, sizes, weights, np.nan_to_num(weights[:, None] * chords))

    def walks(self) -> Iterator["Walk"]:
        for direction in np.linalg.eigh(self.slopes.T @ self.slopes)[1].T:
            yield Walk(self, direction)
            yield Walk(self, -direction)


class Walk:
    """One walk, in a fixed direction."""

    def __init__(self, basin: Basin, direction: Vector) -> None:
        self._basin, self._direction = basin, direction
        self._box = basin.task.box
        self._x, self._f = basin.x, basin.f
        self._distance = self._first_step = 0.0
        widths = (self._box.upper - self._box.lower) / basin.sizes
        across = float((widths / np.abs(direction)).min())
        self._longest = BOX_SHARE * across
        # Twice the width of the box leaves room to slide along a bound.
        limit = math.inf if np.isfinite(widths).all() else MAX_DISTANCE
        self._max_distance = min(2 * across, limit)

    def next_dip(self) -> Steps[tuple[Vector, Vector] | None]:
        """Walk on to the next local minimum along the way, and return its x and f.

        Returns None if the walk ends without having gone downhill.
        """
        if not self._first_step:
            self._first_step = yield from self._choose_first_step()
        dip = None
        cost = self._cost(self._f)
        while (yield from self._advance()):
            previous, cost = cost, self._cost(self._f)
            if cost < (1 - MIN_DECREASE) * previous:
                dip = self._x, self._f
            elif dip:
                break
        return dip

    def _choose_first_step(self) -> Steps[float]:
        """Return a first step too short to pass over a nearby root."""
        basin = self._basin
        step = min(FIRST_STEP, self._longest)
        whole = basin.weights * ((yield self._ahead(step)).residuals - basin.f)
        trial = step
        while trial > LEAST_STEP:
            half = basin.weights * ((yield self._ahead(trial / 2)).residuals - basin.f)
            allowed = LINEARITY_TOL**2 * (whole @ whole)
            if sum_of_squares(whole - 2 * half) <= allowed < math.inf:
                return trial
            trial, whole = trial / 2, half
        return step  # a multiple root is curved at every scale

    def _advance(self) -> Steps[bool]:
        """Take a step; or return False, if the walk is over."""
        step = min(max(self._first_step, GROWTH * self._distance), self._longest)
        x = self._ahead(step)
        progress = (x - self._x) / self._basin.sizes @ self._direction
        is_too_high = MAX_COST < self._cost(self._f) < math.inf
        is_too_far = self._distance > self._max_distance
        if is_too_far or progress < MIN_PROGRESS * step or is_too_high:
            return False
        self._distance += step
        self._x, self._f = x, (yield x).residuals
        if x.size > 1 and self._cost(self._f) < MAX_COST:
            yield from self._correct(step)
        return True

    def _correct(self, step: float) -> Steps[None]:
        """Take a Gauss-Newton step at right angles to the walk, at most `step` long."""
        basin, x, f = self._basin, self._x, self._f
        steps = DIFFERENCE * step * basin.sizes
        jacobian = yield from derivative(
            Point.of(x, f), steps, self._box, is_given=basin.task.has_derivative
        )
        slopes = basin.weights[:, None] * jacobian * basin.sizes
        if not np.isfinite(slopes).all():
            return
        across = np.linalg.svd(self._direction[None])[2][1:].T
        move = across @ np.linalg.lstsq(slopes @ across, -basin.weights * f)[0]
        if length := math.hypot(*move):
            y = self._box.clip(x + basin.sizes * move * min(1.0, step / length))
            trial = (yield y).residuals
            if self._cost(trial) < self._cost(f):
                self._x, self._f = y, trial

    def _ahead(self, step: float) -> Vector:
        return self._box.clip(self._x + step * self._basin.sizes * self._direction)

    def _cost(self, f: Vector) -> float:
        return sum_of_squares(self._basin.weights * f)
