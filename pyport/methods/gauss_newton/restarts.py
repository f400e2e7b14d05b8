"""The entry point: a local search, and another where its Jacobian shows a false end.

- At a saddle the slopes balance only because the start was symmetric.
- In a runaway some variables grow without end, and their effects all but cancel.
"""

import math
from dataclasses import replace

import numpy as np

from pyport.methods.common.algebra import norm, row_norms
from pyport.methods.common.runaway import ASTRAY, from_the_other_side
from pyport.methods.common.scale import guess_scales
from pyport.methods.common.symmetry import ALIKE, may_be_symmetric, off_symmetry
from pyport.methods.gauss_newton.constants import Noise, Restart, Verdict
from pyport.methods.gauss_newton.local_search import local_search
from pyport.methods.gauss_newton.state import Point, SearchState
from pyport.methods.gauss_newton.verdict import is_root
from pyport.methods.protocol import (
    Box,
    Evidence,
    Findings,
    Handover,
    Search,
    Status,
    Steps,
    Task,
    Vector,
)


def gauss_newton(task: Task[Vector]) -> Search:
    """Minimise the sum of squares of the residuals within the box."""
    yield Handover("gauss-newton")
    state = SearchState(task)
    status = yield from local_search(state)
    found, evidence = state.best, Evidence.SHAPE

    def has_left() -> bool:
        return found.reduction_at(state.best) > Verdict.STATIONARY

    if not is_root(state):
        is_balanced = status.is_success
        yield from _leave_symmetry(state)
        if not has_left() and (yield from _leave_runaway(state)):
            status = Status.STALLED
        evidence = Evidence.SLOPES if is_balanced and not has_left() else Evidence.NONE
    yield _findings(state, evidence)
    return status


def _findings(state: SearchState, evidence: Evidence) -> Findings:
    x, r, r_norm = state.best
    scale = np.minimum(state.sizes, np.maximum(abs(x), 1.0))
    if evidence is Evidence.SHAPE:
        return Findings(scale, evidence)
    # Noise can pass for a slope, so then any variable may be idle.
    is_idle = (state.slopes * state.sizes < Restart.WEAK * r_norm) | state.is_noisy
    noise = state.is_noisy * state.noise(state.best) / math.sqrt(r.size)
    return Findings(
        scale, evidence, noise, is_idle=is_idle, jacobian_t=state.jacobian_t
    )


def _leave_symmetry(state: SearchState) -> Steps[None]:
    """Search again from aside, if a variable has not moved, or two have moved alike."""
    (x, r, _), x0 = state.best, state.start.x
    here, is_flat = replace(state.task, x0=x, value=r), state.slopes == 0
    is_free = is_flat | ~state.box.touches(x) & (abs(x) >= ALIKE * abs(x0))
    # A size may be a mere offset.
    spans = np.fmin(state.sizes, state.start.r_norm / state.slopes)
    least = max(Restart.STILL, math.sqrt(state.scatter)) * spans
    if not may_be_symmetric((x - x0)[is_free], least[is_free]).any():
        return
    aside = yield from off_symmetry(here, spans)
    if is_flat.any():
        short = yield from off_symmetry(here, spans * ~is_flat)
        if (short.value == aside.value).all():  # they are unused, and should stay
            aside = short
    tangent = (aside.x0 - x) @ state.jacobian_t
    # Linear residuals have no saddle.
    if norm(aside.value - r - tangent) > ALIKE * norm(tangent):
        yield from _search_from(state, Point.of(aside.x0, aside.value), state.box)


def _is_below(state: SearchState, point: Point, other: Point) -> bool:
    """Whether a point is better than another by more than noise and tolerance."""
    margin = max(Noise.SURE * state.noise(other), state.task.tol * other.r_norm)
    return point.r_norm < other.r_norm - margin


def _detour(state: SearchState, x: Vector, box: Box) -> Steps[Point]:
    """Return the end of a separate search from x, and keep it if it is the best."""
    x = box.clip(x)
    end = state.best if (x == state.best.x).all() else (yield from state.evaluate(x))
    return (yield from _search_from(state, end, box)) if end.r_norm < math.inf else end


def _search_from(state: SearchState, start: Point, box: Box) -> Steps[Point]:
    detour = state.afresh(start, box)
    yield from local_search(detour)
    state.adopt(detour.best)
    return detour.best


def _leave_runaway(state: SearchState) -> Steps[bool]:
    """Return whether the best point is on a runaway, and try to leave it."""
    x, origin = state.best.x, state.task.origin
    x0 = state.start.x if origin is None else origin
    first_sizes = guess_scales(x0, state.box)
    growth = np.abs(x) / first_sizes
    if not (yield from _has_run_away(state, growth)):
        return False
    yield from _detour(state, from_the_other_side(x, first_sizes, x0), state.box)
    return True


def _has_run_away(state: SearchState, growth: Vector) -> Steps[bool]:
    """Whether a grown variable does as well when held further out, but not further in.

    If it does as well both ways, the minimum is just not unique.
    """
    has_grown = growth > ASTRAY
    if not has_grown.any():
        return False
    columns = np.nan_to_num(state.jacobian_t / row_norms(state.jacobian_t)[:, None])
    correlations = columns.dot(columns.T) + Restart.RIDGE * np.eye(len(columns))
    inflation = np.linalg.inv(correlations).diagonal()  # 1 / sine²
    inflation = np.where(has_grown & columns.any(axis=1), inflation, 0.0)
    axis, centre = int(inflation.argmax()), state.best
    if inflation[axis] < 1 / Restart.REDUNDANT:
        return False
    outer = yield from _hold(state, centre, axis, Restart.FURTHER)
    if outer is None or _is_below(state, centre, outer):
        return False
    # Far enough out, a fixed factor no longer changes the cost by the tolerance.
    back = max(ASTRAY, growth[axis] / ASTRAY)
    inner = yield from _hold(state, centre, axis, 1 / back)
    return inner is not None and _is_below(state, centre, inner)


def _hold(
    state: SearchState, centre: Point, axis: int, factor: float
) -> Steps[Point | None]:
    """Return the best point with a variable moved by at least this factor, if any."""
    value = factor * centre.x[axis]
    lower, upper = state.box.lower.copy(), state.box.upper.copy()
    if not lower[axis] < value < upper[axis]:
        return None
    (lower if value > centre.x[axis] else upper)[axis] = value
    end = yield from _detour(state, centre.x, Box(lower, upper))
    return end if end.r_norm < math.inf else None
