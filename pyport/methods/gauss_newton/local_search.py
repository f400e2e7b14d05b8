"""Rounds of a fresh Jacobian and trust-region steps, until they gain nothing.

The last round starts at the best point, so the verdict rests on a fresh Jacobian there.
"""

import math

import numpy as np

from pyport.methods.gauss_newton.constants import LongStep, Noise, Verdict
from pyport.methods.gauss_newton.fresh_jacobian import (
    fit_sizes,
    fresh_jacobian,
    spacings,
)
from pyport.methods.gauss_newton.iteration import TrustRegionLoop
from pyport.methods.gauss_newton.long_steps import LongSteps
from pyport.methods.gauss_newton.noise import measure_noise
from pyport.methods.gauss_newton.resume import resume
from pyport.methods.gauss_newton.state import Point, SearchState
from pyport.methods.gauss_newton.verdict import is_root, predicted_reduction, verdict
from pyport.methods.protocol import Search, Status, Steps, Vector


def local_search(state: SearchState) -> Search:
    """Search from the best point to a local minimum."""
    is_equilibrated = False
    while state.best.r_norm:
        predicted = yield from _come_to_rest(state)
        if is_root(state):
            break
        status = yield from verdict(state, predicted)
        long_steps = LongSteps(state)
        yield from long_steps.follow()
        if (long_steps.steps or _is_drowned(state)) and not is_equilibrated:
            is_equilibrated = True
            yield from _equilibrate(state, long_steps.lighter_weights())
        if not long_steps.has_fallen:
            return status
    return Status.CONVERGED


def _is_drowned(state: SearchState) -> bool:
    """Whether rounding in the heavy rows may hide light ones that are far from 0."""
    lightest = abs(state.start.r[state.start.r != 0]).min()
    r_norm = state.best.r_norm
    return (
        state.task.tol * lightest
        < r_norm
        < state.rounding(state.best) / LongStep.NOTABLE
    )


def _equilibrate(state: SearchState, weights: Vector) -> Steps[None]:
    """Solve the problem with its heavy rows lightened, and from there the true one."""
    if weights.min() > LongStep.LIGHTER or not state.best.r_norm:
        return
    lighter = state.weighted(weights)
    yield from _advance(lighter, lighter.best)
    end = yield from state.evaluate(lighter.best.x)
    if 0 < end.r_norm < math.inf:
        restored = state.afresh(end)
        yield from _advance(restored, restored.best)
        state.adopt(restored.best)


def _come_to_rest(state: SearchState) -> Steps[float]:
    """Advance again while noise may be what stopped it; return what it predicts."""
    centre, idle = state.best, 0
    while centre.r_norm:
        found = state.best
        predicted = yield from _advance(state, centre)
        best = state.best
        if not best.r_norm or (predicted <= Verdict.CERTAIN and not state.is_noisy):
            return predicted
        assumed = state.noise(best)
        yield from measure_noise(state, best, spacings(state, best))
        if state.noise(best) > Noise.SURPRISE * assumed:
            idle = 0
        else:
            idle = 1 if found.r_norm - best.r_norm > assumed else idle + 1
            if idle + _idle_before(state) >= Noise.PATIENCE or not state.is_noisy:
                return predicted
        centre = (yield from _hop(state, idle)) if state.is_noisy else best
    return 0.0


def _idle_before(state: SearchState) -> int:
    """Return how many attempts' worth of stored calls have gained only noise."""
    if not state.trail:
        return 0
    level = state.best.r_norm + state.noise(state.best)
    calls = state.trail.calls_since(level * level)
    return calls // (Noise.ATTEMPT * (state.sizes.size + 1))


def _advance(state: SearchState, centre: Point) -> Steps[float]:
    """Run rounds while they gain, and return the last predicted reduction."""
    if state.is_resuming:
        points = yield from resume(state)
        before = points.centre
    else:
        before = state.best
        points = yield from fresh_jacobian(state, centre)
        yield from fit_sizes(state, points)
    loop = TrustRegionLoop(state)
    while True:
        predicted = predicted_reduction(state, points.centre, state.jacobian_t)
        yield from loop.run(points)
        if not _has_gained(state, before, points.centre, predicted):
            return predicted
        before, old = state.best, points
        points = yield from fresh_jacobian(state, before)
        points.inherit(old, state.sizes)


def _hop(state: SearchState, idle: int) -> Steps[Point]:
    """Return the centre for another attempt.

    The best of many noisy values is a lucky one that no step could match, so it is
    evaluated again. After that, starting aside may lead out of a shallow dip.
    """
    best = state.best
    pattern = np.sin((idle + 1) * np.arange(1, best.x.size + 1) ** 2)
    move = Noise.HOP * max(idle - 1, 0) * pattern * spacings(state, best)
    point = yield from state.evaluate(state.box.clip(best.x + move))
    return point if point.r_norm < math.inf else best


def _has_gained(
    state: SearchState, before: Point, after: Point, predicted: float
) -> bool:
    """Whether a round has gained enough to call for another."""
    if not state.best.r_norm:
        return False
    gain = before.reduction_at(after)
    return (
        before.r_norm - after.r_norm > state.noise(after)
        and gain > Verdict.CRAWL * predicted
        and not state.is_within_tol(after, after.x - before.x, gain)
    )
