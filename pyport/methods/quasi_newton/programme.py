"""The SQP subproblem: minimise gᵀd + ½dᵀH⁻¹d subject to c + Ad ≥ 0, or = 0.

It is solved in its multipliers λ, with d = −H(g − Aᵀλ). They are only bounded below, so
this is the active-set method of Lawson and Hanson (1974), here with many changes at a
time and a warm start. Each constraint is relaxed by μ·(λ − λ₀), where λ₀ is the guess,
as in Wright's stabilised SQP (1998). So dependent constraints need no special care.
"""

from typing import NamedTuple

import numpy as np

from pyport.methods.common.algebra import solve
from pyport.methods.protocol import Mask, Matrix, Vector
from pyport.methods.quasi_newton.constants import Sqp

_ROUNDING = 1e-14  # a violation below this fraction of its terms is a rounding error
_ITERATIONS_PER_VARIABLE = 10  # a safeguard; a few iterations in all are usual
# Constraints whose violation exceeds this fraction of the worst are added together.
_ADD_FRACTION = 0.1


class Solution(NamedTuple):
    step: Vector
    multipliers: Vector


class Programme:
    """The subproblem for a constraint Jacobian A and an inverse Hessian H."""

    def __init__(self, a: Matrix, is_equality: Mask, h: Matrix) -> None:
        moves = a @ h
        norms = np.sqrt(np.vecdot(a, moves))
        self._h = h
        self._has_slope = norms > 0
        self._norms = norms = np.where(self._has_slope, norms, np.inf)
        self._normals, self._moves = a / norms[:, None], moves / norms[:, None]
        self._floor = np.where(is_equality, -np.inf, 0.0)

    def solve(
        self,
        g: Vector,
        c: Vector,
        guess: Vector,
        stabilisation: Vector | float = Sqp.FIRM,
    ) -> Solution:
        """Return the step and the multipliers, starting from a guess at the latter.

        `stabilisation` is μ, for all the constraints or for each. A breakdown gives a
        step of NaN.
        """
        normals, c = self._normals, c / self._norms
        stabilisation = np.broadcast_to(stabilisation, c.shape)
        first_dual = np.where(self._has_slope, guess * self._norms, 0.0)
        dual = first_dual.copy()
        d = first_dual @ self._moves - self._h @ g
        is_active = self._has_slope & (dual > self._floor)
        residuals = c + normals @ d
        # Rounding errors could make the active sets cycle.
        tried: set[bytes] = set()
        max_iterations = _ITERATIONS_PER_VARIABLE * d.size
        while is_active.tobytes() not in tried and len(tried) < max_iterations:
            tried.add(is_active.tobytes())
            rows, moves = np.flatnonzero(is_active), self._moves[is_active]
            gram = normals[rows] @ moves.T + np.diag(stabilisation[rows])
            found = _solve_active(gram, residuals[rows], dual[rows], self._floor[rows])
            d = d + (found - dual[rows]) @ moves
            dual[rows], is_active[rows] = found, found > self._floor[rows]
            residuals = c + normals @ d + stabilisation * (dual - first_dual)
            tolerance = _ROUNDING * (abs(normals) @ abs(d))
            is_violated = ~is_active & (residuals < -tolerance)
            if not is_violated.any():
                break
            # Only a few are added at once, since more than n would be linearly
            # dependent.
            count = max(d.size - rows.size, 4) // 2
            worst = np.argsort(residuals * is_violated)[:count]
            is_large = residuals[worst] < _ADD_FRACTION * residuals[worst[0]]
            is_active[worst] |= is_violated[worst] & is_large
        is_finite = np.isfinite(d).all() and np.isfinite(dual).all()
        return Solution(d, dual / self._norms if is_finite else np.zeros(c.size))


def _solve_active(
    gram: Matrix, residuals: Vector, start: Vector, floor: Vector
) -> Vector:
    """Return multipliers u ≥ floor at which the active constraints' residuals vanish.

    A multiplier that reaches its floor is fixed there, and its constraint is dropped.
    """

    def cost(u: Vector) -> float:
        return float((u - start) @ (residuals + 0.5 * gram @ (u - start)))

    u = start
    is_free = np.ones(start.size, dtype=bool)
    for _ in range(start.size):
        change = np.zeros(u.size)
        remaining = residuals + gram @ (u - start)
        change[is_free] = -solve(gram[np.ix_(is_free, is_free)], remaining[is_free])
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
    return u
