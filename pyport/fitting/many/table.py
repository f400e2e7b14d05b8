"""The results of `fit_many`, for one block of rows or for all of them."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from pyport.fitting.result import Fit
from pyport.methods.protocol import Matrix, Status, Vector

Integers = np.ndarray[Any, np.dtype[np.signedinteger[Any]]]


@dataclass(eq=False)
class Table:
    """A row per curve. The field names are stored in pickles, and must not change."""

    params: Matrix
    stderr: Matrix
    covariance: Matrix
    chi2: Vector
    cost: Vector  # set only for the rows that were settled in the batch
    status: Integers
    dropped: Integers  # the number of dropped points
    scale: Vector  # as in `Uncertainty`
    blur: Vector  # how far rounding may change the norm of recomputed residuals
    nfev: Integers
    nit: Integers
    # The rows that were left to `fit`. Their `fun` is None if it can be recomputed.
    retried: dict[int, Fit]
    failures: dict[int, str]  # the exception that ended a row

    @classmethod
    def blank(cls, count: int, n: int) -> Self:
        """Return a table of rows that have not been reached."""
        return cls(
            params=np.full((count, n), np.nan),
            stderr=np.full((count, n), np.nan),
            covariance=np.full((count, n, n), np.nan),
            chi2=np.full(count, np.nan),
            cost=np.full(count, np.nan),
            dropped=np.zeros(count, np.int32),
            status=np.full(count, Status.INTERRUPTED, np.int8),
            scale=np.full(count, np.nan),
            blur=np.zeros(count),
            nfev=np.zeros(count, np.int32),
            nit=np.zeros(count, np.int16),
            retried={},
            failures={},
        )

    def paste(self, first: int, block: "Table") -> None:
        """Copy in the results of a block that starts at row `first`."""
        for name, part in vars(block).items():
            whole = getattr(self, name)
            if isinstance(part, dict):
                whole.update({first + row: each for row, each in part.items()})
            else:
                whole[first : first + len(part)] = part

    def enter(self, row: int, fit: Fit) -> None:
        """Store the result of a row that was left to `fit`."""
        self.params[row], self.stderr[row] = fit.params, fit.stderr
        self.covariance[row], self.chi2[row] = fit.covariance, fit.chi2
        self.status[row], self.retried[row] = fit.status, fit
