"""The Jacobian in a basis of past directions, and the ways to get it (section 3)."""

import math
from typing import NamedTuple

import numpy as np

from pyport.methods.fltsq.evaluation import Point
from pyport.methods.fltsq.line_search import Line
from pyport.methods.fltsq.settings import VARIANTS, Settings, Slopes
from pyport.methods.ordered import dot, vecmat
from pyport.methods.protocol import Derivative, Matrix, Steps, Vector

# Multiples of the difference step for guarded mode.
FALLBACKS = (1.0, -1.0, 1e-3, -1e-3)  # until one is finite: the other side, then nearer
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
    difference = _guarded_difference if settings.guarded else _difference
    jacobian = np.empty((point.residuals.size, point.x.size))
    for j, axis in enumerate(basis.T):
        jacobian[:, j] = yield from difference(point, axis, step)
    return jacobian


def gr1(model: Model, line: Line, axis: int) -> Model:
    """Make the line an axis, with the slope that its search has already measured."""
    best, second = line.best, line.second
    f = best.point.residuals
    slope = (f - second.point.residuals) / (best.distance - second.distance)
    slope -= dot(f, slope) / best.value * f  # at a minimum the slope is normal to f
    basis, jacobian = model.basis.copy(), model.jacobian.copy()
    basis[:, axis] = line.direction
    jacobian[:, axis] = slope
    return Model.at(best.point, basis, jacobian)


def difference_step(x: Vector, settings: Settings) -> float:
    return settings.diff_step * max(1.0, float(np.abs(x).max()))


def _difference(point: Point, axis: Vector, step: float) -> Steps[Vector]:
    x = point.x + step * axis
    if not np.isfinite(x).all():
        return np.full_like(point.residuals, math.inf)
    return ((yield x) - point.residuals) / step


def _guarded_difference(point: Point, axis: Vector, step: float) -> Steps[Vector]:
    """A finite slope, which is zero if no side of the point is defined."""
    for share in FALLBACKS:
        slope = yield from _difference(point, axis, share * step)
        if np.isfinite(slope).all():
            break
    if not slope.any():
        slope = yield from _difference(point, axis, WIDER * step)
    return slope if np.isfinite(slope).all() else np.zeros_like(slope)
