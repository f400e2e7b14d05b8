"""The inverse Hessian H, by limited-memory BFGS (Nocedal, Math. Comp. 35, 1980).

H takes each remembered change y of the gradient to its step s. Elsewhere it is a
diagonal D, which is updated and resized at every step (Gilbert and Lemaréchal, Math.
Program. 45, 1989). Products use the compact form of Byrd, Nocedal and Schnabel (1994).
"""

import numpy as np

from pyport.methods.protocol import Mask, Matrix, Vector
from pyport.methods.quasi_newton.constants import Diagonal, Memory
from pyport.methods.quasi_newton.low_rank import DiagonalPlusLowRank


class Metric:
    def __init__(self, diagonal: Vector) -> None:
        self.diagonal = diagonal
        n = diagonal.size
        # An alternative D from measured curvatures. The next update chooses between the
        # two.
        self._measured: Vector | None = None
        wanted = max(Memory.USUAL, Memory.PER_VARIABLE * n)
        self._capacity = min(wanted, max(Memory.FLOATS // n, Memory.LEAST))
        self._s = self._y = np.empty((0, n))
        # R⁻¹ of Byrd, Nocedal and Schnabel, where Rᵢⱼ = sᵢᵀyⱼ for i ≤ j.
        self._r_inverse = np.empty((0, 0))

    @property
    def has_memory(self) -> bool:
        return len(self._s) > 0

    def times(self, rows: Matrix) -> Matrix:
        """Return H times a vector, or times each row of a matrix."""
        s, y, r_inverse = self._s, self._y, self._r_inverse
        alphas = rows @ s.T @ r_inverse.T
        rest = (rows - alphas @ y) * self.diagonal
        return rest + (alphas / r_inverse.diagonal() - rest @ y.T) @ r_inverse @ s

    def factors(self) -> DiagonalPlusLowRank:
        """Return H in a form that also gives its entries.

        The factors are scaled to the same units, since `regularised` mixes them.
        """
        d, n = self.diagonal, self.diagonal.size
        if n <= 2 * len(self._s):  # H itself has fewer rows than the factors below
            h = self.times(np.eye(n))
            roots = np.sqrt(d)
            return DiagonalPlusLowRank(0 * d, np.diag(roots), h / roots[:, None])
        # H = (I − PᵀY)D(I − YᵀP) + PᵀP = D + PᵀQ + QᵀP, if each pair has sᵀy = 1.
        roots = np.sqrt(self._r_inverse.diagonal())[:, None]
        P, Y = self._r_inverse @ self._s / roots, self._y * roots
        Q = (P + (Y * d) @ Y.T @ P) / 2 - Y * d
        return DiagonalPlusLowRank(d, np.vstack([P, Q]), np.vstack([Q, P]))

    def restricted_to(self, is_free: Mask) -> "Metric":
        """Return the metric of the free variables, with the others held fixed."""
        if is_free.all():
            return self
        s, y = self._s * is_free, self._y * is_free
        is_used = np.vecdot(s, y) > Memory.ON_FACE * np.vecdot(self._s, self._y)
        part = Metric(self.diagonal * is_free)
        part._s, part._y = s[is_used], y[is_used]
        part._r_inverse = np.linalg.inv(np.triu(part._s @ part._y.T))
        return part

    def set_curvatures(self, curvatures: Vector) -> None:
        """Set D from the curvatures along the axes, moved towards their median.

        Where variables are coupled, small differences between those curvatures would
        only spread the eigenvalues of the preconditioned Hessian.
        """
        factor = Diagonal.SAME_CURVATURE
        even = np.clip(np.median(curvatures), curvatures / factor, curvatures * factor)
        self._measured = 1 / curvatures
        self._set_diagonal(np.reciprocal(even))

    def update(self, s: Vector, y: Vector) -> None:
        """Make the BFGS update with the pair (s, y), unless sᵀy ≤ 0."""
        sy = s @ y
        if not 0 < sy < np.inf:
            return
        d, measured = self.diagonal, self._measured
        self._measured = None
        if measured is not None:
            mismatch = _secant_mismatch(measured, s, y)
            if mismatch < Diagonal.BETTER * _secant_mismatch(d, s, y):
                d = measured
        # The new D⁻¹ will be the diagonal of the BFGS update of diag(b).
        b = (y @ (d * y) / sy) / d
        kept = np.maximum(1 - b * s * s / (s @ (b * s)), Diagonal.KEPT)

        first = int(len(self._s) == self._capacity)  # 1 drops the oldest pair
        steps, r_inverse = self._s[first:], self._r_inverse[first:, first:]
        self._r_inverse = np.zeros((len(steps) + 1,) * 2)
        self._r_inverse[:-1, :-1] = r_inverse
        self._r_inverse[:, -1] = np.append(-r_inverse @ (steps @ y), 1.0) / sy
        self._s, self._y = np.vstack([steps, s]), np.vstack([self._y[first:], y])
        self._set_diagonal(1 / (b * kept + y * (y / sy)))

    def _set_diagonal(self, d: Vector) -> None:
        """Set D to a multiple of d, if that is positive and finite.

        The factor lies a quarter of the way from sᵀy/yᵀDy to sᵀD⁻¹s/sᵀy, on a
        logarithmic scale.
        """
        if self.has_memory:
            s, y = self._s[-1], self._y[-1]
            d = d * (s @ y / (y @ (d * y))) * np.exp(_secant_mismatch(d, s, y) / 4)
        if ((d > 0) & (d < np.inf)).all():
            self.diagonal = d


def _secant_mismatch(d: Vector, s: Vector, y: Vector) -> float:
    """Return −log cos² of the angle between s and Dy, which is 0 if they agree."""
    return float(np.log(s @ (s / d) / (s @ y) * (y @ (d * y) / (s @ y))))
