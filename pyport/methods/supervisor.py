"""Scales, bounds and an honest verdict for the classical methods. All of it is ours.

A classical method knows no bounds, assumes variables of size 1, and can stop early. So
it is run in rounds. Each round measures the scales, tries a few steps along each axis,
and runs the method afresh on the face of the box where the best point lies. A trial
outside the box is cut at the bounds; if it is the best yet, the variables that touch
are pinned and the method starts again on the smaller face. The axis steps of the next
round release them. The search has converged when a whole round gains nothing.
"""

import math
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from numpy import ndarray

from pyport.methods.protocol import (
    Derivative,
    InverseHessian,
    Iteration,
    Search,
    Status,
    Steps,
    Task,
    Vector,
)
from pyport.methods.scale import guess_scales, probe_scales, rescale
from pyport.methods.stride import Stride

# A method asks for its start first, and that costs no evaluation.
Method: TypeAlias = Callable[[Vector, Stride], Search]

_AXIS_STEPS = 1e-3, 1e-6  # in units of the scale, after the probe's longer one
# Rounds take turns with a fine difference step and one that suits single precision.
_DIFFERENCES = 1e-7, 3e-4
_SCALE_FLOOR = 1e-2  # of the first scale, for a variable that tends to zero
_SLACK = 100  # a round that moves less than this many tolerances has gained nothing
_ROUNDING = 1e-14  # and so has one that lowers the value by less than this share


def supervise(method: Method, task: Task[Any], *, takes_differences: bool) -> Search:
    """Run the method until a fresh start of it gains nothing more."""
    run = _Supervision(task)
    scale = guess_scales(run.x, task.box) if task.scale is None else task.scale
    rounds = 0
    while True:
        run.begin_round()
        start = run.x
        scale = yield from probe_scales(
            start, run.f, task.box, scale, run.note, may_shrink=not rounds
        )
        if not rounds:
            floor = _SCALE_FLOOR * np.minimum(scale, 1.0)
        is_hemmed_in = yield from run.try_axes(scale, only_pinned=not rounds)
        difference = _DIFFERENCES[rounds % 2]
        stride = Stride(
            tol=task.tol, difference=difference, has_derivative=task.has_derivative
        )
        while (status := (yield from run.search_face(method, stride, scale))) is None:
            pass
        if rounds and not run.has_gained(scale):
            break
        scale = rescale(scale, start, run.x, floor)
        rounds += 1
    if is_hemmed_in:
        return Status.STALLED
    if (yield from run.is_noisy()):
        # Differences of noisy values point nowhere, so their failure proves nothing.
        return Status.STALLED if takes_differences else Status.NOISE_FLOOR
    # The axis steps have overruled a method that merely lost its way at the minimum.
    return Status.SINGULAR if status is Status.SINGULAR else Status.CONVERGED


class _Supervision:
    """The best point so far, and the steps of a round that can improve it."""

    def __init__(self, task: Task[Any]) -> None:
        self.task = task
        self.is_residual = np.ndim(task.value) > 0
        self.x, self.value, self.f = task.x0, task.value, math.inf
        self.note(task.x0, task.value)
        self.begin_round()

    def begin_round(self) -> None:
        self._round_x, self._round_f = self.x, self.f

    def has_gained(self, scale: Vector) -> bool:
        moved = np.abs((self.x - self._round_x) / scale).max()
        fall = self._round_f - self.f
        return moved > _SLACK * self.task.tol and fall > _ROUNDING * abs(self.f)

    def merit(self, value: Any) -> float:
        f = float(value.dot(value)) if self.is_residual else value
        return f if f < math.inf else math.inf

    def note(self, x: Vector, value: Any) -> float:
        if (f := self.merit(value)) < self.f:
            self.x, self.value, self.f = x, value, f
        return f

    def is_noisy(self) -> Steps[bool]:
        """Does the best point give another value when it is tried again?"""
        again = self.merit((yield self.x))
        return 1e-10 * abs(self.f) < abs(again - self.f) < math.inf

    def try_axes(self, scale: Vector, *, only_pinned: bool) -> Steps[bool]:
        """Step along each axis. Returns whether even a shortest step failed."""
        box, is_hemmed_in = self.task.box, False
        axes = np.flatnonzero(box.touches(self.x)) if only_pinned else range(scale.size)
        for axis in axes:
            start = self.x
            for step in _AXIS_STEPS:
                for x in box.neighbours(start, int(axis), step * scale[axis]):
                    f = self.note(x, (yield x))
                    is_hemmed_in |= f == math.inf and step == _AXIS_STEPS[-1]
                if self.x is not start:
                    break
        return is_hemmed_in

    def search_face(
        self, method: Method, stride: Stride, scale: Vector
    ) -> Steps[Status | None]:
        """Run the method on the free variables; None if one more must be pinned."""
        box, origin = self.task.box, self.x
        free = np.flatnonzero(~box.touches(origin))
        if not free.size:
            return Status.CONVERGED
        is_open, is_residual, units = box.is_open, self.is_residual, scale[free]
        # Residuals are scaled too, since the first metric of FLTSQ is the identity.
        weight = 1 / math.sqrt(self.f) if is_residual and self.f else 1.0

        def placed(z: Vector) -> Vector:
            x = origin.copy()
            x[free] += units * z
            return box.clip(x)

        search = method(np.zeros(free.size), stride)
        next(search)
        send, answer = search.send, self.value * weight
        while True:
            try:
                request: Any = send(answer)
            except StopIteration as stop:
                return stop.value
            if type(request) is ndarray:
                x = origin + units * request if is_open else placed(request)
                answer = yield x
                f = answer.dot(answer) if is_residual else answer
                if f < self.f:
                    self.x, self.value, self.f = x, answer, f
                    if not is_open and box.touches(x)[free].any():
                        return None
                if is_residual:
                    answer = answer * weight
            elif type(request) is Iteration:
                answer = yield request
            elif isinstance(request, Derivative):
                derivative = yield Derivative(placed(request.x))
                answer = derivative[..., free] * (weight * units)
            else:
                assert isinstance(request, InverseHessian)
                answer = None
                # A round that only confirms the minimum learns little about curvature.
                if self.has_gained(scale):
                    matrix = np.zeros((origin.size, origin.size))
                    matrix[np.ix_(free, free)] = request.matrix * np.outer(units, units)
                    yield InverseHessian(matrix)
