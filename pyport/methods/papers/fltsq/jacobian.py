"""The Jacobian in a basis of past directions, and the ways to get it (section 3)."""

import math
from typing import NamedTuple

import numpy as np

from pyport.methods.common.compose import evaluate_all
from pyport.methods.common.ordered_sums import dot, vecmat
from pyport.methods.papers.fltsq.evaluation import Point
from pyport.methods.papers.fltsq.line_search import Line
from pyport.methods.papers.fltsq.settings import VARIANTS, Settings, Slopes
from pyport.methods.protocol import Derivative, Matrix, Steps, Vector

# Multiples of the difference step for guarded mode.
FALLBACKS = (-1.0, 1e-3, -1e-3)  # until one is finite: the other side, then nearer
WIDER = 1e3  # if nothing changed, as when a single-precision model rounds the step away


class Model(NamedTuple):
    """The linear model of the residuals at a point."""

    basis: Matrix  # T, with unit columns
    jacobian: Matrix  # A ≈ J·T
    gradient: Vector  # g = 2Aᵀf

    @classmethod
    def at(cls, point: Point, basis: Matrix, jacobian: Matrix) -> "Model":
        return cls(basis, jacobian, 2 * vecmat(point.residuals, jacobian))


def rebuild(point: Point, basis: Matrix, settings: Settings) -> Steps[Model]:
    """Get every column afresh. Guarded mode differences where the formulas fail."""
    if VARIANTS[settings.variant].slopes is Slopes.ANALYTIC:
        jacobian = yield Derivative(point.x)
        if not settings.guarded or np.isfinite(jacobian).all():
            return Model.at(point, basis, jacobian)
    return Model.at(point, basis, (yield from gr0(point, basis, settings)))


def gr0(point: Point, basis: Matrix, settings: Settings) -> Steps[Matrix]:
    """Forward differences along each column of the basis."""
    step = difference_step(point.x, settings)
    slopes = yield from _differences(point, basis.T, step, settings.batch)
    if settings.guarded:
        sound = np.isfinite(slopes).all(axis=1) & slopes.any(axis=1)
        for j in np.flatnonzero(~sound):
            slopes[j] = yield from _mend(point, basis[:, j], step, slopes[j])
    return slopes.T


def gr1(model: Model, line: Line, axis: int, chord: str) -> Model:
    """Make the line an axis, with the slope that its search has already measured."""
    best = line.best
    other = line.start if chord == "printed" else line.second
    f = best.point.residuals
    slope = (f - other.point.residuals) / (best.distance - other.distance)
    slope -= dot(f, slope) / best.value * f  # at a minimum the slope is normal to f
    basis, jacobian = model.basis.copy(), model.jacobian.copy()
    basis[:, axis] = line.direction
    jacobian[:, axis] = slope
    return Model.at(best.point, basis, jacobian)


def difference_step(x: Vector, settings: Settings) -> float:
    return settings.diff_step * max(1.0, *map(abs, x.tolist()))


def _differences(
    point: Point, axes: Matrix, step: float, width: int = 1
) -> Steps[Matrix]:
    """The slope along each row of `axes`. A point that overflowed is not evaluated."""
    neighbours = point.x + step * axes
    values = np.full((len(axes), point.residuals.size), math.inf)
    if (is_finite := np.isfinite(neighbours).all(axis=1)).any():
        values[is_finite] = yield from evaluate_all(neighbours[is_finite], width)
    return (values - point.residuals) / step


def _mend(point: Point, axis: Vector, step: float, slope: Vector) -> Steps[Vector]:
    """Measure a non-finite or zero slope again. It is zero if every try fails."""
    for share in FALLBACKS:
        if np.isfinite(slope).all():
            break
        (slope,) = yield from _differences(point, axis[None], share * step)
    if not slope.any():
        (slope,) = yield from _differences(point, axis[None], WIDER * step)
    return slope if np.isfinite(slope).all() else np.zeros_like(slope)
