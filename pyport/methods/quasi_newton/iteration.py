"""Quasi-Newton steps for as long as they gain, on slopes that sharpen as they must."""

import math
from functools import partial
from typing import Any

import numpy as np

from pyport.methods.common.algebra import EPS
from pyport.methods.common.smoothness import NARROW
from pyport.methods.protocol import (
    Evidence,
    InverseHessian,
    Iteration,
    Outcome,
    Smoothness,
    Steps,
    Task,
    reasons,
)
from pyport.methods.quasi_newton import probes
from pyport.methods.quasi_newton.constants import Difference, Gain, Line, Memory
from pyport.methods.quasi_newton.line_search import Trial, lowest_on
from pyport.methods.quasi_newton.merit import Merit
from pyport.methods.quasi_newton.slopes import Grade
from pyport.methods.quasi_newton.state import SearchState

_REASONS = {
    Smoothness.CURVED: reasons.SLOPES_VANISH,
    Smoothness.KINKED: reasons.KINK_ON_LINE,
    Smoothness.NOISY: reasons.LOST_IN_NOISE,
    Smoothness.BLOCKED: reasons.WALL,
}


def quasi_newton(merit: Merit, task: Task[Any]) -> Steps[Outcome]:
    """Lower the merit within the box."""
    state = SearchState(merit, task)
    yield from state.begin(task.start, may_guess=True)
    return (yield from _search(state))


def _restart(state: SearchState, task: Task[Any]) -> Steps[Outcome]:
    """Search again from a point nearby, with the metric that has been learnt."""
    state.has_forward_failed = False
    yield from state.linearise(task.start, Grade.FORWARD)
    return (yield from _search(state))


def _search(state: SearchState) -> Steps[Outcome]:
    reason = _REASONS[(yield from _descend(state))]
    point = state.here.point
    if point.x.size <= Memory.REPORTED:
        is_free = ~state.task.box.touches(point.x)
        yield InverseHessian(state.metric.within(is_free).times(np.diag(is_free * 1.0)))
    if reason is not reasons.SLOPES_VANISH:
        noise = state.noise if reason is reasons.LOST_IN_NOISE else 0.0
        return Outcome(point, reason, scales=state.sizes, noise=noise)
    return Outcome(
        point,
        reasons.CONSTRAINTS_CONFLICT if state.merit.has_conflict else reason,
        Evidence.FIRST_ORDER,
        state.sizes,
        is_level=state.unbalanced() == 0,
        restart=partial(_restart, state),
    )


def _descend(state: SearchState) -> Steps[Smoothness]:
    """Step on, and when that fails, remove each possible cause in turn."""
    patience = state.stumbles + Line.STUMBLES
    while True:
        while (yield from _step(state)):
            if state.stumbles >= patience:  # at a kink, steps creep but seldom fail
                patience *= 2
                if (yield from probes.smoothness(state)) is Smoothness.KINKED:
                    return Smoothness.KINKED
        if state.is_rippled:  # it was taken for noise, to reach its lowest dips
            state.is_rippled = state.has_forward_failed = False
            state.noises = 0 * state.noises
            yield from state.linearise(state.here.point, Grade.FORWARD)
            continue
        smoothness = yield from probes.smoothness(state)
        is_stuck = smoothness in (Smoothness.KINKED, Smoothness.BLOCKED)
        if is_stuck and state.grade is not Grade.CRUDE:
            return smoothness
        if (yield from _improve_slopes(state)):
            continue
        learnt = state.metric
        state.forget()  # the metric and the multipliers may stem from a steeper place
        if not (yield from _step(state)):
            state.metric = learnt
            return smoothness


def _improve_slopes(state: SearchState) -> Steps[bool]:
    """Get better slopes or scales; return False if there can be none."""
    point, slopes = state.here
    if state.slopes.missing and state.grade is not Grade.CENTRAL:
        state.has_forward_failed |= state.grade is Grade.FORWARD
        yield from state.linearise(point, Grade.CENTRAL)
        state.adopt_curvatures()
        return True
    move, noises = probes.generic_move(state, NARROW), state.noises + state.task.noise
    are_wrong = yield from state.slopes.are_wrong(point, slopes, move, noises)
    # Slopes that have all but vanished have done so in any units.
    left = state.unbalanced()
    is_balanced = not left[~state.task.box.blocks(point.x, left)].any()
    if not are_wrong and (state.has_checked_scales or is_balanced):
        return False
    yield from state.begin(point, may_guess=False)
    return True


def _step(state: SearchState) -> Steps[bool]:
    """Take a step and learn from it, unless it gains nothing."""
    start, merit = state.here, state.merit
    if not (trial := (yield from _search_line(state))):
        return False
    if state.grade is Grade.CRUDE or state.noise > Gain.REAL * state.rounding:
        # Noise may fall with the values. Each measure is rough, so two are averaged.
        found = yield from probes.noises_at(state, trial.point)
        former = np.where(state.noises > 0, state.noises, found)
        state.noises = np.sqrt(found) * np.sqrt(former)
    is_clear = merit(start.point) - trial.f > Difference.CLEAR * state.forward_error()
    grade = (
        Grade.FORWARD if is_clear and not state.has_forward_failed else Grade.CENTRAL
    )
    yield from state.linearise(trial.point, grade)
    state.learn(start, merit.change(start, state.here, trial.t))
    yield Iteration(x=trial.point.x)
    return True


def _search_line(state: SearchState) -> Steps[Trial | None]:
    """Return the lowest point on the next path, if it gains and moves enough."""
    start, merit, tol = state.here.point, state.merit, state.shortest
    path = yield from merit.path(state.here, state.metric, state.scale)
    length = abs((path.at(path.first) - start.x) / state.sizes).max()
    if not (length > 0 and path.slope < 0):
        return None
    least = merit.least_gain(start, max(Gain.REAL * state.rounding, state.noise))
    if state.metric.has_memory and length > tol:
        tol = EPS  # the end is not near, and even a tiny step teaches a curvature
    shortest = min(max(least / -path.slope, path.first * tol / length), path.first / 2)
    width = state.task.batch
    rounds = math.ceil(state.slopes.missing / width)  # that the next slopes will cost
    accuracy = min(1 / (1 + rounds), Line.LOOSEST)
    trial = yield from lowest_on(path, merit, start, shortest, accuracy, width)
    state.stumbles += trial.t < Line.POOR * path.first
    has_moved = abs((trial.point.x - start.x) / state.sizes).max() > tol
    return trial if has_moved and merit(start) - trial.f > least else None
