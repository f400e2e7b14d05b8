"""What a few values on a line show: noise, or a kink in the Lagrangian."""

import math

import numpy as np

from pyport.methods.common.noise import noise_in_each
from pyport.methods.common.quasi_random import generic_direction
from pyport.methods.common.smoothness import (
    WIDE,
    Smoothness,
    is_rounding,
    smoothness_of_line,
)
from pyport.methods.common.values import Point, measure
from pyport.methods.protocol import Steps, Vector
from pyport.methods.quasi_newton.constants import Gain, Noise
from pyport.methods.quasi_newton.slopes import Grade
from pyport.methods.quasi_newton.state import SearchState


def generic_move(state: SearchState, length: float) -> Vector:
    return length * state.scale * generic_direction(state.scale.size, 2)


def noises_at(state: SearchState, point: Point) -> Steps[Vector]:
    """Return each function's noise on a short stretch; longer, if f is rounded."""
    x = point.x
    levels: list[float] = []

    def along(t: float) -> Steps[Vector]:
        found = (yield from measure(x + t * move)) if t else point
        levels.append(_lagrangian(state, found))
        return found.values

    usual = float(np.median(state.difference_steps(Grade.FORWARD) / state.scale))
    first, *longer = Noise.STRETCHES
    for length in min(Noise.DIFFERENCES * usual, first), *longer:
        move = state.task.box.inward(x, generic_move(state, length)) - x
        levels.clear()
        noises = yield from noise_in_each(along)
        if len(set(levels)) == len(levels) or math.inf in levels:
            break
    return noises


def smoothness(state: SearchState) -> Steps[Smoothness]:
    """Judge the function round the best point, and measure its noise anew."""
    point, box = state.here.point, state.task.box
    x, level = point.x, _lagrangian(state, point)
    line = box.two_way(x, generic_move(state, 1.0), WIDE)

    def rise(trial: Vector) -> Steps[float]:
        return _lagrangian(state, (yield from measure(trial))) - level

    def bend(t: float) -> Steps[float]:
        return abs((yield from rise(x + t * line)) + (yield from rise(x - t * line)))

    def aside(t: float) -> Steps[float]:
        return rise(box.inward(x, generic_move(state, t)))

    clear = yield from measure(box.inward(x, generic_move(state, Noise.CLEAR_OF_KINK)))
    if clear.has_failed:
        return Smoothness.BLOCKED
    state.noises = yield from noises_at(state, clear)
    found = yield from smoothness_of_line(bend, aside, Gain.REAL * state.blur)
    whole = float(np.median(state.scale**2 / state.metric.diagonal))
    is_quiet = is_rounding(state.noise, state.rounding, whole)
    return Smoothness.NOISY if found is Smoothness.CURVED and not is_quiet else found


def _lagrangian(state: SearchState, point: Point) -> float:
    return math.inf if point.has_failed else float(point.values @ state.merit.weights)
