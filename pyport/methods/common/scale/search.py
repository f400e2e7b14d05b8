"""The scales of all the variables, checked against the functions and each other.

A variable with far less effect than the others may have a small value only by accident.
Its scale is enlarged until its effect matches theirs, but only while longer steps agree
with what the short ones predict, and never beyond the largest scale. So a variable that
really is tiny keeps its own scale.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from pyport.methods.common.algebra import norm, row_norms
from pyport.methods.common.compose import together
from pyport.methods.common.noise import objective_noise
from pyport.methods.common.scale import constants as c
from pyport.methods.common.scale.axis import Axis, Pair
from pyport.methods.common.scale.sizes import STEP, guess_scales
from pyport.methods.protocol import (
    Matrix,
    Point,
    Sample,
    ScalesFound,
    Steps,
    Task,
    Vector,
)


class Scales(NamedTuple):
    sizes: Vector
    points: list[Point]  # up to two on each axis
    pairs: list[Pair]

    def parabolas(self) -> tuple[Matrix, Matrix]:
        """Return the slopes and the curvatures, a row for each function."""
        steps = np.array([pair.step for pair in self.pairs])
        p, q = np.array([pair.parabolas() for pair in self.pairs]).transpose(1, 2, 0)
        return p / steps, 2 * q / steps / steps


def find_scales(
    task: Task[Any], share: float = STEP, min_enlargement: float = c.MIN_ENLARGEMENT
) -> Steps[Scales]:
    """Check the scales by trial steps, usually for two calls per variable.

    Each step is the fraction `share` of its scale. A scale is enlarged only if it is
    too small by more than the factor `min_enlargement`.
    """
    guess = guess_scales(task.x0, task.box) if task.scale is None else task.scale
    guess = np.minimum(guess, task.box.upper - task.box.lower)
    axes = [Axis(task, i) for i in range(guess.size)]
    pairs = yield from _find_steps(axes, (share * guess).tolist(), task.batch)
    yield from _enlarge_weak_steps(task, axes, pairs, min_enlargement)
    if type(task.value) is Sample and task.scale is None:
        yield from _shorten_for_constraints(task, axes, pairs)
    sizes = np.array([pair.step for pair in pairs]) / share
    yield ScalesFound(sizes, np.array([axis.is_idle for axis in axes]))
    return Scales(sizes, [point for pair in pairs for point in pair.points], pairs)


def _find_steps(
    axes: list[Axis], guesses: list[float], width: int
) -> Steps[list[Pair]]:
    """Return the pair of points at the step that each axis chooses.

    If the same guess has needed the same correction on several axes in a row, the next
    axis starts from the corrected step.
    """
    # The steps found so far. It is still empty for axes that start side by side.
    found: list[float] = []

    def find_step(i: int) -> Steps[Pair]:
        axis, step = axes[i], guesses[i]
        if len(found) >= c.PRECEDENTS and set(guesses[i - c.PRECEDENTS : i]) == {step}:
            least, *_, most = sorted(found[-c.PRECEDENTS :])
            # The step may grow only to STEP, as for a variable that starts at 0.
            if most < c.ALIKE * least:
                step = min(least, max(step, STEP), max(step, axis.widest))
        pair = yield from axis.find_step(step)
        found.append(pair.step)
        return pair

    return together(map(find_step, range(len(axes))), width)


def scales_from_slopes(
    task: Task[Vector], sizes: Vector, jacobian_t: Matrix, errors: Vector
) -> Steps[Vector]:
    """Return enlarged scales for residuals whose Jacobian is known to `errors`.

    Only a variable with little effect costs a call, and not even that one if another
    variable has a similar slope.
    """

    def try_length(axis: int, size: float) -> Steps[float]:
        """Return the size up to which the residuals look linear, or 0."""
        for x in task.box.outward(x0, axis, STEP * size):
            point = yield x
            change = point.residuals - task.value
            if norm(change) < math.inf:
                move = point.x[axis] - x0[axis]
                tangent = move * jacobian_t[axis]
                allowed = c.PREDICTION_TOL * norm(tangent)
                error = norm(change - tangent)
                if error <= allowed + abs(move) * errors[axis]:
                    # The relative error grows in proportion to the step, so a small one
                    # justifies a larger size than was tried.
                    factor = STEP * allowed / error if error else math.inf
                    return size * max(1.0, factor)
                break
        return 0.0

    x0 = task.x0
    width = task.box.upper - task.box.lower
    slopes = row_norms(jacobian_t)
    ratios = slopes[:, None] / slopes
    alike = (ratios < c.ALIKE) & (ratios > 1 / c.ALIKE)
    shared = np.where(alike, sizes / np.maximum(ratios, 1), 0).max(axis=1)
    sizes = np.minimum(np.maximum(sizes, shared), width)
    largest_effect = (sizes * slopes).max()
    r_norm = norm(task.value)
    if largest_effect < c.ALL_WEAK * r_norm:
        wanted = r_norm / slopes
    else:
        wanted = np.minimum(largest_effect / slopes, sizes.max())
    wanted = np.minimum(wanted, width)
    axes = slopes.nonzero()[0].tolist()
    searches = (_enlarged(sizes[i], wanted[i], partial(try_length, i)) for i in axes)
    sizes[axes] = yield from together(searches, task.batch)
    return sizes


def _enlarged(
    length: float,
    wanted: float,
    try_length: Callable[[float], Steps[float]],
    min_enlargement: float = c.MIN_ENLARGEMENT,
) -> Steps[float]:
    """Return `length`, enlarged towards `wanted` as far as trials allow.

    `try_length` returns the length up to which the prediction holds, or 0 if it fails
    at the length that it was given.
    """
    while wanted > min_enlargement * length:
        confirmed = yield from try_length(min(wanted, c.GROWTH * length))
        if not confirmed:
            break
        length = min(confirmed, wanted)
    return length


def _enlarge_weak_steps(
    task: Task[Any], axes: list[Axis], pairs: list[Pair], min_enlargement: float
) -> Steps[None]:
    """Lengthen, in `pairs`, the steps that have far less effect than the others."""
    parabolas = np.array([pair.parabolas() for pair in pairs])
    slopes, quadratics = abs(parabolas).swapaxes(0, 1)
    effects = slopes + quadratics
    largest_effect = effects.max(axis=0)  # on each function, along any axis
    magnitudes = np.maximum(largest_effect, abs(task.start.functions))
    noise = objective_noise(task.start, task.noise)
    significant = c.ABOVE_NOISE * np.maximum(noise, c.ROUNDING * magnitudes)

    def try_length(i: int, step: float) -> Steps[float]:
        longer = yield from axes[i].sample(step)
        p, q = pairs[i].parabolas()
        t = longer.moves[:, None] * (step / pairs[i].step)
        allowed = c.PREDICTION_TOL * (abs(p * t) + abs(q) * t * t) + significant * t * t
        errors = abs(longer.rises - p * t - q * t * t)
        # An error is harmless if it is small beside the effects of other variables.
        if longer.is_complete and (errors <= allowed + c.LINEAR * largest_effect).all():
            pairs[i] = longer
        return step if pairs[i] is longer else 0.0

    p, q = slopes / largest_effect, quadratics / largest_effect
    # The factor t on each step at which its effect on each function would equal the
    # largest: the positive root of pt + qt² = 1.
    factors = np.where(effects > 0, 2 / (p + np.sqrt(p * p + 4 * q)), np.nan)
    most, least = (f.reduce(factors, axis=1) for f in (np.fmax, np.fmin))
    longest = max(pair.step for pair in pairs)

    def enlarge(i: int) -> Steps[float]:
        step = pairs[i].step
        wanted = max(min(most[i] * step, longest), least[i] * step / c.GROWTH)
        wanted = min(wanted, axes[i].widest)
        return _enlarged(step, wanted, partial(try_length, i), min_enlargement)

    yield from together(map(enlarge, range(len(axes))), task.batch)


def _shorten_for_constraints(
    task: Task[Any], axes: list[Axis], pairs: list[Pair]
) -> Steps[None]:
    """Shorten the steps that far exceed a constraint's radius of curvature."""
    values = task.start.functions[1:]
    p, q = np.array([pair.parabolas()[:, 1:] for pair in pairs]).swapaxes(0, 1)
    slopes, quadratics = abs(p).max(axis=0), abs(q)
    lower_order = np.maximum(abs(values), slopes)
    is_too_curved = quadratics > c.MAX_CONSTRAINT_CURVATURE * lower_order
    # At a double root a constraint looks the same at every scale.
    is_too_curved &= abs(p * p - 4 * values * q) > c.PREDICTION_TOL * p * p
    # The fraction of each step at which the quadratic term overtakes the other two.
    crossover = np.maximum(np.sqrt(abs(values) / quadratics), slopes / quadratics)
    factors = c.MAX_NONLINEARITY * crossover
    is_too_curved &= factors > c.SHORTEST

    def shorten(i: int) -> Steps[None]:
        step = factors[i, is_too_curved[i]].min() * pairs[i].step
        shorter = yield from axes[i].sample(step)
        if shorter.is_complete:
            pairs[i] = shorter

    too_curved = np.flatnonzero(is_too_curved.any(axis=1)).tolist()
    yield from together(map(shorten, too_curved), task.batch)
