"""The residuals of a block of curves, from the model's values and the data."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pyport.fitting.criteria.criterion import Criterion
from pyport.fitting.data.observations import Sigma
from pyport.fitting.many.columns import ColumnModel
from pyport.methods.protocol import Mask, Matrix, Vector


@dataclass(frozen=True, eq=False)
class Curves:
    """The data of a block. A dropped point stays in its row, with a residual of 0."""

    model: ColumnModel
    criterion: Criterion
    shared_sigma: Sigma | None  # the errors, if all rows have the same
    row_sigma: Matrix | None  # the errors, if each row has its own
    ys: Matrix  # as they were given
    is_dropped: Mask | None  # None if no point is dropped
    # Data that are all 0 have no rounding error, so that a search would go on until it
    # underflowed. Such a row is given a norm here, and any other has 0.
    least_norms: Vector

    def __getitem__(self, rows: Any) -> "Curves":
        row_sigma = None if self.row_sigma is None else self.row_sigma[rows]
        is_dropped = None if self.is_dropped is None else self.is_dropped[rows]
        return replace(
            self,
            model=self.model[rows],
            row_sigma=row_sigma,
            ys=self.ys[rows],
            is_dropped=is_dropped,
            least_norms=self.least_norms[rows],
        )

    def with_least_norms(self, starts: Matrix) -> "Curves":
        """Let each row of zeros take its norm from the model at its start."""
        norms = np.zeros(len(self.ys))
        rows = np.flatnonzero(~self.fill_dropped(self.ys, 0.0).any(axis=1))
        if rows.size:
            zeros = self[rows]
            at_start = zeros.weighted_norms(zeros.model(starts[:, rows]))
            norms[rows] = np.where(at_start > 0, at_start, 1.0)
        return replace(self, least_norms=norms)

    @property
    def point_counts(self) -> Any:
        """The number of points that are kept in each row."""
        count, width = self.ys.shape
        dropped = 0 if self.is_dropped is None else self.is_dropped.sum(axis=1)
        return np.full(count, width) - dropped

    @property
    def is_constant(self) -> Mask:
        """Which rows have the same value at all their points."""
        lowest = self.fill_dropped(self.ys, np.inf).min(axis=1)
        return lowest == self.fill_dropped(self.ys, -np.inf).max(axis=1)

    def fill_dropped(self, values: Matrix, fill: float) -> Matrix:
        """Return the values, with `fill` at the dropped points."""
        if self.is_dropped is None:
            return values
        return np.where(self.is_dropped, fill, values)

    def whiten(self, values: Matrix) -> Matrix:
        if self.shared_sigma:
            return self.shared_sigma.whiten(self.fill_dropped(values, 0.0).T).T
        weighted = values if self.row_sigma is None else values / self.row_sigma
        return self.fill_dropped(weighted, 0.0)

    def plain_residuals(self, values: Matrix) -> Matrix:
        """Return the residuals that a `Fit` reports, before any loss or smoothing."""
        return self.criterion.residuals(values, self.ys, self.whiten)

    def residuals(self, values: Matrix) -> Matrix:
        """Return the residuals whose sum of squares the search minimises."""
        plain = self.plain_residuals(values)
        if self.criterion.is_linear:
            return plain
        return self.fill_dropped(self.criterion.transformed(plain, self.ys), 0.0)

    def change(self, old: Matrix, new: Matrix) -> Matrix:
        """Return the change in the residuals between two sets of the model's values."""
        return self.change_from(old)(new)

    def change_from(self, old: Matrix) -> Callable[[Matrix], Matrix]:
        """Return `change` as a function of the new values."""
        if self.criterion.is_linear:
            # Subtracting residuals would lose the change to rounding where the model is
            # far smaller than the data.
            return lambda new: self.whiten(new - old)
        if loss := self.criterion.robust:
            # By the chain rule, as a difference step can be long beside f_scale.
            slopes = loss.slopes(self.plain_residuals(old))
            return lambda new: slopes * self.whiten(new - old)
        residuals = self.residuals(old)
        return lambda new: self.residuals(new) - residuals

    def weighted_norms(self, values: Matrix) -> Vector:
        """Return the norm of each row of values, in the units of the residuals."""
        weighted = self.whiten(values)
        if not self.criterion.is_linear:
            variances = self.criterion.variances(weighted)
            weighted = weighted / np.sqrt(np.where(weighted == 0, 1.0, variances))
        return np.sqrt(sums_of_squares(weighted)) + self.least_norms


def sums_of_squares(rows: Matrix) -> Vector:
    """Return the sum of squares of each row."""
    return np.vecdot(rows, rows)
