"""One trust-region descent, from a stencil down to the finest radius that makes sense.

As in Powell's methods, the radius moves freely above a floor, and the floor drops only
when a step fails although the gradient is well determined. Where it is not, a scouting
step goes in the direction of its greatest variance.
"""

import math
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from pyport.methods.protocol import ITERATION, Box, Steps, Vector
from pyport.methods.quadratic.goal import Goal, Proposal
from pyport.methods.quadratic.model import Model
from pyport.methods.quadratic.region import Region
from pyport.methods.quadratic.stencil import Stencil, Visit

_POOR, _GOOD = 0.1, 0.7  # the achieved share of the predicted gain
_SHRINK, _GROW = 0.6, 2.0
_SHORT = 0.5  # of the floor: a shorter step is not worth an evaluation
_DROP = 0.5
_DROP_ROUGH = 0.2
_DEEPEST_DROP = 0.01
_RESHAPE = 0.15
_RESHAPE_ROUGH = 0.5
_DOUBT = 2.0  # the variance of the gradient that calls for a scout
_POINTS = 4
_ROUNDING = 1e-15
_NOISE_SPAN, _NOISE_FALL = 30.0, 0.4


class Texture(Enum):
    """What the function looked like at the finest radius."""

    SMOOTH = auto()
    KINKED = auto()
    NOISY = auto()


class Ending(NamedTuple):
    best: Visit
    texture: Texture
    scatter: float  # of the values near the best point


class _Level(NamedTuple):
    floor: float
    merit: float
    scatter: float


class Descent:
    def __init__(self, goal: Goal, start: Stencil, box: Box, tol: float) -> None:
        self._goal, self._tol = goal, tol
        self._points, self._values = start.points, start.values
        n = start.steps.size
        self._capacity = max(2 * n + 1, min(_POINTS * n + 1, 80))
        self._least_sizes = 0.1 * np.minimum(start.steps, 1.0)
        self._region = Region(start.points[0], start.steps, box)
        self._model = Model(start.values.shape[1], n)
        self._best = 0
        self._floor = 1.0
        self._levels: list[_Level] = []
        self._scoutings = 0
        self._refit()

    def run(self) -> Steps[Ending]:
        region = self._region
        while True:
            proposal = self._goal.propose(self._model, region, self._values[self._best])
            step = proposal.solution.step
            length = math.sqrt(step @ step) * region.radius
            is_at_floor = region.radius <= 1.001 * self._floor
            is_short = length < _SHORT * self._floor and not proposal.is_urgent
            if is_short or not proposal.gain > 0:
                self._resize(0.3 * region.radius)
                ratio, is_at_floor = 0.0, region.radius <= 1.001 * self._floor
            else:
                ratio = yield from self._try(proposal, length)
            if ratio >= _POOR or (yield from self._scout()):
                continue
            if is_at_floor and ratio <= 0:
                if texture := self._texture_if_finished():
                    break
                self._drop_floor(length if is_short else math.inf)
        if is_short and proposal.gain > 0:
            yield from self._try(proposal, length)
        best = Visit(region.centre, self._values[self._best])
        return Ending(best, texture, self._levels[-1].scatter)

    def _try(self, proposal: Proposal, length: float) -> Steps[float]:
        """Take a step; return the share of the predicted gain that it achieved."""
        region, model = self._region, self._model
        step, directions, curvatures, _ = proposal.solution
        visit = yield from self._goal.measure(region.point(step))
        yield ITERATION
        before, after = self._goal.merits(
            np.array([self._values[self._best], visit.values])
        )
        ratio = float(before - after) / proposal.gain if after < math.inf else -1.0
        self._keep(visit)
        if curvatures.size > 1:
            rate = _RESHAPE * (1 - _RESHAPE_ROUGH * model.roughness)
            model.transform(region.reshape(directions, curvatures, rate))
        if ratio < _POOR:
            self._resize(_SHRINK * length)
        else:
            self._resize(
                max(0.5 * region.radius, length * (_GROW if ratio > _GOOD else 1))
            )
        self._refit()
        return ratio

    def _scout(self) -> Steps[bool]:
        """Sample where the gradient is least sure, if it is in doubt at all."""
        covariance = self._model.covariance
        n = len(covariance)
        if covariance.trace() < _DOUBT:
            return False
        # Power iteration, from a direction that lies in no plane of symmetry.
        self._scoutings += 1
        direction = np.cos(self._scoutings * np.arange(1.0, n + 1) ** 1.5)
        for _ in range(3):
            direction = covariance @ direction
            direction /= math.sqrt(direction @ direction)
        if direction @ self._model.gradients[0] > 0:
            direction = -direction
        steps = self._region.scouts(direction)
        doubts = (steps @ covariance * steps).sum(axis=1)
        if not doubts.max() > _DOUBT:
            return False
        x = self._region.point(steps[doubts.argmax()])
        if (x == self._points).all(axis=1).any():
            return False
        visit = yield from self._goal.measure(x)
        if visit.values[0] == math.inf:
            visit = yield from self._goal.measure(
                self._region.point(-steps[doubts.argmax()])
            )
        if visit.values[0] == math.inf:
            return False
        self._keep(visit)
        self._refit()
        return True

    def _keep(self, visit: Visit) -> None:
        """Add a point; once there are enough, in place of the farthest."""
        if visit.values[0] == math.inf:
            return
        if len(self._points) < self._capacity:
            self._points = np.vstack([self._points, visit.x])
            self._values = np.vstack([self._values, visit.values])
        else:
            farthest = self._distances.argmax()
            self._points[farthest], self._values[farthest] = visit

    def _refit(self) -> None:
        """Centre the region on the best point, and fit the model there."""
        region = self._region
        merits = self._goal.merits(self._values)
        if merits[best := int(merits.argmin())] < merits[self._best]:
            self._model.shift(region.offsets(self._points[best]))
            self._best, region.centre = best, self._points[best].copy()
        offsets = region.offsets(self._points)
        self._distances = (offsets * offsets).sum(axis=1)
        rises = (self._values - self._values[self._best]).T
        self._model.refit(offsets, rises, self._goal.weights)

    def _resize(self, radius: float) -> None:
        radius = radius if radius > 1.5 * self._floor else self._floor
        if (factor := radius / self._region.radius) != 1:
            self._region.rescale(factor)
            self._model.rescale(factor)

    def _drop_floor(self, length: float) -> None:
        roughness = self._model.roughness
        factor = _DROP + _DROP_ROUGH * roughness
        factor = min(factor, max(length / self._floor, _DEEPEST_DROP, roughness))
        self._floor *= factor
        self._resize(self._floor)
        self._refit()

    def _texture_if_finished(self) -> Texture | None:
        region = self._region
        merits = self._goal.merits(self._values)
        merit = float(merits[self._best])
        nearest = self._distances.argsort()[1 : region.centre.size + 3]
        scatter = float(abs(merits[nearest] - merit).mean()) if nearest.size else 0.0
        self._levels.append(_Level(self._floor, merit, scatter))
        sizes = np.maximum(abs(region.centre), self._least_sizes)
        if (region.reach() <= self._tol * sizes).all() or scatter <= _ROUNDING * abs(
            merit
        ):
            return Texture.SMOOTH if self._model.roughness < 0.5 else Texture.KINKED
        for level in reversed(self._levels):
            if level.floor >= _NOISE_SPAN * self._floor:
                if (
                    scatter > _NOISE_FALL * level.scatter
                    and level.merit - merit < 3 * scatter
                ):
                    return Texture.NOISY
                break
        return None
