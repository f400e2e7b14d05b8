"""Constraints for any method: Suzuki's penalty, with weights that update themselves.

Stage ℓ minimises F = f + Σ Wᵢ·exp(Rᵢ·gᵢ), Allran and Johnsen's (1970) penalty as in the
ROTAX report; an equality is the pair h ≥ 0 and −h ≥ 0. At the stage's minimum
λᵢ = −RᵢWᵢ·exp(Rᵢ·gᵢ) estimates the Lagrange multiplier, so setting Wᵢ ← Wᵢ·exp(Rᵢ·gᵢ)
converges without R → −∞: the exponential method of multipliers (Kort and Bertsekas,
1972). Each Rᵢ is divided by the slope of its constraint, so that no unit is assumed.
"""

import math

import numpy as np

from pyport.methods.common.compose import Halt, intercept, untraced
from pyport.methods.common.differences import derivative
from pyport.methods.common.restoration import restore
from pyport.methods.common.scale import STEP, find_scales, rescale, scale_floor
from pyport.methods.common.symmetry import off_symmetry
from pyport.methods.protocol import (
    Box,
    Evidence,
    MultiplierBounds,
    Outcome,
    Plan,
    Point,
    Sample,
    Steps,
    Task,
    Vector,
    note,
    reasons,
)
from pyport.methods.verify import verified

_MAX_STAGES = 40
_STEEPNESS = 2.0  # −R is this times ℓ³, per unit of scaled distance
_MAX_STEEPNESS = 1e4
_MAX_EXPONENT = 20.0  # beyond this, exp is continued by a parabola to avoid overflow
_LEAST_MULTIPLIER = 1e-6  # keeps an inactive constraint able to become active again
# If the best point of a stage moves this much further outside, in scaled distance, f is
# falling faster than the penalty rises. The multipliers then grow by a factor.
_RUNAWAY, _MULTIPLIER_GROWTH = 3.0, 10.0
_MAX_STALLED_STAGES = 5  # give up after so many in a row that do not halve the gap
# The scale of a variable that tends to zero stays above this fraction of its first one.
_SCALE_FLOOR = 0.1
_FINEST_GAP = 1e-8  # a minimum found from values alone has only half their digits


def _values(point: Point) -> Vector:
    """Return f, and then the constraints as g ≥ 0, with each equality as h and −h."""
    return np.append(point.functions, -point.value.equalities)


def _multiplier_bounds(multipliers: Vector, sample: Sample) -> Vector:
    """Return a bound on |λ| for each constraint, summing an equality's two halves."""
    direct, opposite = np.split(multipliers, [sample.values.size - 1])
    return 2 * (direct + np.pad(opposite, (0, sample.inequalities.size)))


def penalised(plan: Plan, task: Task[Sample], default: Plan) -> Steps[Outcome]:
    """Solve a constrained task with a plan that knows only bounds."""
    box, width = task.box, task.batch
    scale = (yield from find_scales(task)).sizes
    floor = scale_floor(scale, _SCALE_FLOOR)
    if task.scale is None:
        task = yield from off_symmetry(task, scale)
    current = yield from restore(task.start, box, scale, width)
    scale = rescale(scale, task.x0, current.x, floor)
    multipliers = None
    least_gap = math.inf
    stalled_stages = 0
    noise = task.noise

    for number in range(1, _MAX_STAGES + 1):
        f_slope, slopes = yield from _slopes(current, box, scale, width)
        if multipliers is None:
            multipliers = f_slope / slopes
        multipliers = np.maximum(multipliers, _LEAST_MULTIPLIER * f_slope / slopes)
        steepness = min(_STEEPNESS * number**3, _MAX_STEEPNESS)
        stage = _Stage(current, multipliers, steepness, slopes)
        tol = max(task.tol, 100.0**-number)
        inner: Task[float] = Task(
            Point.of(current.x, stage.value(current)),
            box,
            tol,
            scale=scale,
            noise=noise,
            batch=width,
        )
        search = verified(plan, inner, default)
        end: Outcome | None = yield from intercept(
            search, stage.evaluate, observe=untraced
        )
        if end is None:
            yield note(
                "penalties", "f outruns them in stage {k}, so they grow", k=number
            )
            multipliers = _MULTIPLIER_GROWTH * multipliers
            continue
        noise, reason = end.noise, end.reason
        scale = rescale(scale, current.x, stage.best.x, floor)
        current, multipliers = stage.best, stage.next_multipliers()
        yield MultiplierBounds(_multiplier_bounds(multipliers, current.value), f_slope)

        # The violation, and the duality gap that bounds the error of f.
        g = _values(current)[1:]
        gap = np.maximum(-g / slopes, multipliers * np.abs(g) / f_slope).max(initial=0)
        yield note("penalties", "stage {k} leaves a gap of {gap}", k=number, gap=gap)
        finest = max(task.tol, _FINEST_GAP)
        if gap <= 10 * max(finest, noise / f_slope) and tol <= finest:
            break
        stalled_stages = 0 if gap < least_gap / 2 or tol > 1e-6 else stalled_stages + 1
        least_gap = min(gap, least_gap)
        if stalled_stages == _MAX_STALLED_STAGES:
            # Noise or rounding can keep the gap open, so a small one is accepted.
            acceptable = max(1e-5, math.sqrt(noise / f_slope))
            reason = reason if least_gap < acceptable else reasons.GAP_REMAINS
            break
    else:
        reason = reasons.GAP_REMAINS
    current = yield from restore(current, box, scale, width)
    if not current.value.feasible:
        reason = reasons.END_INFEASIBLE
    elif reason.status.is_success:
        reason = reasons.SMALL_DUALITY_GAP
    return Outcome(current, reason, Evidence.FIRST_ORDER, scale, noise)


class _Stage:
    """One penalised function F, and the best point found for it."""

    def __init__(
        self, start: Point, multipliers: Vector, steepness: float, slopes: Vector
    ) -> None:
        self._r = -steepness / slopes
        self._weights = -multipliers / self._r
        self._slopes = slopes
        self._max_violation = self._violation(start) + _RUNAWAY
        self.best, self._least = start, self.value(start)

    def evaluate(self, x: Vector) -> Steps[Point]:
        point = yield x
        f = self.value(point)
        if f < self._least:
            self.best, self._least = point, f
            if self._violation(self.best) > self._max_violation:
                raise Halt(None)  # f falls faster than the penalty rises
        return Point(point.x, f, f)

    def next_multipliers(self) -> Vector:
        exponents = np.minimum(self._r * _values(self.best)[1:], _MAX_EXPONENT)
        return -self._r * self._weights * np.exp(exponents)

    def value(self, point: Point) -> float:
        exponents = self._r * _values(point)[1:]
        beyond = np.maximum(exponents - _MAX_EXPONENT, 0.0)
        terms = np.exp(exponents - beyond) * (1 + beyond * (1 + beyond / 2))
        f = point.f + float(self._weights @ terms)
        return f if f < math.inf else math.inf

    def _violation(self, point: Point) -> float:
        """Return the largest violation, as a distance in the scaled variables."""
        return (-_values(point)[1:] / self._slopes).max(initial=0.0)


def _slopes(
    current: Point, box: Box, scale: Vector, width: int
) -> Steps[tuple[float, Vector]]:
    """Return how much f and each constraint change over one unit of scaled distance.

    The steps are long, so that a function at its own minimum still shows a slope.
    """
    jacobian = yield from derivative(
        current, STEP * scale, box, of=_values, width=width
    )
    slopes = np.linalg.norm(scale * jacobian, axis=1)
    values = _values(current)
    fallback = np.where(values != 0, abs(values), 1.0)
    slopes = np.where(slopes > 0, slopes, fallback)
    return slopes[0], slopes[1:]
