"""The observed information of a likelihood, by differences along its principal axes.

Here χ² is −2 ln L, so that half its Hessian is the inverse of the covariance. No scale
is assumed: each difference is made as long as raises χ² by a given amount. Differences
along the coordinates lose the weak directions of correlated parameters, so the axes of
one Hessian serve as those of the next.

A parameter that its slope γ holds on a bound may have no curvature. As for counts, γ²
is added to the information: that raises χ² by 1 over the same distance, 1/γ.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import replace
from itertools import combinations
from typing import NamedTuple, TypeAlias

import numpy as np

from pyport.fitting.errors.covariance import Sensitivity, truncated_svd
from pyport.fitting.errors.norm import norm
from pyport.methods.common.compose import together
from pyport.methods.protocol import Box, Mask, Matrix, Point, Steps, Vector

LEAST_CURVATURE = 1e-3  # along a principal axis that the reach has shortened
_RESOLUTION = 0.03  # the relative error allowed in a root of K; below √LEAST_CURVATURE
_DOUBTFUL_SHARE = 0.3  # the part of a parameter's error that flat axes may hold
_AT_BOUND = 0.01  # a bound holds a parameter if the way to it would gain less χ²
_FIRST_ERROR = 0.05  # the first guess at a standard error, in the parameter's size
_REACH = 100  # the longest difference, in the parameter's size
_MAX_CONDITION = 1e13  # of the axes, whatever the parameters' units
_SLACK = 4  # a difference may be this many times too long or too short
_MAX_RESCALING, _MAX_RESCALINGS = 1e3, 8
_RETREAT = 3  # a difference that fails is shortened by growing powers of this

Known: TypeAlias = dict[bytes, Point]  # evaluated points, by their x


class Parabola(NamedTuple):
    """χ² at x + sᵀ·axes, as its value at x plus gᵀs + sᵀKs."""

    x: Vector
    axes: Matrix
    gradient: Vector  # g
    information: Matrix  # K

    @property
    def to_axes(self) -> Matrix:
        """The matrix that turns a move of x into s."""
        units = norm(self.axes, axis=0)
        return np.linalg.inv(self.axes / units).T / units

    def about(self, x: Vector) -> Parabola:
        change = 2 * self.information @ (self.to_axes @ (x - self.x))
        return self._replace(x=x, gradient=self.gradient + change)

    def along(self, combinations: Matrix) -> Parabola:
        """Return it in new axes, each of them a combination of the present ones."""
        information = combinations @ self.information @ combinations.T
        axes, gradient = combinations @ self.axes, combinations @ self.gradient
        return Parabola(self.x, axes, gradient, information)

    def with_bounds(self, box: Box) -> Matrix:
        """Return K, with the terms γ² of the module's docstring."""
        slopes = self.gradient @ self.to_axes
        room = np.where(slopes > 0, self.x - box.lower, box.upper - self.x)
        rows = (self.axes * slopes).T[room * abs(slopes) < _AT_BOUND]
        return self.information + rows.T @ rows

    def is_curved(self, box: Box) -> Mask:
        """Return along which of its principal axes it curves up."""
        return self.with_bounds(box).diagonal() > LEAST_CURVATURE

    def sensitivity(self, box: Box, is_doubtful: Mask | bool = False) -> Sensitivity:
        """Return that of its principal axes, without the flat and the doubtful ones."""
        kept = self.is_curved(box) & ~np.asarray(is_doubtful)
        curvatures, spans = self.with_bounds(box).diagonal(), norm(self.axes, axis=0)
        root = np.sqrt(curvatures[kept])[:, None] * self.to_axes[kept]
        resolution = _RESOLUTION / math.sqrt(spans.size) / spans
        shares = norm(self.axes[~kept], axis=0) / spans
        sensitivity, _ = truncated_svd(root, resolution)
        return replace(sensitivity, undetermined=shares > _DOUBTFUL_SHARE)


class Differences(NamedTuple):
    """Takes those of a function whose rise at one standard error is `errordef`."""

    box: Box
    sizes: Vector  # of the parameters
    errordef: float
    length: float  # of a difference, in standard errors
    width: int  # the calls in a round

    @property
    def first_axes(self) -> Matrix:
        return np.diag(_FIRST_ERROR * self.sizes)

    def principal(self, parabola: Parabola) -> Parabola | None:
        """Return it along its principal axes, each one standard error long.

        An axis is shorter if a difference along it would leave the box or the reach.
        So K becomes diagonal, with 1 for each direction that is well determined.
        Return None if double precision cannot hold such axes, as beside a pole.
        """
        if not np.isfinite(information := parabola.with_bounds(self.box)).all():
            return None
        values, vectors = np.linalg.eigh(information)
        limits = self.length * parabola.axes / self._longest
        root = np.vstack([np.sqrt(abs(values))[:, None] * vectors.T, limits.T])
        _, strengths, directions = np.linalg.svd(root, full_matrices=False)
        whitened = parabola.along(directions / strengths[:, None])
        if not _are_independent(whitened.axes):
            return None
        _, vectors = np.linalg.eigh(whitened.with_bounds(self.box))
        return whitened.along(vectors.T)

    def diagonal(
        self, point: Point, axes: Matrix
    ) -> Steps[tuple[Point, Parabola, Vector]]:
        """Return the centre of the differences, g and K's diagonal, and their lengths.

        Each length is in units of its axis. Where χ² fails, g and K are NaN.
        """
        known = {point.x.tobytes(): point}
        longest = 1 / (abs(axes) / self._longest).max(axis=1)
        lengths = np.minimum(self.length, longest)
        failures = np.zeros(len(axes))
        for rescalings_left in reversed(range(_MAX_RESCALINGS)):
            moves = lengths[:, None] * axes
            # A mixed difference makes two moves at once, and must stay inside.
            margin = np.sort(abs(moves), axis=0)[-2:].sum(axis=0)
            x = np.clip(point.x, self.box.lower + margin, self.box.upper - margin)
            centre = yield from self._evaluate(x, known)
            parabola = yield from self.diagonal_at(centre, axes, lengths, known)
            curvatures = parabola.information.diagonal()
            has_failed = np.isnan(curvatures)
            failures += has_failed
            longest = np.where(has_failed, lengths / _RETREAT**failures, longest)
            reached = lengths * np.sqrt(abs(curvatures) + parabola.gradient**2)
            growth = np.fmin(self.length / reached, _MAX_RESCALING)
            wanted = np.minimum(
                lengths * np.maximum(growth, 1 / _MAX_RESCALING), longest
            )
            is_off = has_failed | (abs(np.log(wanted / lengths)) > math.log(_SLACK))
            if not (is_off.any() and rescalings_left):
                break
            lengths = np.where(is_off, wanted, lengths)
        return centre, parabola, lengths

    def diagonal_at(
        self, centre: Point, axes: Matrix, lengths: Vector, known: Known | None = None
    ) -> Steps[Parabola]:
        """Return g and K's diagonal, by differences of these lengths."""
        firsts, seconds = yield from self._along(centre, lengths[:, None] * axes, known)
        return Parabola(centre.x, axes, firsts / lengths, np.diag(seconds / lengths**2))

    def completed(
        self, centre: Point, parabola: Parabola, lengths: Vector
    ) -> Steps[Parabola]:
        """Fill in the rest of K, after `diagonal`."""
        moves, information = (
            lengths[:, None] * parabola.axes,
            parabola.information.copy(),
        )
        pairs = list(combinations(range(len(moves)), 2))
        _, seconds = yield from self._along(
            centre, (moves[i] + moves[j] for i, j in pairs)
        )
        squares = information.diagonal() * lengths**2
        for (i, j), second in zip(pairs, seconds, strict=True):
            mixed = (second - squares[i] - squares[j]) / (2 * lengths[i] * lengths[j])
            information[i, j] = information[j, i] = mixed
        return parabola._replace(information=information)

    def _along(
        self,
        centre: Point,
        moves: Iterable[Vector],
        known: Known | None = None,
    ) -> Steps[tuple[Vector, Vector]]:
        """Return the odd and the even part of the rise of χ² for each move, or NaN."""

        def rise(move: Vector) -> Steps[float]:
            point = yield from self._evaluate(centre.x + move, known)
            return (
                math.nan if point.has_failed else (point.f - centre.f) / self.errordef
            )

        parts = (rise(sign * move) for move in moves for sign in (1, -1))
        ahead, behind = np.reshape((yield from together(parts, self.width)), (-1, 2)).T
        return (ahead - behind) / 2, (ahead + behind) / 2

    def _evaluate(self, x: Vector, known: Known | None) -> Steps[Point]:
        known, key = {} if known is None else known, x.tobytes()
        if key not in known:
            known[key] = yield self.box.clip(x)
        return known[key]

    @property
    def _longest(self) -> Vector:
        return np.minimum(_REACH * self.sizes, self.box.upper / 4 - self.box.lower / 4)


def _are_independent(axes: Matrix) -> bool:
    scaled = axes / norm(axes, axis=0)
    return bool(np.isfinite(scaled).all() and np.linalg.cond(scaled) < _MAX_CONDITION)
