"""Is the function smooth, kinked or noisy here? If it is noisy, by how much?

The second difference f(t) + f(−t) − 2f(0) falls like t² if the function is smooth, like
t at a kink, and not at all in noise. Residuals are held against their Jacobian instead,
over a long step: the error of an inner solver is smooth between its jumps, and so shows
only there.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from pyport.methods.common.ordered_sums import norm
from pyport.methods.common.smoothness import WIDE, smoothness_of_line
from pyport.methods.protocol import Jacobian, Outcome, Smoothness, Steps
from pyport.methods.verify.decisions import Accept, Decision, Revise
from pyport.methods.verify.knowledge import NOISE_MARGIN, ROUNDING, Knowledge
from pyport.methods.verify.line import Line, lagrangian
from pyport.methods.verify.scatter import SAMPLES, noise_in, sample_row

SAME_NOISE = 2  # two estimates of the noise agree if they are within this factor
_LONG = 1e-2  # a step that crosses the jumps of an inner solver
_ROW_LENGTHS = _LONG, 1e-4  # the second, if the first is too curved to show the noise
_LINEAR = (
    0.02  # smooth residuals miss the tangent by less than this share of their change
)

_FINDINGS = {
    Smoothness.KINKED: "a line through the point has a kink there",
    Smoothness.BLOCKED: "the function fails just beside the point",
    Smoothness.NOISY: "the function is rough, but a row of points shows no noise",
}


def check(outcome: Outcome, known: Knowledge) -> Steps[Decision]:
    """Put the smoothness into the outcome, and any noise into `known`.

    `outcome.noise` is the method's own estimate, from few points.
    """
    scales, jacobian = known.scales.current, outcome.jacobian
    if jacobian:  # a peak may be far narrower than its position is large
        scales = np.fmin(scales, outcome.point.residual_norm / jacobian.slopes / _LONG)
    line, smoothness = Line(known, outcome.point, scales), Smoothness.SMOOTH
    if known.has_steps:
        smoothness = Smoothness.NOISY
    elif jacobian:
        smoothness = yield from _by_jacobian(line, known, jacobian, outcome.noise)
    elif not outcome.noise:
        smoothness = yield from _by_second_differences(line, known)

    if measured := (yield from _measure_noise(line, known, outcome, smoothness)):
        known.noise = measured
        yield known.remarks
    if measured or outcome.noise:
        smoothness = Smoothness.NOISY
    elif jacobian and smoothness is Smoothness.NOISY and not known.has_steps:
        smoothness = yield from _by_second_differences(line, known)  # or jac is wrong
    if outcome.smoothness is Smoothness.KINKED and smoothness is Smoothness.SMOOTH:
        if known.run.number or _has_found_kink(outcome, known):  # or else it runs again
            return Revise("a line misses the kink that the method has found", outcome)
        return Revise("a line shows no kink", replace(outcome, smoothness=smoothness))
    if smoothness is Smoothness.SMOOTH:
        return Accept("a line through the point shows no kink and no noise")
    why = f"the noise is {measured:.2g}" if measured else _FINDINGS[smoothness]
    return Revise(why, replace(outcome, smoothness=smoothness))


def _has_found_kink(outcome: Outcome, known: Knowledge) -> bool:
    """Under constraints, a poor fit at the last radii often looks like one."""
    return outcome.smoothness is Smoothness.KINKED and not known.is_constrained


def _by_second_differences(line: Line, known: Knowledge) -> Steps[Smoothness]:
    if not line.two_way.any():  # in a corner of the box, a repeat must do
        first, second = yield from line.pair(0.0)
        is_noisy = abs(first.f - second.f) > ROUNDING * abs(first.f)
        return Smoothness.NOISY if is_noisy else Smoothness.SMOOTH

    def second_difference(t: float) -> Steps[float]:
        points = line.centre, *(yield from line.pair(t))
        f, ahead, behind = (lagrangian(point, known.multipliers) for point in points)
        return abs((ahead - f) + (behind - f))

    def aside(t: float) -> Steps[float]:
        return lagrangian((yield from line.one_way(t)), known.multipliers)

    rounding, width = ROUNDING * abs(line.centre.f), known.task.batch
    return (yield from smoothness_of_line(second_difference, aside, rounding, width))


def _by_jacobian(
    line: Line, known: Knowledge, jacobian: Jacobian, noise: float
) -> Steps[Smoothness]:
    """Return SMOOTH if a long step, stored or new, goes as the Jacobian predicts."""
    x, f, r = line.centre
    for point in known.archive.latest:
        predicted = (point.x - x) @ jacobian.Jt
        is_long = abs((point.x - x) / line.scales).max() > WIDE
        if is_long and norm(point.residuals - r - predicted) < _LINEAR * norm(
            predicted
        ):
            return Smoothness.SMOOTH
    ahead, behind = yield from line.pair(_LONG)
    predicted = (ahead.x - behind.x) @ jacobian.Jt
    error = norm(ahead.residuals - behind.residuals - predicted)
    if not error < math.inf:
        return (yield from _by_second_differences(line, known))
    change = max(norm(predicted), _LINEAR * math.sqrt(f))
    allowed = _LINEAR * change + NOISE_MARGIN * noise * math.sqrt(r.size)
    return Smoothness.NOISY if error > allowed else Smoothness.SMOOTH


def _measure_noise(
    line: Line, known: Knowledge, outcome: Outcome, smoothness: Smoothness
) -> Steps[float]:
    """Return the noise if the line or the method suggests any, and else 0."""
    if outcome.noise and smoothness is not Smoothness.NOISY:  # its estimate may do
        if 1 / SAME_NOISE < known.noise / outcome.noise < SAME_NOISE:
            return known.noise
        if outcome.jacobian and line.centre.residuals.size >= SAMPLES / 2:
            return outcome.noise  # each residual was a sample
    # What looks like a kink may be one of the jumps of an inner solver. A scalar method
    # whose slopes vanish may have ended in the smooth dip between two of them.
    may_be_dip = outcome.evidence and isinstance(line.centre.value, float)
    is_kinked = smoothness is Smoothness.KINKED or _has_found_kink(outcome, known)
    if outcome.noise or may_be_dip or is_kinked or smoothness is Smoothness.NOISY:
        return (yield from noise_on(line, known))
    return 0.0


def noise_on(line: Line, known: Knowledge) -> Steps[float]:
    for length in _ROW_LENGTHS:
        row = yield from sample_row(known, line.centre, length * line.direction)
        if (noise := noise_in(known, row, line.centre, line.scales)) is not None:
            return noise
    return 0.0
