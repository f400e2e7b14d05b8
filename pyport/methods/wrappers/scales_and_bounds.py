"""Scales and bounds for the papers' methods. All of it is ours.

Such a method knows no bounds, and assumes variables of size 1. So it runs in scaled
variables, on the face of the box where the best point lies. A trial outside the box is
cut at the bounds; if it is the best yet, the variables that touch are pinned and the
method starts again on the smaller face. Steps along the axes release them, when the
confirmation asks for another run.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np

from pyport.methods.common.compose import Halt, followed, intercept, together
from pyport.methods.common.noise import noise_at
from pyport.methods.common.scale import STEP, find_scales, stored_scales
from pyport.methods.common.symmetry import may_be_symmetric, off_symmetry
from pyport.methods.common.values import objective_noise, objective_of
from pyport.methods.papers.step_sizes import StepSizes
from pyport.methods.protocol import (
    Derivative,
    Event,
    Handover,
    InverseHessian,
    Matrix,
    Search,
    Status,
    Steps,
    Task,
    Vector,
)

# A method asks for its start first, and that costs no evaluation.
Method: TypeAlias = Callable[[Vector, StepSizes], Search]

_LONG_STEP, _SHORT_STEP = 1e-3, 1e-6  # along the axes, in units of the scale
_DIFFERENCE, _NOISY_DIFFERENCE = 1e-7, 3e-4  # the second suits single precision
_SLACK = 100  # in a valley the steps are this much shorter than the distance left
_TIGHT = 1e-8  # values alone cannot place a minimum better than this
_FLICKER = 1e-10  # two calls at one point may differ this much, as threaded sums do
_SINGLE_ROUNDING = 1e-5  # what single precision can do to a second difference


def _scaled_start(task: Task[Any]) -> Steps[tuple[Task[Any], Vector]]:
    """Find the scales, and where a method that follows slopes or axes should start."""
    if past := task.past:
        sizes = yield from stored_scales(past, task)
        is_suspect = bool(may_be_symmetric(task.x0 - past.x[0], 0 * sizes).all())
    else:
        is_suspect = task.scale is None
        (sizes, *_), task = yield from followed(find_scales(task), task)
    if is_suspect:
        task = yield from off_symmetry(task, sizes)
    return replace(task, scale=sizes), sizes


def _first_step(task: Task[Any], scale: Vector) -> float:
    """Return the usual one, or as far as the latest stored points lie from the best."""
    if task.past is None:
        return STEP
    latest = task.past.x[-3 * (scale.size + 1) :]
    distances = abs((latest - task.x0) / scale).max(axis=1)
    return min(max(float(np.quantile(distances, 0.8)), _SHORT_STEP), STEP)


def scaled_and_bounded(
    name: str, method: Method, task: Task[Any], *, takes_differences: bool = False
) -> Search:
    """Run the method once, from face to face."""
    yield Handover(name)
    is_first = task.scale is None
    task, scale = yield from _scaled_start(task)
    faces, is_level = _Faces(task, scale), False
    if not is_first:
        is_level = yield from faces.try_axes()
    tol = max(task.tol / _SLACK, min(task.tol, _TIGHT))
    difference = _NOISY_DIFFERENCE if task.noise else _DIFFERENCE
    sizes = StepSizes(
        _first_step(task, scale), tol, difference, task.has_derivative, task.batch
    )
    status = None
    while status is None and not task.box.touches(faces.x).all():
        status = yield from faces.search(method, sizes)

    # Differences see nothing on a terrace, and in noise they point anywhere.
    if takes_differences and faces.f:
        is_blind = task.noise and not (yield from faces.is_only_rounded())
        if is_level or is_blind:
            return Status.STALLED
    # A method that has merely lost its way at the minimum is overruled by a second run.
    return Status.SINGULAR if status is Status.SINGULAR else Status.CONVERGED


class _Faces:
    """The best point so far, and the searches that can improve it."""

    def __init__(self, task: Task[Any], scale: Vector) -> None:
        self._task, self._scale = task, scale
        self.x, self.value, self.f = task.x0, task.value, objective_of(task.value)

    def _evaluate(self, x: Vector) -> Steps[float]:
        if (f := objective_of(value := (yield x))) < self.f:
            self.x, self.value, self.f = x, value, f
        return f

    def is_only_rounded(self) -> Steps[bool]:
        """Whether the noise is within single precision, and repeats itself."""
        size, noise = abs(self.f), objective_noise(self.value, self._task.noise)
        flicker = yield from intercept(noise_at(self.x, self.f), self._evaluate)
        return noise <= _SINGLE_ROUNDING * size and flicker <= _FLICKER * size

    def try_axes(self) -> Steps[bool]:
        """Take a long and a short step both ways along each axis, and keep any gain.

        Returns whether no long step of a free variable changed the value.
        """
        box = self._task.box
        is_level, is_held = True, box.touches(self.x)
        for axis, size in enumerate(self._scale.tolist()):
            f = self.f
            long = list(box.neighbours(self.x, axis, _LONG_STEP * size))
            ends = [*long, *box.neighbours(self.x, axis, _SHORT_STEP * size)]
            found = yield from together(map(self._evaluate, ends), self._task.batch)
            is_level &= set(found[: len(long)]) <= {f} or is_held[axis]
        return is_level and not is_held.all()

    def search(self, method: Method, sizes: StepSizes) -> Steps[Status | None]:
        """Run the method on the free variables; None if one more must be pinned."""
        box, origin, start = self._task.box, self.x, self._task.x0
        free = np.flatnonzero(~box.touches(origin))
        is_open, units = box.is_open, self._scale[free]
        is_residual = np.ndim(self.value) > 0
        # Residuals are scaled too, since the first metric of FLTSQ is the identity.
        weight = 1 / math.sqrt(self.f) if is_residual and self.f else 1.0

        def placed(z: Vector) -> Vector:
            x = origin.copy()
            x[free] += units * z
            return box.clip(x)

        def evaluate(z: Vector) -> Steps[Any]:
            x = origin + units * z if is_open else placed(z)
            value = yield x
            if (f := value.dot(value) if is_residual else value) < self.f:
                self.x, self.value, self.f = x, value, f
                if not is_open and box.touches(x)[free].any():
                    raise Halt(None)
            return value * weight if is_residual else value

        def differentiate(at: Derivative) -> Steps[Matrix]:
            return (yield Derivative(placed(at.x)))[..., free] * (weight * units)

        def observe(event: Event) -> Event | None:
            if type(event) is not InverseHessian:
                return event
            # A run that only confirms the minimum learns little about curvature.
            if (abs(self.x - start) <= _SLACK * sizes.tol * self._scale).all():
                return None
            matrix = np.zeros((origin.size, origin.size))
            matrix[np.ix_(free, free)] = event.matrix * np.outer(units, units)
            return InverseHessian(matrix)

        search = method(np.zeros(free.size), sizes)
        next(search)  # it asks for its start, whose value is known
        return intercept(search, evaluate, differentiate, observe, self.value * weight)
