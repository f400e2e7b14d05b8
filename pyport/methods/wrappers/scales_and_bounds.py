"""Scales and bounds for the papers' methods. All of it is ours.

Such a method knows no bounds, and assumes variables of size 1. So it runs in scaled
variables, on the face of the box where the best point lies. A trial outside the box is
clipped to it. If that trial is the best so far, the variables on a bound are fixed and
the method starts again on the smaller face. If the checks ask for another run, that
begins with steps along the axes, which can free those variables again.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from operator import attrgetter
from typing import Any, TypeAlias

import numpy as np

from pyport.methods.common.compose import Halt, followed, intercept, together
from pyport.methods.common.noise import deviation_at, objective_noise
from pyport.methods.common.scale import STEP, find_scales
from pyport.methods.common.symmetry import off_symmetry
from pyport.methods.papers.step_sizes import StepSizes
from pyport.methods.protocol import (
    Archive,
    Derivative,
    Event,
    Handover,
    InverseHessian,
    Matrix,
    Outcome,
    Point,
    Reason,
    Search,
    Status,
    Steps,
    Task,
    Vector,
    reasons,
)

# A method asks for its start first, and that costs no evaluation.
Method: TypeAlias = Callable[[Vector, StepSizes], Search]

_LONG_STEP, _SHORT_STEP = 1e-3, 1e-6  # along the axes, in units of the scale
_DIFFERENCE, _NOISY_DIFFERENCE = 1e-7, 3e-4  # the second suits single precision
# In a valley the steps are far shorter than the distance to the minimum. So the
# method's tolerance is divided by this,
_TOL_DIVISOR = 100
_TIGHT_TOL = 1e-8  # but only down to this, the accuracy that values alone can give
# Two calls at one point may differ by this fraction without being random, as sums that
# are computed in threads do.
_REPEAT_TOL = 1e-10
_SINGLE_ROUNDING = 1e-5  # the relative noise that single precision can explain


def _scaled_start(task: Task[Any]) -> Steps[tuple[Task[Any], Vector]]:
    """Find the scales, and where a method that follows slopes or axes should start."""
    (sizes, *_), lowest = yield from followed(find_scales(task), task.start)
    task = task.starting_at(lowest)
    if task.scale is None:
        task = yield from off_symmetry(task, sizes)
    return replace(task, scale=sizes), sizes


def scaled_and_bounded(
    name: str, method: Method, task: Task[Any], *, takes_differences: bool = False
) -> Steps[Outcome]:
    """Run the method once, restarting it on a smaller face when it meets a bound."""
    yield Handover(name, "it is the method that was chosen")
    is_first = task.scale is None
    task, scale = yield from _scaled_start(task)
    faces = _Faces(task, scale)
    if not is_first:
        yield from faces.try_axes()
    tol = max(task.tol / _TOL_DIVISOR, min(task.tol, _TIGHT_TOL))
    difference = _NOISY_DIFFERENCE if task.noise else _DIFFERENCE
    sizes = StepSizes(STEP, tol, difference, task.has_derivative, task.batch)
    status = None
    while status is None and not task.box.touches(faces.best.x).all():
        status = yield from faces.search(method, sizes)

    reason = reasons.SHORT_STEPS
    if status is Status.SINGULAR:  # a second run overrules the method's other failures
        reason = Reason(status)
    is_blind = takes_differences and faces.best.f and task.noise
    if is_blind and not (yield from faces.is_only_rounded()):
        reason = reasons.NOISY_DIFFERENCES
    return Outcome(faces.best, reason, scales=scale)


class _Faces:
    """The best point so far, and the searches that can improve it."""

    def __init__(self, task: Task[Any], scale: Vector) -> None:
        self._task, self._scale = task, scale
        self._archive = Archive(task.start)

    @property
    def best(self) -> Point:
        return self._archive.best

    def is_only_rounded(self) -> Steps[bool]:
        """Whether the noise is repeatable, and small enough to be single precision."""
        size = abs(self.best.f)
        noise = objective_noise(self.best, self._task.noise)
        repeat = deviation_at(self.best.x, self.best.f, attrgetter("f"))
        deviation = yield from intercept(repeat, self._archive.evaluate)
        return noise <= _SINGLE_ROUNDING * size and deviation <= _REPEAT_TOL * size

    def try_axes(self) -> Steps[None]:
        """Try a long and a short step both ways along each axis, and keep the best."""
        box = self._task.box
        for axis, size in enumerate(self._scale.tolist()):
            ends = [
                end
                for step in (_LONG_STEP, _SHORT_STEP)
                for end in box.neighbours(self.best.x, axis, step * size)
            ]
            yield from together(map(self._archive.evaluate, ends), self._task.batch)

    def search(self, method: Method, sizes: StepSizes) -> Steps[Status | None]:
        """Run the method on the free variables. Return None if one reaches a bound."""
        box, archive = self._task.box, self._archive
        origin, start = self.best.x, self._task.x0
        free = np.flatnonzero(~box.touches(origin))
        units = self._scale[free]
        is_open = box.is_open
        is_residual = np.ndim(self.best.value) > 0
        # Residuals are scaled too, since the first metric of FLTSQ is the identity.
        weight = 1 / math.sqrt(self.best.f) if is_residual and self.best.f else 1.0

        def unscaled(z: Vector) -> Vector:
            x = origin.copy()
            x[free] += units * z
            return box.clip(x)

        def evaluate(z: Vector) -> Steps[Any]:
            point = yield origin + units * z if is_open else unscaled(z)
            if point.f < archive.best.f:
                archive.add(point)
                if not is_open and box.touches(point.x)[free].any():
                    raise Halt(None)
            return point.value * weight if is_residual else point.value

        def differentiate(at: Derivative) -> Steps[Matrix]:
            return (yield Derivative(unscaled(at.x)))[..., free] * (weight * units)

        def observe(event: Event) -> Event | None:
            if type(event) is not InverseHessian:
                return event
            # A run that only confirms the minimum learns little about curvature.
            negligible = _TOL_DIVISOR * sizes.tol * self._scale
            if (abs(self.best.x - start) <= negligible).all():
                return None
            matrix = np.zeros((origin.size, origin.size))
            matrix[np.ix_(free, free)] = event.matrix * np.outer(units, units)
            return InverseHessian(matrix)

        search = method(np.zeros(free.size), sizes)
        next(search)  # it asks for its start, whose value is known
        return intercept(
            search, evaluate, differentiate, observe, self.best.value * weight
        )
