"""A block's data and the model, as the residuals that the search sees."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pyport.fitting.criteria import poisson
from pyport.fitting.criteria.criterion import Criterion
from pyport.fitting.data.observations import Sigma
from pyport.fitting.many.columns import ColumnModel
from pyport.methods.protocol import Mask, Matrix, Vector


@dataclass(frozen=True, eq=False)
class Curves:
    """A dropped point keeps its place in the row, with a residual of 0."""

    model: ColumnModel
    criterion: Criterion
    shared: Sigma | None
    own: Matrix | None  # the sigma of each row
    ys: Matrix  # as they were given
    is_dropped: Mask | None  # None if no point is

    def __getitem__(self, rows: Any) -> "Curves":
        own = None if self.own is None else self.own[rows]
        is_dropped = None if self.is_dropped is None else self.is_dropped[rows]
        return replace(self, own=own, ys=self.ys[rows], is_dropped=is_dropped)

    @property
    def points(self) -> Any:
        """The number of those kept, in each row."""
        count, width = self.ys.shape
        dropped = 0 if self.is_dropped is None else self.is_dropped.sum(axis=1)
        return np.full(count, width) - dropped

    @property
    def is_linear(self) -> bool:
        """Whether the residuals are linear in the model's values."""
        return bool(self.criterion.loss == "linear")

    def blanked(self, values: Matrix, blank: float) -> Matrix:
        """Return the values, with this one at the dropped points."""
        if self.is_dropped is None:
            return values
        return np.where(self.is_dropped, blank, values)

    def whiten(self, values: Matrix) -> Matrix:
        if self.shared:
            return self.shared.whiten(self.blanked(values, 0.0).T).T
        return self.blanked(values if self.own is None else values / self.own, 0.0)

    def plain_residuals(self, values: Matrix) -> Matrix:
        """Return those that a `Fit` holds."""
        if self.criterion.is_poisson:
            return self.blanked(poisson.residuals(values, self.ys), 0.0)
        return self.whiten(values - self.ys)

    def residuals(self, values: Matrix) -> Matrix:
        plain, loss = self.plain_residuals(values), self.criterion.robust
        if self.criterion.is_poisson:
            return self.blanked(poisson.smoothed(plain, self.ys), 0.0)
        return loss.residuals(plain) if loss else plain

    def change(self, old: Matrix, new: Matrix) -> Matrix:
        """Return that of the residuals, between two sets of the model's values."""
        if self.is_linear:
            # Of values, not residuals, which would lose a start far below the data.
            return self.whiten(new - old)
        return self.residuals(new) - self.residuals(old)

    def heights(self, values: Matrix) -> Vector:
        """Return the length of each row of values, in the units of the residuals."""
        is_poisson = self.criterion.is_poisson
        return np.sqrt(squares(self.whiten(np.sqrt(values) if is_poisson else values)))


def squares(rows: Matrix) -> Vector:
    """Return the sum of squares of each row."""
    return np.vecdot(rows, rows)
