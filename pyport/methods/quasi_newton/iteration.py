"""The quasi-Newton loop, which moves to more accurate differences when steps fail."""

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
from pyport.methods.quasi_newton.constants import Difference, Line, Memory, Stopping
from pyport.methods.quasi_newton.line_search import Trial, curvilinear_line_search
from pyport.methods.quasi_newton.merit import Merit
from pyport.methods.quasi_newton.slopes import Scheme
from pyport.methods.quasi_newton.state import SearchState

_REASONS = {
    Smoothness.SMOOTH: reasons.SLOPES_VANISH,
    Smoothness.KINKED: reasons.KINK_ON_LINE,
    Smoothness.NOISY: reasons.LOST_IN_NOISE,
    Smoothness.BLOCKED: reasons.WALL,
}


def quasi_newton(merit: Merit, task: Task[Any]) -> Steps[Outcome]:
    """Minimise the merit within the box."""
    state = SearchState(merit, task)
    yield from state.initialise(task.start, may_guess=True)
    return (yield from _search(state))


def _restart(state: SearchState, task: Task[Any]) -> Steps[Outcome]:
    """Search again from a point nearby, with the metric that has been learnt."""
    state.has_forward_failed = False
    yield from state.linearise(task.start, Scheme.FORWARD)
    return (yield from _search(state))


def _search(state: SearchState) -> Steps[Outcome]:
    """Descend from the current iterate, and report where and why that has ended."""
    reason = _REASONS[smoothness := (yield from _descend(state))]
    point = state.current.point
    if point.x.size <= Memory.REPORTED:
        is_free = ~state.task.box.touches(point.x)
        free_metric = state.metric.restricted_to(is_free)
        yield InverseHessian(free_metric.times(np.diag(is_free * 1.0)))
    if reason is not reasons.SLOPES_VANISH:
        noise = state.noise if reason is reasons.LOST_IN_NOISE else 0.0
        return Outcome(
            point, reason, scales=state.sizes, noise=noise, smoothness=smoothness
        )
    return Outcome(
        point,
        reasons.CONSTRAINTS_CONFLICT if state.merit.has_conflict else reason,
        Evidence.FIRST_ORDER,
        state.sizes,
        is_level=state.lagrangian_gradient() == 0,
        is_curved=state.is_curved,
        restart=partial(_restart, state),
    )


def _descend(state: SearchState) -> Steps[Smoothness]:
    """Take steps until they fail, and return how the function looks there.

    After a failure, each possible cause is removed in turn: ripples that were treated
    as noise, inaccurate slopes or scales, and an outdated metric.
    """
    patience = state.short_steps + Line.MAX_SHORT_STEPS
    while True:
        while (yield from _step(state)):
            # At a kink, steps become very short but seldom fail outright.
            if state.short_steps >= patience:
                patience *= 2
                if (yield from probes.smoothness(state)) is Smoothness.KINKED:
                    return Smoothness.KINKED
        # Ripples have been treated as noise so far, in order to follow the trend. Now
        # descend into the nearest of their minima.
        if state.is_rippled:
            state.is_rippled = state.has_forward_failed = False
            state.noises = 0 * state.noises
            yield from state.linearise(state.current.point, Scheme.FORWARD)
            continue
        smoothness = yield from probes.smoothness(state)
        is_stuck = smoothness in (Smoothness.KINKED, Smoothness.BLOCKED)
        if is_stuck and state.scheme is not Scheme.COARSE:
            return smoothness
        if (yield from _improve_slopes(state)):
            continue
        # The metric and the multipliers may date from a much steeper region.
        learnt = state.metric
        state.reset_metric()
        if not (yield from _step(state)):
            state.metric = learnt
            return smoothness


def _improve_slopes(state: SearchState) -> Steps[bool]:
    """Get more accurate slopes or scales. Return False if that is not possible."""
    point, slopes = state.current
    if state.slopes.missing and state.scheme is not Scheme.CENTRAL:
        state.has_forward_failed |= state.scheme is Scheme.FORWARD
        yield from state.linearise(point, Scheme.CENTRAL)
        state.adopt_curvatures()
        return True
    move = probes.generic_move(state, NARROW)
    noises = state.noises + state.task.noise
    are_wrong = yield from state.slopes.are_given_wrong(point, slopes, move, noises)
    # If the projected gradient has vanished, other scales would not change that.
    gradient = state.lagrangian_gradient()
    is_stationary = not gradient[~state.task.box.blocks(point.x, gradient)].any()
    if not are_wrong and (state.has_checked_scales or is_stationary):
        return False
    yield from state.initialise(point, may_guess=False)
    return True


def _step(state: SearchState) -> Steps[bool]:
    """Take a step and update the metric. Return False if no step gives a decrease."""
    start, merit = state.current, state.merit
    trial = yield from _search_line(state)
    if trial is None:
        return False
    is_noisy = state.noise > Stopping.ABOVE_ROUNDING * state.rounding_error
    if state.scheme is Scheme.COARSE or is_noisy:
        # The noise may fall with the values, so it is measured again. Each estimate is
        # rough, so the geometric mean of the old and the new one is kept.
        found = yield from probes.noises_at(state, trial.point)
        previous = np.where(state.noises > 0, state.noises, found)
        state.noises = np.sqrt(found) * np.sqrt(previous)
    decrease = merit(start.point) - trial.f
    is_forward_enough = decrease > Difference.FORWARD_MARGIN * state.forward_error()
    use_forward = is_forward_enough and not state.has_forward_failed
    scheme = Scheme.FORWARD if use_forward else Scheme.CENTRAL
    yield from state.linearise(trial.point, scheme)
    state.update_metric(start, merit.gradient_change(start, state.current, trial.t))
    yield Iteration(x=trial.point.x)
    return True


def _search_line(state: SearchState) -> Steps[Trial | None]:
    """Return the best trial on the next path, or None if it is no real progress."""
    start, merit = state.current.point, state.merit
    tol = state.min_step
    path = yield from merit.path(state.current, state.metric, state.scale)
    length = abs((path.at(path.first) - start.x) / state.sizes).max()
    if not (length > 0 and path.slope < 0):
        return None
    error = max(Stopping.ABOVE_ROUNDING * state.rounding_error, state.noise)
    min_decrease = merit.min_decrease(start, error)
    if state.metric.has_memory and length > tol:
        # The end is not near, and even a tiny step gives the metric a curvature.
        tol = EPS
    negligible = max(min_decrease / -path.slope, path.first * tol / length)
    shortest = min(negligible, path.first / 2)
    width = state.task.batch
    # The more rounds the next gradient will cost, the more exact the search is.
    rounds = math.ceil(state.slopes.missing / width)
    accuracy = min(1 / (1 + rounds), Line.LOOSEST)
    trial = yield from curvilinear_line_search(
        path, merit, start, shortest, accuracy, width
    )
    state.short_steps += trial.t < Line.SHORT * path.first
    has_moved = abs((trial.point.x - start.x) / state.sizes).max() > tol
    return trial if has_moved and merit(start) - trial.f > min_decrease else None
