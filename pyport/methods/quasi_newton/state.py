"""The best point, with its slopes, the scales, the metric and the noise, in step."""

import math
from typing import Any

import numpy as np

from pyport.methods.common.algebra import EPS
from pyport.methods.common.differences import difference_steps, shortest_steps
from pyport.methods.common.quasi_random import generic_direction
from pyport.methods.common.scale import (
    STEP,
    find_scales,
    guess_scales,
    rescale,
    scale_floor,
)
from pyport.methods.protocol import Matrix, Point, Steps, Task, Vector
from pyport.methods.quasi_newton.constants import Diagonal, Difference, Gain
from pyport.methods.quasi_newton.merit import Iterate, Merit
from pyport.methods.quasi_newton.metric import Metric
from pyport.methods.quasi_newton.slopes import Grade, Slopes


class SearchState:
    def __init__(self, merit: Merit, task: Task[Any]) -> None:
        self.merit, self.task, self.slopes = merit, task, Slopes(task)
        self.grade = Grade.FORWARD
        self.noises = np.zeros(merit.weights.size)  # of each function, as last measured
        self._curvatures: Matrix | None = None  # along the axes, at the best point
        self.stumbles = 0  # steps that were far shorter than the model said
        self.has_checked_scales = self.has_forward_failed = self.is_rippled = False
        # In a valley, the steps can be far shorter than the distance left.
        self.shortest = max(task.tol / Gain.SLACK, min(task.tol, Gain.TIGHT))
        guess = guess_scales(task.x0, task.box)
        self._first_sizes = guess if task.scale is None else task.scale

    def begin(self, point: Point, *, may_guess: bool) -> Steps[None]:
        """Start afresh. If all slopes are given and alike, the scales stay a guess."""
        slopes = yield from self.slopes.given(point)
        is_known, sizes, curvatures = np.isfinite(slopes), self._first_sizes, None
        self.move_to(Iterate(point, slopes))
        if not (may_guess and is_known.all() and _are_alike(slopes * self.scale)):
            known = self.task.scale if may_guess else self.sizes
            task = self.task.starting_at(point, scale=known)
            scales = yield from find_scales(task, STEP, Diagonal.SAME_UNITS)
            sizes, self.has_checked_scales = scales.sizes, True
            crude, curvatures = scales.parabolas()
            slopes = np.where(is_known, slopes, crude)
        self.grade = Grade.FORWARD if is_known.all() else Grade.CRUDE
        self.start_from(Iterate(point, slopes), sizes, curvatures)

    def start_from(
        self, here: Iterate, sizes: Vector, curvatures: Matrix | None
    ) -> None:
        self._first_sizes, self._first_slopes = sizes, abs(here.slopes[0])
        self.move_to(here, curvatures)
        self.forget()

    def learn(self, start: Iterate, change: Vector) -> None:
        """Note the step that has led here, with the change of the gradient over it."""
        self.metric.update(self.here.point.x - start.point.x, change)
        self.adopt_curvatures()

    def forget(self) -> None:
        """Set the metric and the multipliers from what is known at this point alone."""
        level = abs(self.here.slopes[0] * self.scale).max() or 1.0
        self.metric = Metric(self.scale**2 / level)
        self.merit.reset(self.here, self.metric, self.scale)
        self.adopt_curvatures()

    def move_to(self, here: Iterate, curvatures: Matrix | None = None) -> None:
        self.here, self._curvatures = here, curvatures
        task, first = self.task, self._first_sizes
        least = scale_floor(first, Gain.LEAST_SIZE)
        self.sizes = sizes = rescale(first, task.x0, here.point.x, least)
        # Small values among larger ones would make a round problem badly conditioned.
        shared = np.minimum(Diagonal.SAME_UNITS * sizes, sizes.max())
        # A scale that trials have shown to exceed |x| does not come down with it.
        shared = np.maximum(shared, first * (first > abs(task.x0)))
        self.scale = np.minimum(shared, task.box.upper - task.box.lower)

    def linearise(self, point: Point, grade: Grade) -> Steps[None]:
        """Move to a point, and take the slopes there."""
        self.grade = grade
        steps = self.difference_steps(grade)
        slopes, curvatures = yield from self.slopes.at(point, steps, grade)
        self.move_to(Iterate(point, slopes), curvatures)
        self._first_slopes += abs(slopes[0]) * (self._first_slopes == 0)

    def adopt_curvatures(self) -> None:
        """Put the Lagrangian's along the axes into the metric, if they were seen."""
        if self._curvatures is None or not self.merit.weights[0]:
            return
        squares = self.scale**2
        bends = abs(self.merit.weights @ self._curvatures) * squares
        slope = _typical(abs(self.here.slopes[0]) * self.scale)
        if least := max(slope / Diagonal.REACH, Diagonal.FLATTEST * _typical(bends)):
            self.metric.adopt(np.maximum(bends, least) / squares)

    def unbalanced(self) -> Vector:
        """Return the Lagrangian's slopes, with 0 for those that are all but gone."""
        left = self.merit.weights @ self.here.slopes
        return left * (abs(left) > Gain.BALANCED * (self._first_slopes + self.forces))

    @property
    def forces(self) -> Vector:
        """The size of the terms in each slope of the Lagrangian."""
        return abs(self.merit.weights) @ abs(self.here.slopes)

    @property
    def rounding(self) -> float:
        """The least error of the Lagrangian, from rounding values and x."""
        x, values = self.here.point.x, self.here.point.functions
        return EPS * float(abs(self.merit.weights) @ abs(values) + self.forces @ abs(x))

    @property
    def noise(self) -> float:
        """That of the Lagrangian."""
        weighted = self.merit.weights * self.noises
        return max(self.task.noise, math.hypot(*weighted.tolist()))

    @property
    def blur(self) -> float:
        return max(self.noise, self.rounding)

    @property
    def bend(self) -> float:
        """That of the Lagrangian, over the scale of a typical variable."""
        return float(np.median(self.scale**2 / self.metric.diagonal))

    def difference_steps(self, grade: Grade) -> Vector:
        """Balance the error from the curvature against that from the values."""
        x, is_noisy = self.here.point.x, self.noise > self.rounding
        curvatures, scale = 1 / self.metric.diagonal, self.scale
        steps = difference_steps(x, 4 * self.blur, curvatures, scale)
        shares = np.fmax(steps / scale, Difference.SHORTEST)
        if grade is Grade.CENTRAL:  # their truncation error is of higher order
            shares **= 2 / 3
        longest = Difference.LONGEST_IN_NOISE if is_noisy else Difference.LONGEST
        return np.maximum(np.minimum(shares, longest) * scale, shortest_steps(x))

    def forward_error(self) -> float:
        """Return the gain that the errors of forward differences seem to offer."""
        n = self.scale.size
        errors = np.sqrt(n * self.blur / self.metric.diagonal) * generic_direction(n, 1)
        return float(errors @ self.metric.times(errors))


def _are_alike(slopes: Matrix) -> bool:
    """Whether each variable that acts at all does about as much as the others."""
    shares = abs(slopes) / abs(slopes).max(axis=1, keepdims=True)
    effects = shares[0], np.nansum(shares[1:], axis=0)
    return not any(((e > 0) & (e < Diagonal.ALIKE * e.max())).any() for e in effects)


def _typical(sizes: Vector) -> float:
    return float(np.median(sizes[sizes > 0])) if (sizes > 0).any() else 0.0
