"""One trust-region descent, from a stencil down to the finest radius that makes sense.

As in Powell's methods, the radius moves freely above a floor, and the floor drops only
when a step fails although the gradient is well determined. Where it is not, a scouting
step goes in the direction of its greatest variance.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from pyport.methods.protocol import ITERATION, Steps, Task, Vector
from pyport.methods.quadratic.goal import Goal, Proposal
from pyport.methods.quadratic.model import Model
from pyport.methods.quadratic.points import Points, Visit
from pyport.methods.quadratic.region import Region
from pyport.methods.quadratic.stencil import Stencil
from pyport.methods.quadratic.texture import Gauge, Level, Texture, generic_direction

_POOR, _GOOD = 0.1, 0.7  # the achieved share of the predicted gain
_SHRINK, _GROW = 0.7, 2.0  # the next radius, in lengths of a poor or a good step
_GROW_ROUGH = 1.5
_SHORT = 0.5  # of the floor: a shorter step is not worth an evaluation
_SHORT_SHRINK = 0.3
_DROP_SMOOTH, _DROP_ROUGH = 0.5, 0.7  # a wide region averages over kinks and noise
_DEEPEST_DROP = 0.01  # where the steps have become that much shorter
_RESHAPE_SMOOTH, _RESHAPE_ROUGH = 0.15, 0.075  # see `Region.reshape`
_DOUBT = 1.0  # the variance of the gradient that calls for a scout
_PATIENCE = 0.0
_PATIENCE_IN_NOISE = 1.0  # trials per variable that must fail before the floor drops
_MOST_SCOUTS = 4  # per variable, without a gain
_CREEP_STEPS = 30  # per variable: if so many move less than _CREEP, no quadratic fits
_CREEP = 1e-4
_NEAR = 9.0  # the squared distance within which points show the local texture
_ROUNDING = 2e-16
_SHARP = 1e-3  # of the bend, for the least curvature
_RAGGED = 1e-2  # of the bend: a smaller misfit does not count as rough


class Ending(NamedTuple):
    best: Visit
    texture: Texture
    noise: float  # in the values near the best point
    sizes: Vector  # of the variables, as the tolerance saw them


class Descent:
    def __init__(
        self, goal: Goal, start: Stencil, task: Task[Any], *, is_noisy: bool
    ) -> None:
        self._goal, self._start, self._tol = goal, start, task.tol
        self._centre = start.visits[0]
        self._points = Points(start.visits)
        self._region = Region(self._centre.x, start.steps, task.box)
        self._model = Model(goal.weights.size, start.steps.size)
        self._gauge = Gauge(self._probe)
        self._patience = _PATIENCE_IN_NOISE * start.steps.size if is_noisy else 0.0
        self._floor = 1.0
        self._scouts = 0
        self._steps, self._milestone = 0, self._centre.x
        self._is_scout_due = True
        self._idle = 0  # trials since the last gain or drop of the floor

    def run(self) -> Steps[Ending]:
        try:
            yield from self._begin()
            texture = yield from self._descend()
        except np.linalg.LinAlgError:
            texture = Texture.JAMMED
        return Ending(self._centre, texture, self._gauge.noise, self._sizes())

    def _begin(self) -> Steps[None]:
        if self._goal.weights.size > 1:
            # The merit needs the multipliers, and those need a model.
            self._refit()
            yield from self._goal.propose(self._model, self._region, self._centre)
        self._move_to(min(self._start.visits, key=self._goal.merit))
        self._refit()

    def _descend(self) -> Steps[Texture]:
        region, goal = self._region, self._goal
        while True:
            proposal = yield from goal.propose(self._model, region, self._centre)
            x, length = region.point(proposal.step), proposal.length * region.radius
            is_at_floor = region.radius <= 1.001 * self._floor
            is_useful = proposal.gain > 0 and (x != region.centre).any()
            is_long = length >= _SHORT * self._floor or proposal.is_urgent
            ratio = None
            if is_useful and is_long:
                ratio = self._keep((yield from goal.measure(x))) / proposal.gain
                self._adapt(proposal, ratio)
                yield ITERATION
                if self._is_creeping():
                    return Texture.KINKED
                if ratio >= _POOR:
                    continue
            elif not is_at_floor:
                self._resize(_SHORT_SHRINK * region.radius)
                continue
            if (yield from self._scout()) or not is_at_floor or (ratio or 0) > 0:
                continue
            if texture := (yield from self._gauge.judge(self._level(proposal, ratio))):
                if is_useful and not is_long:
                    self._keep((yield from goal.measure(x)))
                return texture
            self._drop_floor(proposal if ratio is None else None)

    def _is_creeping(self) -> bool:
        """Whether many steps on one floor have led almost nowhere."""
        self._steps += 1
        if self._steps % (_CREEP_STEPS * (self._centre.x.size + 1)):
            return False
        moves, self._milestone = abs(self._centre.x - self._milestone), self._centre.x
        return bool((moves <= _CREEP * self._sizes()).all())

    def _adapt(self, proposal: Proposal, ratio: float) -> None:
        """Learn from a step that achieved this share of the predicted gain."""
        radius = self._region.radius
        length = proposal.length * radius
        self._reshape(proposal)
        if ratio < _POOR:
            self._resize(_SHRINK * length)
        else:
            self._resize(
                max(
                    radius / 2,
                    self._blend(_GROW, _GROW_ROUGH) * length
                    if ratio > _GOOD
                    else length,
                )
            )
        self._refit()

    def _drop_floor(self, untried: Proposal | None) -> None:
        factor = self._blend(_DROP_SMOOTH, _DROP_ROUGH)
        if untried:
            deepest = max(_DEEPEST_DROP, self._model.roughness, self._patience)
            factor = min(factor, max(deepest, untried.length))
            self._reshape(untried)
        self._floor *= factor
        self._idle, self._steps, self._milestone = 0, 0, self._centre.x
        self._is_scout_due = self._region.box.touches(self._centre.x).sum() > 1
        self._resize(self._floor)

    def _scout(self) -> Steps[bool]:
        """Sample where the gradient is least sure, if it is in doubt at all."""
        region, covariance = self._region, self._model.covariance
        n = len(covariance)
        # The stencil alone can miss a saddle or a kink, so one scout always goes.
        is_due = self._is_scout_due or self._idle < max(
            self._patience, _PATIENCE * n * self._model.roughness
        )
        if self._idle > _MOST_SCOUTS * n or not (is_due or covariance.trace() > _DOUBT):
            return False
        self._scouts += 1
        self._is_scout_due = False
        direction = generic_direction(n, self._scouts)
        for _ in range(0 if is_due else 3):  # power iteration
            direction = covariance @ direction
            direction /= math.sqrt(direction @ direction)
        # Downhill, unless that would win by using up the constraints' tolerance.
        if (direction @ self._model.gradients[0] > 0) != self._goal.weights[1:].any():
            direction = -direction
        steps = region.inward(direction)[None] if is_due else region.scouts(direction)
        doubts = (steps @ covariance * steps).sum(axis=1)
        if not (is_due or doubts.max() > _DOUBT):
            return False
        for sign in (1, -1):
            if (x := region.point(sign * steps[doubts.argmax()])) in self._points:
                break
            if self._keep((yield from self._goal.measure(x))) > -math.inf:
                self._refit()
                return True
        return False

    def _probe(self, t: float) -> Steps[float]:
        """Return the Lagrangian at t radii from the centre, along a fixed line."""
        region = self._region
        step = region.inward(generic_direction(region.centre.size, 1))
        visit = yield from self._goal.measure(region.point(t * step))
        return float(visit.values @ self._goal.weights)

    def _keep(self, visit: Visit) -> float:
        """Add a point and, if it is the best, centre on it. Return what it gains."""
        self._idle += 1
        if visit.has_failed:
            return -math.inf
        self._points.add(visit, self._distances)
        if (gain := self._goal.merit(self._centre) - self._goal.merit(visit)) > 0:
            self._move_to(visit)
        return gain

    def _move_to(self, visit: Visit) -> None:
        self._model.shift(self._region.offsets(visit.x))
        self._centre, self._region.centre, self._idle = visit, visit.x, 0

    def _refit(self) -> None:
        offsets = self._region.offsets(self._points.x)
        self._distances = np.vecdot(offsets, offsets)
        rises = (self._points.values - self._centre.values).T
        self._model.refit(offsets, rises, self._goal.weights)

    def _blend(self, smooth: float, rough: float) -> float:
        return smooth + (rough - smooth) * self._model.roughness

    def _reshape(self, proposal: Proposal) -> None:
        _, directions, curvatures, _ = proposal.solution
        if curvatures.size > 1:
            rate = self._blend(_RESHAPE_SMOOTH, _RESHAPE_ROUGH)
            self._model.transform(self._region.reshape(directions, curvatures, rate))

    def _resize(self, radius: float) -> None:
        radius = radius if radius > 1.5 * self._floor else self._floor
        if (factor := radius / self._region.radius) != 1:
            self._region.rescale(factor)
            self._model.rescale(factor)
            self._distances = self._distances / factor**2

    def _sizes(self) -> Vector:
        """Return |x|, but neither as small as 0 nor as large as a mere offset."""
        steps, x = self._start.steps, self._centre.x
        travelled = np.maximum(2 * steps, abs(x - self._start.visits[0].x))
        return np.minimum(np.maximum(abs(x), 0.1 * np.minimum(steps, 1.0)), travelled)

    def _level(self, proposal: Proposal, ratio: float | None) -> Level:
        region, model, weights = self._region, self._model, self._goal.weights
        x, values, _ = self._centre
        near = self._distances <= max(_NEAR, np.sort(self._distances)[:2].max())
        tangents = values + region.offsets(self._points.x[near]) @ model.gradients.T
        bends = abs((self._points.values[near] - tangents) @ weights)
        bend = (bends / np.maximum(self._distances[near], 1.0)).max()
        # The rounding of x shows in the values too.
        magnitudes = abs(values) + abs(region.slopes(model.gradients)) @ abs(x)
        is_small = (region.reach() <= self._tol * self._sizes()).all()
        return Level(
            radius=self._floor,
            bend=bend,
            promise=max(0.0, proposal.gain),
            rounding=_ROUNDING * (abs(weights) @ magnitudes),
            is_sharp=ratio is None
            and bool((proposal.solution.curvatures > _SHARP * bend).all()),
            is_rough=model.roughness > 0.5 and model.misfit > _RAGGED * bend,
            has_failed=ratio == -math.inf,
            is_fine=bool(is_small) and ratio is None,
        )
