"""The stored points, and the model of the residuals that passes through them.

As in FLTSQ, n points around the best one give a basis T of offsets and the matching
changes A of the residuals, so that T Jᵀ = A. A few older points are remembered too.
What the linear model misses there is put down to the least second derivatives that
explain it, in the Frobenius norm (Powell, Math. Program. 100, 2004):

    r(x + s) ≈ r + Js + Σⱼ (yⱼᵀs)² cⱼ,   over the offsets yⱼ of all the points.

Every residual shares one small system for the cⱼ, and none has a Hessian stored.
"""

import numpy as np

from pyport.methods.gauss_newton.site import Point
from pyport.methods.gauss_newton.step import Quadratic
from pyport.methods.protocol import Matrix, Vector

_MAX_MEMORY = 16
_MEMORY_N = 1
_MEMORY_0 = 2
_DISTINCT = 1.01  # old points as alike in distance as this are one survey's cluster
_CUBIC = 0.2  # the variance of the neglected third-order terms, against the second
_RIDGE = 1e-10  # keeps the system regular when points coincide
_POWER = 1.5
_NOISE = 0.0


class Stencil:
    """The centre, and rows of offsets and changes: the basis, then the memory."""

    def __init__(self, centre: Point) -> None:
        self.centre = centre
        self.n = n = centre.x.size
        self._memory = min(_MEMORY_N * n + _MEMORY_0, _MAX_MEMORY)
        self._offsets = np.zeros((n + self._memory, n))
        self._changes = np.zeros((n + self._memory, centre.r.size))
        self._remembered = 0

    @property
    def offsets(self) -> Matrix:
        return self._offsets[: self.n + self._remembered]

    @property
    def changes(self) -> Matrix:
        return self._changes[: self.n + self._remembered]

    def remember(self, offset: Vector, change: Vector) -> None:
        """Put a point in the memory, in the place of the oldest if that is full."""
        row = self.n + self._remembered % self._memory
        self._offsets[row], self._changes[row] = offset, change
        self._remembered += 1

    def inherit(self, old: "Stencil", sizes: Vector) -> None:
        """Remember the nearest points of an earlier stencil that lie beyond this one."""
        offsets = old.offsets + (old.centre.x - self.centre.x)
        distances = np.linalg.norm(offsets / sizes, axis=1)
        last = max(100 * np.abs(self.offsets[: self.n] / sizes).max(), 1e-7)
        rows = []
        for row in distances.argsort():
            if distances[row] > _DISTINCT * last:
                rows.append(row)
                last = distances[row]
        shift = old.centre.r - self.centre.r
        for row in reversed(rows[: self._memory]):
            self.remember(offsets[row], old.changes[row] + shift)

    def replace(self, row: int, point: Point) -> None:
        """Exchange a point of the basis, or as row n the centre, and remember it."""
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

    def row_to_replace(self, s: Vector, radius: float, is_better: bool) -> int:
        """Return the point whose exchange for s keeps most volume, far ones first."""
        lagrange = s.dot(self.inverse)
        away = self.T - s if is_better else self.T
        remoteness = np.maximum(np.vecdot(away, away) / (radius * radius), 1.0)
        scores = np.abs(lagrange) * remoteness**_POWER
        row = int(scores.argmax())
        return len(s) if is_better and abs(1 - lagrange.sum()) > scores[row] else row


class Model:
    """The residuals near the centre, in the basis's units and divided by |r|."""

    def __init__(self, stencil: Stencil, basis: Basis, scatter: float) -> None:
        n, misfit, changes = stencil.n, stencil.centre.misfit, stencil.changes
        self.r = stencil.centre.r / misfit
        self.basis = basis
        Y = basis.points
        # Each row of N combines the points so that any linear function gives zero.
        N = np.concatenate([Y[n:].dot(-basis.inverse), np.eye(len(Y) - n)], axis=1)
        kernel = Y.dot(Y.T) ** 2
        fourth = kernel.diagonal()
        doubt = (
            fourth * (_CUBIC * np.sqrt(fourth) + _RIDGE) + 1e-150 + _NOISE * scatter**2
        )
        self._N = N
        self._weights = N.T.dot(np.linalg.inv((N.dot(kernel) + N * doubt).dot(N.T)))
        self._at_basis = kernel[:n].dot(self._weights)
        self._defects = N.dot(changes) / misfit  # the cⱼ are weights · defects
        linear = changes[:n] / misfit - self._at_basis.dot(self._defects)
        self.slopes = basis.inverse.dot(linear)  # Jᵀ
        self.gauss_newton = Quadratic(self.slopes.dot(self.r), self.slopes)

    def bend(self, s: Vector) -> Vector:
        """Return the second-order part of the change of the residuals."""
        return (self.basis.points.dot(s) ** 2).dot(self._weights).dot(self._defects)

    def newton(self, prior: Matrix) -> Quadratic:
        """Return the cost with S = Σ rᵢ∇²rᵢ too, as near the prior S as fits the points."""
        Y, n = self.basis.points, len(prior)
        known = np.vecdot(Y.dot(prior), Y) / 2
        explained = self._N.dot(known)
        c = self._weights.dot(self._defects.dot(self.r) - explained)
        bias = self.basis.inverse.dot(known[:n] - self._at_basis.dot(explained))
        S = prior + (Y.T * (2 * c)).dot(Y)
        return Quadratic(self.gauss_newton.gradient - bias, self.slopes, S)
