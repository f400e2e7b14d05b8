"""What is known round the best point: the points, the region and the model, in step."""

import math

import numpy as np

from pyport.methods.common.algebra import EPS
from pyport.methods.common.compose import evaluate_all
from pyport.methods.protocol import Box, Point, Steps, Vector
from pyport.methods.quadratic.constants import Geometry, Round, Verdict
from pyport.methods.quadratic.ellipsoid import Ellipsoid
from pyport.methods.quadratic.interpolation import InterpolationSet
from pyport.methods.quadratic.merit import Merit, TrialStep
from pyport.methods.quadratic.model import Model


class SearchState:
    def __init__(
        self, merit: Merit, points: list[Point], steps: Vector, box: Box, batch: int
    ) -> None:
        self.merit, self.centre = merit, points[0]
        self.width = min(batch, Round.PER_VARIABLE * steps.size + 1)  # of a round
        self.points = InterpolationSet(points, self.width)
        self.region = Ellipsoid(self.centre.x, steps, box)
        self.model = Model(merit.weights.size, steps.size, self.width)
        self._distances = np.zeros(len(points))  # squared, as of the last refit
        self.idle = 0  # trials at this resolution since the last gain
        self.rounds = self.geometry_steps = 0
        # Points along the axes can hide a saddle, or a kink in a corner of the box.
        self.needs_oblique_step = True

    def begin(self, points: list[Point]) -> Steps[None]:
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
        """Try a round of points, and return their reductions."""
        return self.take_in((yield from evaluate_all(trials, self.width)))

    def take_in(self, points: list[Point]) -> list[float]:
        """Keep the points, centre on the best, and return their reductions.

        That is −inf for a point that has failed, or whose merit has overflowed.
        """
        self.idle += len(points)
        self.rounds += 1
        level = self.merit(self.centre)
        reductions = [max(-math.inf, level - self.merit(point)) for point in points]
        kept = [p for p, r in zip(points, reductions, strict=True) if r > -math.inf]
        if kept:
            self.points.replace_farthest(kept, self._distances)
        if (most := max(reductions)) > 0:
            self._move_to(points[reductions.index(most)])
            self.idle = 0
        return reductions

    def _move_to(self, point: Point) -> None:
        self.model.shift(self.region.offsets(point.x))
        self.centre, self.region.centre = point, point.x

    def refit(self) -> None:
        offsets = self.region.offsets(self.points.x)
        self._distances = np.vecdot(offsets, offsets)
        rises = (self.points.values - self.centre.functions).T
        self.model.refit(offsets, rises, self.merit.weights)

    def resize(self, radius: float) -> None:
        if (factor := radius / self.region.radius) != 1:
            self.region.rescale(factor)
            self.model.rescale(factor)
            self._distances /= factor * factor

    def reshape(self, trial: TrialStep) -> None:
        """Fit the region to the curvature that the step met within its constraints."""
        _, directions, curvatures, *_ = trial.solution
        if curvatures.size > 1:
            self.model.transform(self.region.reshape(directions, curvatures))

    def bend(self) -> float:
        """Return how far the Lagrangian is off its tangent plane, one radius away."""
        near = self._distances <= max(Geometry.NEAR**2, *np.sort(self._distances)[:2])
        slopes = self.region.offsets(self.points.x[near]) @ self.model.gradients.T
        departures = self.points.values[near] - self.centre.functions - slopes
        bends = abs(departures @ self.merit.weights)
        return float((bends / np.maximum(self._distances[near], 1.0)).max())

    def rounding(self) -> float:
        """Return the least error of the Lagrangian, from rounding values and x."""
        x, values = self.centre.x, self.centre.functions
        slopes = abs(self.region.slopes(self.model.gradients))
        sizes = abs(values) + slopes @ (abs(x) + self.region.reach())
        return EPS * float(abs(self.merit.weights) @ sizes)

    def is_regular(self) -> bool:
        """Whether every active constraint has a slope, and so a true multiplier."""
        slopes = abs(self.model.gradients[1:]).sum(axis=1)
        bends = abs(self.model.hessians[1:]).max(axis=(1, 2), initial=0.0)
        gaps = self.centre.functions[1:]
        is_active = (self.merit.weights[1:] != 0) | (gaps <= 0)
        return bool(
            ((abs(gaps) + bends) * bends < Verdict.REGULAR * slopes**2)[is_active].all()
        )
