"""The current iterate, with its slopes, the scales, the metric and the noise."""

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
from pyport.methods.protocol import Mask, Matrix, Point, Steps, Task, Vector
from pyport.methods.quasi_newton.constants import Diagonal, Difference, Stopping
from pyport.methods.quasi_newton.merit import Iterate, Merit
from pyport.methods.quasi_newton.metric import Metric
from pyport.methods.quasi_newton.slopes import Scheme, Slopes


class SearchState:
    def __init__(self, merit: Merit, task: Task[Any]) -> None:
        self.merit, self.task, self.slopes = merit, task, Slopes(task)
        self.scheme = Scheme.FORWARD
        self.noises = np.zeros(merit.weights.size)  # of each function, as last measured
        self._curvatures: Matrix | None = None  # along the axes, at the best point
        self.short_steps = 0  # how many steps were far shorter than their first trial
        self.has_checked_scales = False
        self.has_forward_failed = False  # whether central differences are now required
        self.is_rippled = False  # whether small oscillations are being treated as noise
        # In a valley, the steps can be far shorter than the distance to the minimum.
        tight_tol = min(task.tol, Stopping.TIGHT_TOL)
        self.min_step = max(task.tol / Stopping.TOL_DIVISOR, tight_tol)
        guess = guess_scales(task.x0, task.box)
        self._first_sizes = guess if task.scale is None else task.scale

    def initialise(self, point: Point, *, may_guess: bool) -> Steps[None]:
        """Find the scales and the slopes at a point, and reset the metric.

        If `may_guess`, and the user gives all the slopes and they are of similar size,
        the guessed scales are kept without spending evaluations on them.
        """
        slopes = yield from self.slopes.given(point)
        is_known = np.isfinite(slopes)
        sizes, curvatures = self._first_sizes, None
        self.move_to(Iterate(point, slopes))
        if not (may_guess and is_known.all() and _are_alike(slopes * self.scale)):
            known = self.task.scale if may_guess else self.sizes
            task = self.task.starting_at(point, scale=known)
            scales = yield from find_scales(task, STEP, Diagonal.SAME_UNITS)
            sizes, self.has_checked_scales = scales.sizes, True
            coarse, curvatures = scales.parabolas()
            slopes = np.where(is_known, slopes, coarse)
        self.scheme = Scheme.FORWARD if is_known.all() else Scheme.COARSE
        self._first_sizes = sizes
        self._first_slopes = abs(slopes[0])
        self.move_to(Iterate(point, slopes), curvatures)
        self.reset_metric()

    def update_metric(self, start: Iterate, change: Vector) -> None:
        """Make the BFGS update for the step from `start` to the current iterate."""
        self.metric.update(self.current.point.x - start.point.x, change)
        self.adopt_curvatures()

    def reset_metric(self) -> None:
        """Set the metric and the multipliers from what is known at this point alone."""
        largest_slope = abs(self.current.slopes[0] * self.scale).max() or 1.0
        self.metric = Metric(self.scale**2 / largest_slope)
        self.merit.reset(self.current, self.metric, self.scale)
        self.adopt_curvatures()

    def move_to(self, current: Iterate, curvatures: Matrix | None = None) -> None:
        """Make this the current iterate, and update `sizes` and `scale`.

        The accuracy of each variable is measured against `sizes`. Steps are measured in
        `scale`, which is more nearly equal between the variables.
        """
        self.current, self._curvatures = current, curvatures
        self._slope_sizes = abs(current.slopes)
        task, first = self.task, self._first_sizes
        least = scale_floor(first, Stopping.LEAST_SIZE)
        self.sizes = sizes = rescale(first, task.x0, current.point.x, least)
        # Scaling by a value that is small by accident would spoil the conditioning of a
        # well-scaled problem.
        shared = np.minimum(Diagonal.SAME_UNITS * sizes, sizes.max())
        # A scale that trials have shown to exceed |x| does not come down with it.
        shared = np.maximum(shared, first * (first > abs(task.x0)))
        self.scale = np.minimum(shared, task.box.upper - task.box.lower)

    def linearise(self, point: Point, scheme: Scheme) -> Steps[None]:
        """Move to a point, and take the slopes there."""
        self.scheme = scheme
        steps = self.difference_steps(scheme)
        slopes, curvatures = yield from self.slopes.at(point, steps, scheme)
        self.move_to(Iterate(point, slopes), curvatures)
        self._first_slopes += abs(slopes[0]) * (self._first_slopes == 0)

    @property
    def is_curved(self) -> Mask | None:
        """Along which axes the latest differences have shown a curvature of f."""
        return None if self._curvatures is None else self._curvatures[0] != 0

    def adopt_curvatures(self) -> None:
        """Put the Lagrangian's curvatures along the axes into the metric, if known."""
        if self._curvatures is None or not self.merit.weights[0]:
            return
        squares = self.scale**2
        scaled = abs(self.merit.weights @ self._curvatures) * squares
        slope = _typical(abs(self.current.slopes[0]) * self.scale)
        least = max(slope / Diagonal.MAX_STEP, Diagonal.FLATTEST * _typical(scaled))
        if least:
            self.metric.set_curvatures(np.maximum(scaled, least) / squares)

    def lagrangian_gradient(self) -> Vector:
        """Return the gradient of the Lagrangian, with negligible entries set to 0."""
        gradient = self.merit.weights @ self.current.slopes
        negligible = Stopping.ZERO_SLOPE * (self._first_slopes + self._gradient_terms)
        return gradient * (abs(gradient) > negligible)

    @property
    def _gradient_terms(self) -> Vector:
        """|∇f| + Σ |λᵢ∇cᵢ|: the size of the terms in the Lagrangian's gradient."""
        return abs(self.merit.weights) @ self._slope_sizes

    @property
    def rounding_error(self) -> float:
        """The least error of the Lagrangian, from rounding values and x."""
        x, values = self.current.point.x, self.current.point.functions
        of_values = abs(self.merit.weights) @ abs(values)
        return EPS * float(of_values + self._gradient_terms @ abs(x))

    @property
    def noise(self) -> float:
        """The standard deviation of the noise in the Lagrangian."""
        weighted = self.merit.weights * self.noises
        return max(self.task.noise, math.hypot(*weighted.tolist()))

    @property
    def value_error(self) -> float:
        """The error of a value of the Lagrangian, from noise or rounding."""
        return max(self.noise, self.rounding_error)

    @property
    def typical_curvature(self) -> float:
        """The median curvature of the Lagrangian, in the scaled variables."""
        return float(np.median(self.scale**2 / self.metric.diagonal))

    def difference_steps(self, scheme: Scheme) -> Vector:
        """Return steps that balance the truncation error against the values' error."""
        x, scale = self.current.point.x, self.scale
        is_noisy = self.noise > self.rounding_error
        curvatures = 1 / self.metric.diagonal
        steps = difference_steps(x, 4 * self.value_error, curvatures, scale)
        relative = np.fmax(steps / scale, Difference.SHORTEST)
        if scheme is Scheme.CENTRAL:  # their truncation error is of higher order
            relative **= 2 / 3
        longest = Difference.LONGEST_IN_NOISE if is_noisy else Difference.LONGEST
        return np.maximum(np.minimum(relative, longest) * scale, shortest_steps(x))

    def forward_error(self) -> float:
        """Return the decrease that the errors of forward differences would predict."""
        n = self.scale.size
        sizes = np.sqrt(n * self.value_error / self.metric.diagonal)
        errors = sizes * generic_direction(n, 1)
        return float(errors @ self.metric.times(errors))


def _are_alike(slopes: Matrix) -> bool:
    """Whether the nonzero scaled slopes are of similar size for all the variables."""
    relative = abs(slopes) / abs(slopes).max(axis=1, keepdims=True)
    effects = relative[0], np.nansum(relative[1:], axis=0)
    return not any(
        ((e > 0) & (e < Diagonal.MIN_SLOPE_RATIO * e.max())).any() for e in effects
    )


def _typical(sizes: Vector) -> float:
    """Return the median of the positive entries, or 0 if there are none."""
    return float(np.median(sizes[sizes > 0])) if (sizes > 0).any() else 0.0
