"""The scales of all the variables, checked against the functions and each other.

A variable that does far less than the others may be small only by accident. Its scale
is enlarged until it does as much, but only while longer steps do what the short ones
predict, and never beyond the largest scale. So one that really is tiny keeps its own.
"""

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
    task: Task[Any], share: float = STEP, worth: float = c.WORTH
) -> Steps[Scales]:
    """Check the scales by steps of this share, usually for two calls per variable.

    A scale may be left `worth` times too small.
    """
    guess = guess_scales(task.x0, task.box) if task.scale is None else task.scale
    guess = np.minimum(guess, task.box.upper - task.box.lower)
    axes = [Axis(task, i) for i in range(guess.size)]
    pairs = yield from _settle_each(axes, (share * guess).tolist(), task.batch)
    yield from _enlarge_the_faint(task, axes, pairs, worth)
    if type(task.value) is Sample and task.scale is None:
        yield from _fit_the_constraints(task, axes, pairs)
    sizes = np.array([pair.step for pair in pairs]) / share
    yield ScalesFound(sizes, np.array([axis.is_idle for axis in axes]))
    return Scales(sizes, [point for pair in pairs for point in pair.points], pairs)


def _settle_each(
    axes: list[Axis], guesses: list[float], width: int
) -> Steps[list[Pair]]:
    """A guess that has been out alike several times running is corrected beforehand."""
    settled: list[float] = []  # none yet, for axes that start side by side

    def settle(i: int) -> Steps[Pair]:
        axis, step = axes[i], guesses[i]
        if len(settled) >= c.HABIT and set(guesses[i - c.HABIT : i]) == {step}:
            least, *_, most = sorted(settled[-c.HABIT :])
            if most < c.ALIKE * least:  # no further out than from a start of 0
                step = min(least, max(step, STEP), max(step, axis.widest))
        pair = yield from axis.settle(step)
        settled.append(pair.step)
        return pair

    return together(map(settle, range(len(axes))), width)


def scales_from_slopes(
    task: Task[Vector], sizes: Vector, jacobian_t: Matrix, errors: Vector
) -> Steps[Vector]:
    """Do the same for residuals whose Jacobian is known, to within these errors.

    Only faint variables cost a call, and none if another has a like slope.
    """

    def holds(axis: int, size: float) -> Steps[float]:
        for x in task.box.outward(x0, axis, STEP * size):
            point = yield x
            if norm(change := point.residuals - task.value) < math.inf:
                move = point.x[axis] - x0[axis]
                tangent = move * jacobian_t[axis]
                allowed, miss = c.BENT * norm(tangent), norm(change - tangent)
                if miss <= allowed + abs(move) * errors[axis]:
                    # The miss grows with the step, so a small one vouches for more.
                    return size * max(1.0, STEP * allowed / miss if miss else math.inf)
                break
        return 0.0

    x0, width, slopes = task.x0, task.box.upper - task.box.lower, row_norms(jacobian_t)
    ratios = slopes[:, None] / slopes
    alike = (ratios < c.ALIKE) & (ratios > 1 / c.ALIKE)
    shared = np.where(alike, sizes / np.maximum(ratios, 1), 0).max(axis=1)
    sizes = np.minimum(np.maximum(sizes, shared), width)
    reach, level = (sizes * slopes).max(), norm(task.value)
    is_faint = reach < c.ALL_FAINT * level
    wanted = level / slopes if is_faint else np.minimum(reach / slopes, sizes.max())
    wanted = np.minimum(wanted, width)
    axes = slopes.nonzero()[0].tolist()
    stretches = (_stretch(sizes[i], wanted[i], partial(holds, i)) for i in axes)
    sizes[axes] = yield from together(stretches, task.batch)
    return sizes


def _stretch(
    length: float,
    wanted: float,
    holds: Callable[[float], Steps[float]],
    worth: float = c.WORTH,
) -> Steps[float]:
    """Return a length nearer the one wanted.

    `holds` tries one, and returns how far the prediction surely holds: 0 if it failed.
    """
    while wanted > worth * length:
        if not (sure := (yield from holds(min(wanted, c.GROWTH * length)))):
            break
        length = min(sure, wanted)
    return length


def _enlarge_the_faint(
    task: Task[Any], axes: list[Axis], pairs: list[Pair], worth: float
) -> Steps[None]:
    slopes, curves = abs(np.array([pair.parabolas() for pair in pairs])).swapaxes(0, 1)
    reach = (slopes + curves).max(axis=0)  # of each function, along any axis
    level = np.maximum(reach, abs(task.start.functions))
    blur = c.CLEAR * np.maximum(
        objective_noise(task.start, task.noise), c.ROUNDING * level
    )

    def holds(i: int, step: float) -> Steps[float]:
        longer, (p, q) = (yield from axes[i].sample(step)), pairs[i].parabolas()
        t = longer.moves[:, None] * (step / pairs[i].step)
        allowed = c.BENT * (abs(p * t) + abs(q) * t * t) + blur * t * t
        misses = abs(longer.rises - p * t - q * t * t)
        # A miss is harmless while the other variables do far more.
        if longer.is_whole and (misses <= allowed + c.STRAIGHT * reach).all():
            pairs[i] = longer
        return step if pairs[i] is longer else 0.0

    p, q = slopes / reach, curves / reach
    # How much longer each step would have to be, for each function that it changes.
    factors = np.where(slopes + curves > 0, 2 / (p + np.sqrt(p * p + 4 * q)), np.nan)
    most, least = (f.reduce(factors, axis=1) for f in (np.fmax, np.fmin))
    longest = max(pair.step for pair in pairs)

    def enlarge(i: int) -> Steps[float]:
        step = pairs[i].step
        wanted = max(min(most[i] * step, longest), least[i] * step / c.GROWTH)
        return _stretch(step, min(wanted, axes[i].widest), partial(holds, i), worth)

    yield from together(map(enlarge, range(len(axes))), task.batch)


def _fit_the_constraints(
    task: Task[Any], axes: list[Axis], pairs: list[Pair]
) -> Steps[None]:
    """Shorten steps that are far longer than the radius of a constraint's curve."""
    values = task.start.functions[1:]
    p, q = np.array([pair.parabolas()[:, 1:] for pair in pairs]).swapaxes(0, 1)
    slopes, curves = abs(p).max(axis=0), abs(q)
    is_tight = curves > c.TIGHT * np.maximum(abs(values), slopes)
    # At a double root a constraint looks the same at every scale.
    is_tight &= abs(p * p - 4 * values * q) > c.BENT * p * p
    factors = c.WALL * np.maximum(np.sqrt(abs(values) / curves), slopes / curves)
    is_tight &= factors > c.SHORTEST

    def shorten(i: int) -> Steps[None]:
        step = factors[i, is_tight[i]].min() * pairs[i].step
        if (shorter := (yield from axes[i].sample(step))).is_whole:
            pairs[i] = shorter

    tight = np.flatnonzero(is_tight.any(axis=1)).tolist()
    yield from together(map(shorten, tight), task.batch)
