"""The model of the residuals that passes through the interpolation points.

As in Powell (1965), n points around the best one give a basis T of offsets and the
changes A of the residuals, so that T Jᵀ = A. A few older points are remembered too.
The errors of the linear model at those are explained by the second derivatives of least
Frobenius norm, as in Powell's NEWUOA:

    r(x + s) ≈ r + Js + Σⱼ (yⱼᵀs)² cⱼ,   over the offsets yⱼ of all the points.

Every residual shares one small system for the cⱼ, and none has a Hessian stored.
"""

import numpy as np

from pyport.methods.common.algebra import inverse
from pyport.methods.common.trust_region import Quadratic
from pyport.methods.least_squares.interpolated.constants import Curvature, Round
from pyport.methods.least_squares.interpolated.interpolation import (
    Basis,
    InterpolationSet,
)
from pyport.methods.least_squares.second_order import prefers_newton
from pyport.methods.protocol import Matrix, Point, Vector

_MINUS_I = -np.eye(Curvature.MEMORY + Round.MEMORY)


class Model:
    """The residuals near the centre, in the basis's units and divided by |r|."""

    def __init__(self, points: InterpolationSet, basis: Basis) -> None:
        self.centre, self.basis = points.centre, basis
        n, Y = points.n, basis.points
        r_norm = points.centre.residual_norm
        self.scaling = basis.units / r_norm  # of the Jacobian's columns
        self._r = points.centre.residuals / r_norm
        changes = points.changes / r_norm
        # Each row of N combines the points so that any linear function gives zero.
        k = len(Y) - n
        self._N = N = np.concatenate([Y[n:].dot(basis.inverse), _MINUS_I[:k, :k]], 1)
        gram = Y.dot(Y.T)
        kernel = gram * gram
        neglected = Curvature.CUBIC * gram.diagonal() + Curvature.RIDGE
        variances = kernel.diagonal() * neglected + Curvature.TINY
        self._weights = N.T.dot(inverse((N.dot(kernel) + N * variances).dot(N.T)))
        # The cⱼ are `_weights` times these errors.
        self._linear_errors = N.dot(changes)
        self._at_basis = kernel[:n].dot(self._weights)
        linear = changes[:n] - self._at_basis.dot(self._linear_errors)
        self.Jt = basis.solve(linear)  # Jᵀ
        self.gradient = self.Jt.dot(self._r)

    def second_order(self, s: Vector) -> Vector:
        """Return the second-order part of the change of the residuals."""
        squares = np.square(self.basis.points.dot(s))
        return squares.dot(self._weights).dot(self._linear_errors)

    def newton(self, prior: Matrix) -> Quadratic:
        """Return the model of the cost with the Hessian JᵀJ + S.

        S estimates Σ rᵢ∇²rᵢ, and is the least change from `prior` that fits the points.
        """
        Y, n = self.basis.points, len(prior)
        known = np.vecdot(Y.dot(prior), Y) / 2
        explained = self._N.dot(known)
        c = self._weights.dot(self._linear_errors.dot(self._r) - explained)
        bias = self.basis.inverse.dot(known[:n] - self._at_basis.dot(explained))
        return Quadratic(self.gradient - bias, prior + (Y.T * (2 * c)).dot(Y), self.Jt)


class InterpolatedSecondOrder:
    """Learns S = Σ rᵢ∇²rᵢ from the points, and chooses the model of the cost."""

    def __init__(self, start: Point) -> None:
        self._S: Matrix = np.zeros((start.x.size, start.x.size))
        self._r = start.residuals  # the residuals that S belongs to
        self._other = Quadratic(np.zeros(start.x.size))  # the model not in use
        self._uses_newton = False

    def cost(self, model: Model) -> Quadratic:
        """Return the model of the cost for the next step."""
        gauss_newton = Quadratic(model.gradient, Jt=model.Jt)
        r = model.centre.residuals
        scaling = model.scaling[:, None] * model.scaling
        # S is linear in the residuals, so it shrinks as they do.
        share = min(max(r.dot(self._r) / self._r.dot(self._r), 0.0), 1.0)
        newton = model.newton(share * scaling * self._S)
        assert newton.S is not None
        self._S, self._r = newton.S / scaling, r
        self._other = gauss_newton if self._uses_newton else newton
        return newton if self._uses_newton else gauss_newton

    def choose_model(self, s: Vector, predicted: float, actual: float) -> None:
        """Choose the next model by how well each predicted the decrease along s."""
        used_error = abs(predicted - actual)
        other_error = abs(2 * self._other.reduction(s) - actual)
        if self._uses_newton:
            self._uses_newton = prefers_newton(used_error, other_error)
        else:
            self._uses_newton = prefers_newton(other_error, used_error)
