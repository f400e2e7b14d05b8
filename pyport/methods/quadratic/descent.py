"""One trust-region descent, from a stencil down to the finest radius that makes sense.

As in Powell's methods, the radius moves freely above a floor, and the floor drops only
when a step fails although the gradient is well determined. Where it is not, a scouting
step goes in the direction of its greatest variance.
"""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from pyport.methods.algebra import norm
from pyport.methods.protocol import ITERATION, Steps, Task, Vector
from pyport.methods.quadratic.goal import Goal, Proposal
from pyport.methods.quadratic.neighbourhood import Neighbourhood
from pyport.methods.quadratic.points import Visit
from pyport.methods.quadratic.stencil import Stencil
from pyport.methods.scale import rescale
from pyport.methods.texture import Gauge, Level, Texture, generic_direction

_POOR, _GOOD = 0.1, 0.7  # the achieved share of the predicted gain
_SHRINK, _GROW = 0.7, 2.0  # the next radius, in lengths of a poor or a good step
_SHORT = 0.5  # of the floor: a shorter step is not worth an evaluation
_SHORT_SHRINK = 0.3  # of the radius, after such a step
_DROP_SMOOTH, _DROP_ROUGH = 0.5, 0.7  # a wide region averages over kinks and noise
_DEEPEST_DROP = 0.01  # where the steps have become that much shorter
_DOUBT = 1.0  # the variance of the gradient that calls for a scout
_MOST_IDLE = 4  # trials per variable without a gain, after which no more scouts go
_CREEP_STEPS, _CREEP = 30, 1e-4  # steps per variable, and the least they must achieve
_SIZE_FLOOR = 0.1  # of the first step, for a variable that tends to zero
_SHARP = 1e-3  # of the bend: a smaller curvature is not seen
_RAGGED = 1e-2  # of the bend: a smaller misfit is not roughness


class Ending(NamedTuple):
    best: Visit
    texture: Texture
    noise: float  # in the values near the best point
    sizes: Vector  # of the variables, as the tolerance saw them


@dataclass
class _Floor:
    """The least radius for now, and what has happened since it was set."""

    radius: float
    milestone: Vector  # the centre when creeping was last checked
    # Points along the axes can hide a saddle, or a kink in a corner of the box.
    needs_oblique_scout: bool
    has_witness: bool = False
    steps: int = 0
    idle: int = 0  # trials since the last gain


class Descent:
    """With `is_noisy` it spends n trials at every floor, to average the noise."""

    def __init__(
        self, goal: Goal, start: Stencil, task: Task[Any], *, is_noisy: bool
    ) -> None:
        self._start, self._tol, self._is_noisy = start, task.tol, is_noisy
        self._near = Neighbourhood(goal, start, task.box)
        self._floor = _Floor(1.0, start.visits[0].x, needs_oblique_scout=True)
        self._gauge = Gauge(self._probe)
        self._scouts = 0

    def run(self) -> Steps[Ending]:
        try:
            yield from self._begin()
            texture = yield from self._descend()
        except (np.linalg.LinAlgError, ArithmeticError):
            texture = Texture.JAMMED  # the values have outgrown the arithmetic
        return Ending(self._near.centre, texture, self._gauge.noise, self._sizes())

    def _begin(self) -> Steps[None]:
        near = self._near
        if near.goal.weights.size > 1:
            # The merit needs the multipliers, and those need a model.
            near.refit()
            yield from near.propose()
        near.move_to(min(self._start.visits, key=near.goal.merit))
        near.refit()

    def _descend(self) -> Steps[Texture]:
        region = self._near.region
        while math.isfinite((proposal := (yield from self._near.propose())).gain):
            x, floor = region.point(proposal.step), self._floor.radius
            is_at_floor = region.radius <= 1.001 * floor
            is_useful = proposal.gain > 0 and x.tolist() != region.centre.tolist()
            is_long = proposal.length * region.radius >= _SHORT * floor
            ratio = None
            if is_useful and (is_long or proposal.is_urgent):
                ratio = (yield from self._try(x)) / proposal.gain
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
                is_smooth = texture in (Texture.SHARP, Texture.FLAT)
                if is_smooth and (yield from self._add_witness()):
                    continue
                if is_useful and ratio is None:
                    yield from self._try(x)  # short, but it may double the digits
                return texture
            self._drop_floor(proposal if ratio is None else None)
        return Texture.JAMMED

    def _try(self, x: Vector) -> Steps[float]:
        """Evaluate a point and return its gain, which is −inf if it failed."""
        gain = self._near.add((yield from self._near.goal.measure(x)))
        self._floor.idle = 0 if gain > 0 else self._floor.idle + 1
        return gain

    def _adapt(self, proposal: Proposal, ratio: float) -> None:
        """Learn from a step that achieved this share of the predicted gain."""
        radius = self._near.region.radius
        length = proposal.length * radius
        self._near.reshape(proposal)
        if ratio < _POOR:
            self._resize(_SHRINK * length)
        else:
            self._resize(max(radius / 2, _GROW * length if ratio > _GOOD else length))
        self._near.refit()

    def _resize(self, radius: float) -> None:
        floor = self._floor.radius
        self._near.resize(radius if radius > 1.5 * floor else floor)

    def _drop_floor(self, untried: Proposal | None) -> None:
        if self._gauge.looks_smooth():
            self._near.model.assume_smooth()
        region, roughness = self._near.region, self._near.model.roughness
        factor = _DROP_SMOOTH + (_DROP_ROUGH - _DROP_SMOOTH) * roughness
        if untried:
            self._near.reshape(untried)
            if not self._is_noisy:
                factor = min(factor, max(untried.length, roughness, _DEEPEST_DROP))
        is_in_corner = int(region.box.touches(region.centre).sum()) > 1
        self._floor = _Floor(factor * self._floor.radius, region.centre, is_in_corner)
        self._near.resize(self._floor.radius)

    def _scout(self) -> Steps[bool]:
        """Sample where the gradient is least sure. Returns whether that was done."""
        near = self._near
        if (step := self._scouting_step()) is not None:
            for x in map(near.region.point, (step, -step)):
                if x in near.points:
                    break
                if (yield from self._try(x)) > -math.inf:
                    near.refit()
                    return True
        return False

    def _scouting_step(self) -> Vector | None:
        near, floor = self._near, self._floor
        covariance, n = near.model.covariance, near.centre.x.size
        is_due = floor.needs_oblique_scout or (self._is_noisy and floor.idle < n)
        if floor.idle > _MOST_IDLE * n or not (is_due or covariance.trace() > _DOUBT):
            return None
        floor.needs_oblique_scout = False
        self._scouts += 1
        direction = generic_direction(n, self._scouts)
        for _ in range(0 if is_due else 3):  # power iteration
            direction = covariance.dot(direction)
            direction /= norm(direction)
        # Downhill, unless that could win by using up the constraints' tolerance.
        if (direction.dot(near.model.gradients[0]) > 0) != near.goal.weights[1:].any():
            direction = -direction
        if is_due:
            return near.region.inward(direction)
        steps = near.region.scouts(direction)
        doubts = np.vecdot(steps.dot(covariance), steps)
        return steps[doubts.argmax()] if doubts.max() > _DOUBT else None

    def _add_witness(self) -> Steps[bool]:
        """Before a verdict, add a point if so few are near that any function fits."""
        near = self._near
        if self._floor.has_witness or near.can_show_bend():
            return False
        self._floor.has_witness = True
        step = near.region.inward(generic_direction(near.centre.x.size, 1))
        yield from self._try(near.region.point(step / 2))
        near.refit()
        return True

    def _is_creeping(self) -> bool:
        """Whether many steps on one floor have led almost nowhere."""
        floor, x = self._floor, self._near.centre.x
        floor.steps += 1
        if floor.steps % (_CREEP_STEPS * (x.size + 1)):
            return False
        moves, floor.milestone = abs(x - floor.milestone), x
        return bool((moves <= _CREEP * self._sizes()).all())

    def _probe(self, t: float) -> Steps[float]:
        """Return the Lagrangian at t radii from the centre, along a fixed line."""
        region, goal = self._near.region, self._near.goal
        step = region.inward(generic_direction(region.centre.size, 1))
        visit = yield from goal.measure(region.point(t * step))
        return float(visit.values @ goal.weights)

    def _sizes(self) -> Vector:
        """Return |x|, but neither as small as 0 nor as large as a mere offset."""
        (origin, *_), steps = self._start
        least = _SIZE_FLOOR * np.minimum(steps, 1.0)
        return rescale(2 * steps, origin.x, self._near.centre.x, least)

    def _level(self, proposal: Proposal, ratio: float | None) -> Level:
        near, model = self._near, self._near.model
        bend, is_inside = near.bend(), ratio is None
        is_curved = (proposal.solution.curvatures > _SHARP * bend).all()
        is_small = (near.region.reach() <= self._tol * self._sizes()).all()
        return Level(
            radius=self._floor.radius,
            bend=bend,
            promise=max(0.0, proposal.gain),
            rounding=near.rounding(),
            is_sharp=is_inside and bool(is_curved),
            is_rough=model.roughness > 0.5 and model.misfit > _RAGGED * bend,
            has_failed=ratio == -math.inf,
            is_fine=is_inside and bool(is_small),
        )
