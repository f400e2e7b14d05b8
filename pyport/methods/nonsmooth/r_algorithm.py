"""Finishing at a kink, where no quadratic fits.

Shor's r-algorithm (in his book of 1985) walks down the gradient until the value rises,
and then shrinks space along the change of the gradient, which points across the kink
just passed. Its result is a minimum if the gradients nearby can cancel each other, as
in gradient sampling (Burke, Lewis and Overton, 2005).
"""

import math

import numpy as np

from pyport.methods.common.algebra import norm
from pyport.methods.common.compose import together
from pyport.methods.common.quasi_random import generic_direction
from pyport.methods.nonsmooth.hull import Hull
from pyport.methods.nonsmooth.objective import START_OFFSET, Objective, ScaledPoint
from pyport.methods.protocol import (
    ITERATION,
    Evidence,
    Outcome,
    Steps,
    Task,
    Vector,
    reasons,
)

# Lengths are in units of the variables' scales.
_FIRST_STEP = 0.05
_DILATION = 3.0  # the factor by which space shrinks
_SHORTER = 0.95  # the factor on the step if a line search ends after its first step
_LONGER = 1.2  # the factor on the step after every third step of a line search
_MANY_STEPS = 30  # after so many, f may be unbounded, so that factor becomes 2
_SAMPLING_RADIUS = 1e-4  # gradients are sampled this far from the final point
_SAMPLE_OFFSET = 0.1  # each sample is moved by this fraction of that, to avoid kinks
# The point is stationary if a convex combination of the gradients is this short.
_STATIONARY_TOL = 1e-5


def r_algorithm(task: Task[float]) -> Steps[Outcome]:
    """Minimise from near a kink. The task must give the scales."""
    scale = task.scale
    assert scale is not None
    objective = Objective(task, scale)
    yield from objective.calibrate()
    run = 0
    while True:
        run += 1
        z, before, _ = objective.best
        offset = START_OFFSET * generic_direction(z.size, run)
        yield from _iterate(objective, z + offset)
        # Along a curved kink, gradients can cancel while there is still a way down.
        if before - objective.best.f <= objective.min_step * objective.gradient_size:
            break
    if not (yield from _is_minimum(objective)):
        return Outcome(objective.best.point, reasons.UNBALANCED_KINK, scales=scale)
    reason, evidence = reasons.GRADIENTS_CANCEL, Evidence.FIRST_ORDER
    return Outcome(objective.best.point, reason, evidence, scale, objective.noise)


def _iterate(objective: Objective, z: Vector) -> Steps[None]:
    """Run the r-algorithm from z, until its steps are negligible."""
    point = yield from objective.evaluate(z)
    if point.f == math.inf:
        return
    g = yield from objective.gradient(point)
    space = np.eye(z.size)  # Shor's matrix B, the product of the dilations
    step = _FIRST_STEP
    while (slope := g @ space).any():
        start = point
        downhill = -space @ slope / norm(slope)
        point, step = yield from _stepping_line_search(objective, start, downhill, step)
        yield ITERATION
        if not abs(point.z - start.z).max() > objective.min_step:
            return
        previous = g
        g = yield from objective.gradient(point)
        across = (g - previous) @ space
        if across.any():
            across /= norm(across)
            space += np.outer(space @ across, (1 / _DILATION - 1) * across)


def _stepping_line_search(
    objective: Objective, point: ScaledPoint, direction: Vector, step: float
) -> Steps[tuple[ScaledPoint, float]]:
    """Take steps along a direction until f rises.

    Returns the point where it rose, or the last one before a failed trial, and the step
    length for the next search.
    """
    count = 0
    pending: list[ScaledPoint] = []
    while True:
        # The steps up to the next change of length can be evaluated in one round.
        if not pending:
            multiples = range(1, min(3 - count % 3, objective.width) + 1)
            trials = (point.z + k * step * direction for k in multiples)
            evaluations = map(objective.evaluate, trials)
            pending = yield from together(evaluations, objective.width)
        ahead = pending.pop(0)
        if ahead.f == math.inf:
            step, pending = step / 2, []
            if count or not step * abs(direction).max() > objective.min_step:
                return point, step
            continue
        count += 1
        if not ahead.f < point.f:
            return ahead, step * _SHORTER if count == 1 else step
        point = ahead
        if count % 3 == 0:
            step *= _LONGER if count < _MANY_STEPS else 2


def _is_minimum(objective: Objective) -> Steps[bool]:
    """Return whether 0 is in the convex hull of the gradients near the best point.

    Each gradient is sampled in the direction of steepest descent that the earlier ones
    suggest.
    """
    centre = objective.best.z
    n = centre.size
    radius = max(_SAMPLING_RADIUS, 100 * objective.min_step)
    hull = Hull(n)
    downhill = np.zeros(n)
    for number in range(1, 5 * n + 10):
        offset = downhill + _SAMPLE_OFFSET * generic_direction(n, number)
        point = yield from objective.evaluate(centre + radius * offset)
        if point.f == math.inf:
            break
        nearest = hull.add((yield from objective.gradient(point)))
        if (length := norm(nearest)) <= _STATIONARY_TOL:
            return True
        downhill = -nearest / length
    return False
