"""The SQP subproblem: minimise gᵀd + ½dᵀH⁻¹d subject to c + Ad ≥ 0, or = 0.

It is solved in its multipliers λ, with d = −H(g − Aᵀλ). They are only bounded below, so
this is the active-set method of Lawson and Hanson (1974), here with many changes at a
time and a warm start. Each constraint is relaxed by μ·(λ − λ₀), where λ₀ is the guess,
as in Wright's stabilised SQP (1998). So dependent constraints need no special care.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pyport.methods.common.algebra import solve
from pyport.methods.protocol import Mask, Matrix, Vector
from pyport.methods.quasi_newton.constants import Sqp
from pyport.methods.quasi_newton.low_rank import DiagonalPlusLowRank

_ROUNDING = 1e-14  # a violation below this fraction of its terms is a rounding error
_ITERATIONS_PER_VARIABLE = 10  # a safeguard; a few iterations in all are usual
# Constraints whose violation exceeds this fraction of the worst are added together.
_ADD_FRACTION = 0.1


class Solution(NamedTuple):
    step: Vector
    multipliers: Vector


class Normals(NamedTuple):
    """The matrix A: the constraints' gradients, and then a row ±eᵢ for each bound."""

    gradients: Matrix
    axes: NDArray[np.intp] = np.empty(0, np.intp)
    sides: Vector = np.empty(0)  # 1 for a lower bound, −1 for an upper one

    def times(self, d: Vector) -> Vector:
        """Return Ad."""
        product = self.gradients.dot(d)
        if not self.axes.size:
            return product
        return np.concatenate([product, self.sides * d[self.axes]])

    def combination(self, weights: Vector) -> Vector:
        """Return Aᵀ times the weights."""
        m, n = self.gradients.shape
        total = weights[:m].dot(self.gradients)
        if self.axes.size:
            total += np.bincount(self.axes, self.sides * weights[m:], n)
        return total


class Programme:
    """The subproblem for the normals A and an inverse Hessian H.

    Each row is scaled so that aᵀHa = 1. The only square matrix is that of the active
    rows, so the cost is cubic in their number and linear in that of the others.
    """

    def __init__(self, a: Normals, is_equality: Mask, h: DiagonalPlusLowRank) -> None:
        (m, n), self._h = a.gradients.shape, h
        moves = h.times(a.gradients)
        squares = np.vecdot(a.gradients, moves)
        if a.axes.size:
            squares = np.concatenate([squares, h.diagonal()[a.axes]])
        self._norms = norms = np.sqrt(np.where(squares > 0, squares, np.inf))
        gradients, moves = a.gradients / norms[:m, None], moves / norms[:m, None]
        self._is_equality, self._basis = is_equality, None
        if np.count_nonzero(is_equality) > n:
            # These are dependent, and n orthogonal combinations give the same step.
            self._basis = np.linalg.qr(gradients[is_equality[:m]]).Q
            gradients, moves = self._combined(gradients), self._combined(moves)
            is_equality = np.arange(len(gradients) + a.axes.size) < n
        self._normals = Normals(gradients, a.axes, a.sides / norms[m:])
        self._sizes = Normals(abs(gradients), a.axes, 1 / norms[m:])
        self._moves = moves
        self._floor = np.where(is_equality, -np.inf, 0.0)

    def solve(
        self, g: Vector, c: Vector, guess: Vector, stabilisation: float = Sqp.FIRM
    ) -> Solution:
        """Return the step and the multipliers, starting from a guess at the latter.

        `stabilisation` is μ for the constraints; the bounds are always firm. A
        breakdown gives a step of NaN.
        """
        norms = self._norms
        first_dual = self._combined(np.where(norms < np.inf, guess * norms, 0.0))
        mu = np.full(first_dual.size, Sqp.FIRM)
        mu[: len(self._moves)] = stabilisation
        d, dual = self._solve_scaled(g, self._combined(c / norms), first_dual, mu)
        if not (np.isfinite(d).all() and np.isfinite(dual).all()):
            return Solution(d, np.zeros(c.size))
        return Solution(d, self._separated(dual) / norms)

    def _solve_scaled(
        self, g: Vector, c: Vector, first_dual: Vector, mu: Vector
    ) -> Solution:
        normals, h, floor = self._normals, self._h, self._floor
        dual = first_dual.copy()
        d = h.times(normals.combination(dual) - g)
        is_active = dual > floor
        residuals = c + normals.times(d)
        # Rounding errors could make the active sets cycle.
        tried: set[bytes] = set()
        max_iterations = _ITERATIONS_PER_VARIABLE * d.size
        while is_active.tobytes() not in tried and len(tried) < max_iterations:
            tried.add(is_active.tobytes())
            (rows,) = is_active.nonzero()
            gram = self._gram(rows)
            gram.ravel()[:: rows.size + 1] += mu[rows]
            start, change = dual[rows], np.zeros(dual.size)
            found = _solve_active(gram, residuals[rows], start, floor[rows])
            change[rows] = found - start
            d = d + h.times(normals.combination(change))
            dual[rows], is_active[rows] = found, found > floor[rows]
            residuals = c + normals.times(d) + mu * (dual - first_dual)
            tolerance = _ROUNDING * self._sizes.times(abs(d))
            (violated,) = (~is_active & (residuals < -tolerance)).nonzero()
            if not violated.size:
                break
            # Only a few are added at once, since more than n would be linearly
            # dependent.
            count = max(d.size - rows.size, 4) // 2
            worst = violated[residuals[violated].argsort()[:count]]
            is_active[worst] = residuals[worst] < _ADD_FRACTION * residuals[worst[0]]
        return Solution(d, dual)

    def _gram(self, rows: NDArray[np.intp]) -> Matrix:
        """Return AHAᵀ for these rows of A, which are in ascending order."""
        gradients, axes, sides = self._normals
        k = rows.searchsorted(len(gradients))
        moves = self._moves.take(rows[:k], 0)
        general = gradients.take(rows[:k], 0).dot(moves.T)
        if k == rows.size:
            return general
        bounds = rows[k:] - len(gradients)
        axes, sides = axes[bounds], sides[bounds]
        gram = np.empty((rows.size, rows.size))
        gram[:k, :k], gram[:k, k:] = general, moves.take(axes, 1) * sides
        gram[k:, :k] = gram[:k, k:].T
        np.multiply(self._h.submatrix(axes), sides, out=gram[k:, k:])
        gram[k:, k:] *= sides[:, None]
        return gram

    def _combined(self, rows: Matrix) -> Matrix:
        """Return the rows or entries, with the combinations in place of equalities."""
        if self._basis is None:
            return rows
        is_equality = self._is_equality[: len(rows)]
        return np.concatenate([self._basis.T @ rows[is_equality], rows[~is_equality]])

    def _separated(self, dual: Vector) -> Vector:
        """Return a multiplier for each equality, from those of their combinations."""
        if self._basis is None:
            return dual
        n, each = self._basis.shape[1], np.empty(self._is_equality.size)
        each[self._is_equality] = self._basis @ dual[:n]
        each[~self._is_equality] = dual[n:]
        return each


def _solve_active(
    gram: Matrix, residuals: Vector, start: Vector, floor: Vector
) -> Vector:
    """Return multipliers u ≥ floor at which the active constraints' residuals vanish.

    A multiplier that reaches its floor is fixed there, and its constraint is dropped.
    """

    def cost(u: Vector) -> float:
        return float((u - start) @ (residuals + 0.5 * (gram @ (u - start))))

    u, free_gram, remaining = start, gram, residuals
    is_free = np.ones(start.size, dtype=bool)
    for _ in range(start.size):
        change = np.zeros(u.size)
        change[is_free] = -solve(free_gram, remaining)
        is_blocked = u + change < floor
        if not is_blocked.any():
            return u + change
        # Stopping where the first multiplier reaches its floor is sure to lower the
        # cost, but projecting the whole step can fix many at once. Take the better.
        fractions = np.where(is_blocked, u / -change, 1.0)
        first = fractions.min()
        stopped = np.where(fractions == first, 0.0, u + first * change)
        u = min(np.maximum(stopped, floor), np.maximum(u + change, floor), key=cost)
        is_free &= ~(is_blocked & (u == 0))
        free_gram = gram[np.ix_(is_free, is_free)]
        remaining = (residuals + gram @ (u - start))[is_free]
    return u
