"""Measures of the noise in the residuals, taken only when something looks wrong."""

from __future__ import annotations

import math

import numpy as np

from pyport.methods.common.algebra import EPS
from pyport.methods.common.compose import intercept
from pyport.methods.common.noise import deviation_at, noise_along
from pyport.methods.common.quasi_random import uneven_shares
from pyport.methods.least_squares.interpolated.constants import Noise
from pyport.methods.least_squares.interpolated.state import SearchState
from pyport.methods.protocol import Point, Steps, Vector


def repeat_for_noise(state: SearchState, centre: Point) -> Steps[None]:
    """Estimate the noise from one evaluation, a few roundings away from the centre."""
    repeat = deviation_at(state.box.clip(centre.x * (1 + 4 * EPS)), centre.residuals)
    deviation = yield from intercept(repeat, state.evaluate)
    state.note_noise(deviation / math.sqrt(2), centre)


def measure_noise(
    state: SearchState, centre: Point, differences: Vector
) -> Steps[None]:
    """Estimate it on a short line, which also shows rounding to a few digits."""
    x, box = centre.x, state.box
    inward = np.where(box.upper - x >= x - box.lower, 1.0, -1.0)
    inward *= uneven_shares(x.size)
    steps = Noise.FIRST_STEP * differences
    longest = Noise.LONGEST * state.region.units_at(centre, state.slopes)

    def line(t: float) -> Steps[Vector]:
        point = yield from state.evaluate(box.clip(x + (1 + 4 * t) * inward * steps))
        return point.residuals

    # No noise at all means that the steps are too short to change the last digit.
    width = state.task.batch
    while not (noise := (yield from noise_along(line, width))) and any(steps < longest):
        steps = np.minimum(Noise.LENGTHEN * steps, longest)
    state.note_noise(noise, centre)
