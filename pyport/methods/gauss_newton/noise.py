"""Measures of the noise in the residuals, taken only when something looks wrong."""

import math

import numpy as np

from pyport.methods.common.algebra import EPS
from pyport.methods.common.compose import intercept
from pyport.methods.common.noise import noise_along, noise_at
from pyport.methods.common.quasi_random import uneven_shares
from pyport.methods.gauss_newton.constants import Noise
from pyport.methods.gauss_newton.state import Point, SearchState
from pyport.methods.protocol import Steps, Vector


def repeat_for_noise(state: SearchState, centre: Point) -> Steps[None]:
    """Measure the scatter with one evaluation, a few roundings away from the centre."""
    miss = noise_at(state.box.clip(centre.x * (1 + 4 * EPS)), centre.r)
    _record(state, centre, (yield from intercept(miss, state.residuals)) / math.sqrt(2))


def measure_noise(state: SearchState, centre: Point, spacings: Vector) -> Steps[None]:
    """Measure the scatter by a third difference, which also shows coarse rounding."""
    x, box = centre.x, state.box
    inward = np.where(box.upper - x >= x - box.lower, 1.0, -1.0)
    inward *= uneven_shares(x.size)
    steps = Noise.SHORT * spacings
    longest = Noise.LONGEST * state.units(centre, state.slopes)

    def line(t: float) -> Steps[Vector]:
        return state.residuals(box.clip(x + (1 + 4 * t) * inward * steps))

    # No noise at all means steps too short to cross the rounding.
    width = state.task.batch
    while not (noise := (yield from noise_along(line, width))) and any(steps < longest):
        steps = np.minimum(Noise.LENGTHEN * steps, longest)
    _record(state, centre, noise)


def _record(state: SearchState, centre: Point, noise: float) -> None:
    if noise < math.inf:
        state.scatter = max(noise / centre.r_norm, state.least_scatter)
