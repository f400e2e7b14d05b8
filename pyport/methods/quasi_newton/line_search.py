"""A line search along a curved path, by parabolas, given the slope at its start.

A gradient by differences costs n calls, so a few more for an exact search are well
spent: quasi-Newton steps are then conjugate, as Dixon (1972) showed.
"""

import math
from collections.abc import Callable, Iterator
from itertools import islice
from typing import NamedTuple

from pyport.methods.common.compose import evaluate_all
from pyport.methods.protocol import Point, Steps, Vector
from pyport.methods.quasi_newton.constants import Line


class Path(NamedTuple):
    at: Callable[[float], Vector]  # the point after a step t
    slope: float  # of the merit, at t = 0
    first: float  # the t to try first
    longest: float = math.inf
    known: Point | None = None  # at `first`, if it has been evaluated


def first_trial(d: Vector, scale: Vector) -> float:
    """Return the first t to try along d: 1 unless that is too far, and 0 if d is 0."""
    length = float(abs(d / scale).max())
    return min(1.0, Line.LONGEST / length) if 0 < length < math.inf else 0.0


class Trial(NamedTuple):
    t: float
    f: float  # the merit
    point: Point


def curvilinear_line_search(
    path: Path,
    merit: Callable[[Point], float],
    start: Point,
    shortest: float,
    accuracy: float,
    width: int = 1,
) -> Steps[Trial]:
    """Return the best trial, or the start if no t above `shortest` lowers the merit.

    The search ends when the next t would differ from the best by less than the fraction
    `accuracy`. Up to `width` points are evaluated in each round.
    """
    best = Trial(0.0, merit(start), start)
    trials = [best]
    t, point = path.first, path.known
    refinements = 0
    while t > shortest or point:
        steps = list(islice(_steps_like(t, trials, path.longest), width))
        if point:
            points = [point]
        else:
            points = yield from evaluate_all(map(path.at, steps), width)
        trials += map(Trial, steps, map(merit, points), points)
        trials.sort(key=lambda each: each.t)
        best = min(trials, key=lambda each: each.f)
        point = None
        t = min(_next_step(trials, best, path.slope), path.longest)
        refinements += 0 < best.t < trials[-1].t
        if abs(t - best.t) <= accuracy * best.t or refinements > Line.REFINEMENTS:
            break
    return best


def _steps_like(t: float, trials: list[Trial], longest: float) -> Iterator[float]:
    """Yield t, and then the untried multiples of it that can fill its round."""
    yield t
    for step in (factor * t for factor in Line.FACTORS):
        if step <= longest and all(abs(e.t - step) > Line.SAME * step for e in trials):
            yield step


def _next_step(trials: list[Trial], best: Trial, slope: float) -> float:
    """Return the safeguarded minimiser of a parabola through the best trials."""
    start, first = trials[:2]
    if best is start or len(trials) == 2:
        t = _vertex(0.0, slope, first.t / 2, _chord_slope(start, first))
        low, high = Line.CUT if best is start else (0.0, Line.GROWTH)
        return min(max(t, low * first.t), high * first.t)
    middle = min([each.t for each in trials].index(best.t), len(trials) - 2)
    a, b, c = trials[middle - 1 : middle + 2]
    if c.f == math.inf:
        return (b.t + c.t) / 2
    left, right = _chord_slope(a, b), _chord_slope(b, c)
    t = _vertex((a.t + b.t) / 2, left, (b.t + c.t) / 2, right)
    return min(t, Line.GROWTH * c.t)


def _chord_slope(a: Trial, b: Trial) -> float:
    return (b.f - a.f) / (b.t - a.t)


def _vertex(a: float, slope_a: float, b: float, slope_b: float) -> float:
    """Return where a slope that is linear in t vanishes; inf if it does not rise."""
    if slope_b > slope_a:
        return a + (b - a) * slope_a / (slope_a - slope_b)
    return math.inf
