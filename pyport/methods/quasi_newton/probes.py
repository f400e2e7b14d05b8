"""What a few values on a line show: noise, or a kink in the Lagrangian."""

import math

import numpy as np

from pyport.methods.common.compose import evaluate_all, together
from pyport.methods.common.differences import parabola_through
from pyport.methods.common.noise import PLACES, estimate_noise
from pyport.methods.common.quasi_random import oblique_direction
from pyport.methods.common.smoothness import WIDE, is_rounding, smoothness_of_line
from pyport.methods.protocol import Matrix, Point, Smoothness, Steps, Vector
from pyport.methods.quasi_newton.constants import Gain, Noise
from pyport.methods.quasi_newton.slopes import Grade
from pyport.methods.quasi_newton.state import SearchState


def generic_move(state: SearchState, length: float) -> Vector:
    """Return a move in no special direction, in which every variable has a share."""
    return length * state.scale * oblique_direction(state.scale.size, 2)


def noises_at(state: SearchState, point: Point) -> Steps[Vector]:
    """Return each function's noise, on the shortest stretch where it can show."""
    usual = float(np.median(state.difference_steps(Grade.FORWARD) / state.scale))
    first, *longer = Noise.STRETCHES
    for length in min(Noise.DIFFERENCES * usual, first), *longer:
        if state.is_rippled and length < longer[-1]:
            continue
        move = state.task.box.inward(point.x, generic_move(state, length)) - point.x
        values = yield from _values_along(point, move, state.task.batch)
        if not np.isfinite(values).all():
            return np.zeros(point.functions.size)
        noises = estimate_noise(PLACES, values)
        middle, chords = PLACES[2], values[[2, -1]] - values[0]
        _, curvatures = parabola_through(middle, chords[0] / middle, 1.0, chords[1])
        if state.grade is Grade.CRUDE and not state.is_rippled:
            state.is_rippled = _is_ripple(state, move, noises, curvatures)
        is_rounded = np.unique(values @ state.merit.weights).size < len(values)
        if not (is_rounded or state.is_rippled):
            break
    return noises


def _values_along(point: Point, move: Vector, width: int) -> Steps[Matrix]:
    found = yield from evaluate_all(
        (point.x + t * move for t in PLACES[1:].tolist()), width
    )
    return np.array([point.functions, *(each.functions for each in found)])


def _is_ripple(
    state: SearchState, move: Vector, noises: Vector, curvatures: Vector
) -> bool:
    """Whether the function curves far more than the first, wide steps have shown."""
    weights, wide = state.merit.weights, move @ (move / state.metric.diagonal)
    blur = max(float(abs(weights) @ noises), state.rounding)
    return bool(abs(weights @ curvatures) > Noise.RIPPLE * (wide + Gain.REAL * blur))


def smoothness(state: SearchState) -> Steps[Smoothness]:
    """Judge the function round the best point, and measure its noise anew."""
    point, box, width = state.here.point, state.task.box, state.task.batch
    x, level = point.x, _lagrangian(state, point)
    line = box.two_way(x, generic_move(state, 1.0), WIDE)

    def rise(trial: Vector) -> Steps[float]:
        return _lagrangian(state, (yield trial)) - level

    def bend(t: float) -> Steps[float]:
        ahead, behind = yield from together(
            map(rise, (x + t * line, x - t * line)), width
        )
        return abs(ahead + behind)

    def aside(t: float) -> Steps[float]:
        return rise(box.inward(x, generic_move(state, t)))

    clear = yield box.inward(x, generic_move(state, Noise.CLEAR_OF_KINK))
    if clear.has_failed:
        return Smoothness.BLOCKED
    state.noises = yield from noises_at(state, clear)
    found = yield from smoothness_of_line(bend, aside, Gain.REAL * state.blur, width)
    is_quiet = is_rounding(state.noise, state.rounding, state.bend)
    return Smoothness.NOISY if found is Smoothness.CURVED and not is_quiet else found


def _lagrangian(state: SearchState, point: Point) -> float:
    return (
        math.inf if point.has_failed else float(point.functions @ state.merit.weights)
    )
