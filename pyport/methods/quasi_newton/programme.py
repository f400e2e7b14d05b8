"""The quadratic programme of a step: least gᵀd + ½dᵀH⁻¹d with gaps + Ad ≥ 0, or = 0.

It is solved in its multipliers λ, with d = −H(g − Aᵀλ). They are only bounded below, so
this is the active-set method of Lawson and Hanson (1974), here with many changes at a
time and a warm start. Each constraint yields a little to the change of its multiplier,
as in Wright's stabilised SQP (1998), so dependent ones need no special care.
"""

from typing import NamedTuple

import numpy as np

from pyport.methods.common.algebra import solve
from pyport.methods.protocol import Mask, Matrix, Vector
from pyport.methods.quasi_newton.constants import Sqp

_ZERO = 1e-14  # of its terms: a smaller violation is rounding
_ROUNDS = 10  # for each variable; a few in all are usual
_DEEP = 0.1  # of the worst violation: such constraints are added together


class Solution(NamedTuple):
    step: Vector
    multipliers: Vector


class Programme:
    """The constraints' slopes A, with the metric H in which a step is measured."""

    def __init__(self, a: Matrix, is_equality: Mask, h: Matrix) -> None:
        moves = a @ h
        norms = np.sqrt(np.vecdot(a, moves))
        self._h, self._has_slope = h, norms > 0
        self._norms = norms = np.where(self._has_slope, norms, np.inf)
        self._normals, self._moves = a / norms[:, None], moves / norms[:, None]
        self._floor = np.where(is_equality, -np.inf, 0.0)

    def solve(
        self, g: Vector, gaps: Vector, guess: Vector, give: Vector | float = Sqp.FIRM
    ) -> Solution:
        """Solve from a guess at the multipliers. A breakdown gives a step of NaN."""
        normals, gaps = self._normals, gaps / self._norms
        give = np.broadcast_to(give, gaps.shape)
        anchor = np.where(self._has_slope, guess * self._norms, 0.0)
        dual, d = anchor.copy(), anchor @ self._moves - self._h @ g
        is_active = self._has_slope & (dual > self._floor)
        misses = gaps + normals @ d
        tried: set[bytes] = set()  # rounding could lead round in a circle
        while is_active.tobytes() not in tried and len(tried) < _ROUNDS * d.size:
            tried.add(is_active.tobytes())
            rows, moves = np.flatnonzero(is_active), self._moves[is_active]
            gram = normals[rows] @ moves.T + np.diag(give[rows])
            found = _settle(gram, misses[rows], dual[rows], self._floor[rows])
            d = d + (found - dual[rows]) @ moves
            dual[rows], is_active[rows] = found, found > self._floor[rows]
            misses = gaps + normals @ d + give * (dual - anchor)
            is_broken = ~is_active & (misses < -_ZERO * (abs(normals) @ abs(d)))
            if not is_broken.any():
                break
            # More than n would only depend on each other.
            worst = np.argsort(misses * is_broken)[: max(d.size - rows.size, 4) // 2]
            is_active[worst] |= is_broken[worst] & (
                misses[worst] < _DEEP * misses[worst[0]]
            )
        is_sound = np.isfinite(d).all() and np.isfinite(dual).all()
        return Solution(d, dual / self._norms if is_sound else np.zeros(gaps.size))


def _settle(gram: Matrix, misses: Vector, start: Vector, floor: Vector) -> Vector:
    """Move the multipliers until nothing is missed; those at the floor stay."""

    def cost(u: Vector) -> float:
        return float((u - start) @ (misses + 0.5 * gram @ (u - start)))

    u, is_free = start, np.ones(start.size, dtype=bool)
    for _ in range(start.size):
        change, left = np.zeros(u.size), misses + gram @ (u - start)
        change[is_free] = -solve(gram[np.ix_(is_free, is_free)], left[is_free])
        if not (is_blocked := u + change < floor).any():
            return u + change
        # Stopping at the first to reach it is sure to gain; clipping settles many.
        shares = np.where(is_blocked, u / -change, 1.0)
        near = np.where(shares == shares.min(), 0.0, u + shares.min() * change)
        u = min(np.maximum(near, floor), np.maximum(u + change, floor), key=cost)
        is_free &= ~(is_blocked & (u == 0))
    return u
