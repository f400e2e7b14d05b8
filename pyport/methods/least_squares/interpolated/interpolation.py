"""The points that the model passes through, and their exchange."""

import numpy as np

from pyport.methods.common.algebra import inverse, row_norms
from pyport.methods.least_squares.interpolated.constants import (
    MANY_VARIABLES,
    Curvature,
    Geometry,
    Round,
)
from pyport.methods.protocol import Matrix, Point, Vector


class InterpolationSet:
    """The centre, and the other points as offsets in x and changes of the residuals.

    The first n rows are the basis, which gives the Jacobian. The rest are the memory:
    older points, which give the curvature.
    """

    def __init__(self, centre: Point, batch: int = 1) -> None:
        self.centre = centre
        self.n = n = centre.x.size
        self._memory = min(n + 2, Curvature.MEMORY) + min(batch - 1, Round.MEMORY)
        self._offsets = np.zeros((n + self._memory, n))
        self._changes = np.zeros((n + self._memory, centre.residuals.size))
        self._remembered = 0

    @property
    def offsets(self) -> Matrix:
        return self._offsets[: self.n + self._remembered]

    @property
    def changes(self) -> Matrix:
        return self._changes[: self.n + self._remembered]

    def axial_slopes(self) -> Matrix:
        """Return Jᵀ while the basis lies along the axes, as a fresh one does."""
        return self._changes[: self.n] / self._offsets.diagonal()[:, None]

    def distances(self, units: Vector) -> Vector:
        """Return how far each point of the basis is from the centre."""
        return row_norms(self._offsets[: self.n] / units)

    def remember(self, offset: Vector | float, change: Vector | float) -> None:
        """Put a point in the memory, in the place of the oldest if that is full."""
        row = self.n + self._remembered % self._memory
        self._offsets[row], self._changes[row] = offset, change
        self._remembered += 1

    def inherit(self, old: "InterpolationSet", sizes: Vector) -> None:
        """Remember the nearest points of an earlier set, which show the curvature."""
        offsets = (old.offsets + (old.centre.x - self.centre.x)) / sizes
        shift = old.centre.residuals - self.centre.residuals
        for row in self.worth_remembering(offsets, sizes):
            self.remember(offsets[row] * sizes, old.changes[row] + shift)

    def worth_remembering(self, offsets: Matrix, sizes: Vector) -> list[int]:
        """Return rows at distinct distances well beyond the basis, the nearest last."""
        distances = row_norms(offsets)
        last = Curvature.BEYOND * max(self.distances(sizes).max(), 1e-9)
        rows = []
        for row in distances.argsort().tolist():
            if distances[row] > Curvature.DISTINCT * last:
                rows.append(row)
                last = distances[row]
        return rows[: self._memory][::-1]

    def replace(self, row: int, point: Point) -> None:
        """Replace a point of the basis, or the centre if `row` is n.

        The old point goes to the memory. If the new one is the best, it is the centre.
        """
        offset = point.x - self.centre.x
        change = point.residuals - self.centre.residuals
        if row == self.n:
            self.remember(0.0, 0.0)
        else:
            self.remember(self._offsets[row], self._changes[row])
        if point.residual_norm < self.centre.residual_norm:
            if row < self.n:
                self._offsets[row] = self._changes[row] = 0.0
            self._offsets -= offset
            self._changes -= change
            self.centre = point
        else:
            self._offsets[row], self._changes[row] = offset, change

    def admit(self, point: Point, units: Vector, radius: float) -> None:
        """Put a point in the basis, in the row that `Basis.row_to_replace` chooses."""
        s = (point.x - self.centre.x) / units
        is_better = point.residual_norm < self.centre.residual_norm
        self.replace(Basis(self, units).row_to_replace(s, radius, is_better), point)


class Basis:
    """The n points that give the Jacobian, with each variable in its given unit."""

    def __init__(self, points: InterpolationSet, units: Vector) -> None:
        self.units = units
        self.points = points.offsets / units
        self.T = self.points[: points.n]
        # Column k is the gradient of the Lagrange function of point k.
        self._is_diagonal = points.n > MANY_VARIABLES and _is_diagonal(self.T)
        self.inverse = (
            np.diag(1 / self.T.diagonal()) if self._is_diagonal else inverse(self.T)
        )

    def solve(self, right: Matrix) -> Matrix:
        """Return T⁻¹ times a matrix. A fresh basis is diagonal, which saves n²m."""
        if self._is_diagonal:
            return self.inverse.diagonal()[:, None] * right
        return self.inverse.dot(right)

    def row_to_replace(self, s: Vector, radius: float, is_better: bool) -> int:
        """Return the row that the point at s should replace, or n for the centre.

        It maximises |Lagrange function at s|, the factor by which the exchange changes
        the volume of the simplex, with a weight that favours distant points.
        """
        lagrange = s.dot(self.inverse)
        offsets = self.T - s if is_better else self.T
        near = radius * radius
        squares = np.maximum(np.vecdot(offsets, offsets), near)
        scores = np.abs(lagrange) * squares**Geometry.DISTANCE_POWER
        row = int(scores.argmax())
        centre_lagrange = abs(1 - sum(lagrange.tolist())) if is_better else 0.0
        centre_score = centre_lagrange * near**Geometry.DISTANCE_POWER
        return len(s) if centre_score > scores[row] else row


def _is_diagonal(matrix: Matrix) -> bool:
    """Whether every entry on the diagonal is nonzero, and no other."""
    return np.count_nonzero(matrix) == len(matrix) and bool(matrix.diagonal().all())
