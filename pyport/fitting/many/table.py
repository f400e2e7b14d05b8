"""What is kept of each row, in a block or in the whole."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from pyport.fitting.result import Fit
from pyport.methods.protocol import Matrix, Status, Vector

Integers = np.ndarray[Any, np.dtype[np.signedinteger[Any]]]


@dataclass(eq=False)
class Table:
    """The names of the fields are a format, in pickles, that must stay."""

    params: Matrix
    stderr: Matrix
    covariance: Matrix
    chi2: Vector
    cost: Vector  # of the rows that were proved together
    status: Integers
    dropped: Integers  # how many points
    scale: Vector  # as in `Uncertainty`
    blur: Vector  # how far rounding may move the residuals, when they are found again
    nfev: Integers
    nit: Integers
    retried: dict[int, Fit]  # by `fit`; `fun` is None where one call gives it again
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
        for name, part in vars(block).items():
            whole = getattr(self, name)
            if isinstance(part, dict):
                whole.update({first + row: each for row, each in part.items()})
            else:
                whole[first : first + len(part)] = part

    def enter(self, row: int, fit: Fit) -> None:
        self.params[row], self.stderr[row] = fit.params, fit.stderr
        self.covariance[row], self.chi2[row] = fit.covariance, fit.chi2
        self.status[row], self.retried[row] = fit.status, fit
