"""One trust-region descent, from a stencil down to the finest radius that makes sense.

As in Powell's methods, the radius moves freely above a floor, and the floor drops only
when a step fails although the gradient is well determined. Where it is not, a scouting
step goes in the direction of its greatest variance.
"""

import math
from typing import NamedTuple

import numpy as np

from pyport.methods.protocol import ITERATION, Box, Steps, Vector
from pyport.methods.quadratic.goal import Goal, Proposal
from pyport.methods.quadratic.model import Model
from pyport.methods.quadratic.region import Region
from pyport.methods.quadratic.stencil import Stencil, Visit
from pyport.methods.quadratic.subproblem import Solution
from pyport.methods.quadratic.texture import Gauge, Level, Texture, generic_direction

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
_ROUNDING = 2e-16
_NEAR = 3.0
_SHARP = 1e-3
_RAGGED = 1e-2


class Ending(NamedTuple):
    best: Visit
    texture: Texture
    noise: float  # in the values near the best point
    sizes: Vector  # of the variables, as the tolerance saw them
    is_sharp: bool  # whether the model was curved in every free direction


class Descent:
    def __init__(self, goal: Goal, start: Stencil, box: Box, tol: float) -> None:
        self._goal, self._tol, self._start = goal, tol, start
        self._points, self._values = start.points.copy(), start.values.copy()
        n = start.steps.size
        self._capacity = max(2 * n + 2, min(_POINTS * n + 1, 80))
        self._region = Region(start.points[0], start.steps, box)
        self._model = Model(start.values.shape[1], n)
        self._gauge = Gauge(self._along_probe)
        self._best = 0
        self._floor = 1.0
        self._gain = 0.0
        self._scoutings = 0
        self._is_sharp = False

    def run(self) -> Steps[Ending]:
        try:
            texture = yield from self._descend()
        except np.linalg.LinAlgError:
            texture = Texture.JAMMED
        best = Visit(self._region.centre, self._values[self._best])
        return Ending(best, texture, self._gauge.noise, self._sizes(), self._is_sharp)

    def _descend(self) -> Steps[Texture]:
        region, goal = self._region, self._goal
        if len(goal.weights) > 1:
            self._refit()
            yield from self._propose()
        self._move_to(int(goal.merits(self._values).argmin()))
        self._refit()
        while True:
            proposal = yield from self._propose()
            length = proposal.length * region.radius
            is_at_floor = region.radius <= 1.001 * self._floor
            is_short = length < _SHORT * self._floor and not proposal.is_urgent
            if is_short := is_short or not proposal.gain > 0:
                ratio = 0.0
                if not is_at_floor:
                    self._resize(0.3 * region.radius)
                    continue
            else:
                ratio = yield from self._try(proposal)
            if ratio >= _POOR or (yield from self._scout()):
                continue
            if is_at_floor and ratio <= 0:
                is_fine = (
                    is_short and (region.reach() <= self._tol * self._sizes()).all()
                )
                level = self._level(proposal, has_failed=ratio == -math.inf)
                if texture := (yield from self._gauge.judge(level, is_fine)):
                    break
                if is_short:
                    self._reshape(proposal.solution)
                self._drop_floor(length if is_short else math.inf)
        if is_short and proposal.gain > 0:
            self._keep((yield from goal.measure(region.point(proposal.solution.step))))
        return texture

    def _propose(self) -> Steps[Proposal]:
        return self._goal.propose(self._model, self._region, self._values[self._best])

    def _try(self, proposal: Proposal) -> Steps[float]:
        """Take a step; return the share of the predicted gain that it achieved."""
        region = self._region
        visit = yield from self._goal.measure(region.point(proposal.solution.step))
        yield ITERATION
        ratio = self._keep(visit) / proposal.gain
        self._reshape(proposal.solution)
        length = proposal.length * region.radius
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
        # The stencil alone can miss a saddle or a kink, so one scout always goes.
        enough = _DOUBT if self._scoutings else 0.0
        if covariance.trace() < enough:
            return False
        self._scoutings += 1
        direction = generic_direction(len(covariance), self._scoutings)
        for _ in range(3 if enough else 0):
            direction = covariance @ direction
            direction /= math.sqrt(direction @ direction)
        if (direction @ self._model.gradients[0] > 0) != self._goal.weights[1:].any():
            direction = -direction
        steps = (
            self._region.scouts(direction)
            if enough
            else self._region.inward(direction)[None]
        )
        doubts = (steps @ covariance * steps).sum(axis=1)
        if not doubts.max() > enough:
            return False
        step = steps[doubts.argmax()]
        for x in map(self._region.point, (step, -step)):
            if (x == self._points).all(axis=1).any():
                break
            if self._keep((yield from self._goal.measure(x))) > -math.inf:
                self._refit()
                return True
        return False

    def _along_probe(self, t: float) -> Steps[float]:
        region = self._region
        step = region.inward(generic_direction(region.centre.size, 1))
        visit = yield from self._goal.measure(region.point(t * step))
        return float(visit.values @ self._goal.weights)

    def _keep(self, visit: Visit) -> float:
        """Add a point, in place of the farthest if need be; return what it gains."""
        if visit.values[0] == math.inf:
            return -math.inf
        if len(self._points) < self._capacity:
            index = len(self._points)
            self._points = np.vstack([self._points, visit.x])
            self._values = np.vstack([self._values, visit.values])
        else:
            index = self._distances.argmax()
            self._points[index], self._values[index] = visit
        before, after = self._goal.merits(self._values[[self._best, index]]).tolist()
        if after < before:
            self._gain += before - after
            self._move_to(index)
        return before - after

    def _move_to(self, index: int) -> None:
        self._model.shift(self._region.offsets(self._points[index]))
        self._best, self._region.centre = index, self._points[index].copy()

    def _refit(self) -> None:
        offsets = self._region.offsets(self._points)
        self._distances = (offsets * offsets).sum(axis=1)
        self._distances[self._best] = -1
        rises = (self._values - self._values[self._best]).T
        self._model.refit(offsets, rises, self._goal.weights)

    def _reshape(self, solution: Solution) -> None:
        if solution.curvatures.size > 1:
            rate = _RESHAPE * (1 - _RESHAPE_ROUGH * self._model.roughness)
            stretch = self._region.reshape(
                solution.directions, solution.curvatures, rate
            )
            self._model.transform(stretch)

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

    def _sizes(self) -> Vector:
        steps, x = self._start.steps, self._region.centre
        travelled = np.maximum(2 * steps, abs(x - self._start.points[0]))
        return np.minimum(np.maximum(abs(x), 0.1 * np.minimum(steps, 1.0)), travelled)

    def _level(self, proposal: Proposal, has_failed: bool) -> Level:
        region, model, weights = self._region, self._model, self._goal.weights
        values = self._values[self._best]
        near = self._distances <= max(_NEAR**2, np.sort(self._distances)[:2].max())
        tangents = region.offsets(self._points[near]) @ model.gradients.T
        bends = abs((self._values[near] - values - tangents) @ weights)
        bend = (bends / np.maximum(self._distances[near], 1.0)).max()
        sizes = abs(values) + abs(region.slopes(model.gradients)) @ abs(region.centre)
        rounding = _ROUNDING * (abs(weights) @ sizes)
        is_rough = model.roughness > 0.5 and model.raggedness > _RAGGED * bend
        curvatures = proposal.solution.curvatures
        if bend > 1e3 * rounding or not curvatures.size:
            self._is_sharp = bool((curvatures > _SHARP * bend).all())
        gain, self._gain = self._gain, 0.0
        return Level(
            self._floor,
            bend,
            gain,
            max(proposal.gain, 0),
            rounding,
            is_rough,
            has_failed,
        )
