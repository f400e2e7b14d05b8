"""The model with which a search goes on from stored points.

These give the curvature, and whatever differences they hold at the best point. The
other differences are taken anew, which repays itself in better steps.
"""

import math

import numpy as np

from pyport.methods.common.algebra import row_norms
from pyport.methods.common.differences import given_derivative
from pyport.methods.gauss_newton.constants import VANISHED
from pyport.methods.gauss_newton.fresh_jacobian import fit_sizes, fresh_jacobian
from pyport.methods.gauss_newton.interpolation import InterpolationSet
from pyport.methods.gauss_newton.state import SearchState
from pyport.methods.protocol import Steps


def resume(state: SearchState) -> Steps[InterpolationSet]:
    trail = state.trail
    assert trail
    centre = state.stored(row := trail.centre())
    known = [(axis, state.stored(i)) for axis, i in trail.neighbours(row).items()]
    points = yield from fresh_jacobian(state, centre, known)
    yield from fit_sizes(state, points)
    # A slope that has only vanished on the way is no sign of too small a size.
    start = state.start
    given, is_missing = yield from given_derivative(
        start.x, start.r, state.task.has_derivative
    )
    first_slopes = np.where(is_missing, trail.slopes(0), row_norms(given.T))
    has_vanished = state.slopes < VANISHED * first_slopes
    state.sizes = np.where(has_vanished, trail.sizes, state.sizes)
    units = state.units(centre, state.slopes)
    rows = np.flatnonzero(trail.costs < math.inf)
    for i in rows[points.worth_remembering((trail.x[rows] - centre.x) / units, units)]:
        points.remember(trail.x[i] - centre.x, trail.values[i] - centre.r)
    return points
