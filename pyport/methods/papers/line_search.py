"""The line searches: exact by parabolas, and Armijo backtracking by cubics.

Sources: Kanemitsu, Miyakoshi and Shimbo leave their search open, and the parabolic one
is ours. The cubic cut is from the lecture notes, with our safeguards.
"""

import math
from typing import NamedTuple

import numpy as np

from pyport.methods.papers.gradient import Gradient
from pyport.methods.protocol import Steps, Vector

_GROWTH = 2.0
_REFINEMENTS = 6
_CLOSE_ENOUGH = 0.03  # a vertex this near the best step, relative to it, is not tried

_ADEQUATE_FALL = 1e-4  # of what the first slope predicts
_CUT_LIMITS = 0.1, 0.5
_EXTENSION = 4.0
_STILL_STEEP = 0.9  # a step that keeps this share of the first slope is too short


class Point(NamedTuple):
    x: Vector
    f: float


def bracketing_line_search(
    start: Point, d: Vector, step: float, tol: float
) -> Steps[tuple[Point, float]]:
    """Minimise along d. Returns the lowest point and its distance, which may be 0.

    The vertex of the first bracket is always tried, so a quadratic is solved exactly.
    """
    x, f = start
    # The bracket is a, b, c in either order along the line, and b is the lowest.
    a, fa, b, fb, best = 0.0, f, 0.0, f, x
    c = step
    fc = yield (trial := x + c * d)
    if not fc < f:
        a, fa, c = c, fc, -step
        fc = yield (trial := x + c * d)
    while fc < fb:
        a, fa, b, fb, best = b, fb, c, fc, trial
        c = b + _GROWTH * (b - a)
        fc = yield (trial := x + c * d)

    for refinement in range(_REFINEMENTS):
        t = _vertex(a - b, fa - fb, c - b, fc - fb)
        if not abs(t) > (max(tol, _CLOSE_ENOUGH * abs(b)) if refinement else 0.0):
            break
        t += b
        ft = yield (trial := x + t * d)
        if (t - b) * (c - b) < 0:
            a, fa, c, fc = c, fc, a, fa
        if ft < fb:
            a, fa, b, fb, best = b, fb, t, ft, trial
        else:
            c, fc = t, ft
    return Point(best, fb), b


def _vertex(a: float, rise_a: float, c: float, rise_c: float) -> float:
    """The lowest point of the parabola through (0, 0) and two points either side."""
    if math.isinf(rise_a) or math.isinf(rise_c):
        return 0.3 * (a if rise_a > rise_c else c)  # back off from the failed side
    bend = rise_a * c - rise_c * a
    return 0.5 * (rise_a * c * c - rise_c * a * a) / bend if bend else 0.0


def armijo_line_search(
    start: Point, g: Vector, d: Vector, gradient: Gradient, shortest: float
) -> Steps[tuple[Point, Vector] | None]:
    """Find the first adequate fall along d from a step of 1, and the gradient there.

    Returns None if no step longer than `shortest` gives one. Where slopes cost n
    evaluations, a rejected step is cut by a parabola, which needs none.
    """
    t, best, may_extend = 1.0, start, True
    while t > shortest:
        x = start.x + t * d
        trial, along = Point(x, (yield x)), (x - start.x) / t
        slope, chord = g.dot(along), np.float64(trial.f - start.f) / t
        if trial.f < best.f and chord < _ADEQUATE_FALL * slope:
            best = trial
            if not (may_extend and chord < _STILL_STEEP * slope):
                break
            t *= _EXTENSION
        elif best is not start:
            break
        else:
            if gradient.is_given and math.isfinite(chord):
                cut = _cubic_cut(chord, slope, (yield from gradient(*trial)).dot(along))
            else:
                cut = 0.5 * slope / (slope - chord)
            t *= float(np.clip(np.nan_to_num(cut), *_CUT_LIMITS))
            may_extend = False
    return None if best is start else (best, (yield from gradient(*best)))


def _cubic_cut(chord: float, g0: float, g1: float) -> float:
    """Where in (0, 1) the cubic with this mean slope and these end slopes is lowest."""
    z = g0 + g1 - 3 * chord
    w = np.sqrt(z * z - g0 * g1)
    return 1 - (g1 + w - z) / (g1 - g0 + 2 * w)
