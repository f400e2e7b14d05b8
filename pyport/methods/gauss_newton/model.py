"""The stored points, and the model of the residuals that passes through them.

As in FLTSQ, n points around the best one give a basis T of offsets and the matching
changes A of the residuals, so that T Jᵀ = A. A few older points are remembered too.
What the linear model misses there is put down to the least second derivatives that
explain it, in the Frobenius norm (Powell, Math. Program. 100, 2004):

    r(x + s) ≈ r + Js + Σⱼ (yⱼᵀs)² cⱼ,   over the offsets yⱼ of all the points.

Every residual shares one small system for the cⱼ, and no Hessian is ever stored.
"""

from typing import NamedTuple

import numpy as np

from pyport.methods.gauss_newton.step import norm
from pyport.methods.protocol import Matrix, Vector

_MAX_MEMORY = 16
_MEMORY_N = 1
_MEMORY_0 = 2
_CUBIC = 0.2  # the variance of the neglected third-order terms, against the second
_RIDGE = 1e-10
_NOISE = 0.0
_POWER = 2


class Point(NamedTuple):
    x: Vector
    r: Vector
    misfit: float  # |r|, or inf for a failed trial

    @classmethod
    def of(cls, x: Vector, r: Vector) -> "Point":
        misfit = norm(r)
        return cls(x, r, misfit if misfit < np.inf else np.inf)


class Stencil:
    """The centre, and rows of offsets and changes: the basis, then the memory."""

    def __init__(self, centre: Point, offsets: Matrix, changes: Matrix) -> None:
        self.centre = centre
        self.n = n = centre.x.size
        self.capacity = n + min(_MEMORY_N * n + _MEMORY_0, _MAX_MEMORY)
        self._offsets = np.zeros((self.capacity, n))
        self._changes = np.zeros((self.capacity, centre.r.size))
        self._offsets[:n], self._changes[:n] = offsets, changes
        self._remembered = 0

    @property
    def offsets(self) -> Matrix:
        return self._offsets[: self.n + self._remembered]

    @property
    def changes(self) -> Matrix:
        return self._changes[: self.n + self._remembered]

    def remember(self, offset: Vector, change: Vector) -> None:
        """Put a point in the memory, in the place of the oldest if that is full."""
        row = self.n + self._remembered % (self.capacity - self.n)
        self._offsets[row], self._changes[row] = offset, change
        self._remembered += 1

    def replace(self, row: int, point: Point) -> None:
        """Move a basis point to the memory; row n stands for the centre."""
        offset, change = point.x - self.centre.x, point.r - self.centre.r
        if row == self.n:
            self.remember(0 * offset, 0 * change)
        else:
            self.remember(self._offsets[row], self._changes[row])
        if point.misfit < self.centre.misfit:
            if row < self.n:
                self._offsets[row] = self._changes[row] = 0.0
            self._offsets -= offset
            self._changes -= change
            self.centre = point
        else:
            self._offsets[row], self._changes[row] = offset, change


class Basis:
    """The geometry of a stencil, with each variable in its given unit."""

    def __init__(self, stencil: Stencil, units: Vector) -> None:
        self.units = units
        self.points = stencil.offsets / units
        self.T = self.points[: stencil.n]
        # Column k is the gradient of the Lagrange function of point k.
        self.inverse = np.linalg.inv(self.T)

    def farthest(self) -> tuple[int, float]:
        squares = (self.T * self.T).sum(axis=1)
        row = int(squares.argmax())
        return row, squares[row] ** 0.5

    def row_to_replace(self, s: Vector, radius: float, is_better: bool) -> int:
        """Return the point whose exchange for s keeps most volume; far ones go first."""
        lagrange = s.dot(self.inverse)
        away = self.T - s if is_better else self.T
        remoteness = np.maximum((away * away).sum(axis=1) / (radius * radius), 1.0)
        scores = np.abs(lagrange) * remoteness**_POWER
        row = int(scores.argmax())
        return len(s) if is_better and abs(1 - lagrange.sum()) > scores[row] else row


class Model:
    """The residuals near the centre, in the basis's units and divided by |r|."""

    def __init__(self, stencil: Stencil, basis: Basis) -> None:
        n, misfit = stencil.n, stencil.centre.misfit
        changes = stencil.changes
        self.r = stencil.centre.r / misfit
        self._points = Y = basis.points
        # Each row of N combines the points so that any linear function gives zero.
        N = np.concatenate([Y[n:].dot(-basis.inverse), np.eye(len(Y) - n)], axis=1)
        kernel = Y.dot(Y.T) ** 2
        fourth = kernel.diagonal()
        doubt = fourth * (_CUBIC * np.sqrt(fourth) + _RIDGE) + 1e-150
        gram = (N.dot(kernel) + N * doubt).dot(N.T)
        self._weights = N.T.dot(np.linalg.inv(gram))  # c = weights · defects
        self._defects = N.dot(changes) / misfit
        curved = kernel[:n].dot(self._weights).dot(self._defects)
        self.slopes = basis.inverse.dot(changes[:n] / misfit - curved)  # Jᵀ
        self.gradient = self.slopes.dot(self.r)

    def bend(self, s: Vector) -> Vector:
        """Return the second-order part of the change of the residuals."""
        return (self._points.dot(s) ** 2).dot(self._weights).dot(self._defects)

    def second_order(self) -> Matrix:
        """Return Σ rᵢ∇²rᵢ, the part of the Hessian that Gauss-Newton leaves out."""
        weights = self._weights.dot(self._defects.dot(self.r))
        return (self._points.T * (2 * weights)).dot(self._points)
