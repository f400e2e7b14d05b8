"""Cycles of a fresh Jacobian and trust-region steps, until they gain nothing.

The last cycle starts at the best point, so the outcome rests on a fresh Jacobian there.
"""

import math
from dataclasses import replace

import numpy as np

from pyport.methods.least_squares.constants import NO_EFFECT, Decrease
from pyport.methods.least_squares.interpolated.constants import (
    LongStep,
    Noise,
    Stationary,
)
from pyport.methods.least_squares.interpolated.fresh_jacobian import (
    fit_sizes,
    fresh_jacobian,
    steps_for_differences,
)
from pyport.methods.least_squares.interpolated.iteration import TrustRegionLoop
from pyport.methods.least_squares.interpolated.long_steps import LongSteps
from pyport.methods.least_squares.interpolated.noise import measure_noise
from pyport.methods.least_squares.interpolated.state import SearchState
from pyport.methods.least_squares.interpolated.stationarity import (
    is_root,
    is_stationary,
    predicted_decrease,
)
from pyport.methods.protocol import (
    Evidence,
    Jacobian,
    Outcome,
    Point,
    Reason,
    Steps,
    Task,
    Vector,
    note,
    reasons,
    rounding_error,
)


def gauss_newton(task: Task[Vector]) -> Steps[Outcome]:
    """Minimise the sum of squares of the residuals within the box."""
    state = SearchState(task)
    reason = yield from _search(state)
    best = state.best
    scales = np.minimum(state.sizes, np.maximum(abs(best.x), 1.0))
    jacobian = Jacobian(best, state.Jt) if best.f else None
    if is_root(state):
        return Outcome(
            best, reasons.ROOT, Evidence.SECOND_ORDER, scales, jacobian=jacobian
        )
    noise = state.is_noisy * state.error_norm(best) / math.sqrt(best.residuals.size)
    has_no_effect = state.slopes * state.sizes < NO_EFFECT * best.residual_norm
    return Outcome(
        best,
        reason,
        Evidence.FIRST_ORDER if reason.status.is_success else Evidence.NONE,
        scales,
        noise,
        jacobian=jacobian,
        is_idle=has_no_effect | state.is_noisy,  # noise can pass for a slope
        is_level=state.slopes == 0,
        restart=_restart,
    )


def _restart(task: Task[Vector]) -> Steps[Outcome]:
    """Search with the sizes that the new start suggests, and not the first one's."""
    return gauss_newton(replace(task, origin=None))


def _search(state: SearchState) -> Steps[Reason]:
    """Descend, and go on for as long as long steps find a narrow valley that falls.

    Uneven weights make such valleys, so one search is also made with evener ones.
    """
    has_reweighted = False
    while state.best.f > 0:
        predicted = yield from _descend_in_noise(state)
        if is_root(state):
            break
        has_converged = yield from is_stationary(state, predicted)
        long_steps = LongSteps(state)
        yield from long_steps.follow()
        if not has_reweighted and (
            long_steps.steps or _may_rounding_hide_residuals(state)
        ):
            has_reweighted = True
            yield from _search_reweighted(state, long_steps.lighter_weights())
        if not long_steps.has_gained:
            return (
                reasons.NO_DECREASE_PREDICTED
                if has_converged
                else reasons.DECREASE_NOT_FOUND
            )
    return reasons.ROOT


def _may_rounding_hide_residuals(state: SearchState) -> bool:
    """Whether the rounding of large residuals may hide small, nonzero ones."""
    first, best = state.start.residuals, state.best
    smallest = abs(first[first != 0]).min()
    hidden = rounding_error(best, state.slopes) / LongStep.LEAST_DECREASE
    return bool(state.task.tol * smallest < best.residual_norm < hidden)


def _search_reweighted(state: SearchState, weights: Vector) -> Steps[None]:
    """Minimise the weighted residuals, and from there the true ones."""
    (x, cost, r), task = state.best, replace(state.task, origin=None, is_rerun=True)
    if weights.min() > LongStep.LIGHTER or not cost:
        return
    yield note("gauss-newton", "weights its steepest residuals down, to widen a valley")
    start = Point.of(x, weights * r)
    weighted = SearchState(task.starting_at(start, has_derivative=False), weights)
    yield from _descend(weighted, weighted.best)
    end = yield from state.evaluate(weighted.best.x)
    if 0 < end.f < math.inf:
        restored = SearchState(task.starting_at(end))
        yield from _descend(restored, end)
        if restored.best.f < state.best.f:
            state.archive.add(restored.best)
            state.slopes = restored.slopes  # the old ones would misjudge the rounding


def _descend_in_noise(state: SearchState) -> Steps[float]:
    """Descend again while noise may be what stopped it, as DFO-LS restarts.

    Returns the decrease that the last fresh Jacobian predicts.
    """
    centre = state.best
    while centre.f > 0:
        predicted = yield from _descend(state, centre)
        best = state.best
        if is_root(state) or (predicted <= Stationary.CERTAIN and not state.is_noisy):
            return predicted
        assumed = state.error_norm(best)
        yield from measure_noise(state, best, steps_for_differences(state, best))
        if state.error_norm(best) <= Noise.UNDERESTIMATE * assumed:
            return predicted
        # The best of many noisy values is a low draw that no step could match.
        centre = (yield from state.evaluate(best.x)) if state.is_noisy else best
        centre = best if centre.has_failed else centre
    return 0.0


def _descend(state: SearchState, centre: Point) -> Steps[float]:
    """Run cycles while they gain, and return the last predicted decrease."""
    before = state.best
    points = yield from fresh_jacobian(state, centre)
    yield from fit_sizes(state, points)
    if centre is state.start and not state.task.is_rerun:
        yield note("scales", "found from the Jacobian: {sizes}", sizes=state.sizes)
    loop = TrustRegionLoop(state)
    while True:
        predicted = predicted_decrease(state, points.centre, state.Jt)
        yield from loop.run(points)
        # A lengthened difference can be the best point, and far from this Jacobian.
        moves = (before, points.centre), (points.centre, state.best)
        if not any(_has_gained(state, *move, predicted) for move in moves):
            return predicted
        before, old = state.best, points
        points = yield from fresh_jacobian(state, before)
        points.inherit(old, state.sizes)


def _has_gained(
    state: SearchState, before: Point, after: Point, predicted: float
) -> bool:
    """Whether a cycle has gained enough to call for another."""
    if not state.best.f:
        return False
    decrease = before.relative_decrease_to(after)
    return (
        before.residual_norm - after.residual_norm > state.error_norm(after)
        and decrease
        > max(
            Stationary.STUCK * predicted,
            min(Stationary.CRAWL * predicted, Decrease.SMALL),
        )
        and not state.is_within_tol(after, after.x - before.x, decrease)
    )
