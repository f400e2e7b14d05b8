"""The stored points, and the model of the residuals that passes through them.

As in FLTSQ, n points around the best one give a basis T of offsets and the matching
changes A of the residuals, so that T Jᵀ = A. A few older points are remembered too.
What the linear model misses there is put down to the least second derivatives that
explain it, in the Frobenius norm (as in Powell's NEWUOA):

    r(x + s) ≈ r + Js + Σⱼ (yⱼᵀs)² cⱼ,   over the offsets yⱼ of all the points.

Every residual shares one small system for the cⱼ, and none has a Hessian stored.
"""

import math

import numpy as np

from pyport.methods.algebra import inverse, row_norms
from pyport.methods.gauss_newton.site import Point
from pyport.methods.gauss_newton.step import Quadratic
from pyport.methods.protocol import Matrix, Vector

_MAX_MEMORY = 16  # points; small problems remember n + 2
_MINUS_I = -np.eye(_MAX_MEMORY)
_BEYOND = 100.0  # times a survey's chords: nearer points would only add rounding
_DISTINCT = 1.01  # old points as alike in distance as this are one survey's cluster
_REMOTENESS = 1.5  # the power of the squared distance that hastens a point's exchange

_CUBIC = 0.2  # the variance of the neglected third-order terms, against the second
_RIDGE = 1e-10  # keeps the system regular when points coincide
_TINY = 1e-150  # and when one is the centre

_BRISK = 0.2  # while steps gain this share of the cost, the residuals are not staying
_MARGIN = 0.7  # by which the second order must have predicted better, to be used


class Stencil:
    """The centre, and rows of offsets and changes: the basis, then the memory."""

    def __init__(self, centre: Point) -> None:
        self.centre = centre
        self.n = n = centre.x.size
        self._memory = min(n + 2, _MAX_MEMORY)
        self._offsets = np.zeros((n + self._memory, n))
        self._changes = np.zeros((n + self._memory, centre.r.size))
        self._remembered = 0

    @property
    def offsets(self) -> Matrix:
        return self._offsets[: self.n + self._remembered]

    @property
    def changes(self) -> Matrix:
        return self._changes[: self.n + self._remembered]

    def axial_slopes(self) -> Matrix:
        """Return Jᵀ while the basis lies along the axes, as it does after a survey."""
        return self._changes[: self.n] / self._offsets.diagonal()[:, None]

    def farthest(self, units: Vector) -> tuple[int, float]:
        """Return the row of the farthest point of the basis, and its distance."""
        T = self._offsets[: self.n] / units
        squares = np.vecdot(T, T)
        row = int(squares.argmax())
        return row, math.sqrt(squares[row])

    def remember(self, offset: Vector | float, change: Vector | float) -> None:
        """Put a point in the memory, in the place of the oldest if that is full."""
        row = self.n + self._remembered % self._memory
        self._offsets[row], self._changes[row] = offset, change
        self._remembered += 1

    def inherit(self, old: "Stencil", sizes: Vector) -> None:
        """Remember the nearest points of an earlier stencil beyond this one's."""
        offsets = (old.offsets + (old.centre.x - self.centre.x)) / sizes
        distances = row_norms(offsets)
        last, rows = _BEYOND * max(self.farthest(sizes)[1], 1e-9), []
        for row in distances.argsort():
            if distances[row] > _DISTINCT * last:
                rows.append(row)
                last = distances[row]
        shift = old.centre.r - self.centre.r
        for row in reversed(rows[: self._memory]):
            self.remember(offsets[row] * sizes, old.changes[row] + shift)

    def replace(self, row: int, point: Point) -> None:
        """Exchange a point of the basis, or as row n the centre, and remember it."""
        offset, change = point.x - self.centre.x, point.r - self.centre.r
        if row == self.n:
            self.remember(0.0, 0.0)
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
        self.inverse = inverse(self.T)

    def row_to_replace(self, s: Vector, radius: float, is_better: bool) -> int:
        """Return the point whose exchange for s keeps most volume, far ones first."""
        lagrange = s.dot(self.inverse)
        away = self.T - s if is_better else self.T
        near = radius * radius
        squares = np.maximum(np.vecdot(away, away), near)
        scores = np.abs(lagrange) * squares**_REMOTENESS
        row = int(scores.argmax())
        of_centre = abs(1 - sum(lagrange.tolist())) if is_better else 0.0
        return len(s) if of_centre * near**_REMOTENESS > scores[row] else row


class Model:
    """The residuals near the centre, in the basis's units and divided by |r|."""

    def __init__(self, stencil: Stencil, basis: Basis) -> None:
        self.centre, self.basis = stencil.centre, basis
        n, misfit, Y = stencil.n, stencil.centre.misfit, basis.points
        self.scaling = basis.units / misfit  # of the Jacobian's columns
        self._r, changes = stencil.centre.r / misfit, stencil.changes / misfit
        # Each row of N combines the points so that any linear function gives zero.
        k = len(Y) - n
        self._N = N = np.concatenate([Y[n:].dot(basis.inverse), _MINUS_I[:k, :k]], 1)
        gram = Y.dot(Y.T)
        kernel = gram * gram
        doubt = kernel.diagonal() * (_CUBIC * gram.diagonal() + _RIDGE) + _TINY
        self._weights = N.T.dot(inverse((N.dot(kernel) + N * doubt).dot(N.T)))
        self._defects = N.dot(changes)  # the cⱼ are weights · defects
        self._at_basis = kernel[:n].dot(self._weights)
        linear = changes[:n] - self._at_basis.dot(self._defects)
        self.slopes = basis.inverse.dot(linear)  # Jᵀ
        self.gradient = self.slopes.dot(self._r)

    def bend(self, s: Vector) -> Vector:
        """Return the second-order part of the change of the residuals."""
        return np.square(self.basis.points.dot(s)).dot(self._weights).dot(self._defects)

    def newton(self, prior: Matrix) -> Quadratic:
        """Return the cost with S = Σ rᵢ∇²rᵢ too, changed least from the prior."""
        Y, n = self.basis.points, len(prior)
        known = np.vecdot(Y.dot(prior), Y) / 2
        explained = self._N.dot(known)
        c = self._weights.dot(self._defects.dot(self._r) - explained)
        bias = self.basis.inverse.dot(known[:n] - self._at_basis.dot(explained))
        return Quadratic(
            self.gradient - bias, self.slopes, prior + (Y.T * (2 * c)).dot(Y)
        )


class SecondOrder:
    """Learns S = Σ rᵢ∇²rᵢ, which matters where residuals stay large.

    As in NL2SOL, the next step goes to whichever model predicted the last one better.
    """

    def __init__(self, start: Point) -> None:
        self._S: Matrix = np.zeros((start.x.size, start.x.size))
        self._r = start.r  # the residuals that S belongs to
        self._rival: Quadratic | None = None
        self._is_trusted = False
        self._is_brisk = True

    def cost(self, model: Model) -> Quadratic:
        """Return the model of the cost for the next step."""
        cost, self._rival = Quadratic(model.gradient, model.slopes), None
        if self._is_brisk:
            return cost
        r, scaling = model.centre.r, model.scaling[:, None] * model.scaling
        # S is linear in the residuals, so it shrinks as they do.
        share = min(max(r.dot(self._r) / self._r.dot(self._r), 0.0), 1.0)
        newton = model.newton(share * scaling * self._S)
        assert newton.second_order is not None
        self._S, self._r = newton.second_order / scaling, r
        cost, self._rival = (newton, cost) if self._is_trusted else (cost, newton)
        return cost

    def judge(self, s: Vector, gain: float, achieved: float) -> None:
        """Choose the next model, from the gain predicted for s and that achieved."""
        if self._rival:
            used, other = abs(gain - achieved), abs(self._rival.gain(s) - achieved)
            newton, plain = (used, other) if self._is_trusted else (other, used)
            self._is_trusted = newton < _MARGIN * plain
        self._is_brisk = achieved > _BRISK
