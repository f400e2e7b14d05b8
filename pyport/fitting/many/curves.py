"""A block's data and the model, both weighted so that the errors are 1."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from pyport.fitting.data import Sigma
from pyport.fitting.many.columns import ColumnModel
from pyport.methods.protocol import Matrix, Vector


@dataclass(frozen=True, eq=False)
class Curves:
    model: ColumnModel
    shared: Sigma | None
    own: Matrix | None  # the sigma of each row
    ys: Matrix  # as they were given

    def __getitem__(self, rows: Any) -> "Curves":
        own = None if self.own is None else self.own[rows]
        return Curves(self.model, self.shared, own, self.ys[rows])

    def whiten(self, values: Matrix) -> Matrix:
        if self.shared:
            return self.shared.whiten(values.T).T
        return values if self.own is None else values / self.own

    def residuals(self, values: Matrix) -> Matrix:
        return self.whiten(values - self.ys)


def squares(rows: Matrix) -> Vector:
    """Return the sum of squares of each row."""
    return np.vecdot(rows, rows)
