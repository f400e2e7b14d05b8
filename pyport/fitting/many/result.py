"""What `fit_many` returns: arrays with a row per curve, and each row's Fit."""

import copy
import math
import operator
from collections.abc import Iterator
from dataclasses import asdict
from functools import cached_property
from typing import Any, SupportsIndex

import numpy as np

from pyport.fitting import display
from pyport.fitting.errors.covariance import Sensitivity
from pyport.fitting.errors.norm import norm
from pyport.fitting.errors.uncertainty import Assumptions, Uncertainty
from pyport.fitting.many.constants import Tolerance
from pyport.fitting.many.job import Job, without_gaps
from pyport.fitting.many.rows import Rows
from pyport.fitting.many.table import Integers, Table
from pyport.fitting.result import Fit
from pyport.fitting.running import as_fit
from pyport.methods.common.algebra import EPS
from pyport.methods.protocol import Box, Mask, Matrix, Status, Vector
from pyport.run.result import Result

_UNUSABLE = (
    "This row was not fitted: its data, sigma or start hold NaN or inf, its sigma is "
    "not above 0, or all its points are dropped. To drop the NaNs, give "
    "np.ma.masked_invalid(ys)."
)
_UNREACHED = "The run ended before this row was fitted."


class Fits:
    """The fits of one model to many curves, as arrays with a row for each.

    `fits[i]` is that row's `Fit`. To save memory its residuals are found only then, by
    one call of the model, so leave `ys` and `sigma` as they were. A pickle holds the
    residuals, and neither the model nor the data.

    Attributes:
        names: The parameters' names, in the order of the columns of `params`.
    """

    def __init__(self, table: Table, job: Job, rows: Rows) -> None:
        self.names, _, self._box = job.parameters
        self._table = table
        sigma = job.points.common_sigma if rows.sigma is None else None
        self._assumed = job.criterion.assumptions(sigma)
        # The job and data from which residuals are recomputed; once unpickled, the
        # residuals themselves.
        self._source: tuple[Job, Rows] | Matrix = job, rows

    @property
    def params(self) -> Matrix:
        """The best values; NaN for a row that was not fitted."""
        return self._table.params

    @property
    def stderr(self) -> Matrix:
        """The standard errors: 0 if fixed, and inf if undetermined."""
        return self._table.stderr

    @property
    def covariance(self) -> Matrix:
        """A covariance matrix for each row."""
        return self._table.covariance

    @property
    def chi2(self) -> Vector:
        """The sums of the squares of the weighted residuals, or the deviances."""
        return self._table.chi2

    @property
    def status(self) -> Integers:
        """Why each fit ended, as the numbers of `Status`."""
        return self._table.status

    @cached_property
    def success(self) -> Mask:
        """Which fits converged."""
        return np.array([each.is_success for each in Status])[self.status]

    def __len__(self) -> int:
        return len(self.status)

    def __iter__(self) -> Iterator[Fit]:
        return (self[row] for row in range(len(self)))

    def __getitem__(self, index: SupportsIndex) -> Fit:
        try:
            row = range(len(self))[operator.index(index)]
        except TypeError:
            raise TypeError(
                "index with one row's number; for several rows, index the arrays, as "
                "in fits.params[rows]"
            ) from None
        except IndexError:
            raise IndexError(f"there is no row {index} among {len(self)}") from None
        if row in self._table.retried:
            fit = copy.deepcopy(self._table.retried[row])
            fit.fun = self._checked_residuals(row) if fit.fun is None else fit.fun
            return fit
        if self.success[row]:
            return self._fit_from_table(row)
        return self._placeholder_fit(row)

    def __repr__(self) -> str:
        counts = np.bincount(self.status[~self.success])
        remarks = [f"{np.count_nonzero(self.success):,} converged"]
        remarks += [f"{n:,} {Status(i).name}" for i, n in enumerate(counts) if n]
        if loose := sum(bool(fit.undetermined) for fit in self._table.retried.values()):
            remarks.append(f"{loose:,} with UNDETERMINED parameters")
        head = f"Fits of {display.listed(self.names)} to {len(self):,} rows"
        lines = [f"{head}: {', '.join(remarks)}"]
        if failures := self._table.failures:
            row = min(failures)
            lines.append(f"Row {row} FAILED with {failures[row]}")
        return "\n".join(lines)

    def __getstate__(self) -> dict[str, Any]:
        return {
            "names": self.names,
            "box": asdict(self._box),
            "assumed": asdict(self._assumed),
            "table": vars(self._table),
            "residuals": self._all_residuals(),
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.names, self._box = state["names"], Box(**state["box"])
        self._assumed = Assumptions(**state["assumed"])
        self._table, self._source = Table(**state["table"]), state["residuals"]

    def _all_residuals(self) -> Matrix:
        if not isinstance(self._source, tuple):
            return self._source
        job, rows = self._source
        residuals = np.empty(rows.ys.shape)
        for span in rows.spans(len(self.names)):
            residuals[span] = job.residuals(rows[span], self.params[span])
        return residuals

    def _residuals(self, row: int) -> Vector:
        if isinstance(self._source, tuple):
            (job, rows), span = self._source, slice(row, row + 1)
            residuals = job.residuals(rows[span], self.params[span])[0]
        else:
            residuals = self._source[row]
        return without_gaps(residuals, self._table.dropped[row])

    def _checked_residuals(self, row: int) -> Vector:
        """Recompute a row's residuals, and raise if they no longer match its χ²."""
        residuals, length = self._residuals(row), math.sqrt(self.chi2[row])
        allowed = Tolerance.REPRODUCIBILITY * length + self._table.blur[row]
        if 0 < length < math.inf and not abs(norm(residuals) - length) <= allowed:
            raise RuntimeError(
                f"ys, sigma, params or the model has changed since row {row} was "
                "fitted, so its residuals are lost; fit a copy of data that will change"
            )
        return residuals

    def _fit_from_table(self, row: int) -> Fit:
        """Build the `Fit` of a row that converged in the batch, from its covariance."""
        table, free = self._table, self._box.lower < self._box.upper
        errors, scale = table.stderr[row, free], float(table.scale[row])
        correlation = table.covariance[row][np.ix_(free, free)] / errors
        values, vectors = np.linalg.eigh(correlation / errors[:, None])
        resolution = math.sqrt(EPS)  # the relative accuracy of forward differences
        sensitivity = Sensitivity(
            1 / (resolution * np.sqrt(values)),
            vectors.T,
            resolution * scale / errors,
            np.zeros(errors.size, bool),
        )
        result = Result(
            x=table.params[row].copy(),
            fun=self._checked_residuals(row),
            cost=float(table.cost[row]),
            status=Status.CONVERGED,
            nfev=int(table.nfev[row]),
            nit=int(table.nit[row]),
            methods=("levenberg-marquardt",),
        )
        uncertainty = Uncertainty(self._box, sensitivity, scale, self._assumed)
        return as_fit(result, self.names, uncertainty, _dropped=int(table.dropped[row]))

    def _placeholder_fit(self, row: int) -> Fit:
        """Build a `Fit` whose message says why this row was not fitted."""
        status = Status(self.status[row])
        message = _UNUSABLE if status is Status.NOT_FINITE else _UNREACHED
        if row in self._table.failures:
            message = f"Row {row} failed with {self._table.failures[row]}"
        x, fun = self.params[row].copy(), self._residuals(row)
        result = Result(x=x, fun=fun, status=status, nfev=0, nit=0, message=message)
        return as_fit(result, self.names, Uncertainty(self._box))
