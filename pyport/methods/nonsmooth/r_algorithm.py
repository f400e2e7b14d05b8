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
from pyport.methods.nonsmooth.objective import JITTER, Objective, Place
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
_SHORTER, _LONGER = 0.95, 1.2  # factors on the step: after one, and after every third
_LONG_WALK = 30  # steps; after so many the function may be unbounded, so they double
_SAMPLING = 1e-4  # the radius within which a minimum is vouched for
_ASIDE = 0.1  # of that radius, so that a sample lies off any kink
_BALANCED = 1e-5  # the share of the gradients that may be left uncancelled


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
        yield from _iterate(objective, z + JITTER * generic_direction(z.size, run))
        # Along a curved kink, gradients can cancel while there is still a way down.
        if before - objective.best.f <= objective.shortest * objective.steepness:
            break
    if not (yield from _is_minimum(objective)):
        return Outcome(objective.best.point, reasons.UNBALANCED_KINK, scales=scale)
    reason, evidence = reasons.GRADIENTS_CANCEL, Evidence.FIRST_ORDER
    return Outcome(objective.best.point, reason, evidence, scale, objective.noise)


def _iterate(objective: Objective, z: Vector) -> Steps[None]:
    point = yield from objective.at(z)
    if point.f == math.inf:
        return
    g = yield from objective.gradient(point)
    space, step = np.eye(z.size), _FIRST_STEP
    while (slope := g @ space).any():
        start = point
        downhill = -space @ slope / norm(slope)
        point, step = yield from _walk(objective, start, downhill, step)
        yield ITERATION
        if not abs(point.z - start.z).max() > objective.shortest:
            return
        g, former = (yield from objective.gradient(point)), g
        if (across := (g - former) @ space).any():
            across /= norm(across)
            space += np.outer(space @ across, (1 / _DILATION - 1) * across)


def _walk(
    objective: Objective, point: Place, direction: Vector, step: float
) -> Steps[tuple[Place, float]]:
    """Step on until the value rises; return that point and the next step."""
    count, foreseen = 0, list[Place]()
    while True:
        if not foreseen:  # a round may hold all the steps up to the next longer one
            strides = range(1, min(3 - count % 3, objective.width) + 1)
            places = (point.z + k * step * direction for k in strides)
            foreseen = yield from together(map(objective.at, places), objective.width)
        ahead = foreseen.pop(0)
        if ahead.f == math.inf:
            step, foreseen = step / 2, []
            if count or not step * abs(direction).max() > objective.shortest:
                return point, step
            continue
        count += 1
        if not ahead.f < point.f:
            return ahead, step * _SHORTER if count == 1 else step
        point = ahead
        if count % 3 == 0:
            step *= _LONGER if count < _LONG_WALK else 2


def _is_minimum(objective: Objective) -> Steps[bool]:
    """Sample gradients, each where those before still lead down, until they cancel."""
    centre = objective.best.z
    n, radius = centre.size, max(_SAMPLING, 100 * objective.shortest)
    hull, downhill = Hull(n), np.zeros(n)
    for number in range(1, 5 * n + 10):
        offset = downhill + _ASIDE * generic_direction(n, number)
        point = yield from objective.at(centre + radius * offset)
        if point.f == math.inf:
            break
        least = hull.add((yield from objective.gradient(point)))
        if (length := norm(least)) <= _BALANCED:
            return True
        downhill = -least / length
    return False
