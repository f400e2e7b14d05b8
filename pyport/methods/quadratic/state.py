"""The best point, and the interpolation points, region and model around it."""

import math

import numpy as np

from pyport.methods.common.algebra import EPS
from pyport.methods.common.compose import evaluate_all
from pyport.methods.protocol import Box, Point, Steps, Vector
from pyport.methods.quadratic.constants import Geometry, Round, Stopping
from pyport.methods.quadratic.ellipsoid import Ellipsoid
from pyport.methods.quadratic.interpolation import InterpolationSet
from pyport.methods.quadratic.merit import Merit, TrialStep
from pyport.methods.quadratic.model import Model


class SearchState:
    """Keeps the model consistent with the region as that moves and changes shape."""

    def __init__(
        self, merit: Merit, points: list[Point], steps: Vector, box: Box, batch: int
    ) -> None:
        self.merit, self.centre = merit, points[0]
        # The number of points that are evaluated in one round.
        self.width = min(batch, Round.PER_VARIABLE * steps.size + 1)
        self.points = InterpolationSet(points, self.width)
        self.region = Ellipsoid(self.centre.x, steps, box)
        self.model = Model(merit.weights.size, steps.size, self.width)
        self._distances = np.zeros(len(points))  # squared, as of the last refit
        # The number of trials at this resolution since the merit last decreased.
        self.failed_trials = 0
        self.rounds = self.geometry_steps = 0
        # Points along the axes can hide a saddle, or a kink in a corner of the box.
        self.needs_oblique_step = True

    def initialise(self, points: list[Point]) -> Steps[None]:
        """Centre on the best of the first points, and fit the model there."""
        if self.merit.weights.size > 1:
            # The merit needs the multipliers, and those need a model.
            self.refit()
            yield from self.trial_step()
        self._move_to(min(points, key=self.merit))
        self.refit()

    def trial_step(self) -> Steps[TrialStep]:
        return self.merit.trial_step(self.model, self.region, self.centre)

    def evaluate(self, trials: list[Vector]) -> Steps[list[float]]:
        """Evaluate a round of points, keep them, and centre on the best.

        Returns the reduction of the merit at each. That is −inf for a point that has
        failed, or whose merit has overflowed.
        """
        points = yield from evaluate_all(trials, self.width)
        self.failed_trials += len(points)
        self.rounds += 1
        centre_merit = self.merit(self.centre)
        reductions = [max(-math.inf, centre_merit - self.merit(p)) for p in points]
        kept = [p for p, r in zip(points, reductions, strict=True) if r > -math.inf]
        if kept:
            self.points.replace_farthest(kept, self._distances)
        if (largest := max(reductions)) > 0:
            self._move_to(points[reductions.index(largest)])
            self.failed_trials = 0
        return reductions

    def _move_to(self, point: Point) -> None:
        self.model.shift(self.region.offsets(point.x))
        self.centre, self.region.centre = point, point.x

    def refit(self) -> None:
        offsets = self.region.offsets(self.points.x)
        self._distances = np.vecdot(offsets, offsets)
        changes = (self.points.values - self.centre.functions).T
        self.model.refit(offsets, changes, self.merit.weights)

    def resize(self, radius: float) -> None:
        if (factor := radius / self.region.radius) != 1:
            self.region.rescale(factor)
            self.model.rescale(factor)
            self._distances /= factor * factor

    def reshape(self, trial: TrialStep) -> None:
        """Adapt the region to the Hessian within the step's active constraints."""
        _, directions, curvatures, *_ = trial.solution
        if curvatures.size > 1:
            self.model.transform(self.region.reshape(directions, curvatures))

    def linear_error(self) -> float:
        """Return how far the Lagrangian is from its tangent plane, one radius away."""
        near = self._distances <= max(Geometry.NEAR**2, *np.sort(self._distances)[:2])
        slopes = self.region.offsets(self.points.x[near]) @ self.model.gradients.T
        departures = self.points.values[near] - self.centre.functions - slopes
        errors = abs(departures @ self.merit.weights)
        return float((errors / np.maximum(self._distances[near], 1.0)).max())

    def rounding_error(self) -> float:
        """Return the least error of the Lagrangian, from rounding values and x."""
        x, values = self.centre.x, self.centre.functions
        slopes = abs(self.region.slopes(self.model.gradients))
        sizes = abs(values) + slopes @ (abs(x) + self.region.half_widths())
        return EPS * float(abs(self.merit.weights) @ sizes)

    def is_regular(self) -> bool:
        """Whether every active constraint has a slope, so that multipliers exist."""
        slopes = abs(self.model.gradients[1:]).sum(axis=1)
        curvatures = abs(self.model.hessians[1:]).max(axis=(1, 2), initial=0.0)
        c = self.centre.functions[1:]
        is_active = (self.merit.weights[1:] != 0) | (c <= 0)
        has_slope = (abs(c) + curvatures) * curvatures < Stopping.REGULAR * slopes**2
        return bool(has_slope[is_active].all())
