"""Tests for noise and for a kink in the Lagrangian, from a few values on a line."""

from __future__ import annotations

import math

import numpy as np

from pyport.methods.common.compose import evaluate_all, together
from pyport.methods.common.differences import parabola_through
from pyport.methods.common.noise import ABSCISSAE, estimate_noise
from pyport.methods.common.quasi_random import oblique_direction
from pyport.methods.common.smoothness import WIDE, is_rounding, smoothness_of_line
from pyport.methods.protocol import Matrix, Point, Smoothness, Steps, Vector
from pyport.methods.quasi_newton.constants import Noise, Stopping
from pyport.methods.quasi_newton.slopes import Scheme
from pyport.methods.quasi_newton.state import SearchState


def generic_move(state: SearchState, length: float) -> Vector:
    """Return a move in a generic direction that changes every variable notably."""
    return length * state.scale * oblique_direction(state.scale.size, 2)


def noises_at(state: SearchState, point: Point) -> Steps[Vector]:
    """Return each function's noise, from the shortest interval on which it shows.

    An interval is too short if rounding makes two values equal. Ripples are measured on
    the longest interval, where they look like noise.
    """
    usual = float(np.median(state.difference_steps(Scheme.FORWARD) / state.scale))
    first, *longer = Noise.INTERVALS
    for length in min(Noise.DIFFERENCES * usual, first), *longer:
        if state.is_rippled and length < longer[-1]:
            continue
        move = state.task.box.inward(point.x, generic_move(state, length)) - point.x
        values = yield from _values_along(point, move, state.task.batch)
        if not np.isfinite(values).all():
            return np.zeros(point.functions.size)
        noises = estimate_noise(ABSCISSAE, values)
        middle = ABSCISSAE[2]
        chords = values[[2, -1]] - values[0]
        _, curvatures = parabola_through(middle, chords[0] / middle, 1.0, chords[1])
        if state.scheme is Scheme.COARSE and not state.is_rippled:
            state.is_rippled = _is_ripple(state, move, noises, curvatures)
        is_rounded = np.unique(values @ state.merit.weights).size < len(values)
        if not (is_rounded or state.is_rippled):
            break
    return noises


def _values_along(point: Point, move: Vector, width: int) -> Steps[Matrix]:
    trials = (point.x + t * move for t in ABSCISSAE[1:].tolist())
    found = yield from evaluate_all(trials, width)
    return np.array([point.functions, *(each.functions for each in found)])


def _is_ripple(
    state: SearchState, move: Vector, noises: Vector, curvatures: Vector
) -> bool:
    """Whether the function curves far more than the first, wide steps have shown."""
    weights = state.merit.weights
    expected = move @ (move / state.metric.diagonal)
    error = max(float(abs(weights) @ noises), state.rounding_error)
    threshold = Noise.RIPPLE * (expected + Stopping.ABOVE_ROUNDING * error)
    return bool(abs(weights @ curvatures) > threshold)


def smoothness(state: SearchState) -> Steps[Smoothness]:
    """Classify the Lagrangian around the current point, and measure its noise again."""
    point, box, width = state.current.point, state.task.box, state.task.batch
    x = point.x
    centre_value = _lagrangian(state, point)
    line = box.two_way(x, generic_move(state, 1.0), WIDE)

    def rise(trial: Vector) -> Steps[float]:
        return _lagrangian(state, (yield trial)) - centre_value

    def second_difference(t: float) -> Steps[float]:
        ends = x + t * line, x - t * line
        ahead, behind = yield from together(map(rise, ends), width)
        return abs(ahead + behind)

    def aside(t: float) -> Steps[float]:
        return rise(box.inward(x, generic_move(state, t)))

    off_kink = yield box.inward(x, generic_move(state, Noise.CLEAR_OF_KINK))
    if off_kink.has_failed:
        return Smoothness.BLOCKED
    state.noises = yield from noises_at(state, off_kink)
    error = Stopping.ABOVE_ROUNDING * state.value_error
    found = yield from smoothness_of_line(second_difference, aside, error, width)
    if is_rounding(state.noise, state.rounding_error, state.typical_curvature):
        return found
    return Smoothness.NOISY if found is Smoothness.SMOOTH else found


def _lagrangian(state: SearchState, point: Point) -> float:
    if point.has_failed:
        return math.inf
    return float(point.functions @ state.merit.weights)
