"""The inverse Hessian H, by limited-memory BFGS (Nocedal, Math. Comp. 35, 1980).

H takes each remembered change y of the gradient to its step s. Elsewhere it is a
diagonal D, which is updated and resized at every step (Gilbert and Lemaréchal, Math.
Program. 45, 1989). Products use the compact form of Byrd, Nocedal and Schnabel (1994).
"""

import numpy as np

from pyport.methods.protocol import Mask, Matrix, Vector
from pyport.methods.quasi_newton.constants import Diagonal, Memory


class Metric:
    def __init__(self, diagonal: Vector) -> None:
        self.diagonal, n = diagonal, diagonal.size
        self._measured: Vector | None = None  # a rival, for the next step to judge
        wanted = max(Memory.USUAL, Memory.PER_VARIABLE * n)
        self._capacity = min(wanted, max(Memory.FLOATS // n, Memory.LEAST))
        self._s = self._y = np.empty((0, n))
        self._unmix = np.empty((0, 0))  # the inverse of the upper triangle of SYᵀ

    @property
    def has_memory(self) -> bool:
        return len(self._s) > 0

    def times(self, rows: Matrix) -> Matrix:
        """Return H times a vector, or times each row of a matrix."""
        s, y, unmix = self._s, self._y, self._unmix
        shares = rows @ s.T @ unmix.T
        rest = (rows - shares @ y) * self.diagonal
        return rest + (shares / unmix.diagonal() - rest @ y.T) @ unmix @ s

    def within(self, is_free: Mask) -> "Metric":
        """Return the metric of some variables, with the others held."""
        if is_free.all():
            return self
        s, y = self._s * is_free, self._y * is_free
        is_used = np.vecdot(s, y) > Memory.ON_FACE * np.vecdot(self._s, self._y)
        part = Metric(self.diagonal * is_free)
        part._s, part._y = s[is_used], y[is_used]
        part._unmix = np.linalg.inv(np.triu(part._s @ part._y.T))
        return part

    def adopt(self, curvatures: Vector) -> None:
        """Build D on the curvatures along the axes, with small differences evened out.

        Where variables are coupled, those would only scatter the eigenvalues.
        """
        near = Diagonal.SAME_CURVATURE
        even = np.clip(np.median(curvatures), curvatures / near, curvatures * near)
        self._measured = 1 / curvatures
        self._resize(np.reciprocal(even))

    def update(self, s: Vector, y: Vector) -> None:
        """Learn from a step, if the function curves up along it."""
        if not 0 < (sy := s @ y) < np.inf:
            return
        d, rival, self._measured = self.diagonal, self._measured, None
        if rival is not None and _miss(rival, s, y) < Diagonal.BETTER * _miss(d, s, y):
            d = rival
        b = (y @ (d * y) / sy) / d
        kept = np.maximum(1 - b * s * s / (s @ (b * s)), Diagonal.KEPT)

        first = int(len(self._s) == self._capacity)
        steps, unmix = self._s[first:], self._unmix[first:, first:]
        self._unmix = np.zeros((len(steps) + 1,) * 2)
        self._unmix[:-1, :-1] = unmix
        self._unmix[:, -1] = np.append(-unmix @ (steps @ y), 1.0) / sy
        self._s, self._y = np.vstack([steps, s]), np.vstack([self._y[first:], y])
        self._resize(1 / (b * kept + y * (y / sy)))

    def _resize(self, d: Vector) -> None:
        """Take d, sized a quarter of the way from sᵀy/yᵀDy to sᵀD⁻¹s/sᵀy."""
        if self.has_memory:
            s, y = self._s[-1], self._y[-1]
            d = d * (s @ y / (y @ (d * y))) * np.exp(_miss(d, s, y) / 4)
        if ((d > 0) & (d < np.inf)).all():
            self.diagonal = d


def _miss(d: Vector, s: Vector, y: Vector) -> float:
    """Return −log cos² of the angle between s and Dy, which is 0 if they agree."""
    return float(np.log(s @ (s / d) / (s @ y) * (y @ (d * y) / (s @ y))))
