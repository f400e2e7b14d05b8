"""A symmetric matrix that is diagonal but for a few terms, and is never formed."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pyport.methods.common.algebra import solve
from pyport.methods.protocol import Matrix, Vector


class DiagonalPlusLowRank(NamedTuple):
    """H = diag(d) + UᵀV. With k rows in U and V, a product takes O(kn) operations."""

    d: Vector
    U: Matrix
    V: Matrix

    @classmethod
    def of_diagonal(cls, d: Vector) -> "DiagonalPlusLowRank":
        none = np.empty((0, d.size))
        return cls(d, none, none)

    def times(self, rows: Matrix) -> Matrix:
        """Return H times a vector, or times each row of a matrix."""
        product = rows.dot(self.U.T).dot(self.V)
        product += rows * self.d
        return product

    def diagonal(self) -> Vector:
        return self.d + np.vecdot(self.U.T, self.V.T)

    def submatrix(self, axes: NDArray[np.intp]) -> Matrix:
        """Return the entries in these rows and columns, which may repeat."""
        block = self.U.take(axes, 1).T.dot(self.V.take(axes, 1))
        return np.add(block, self.d[axes], out=block, where=axes[:, None] == axes)

    def regularised(self, curvatures: Vector) -> "DiagonalPlusLowRank":
        """Return (H⁻¹ + diag(curvatures))⁻¹, by Woodbury's formula."""
        factors = 1 / (1 + curvatures * self.d)
        U, V = self.U * factors, self.V * factors
        capacitance = np.eye(len(U)) + (V * curvatures).dot(self.U.T)
        return DiagonalPlusLowRank(self.d * factors, U, solve(capacitance, V))
