"""The state of a search, rebuilt from the slopes that an earlier run has paid for."""

from typing import NamedTuple

import numpy as np

from pyport.methods.common.past import Stencil, recalling, stencils, stored_points
from pyport.methods.common.scale import stored_scales
from pyport.methods.common.values import Point
from pyport.methods.protocol import Matrix, Past, Steps
from pyport.methods.quasi_newton.constants import Difference, Memory
from pyport.methods.quasi_newton.merit import Iterate
from pyport.methods.quasi_newton.slopes import Grade
from pyport.methods.quasi_newton.state import SearchState


class _Stored(NamedTuple):
    stencil: Stencil
    iterate: Iterate
    curvatures: Matrix | None


def resume(state: SearchState, past: Past, best: Point) -> Steps[None]:
    """Learn from each stored step in turn, and go on from the lowest recent point."""
    stored = yield from recalling(_iterates(state, past), past)
    if not stored:
        return (yield from state.begin(best, may_guess=True))
    sizes = yield from stored_scales(past, state.task)
    state.has_checked_scales = stored[0].curvatures is not None
    state.start_from(stored[0].iterate, sizes, stored[0].curvatures)
    for _, iterate, curvatures in stored[1:]:
        start = state.here
        state.move_to(iterate, curvatures)
        _learn(state, start)

    stencil, start, curvatures = stored[-1]
    state.grade = Grade.FORWARD if curvatures is None else Grade.CENTRAL
    recent = stored_points(past)[stencil.row :][-Memory.RECENT * (best.x.size + 1) :]
    lowest = min([start.point, best, *recent], key=state.merit)
    is_crude = (stencil.steps > Difference.LONGEST * state.scale).any()
    if is_crude or (abs(lowest.x - start.point.x) > stencil.steps).any():
        yield from state.linearise(lowest, Grade.FORWARD)
        _learn(state, start)


def _iterates(state: SearchState, past: Past) -> Steps[list[_Stored]]:
    """Return the points at which every slope is known, by differences or as given."""
    points, stored = stored_points(past), []
    candidates = {row: Stencil.bare(row, points[row]) for row in past.gradients}
    candidates |= {stencil.row: stencil for stencil in stencils(past)}
    for _, stencil in sorted(candidates.items()):
        given = yield from state.slopes.given(point := stencil.centre)
        slopes, curvatures = stencil.parabolas()
        slopes = np.where(np.isfinite(given), given, slopes)
        if np.isfinite(slopes).all() and not point.has_failed:
            known = curvatures if np.isfinite(curvatures).all() else None
            stored.append(_Stored(stencil, Iterate(point, slopes), known))
    return stored


def _learn(state: SearchState, start: Iterate) -> None:
    merit, here = state.merit, state.here
    merit.reset(here, state.metric, state.scale)
    # While constraints are being restored, f has no weight and nothing is learnt.
    state.learn(start, merit.weights[0] * merit.weights @ (here.slopes - start.slopes))
