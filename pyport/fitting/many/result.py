"""What `fit_many` returns: arrays with a row per curve, and each row's Fit."""

import copy
import math
import operator
from collections.abc import Iterator
from dataclasses import asdict
from functools import cached_property
from typing import Any, SupportsIndex

import numpy as np

from pyport.fitting import display, export
from pyport.fitting.errors.covariance import Sensitivity
from pyport.fitting.errors.norm import norm
from pyport.fitting.errors.uncertainty import Assumptions, Uncertainty
from pyport.fitting.many.constants import DOUBLE
from pyport.fitting.many.job import Job, box_of_row, without_gaps
from pyport.fitting.many.rows import Rows
from pyport.fitting.many.table import Integers, Table
from pyport.fitting.result import Fit
from pyport.fitting.running import as_fit
from pyport.methods.common.algebra import EPS
from pyport.methods.protocol import Box, Mask, Matrix, Status, Vector
from pyport.run.extras import require
from pyport.run.result import Result

_UNUSABLE = (
    "This row was not fitted: its data, sigma or start hold NaN or inf, its sigma is "
    "not above 0, or all its points are dropped. To drop the NaNs, give "
    "np.ma.masked_invalid(ys)."
)
_NO_SIGNAL = {
    Status.CONVERGED: "No signal was found: a constant is about as good as this fit.",
    Status.STALLED: "The data are constant, and the model has not come close to them.",
}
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

    def to_dict(self) -> dict[str, Any]:
        """Return the arrays as strict JSON: a number that is not finite becomes None.

        Beside `names`, each entry is a list with an item for each curve.
        """
        stored = "names", "params", "stderr", "covariance", "chi2"
        fields = {name: getattr(self, name) for name in stored} | self._verdicts()
        return {name: export.plain(values) for name, values in fields.items()}

    def to_frame(self) -> Any:
        """Return a pandas table with a row for each curve.

        Its columns are each parameter and its `<name>_stderr`, and then `chi2`,
        `dof`, `success` and the name of the `status`. A parameter always keeps its own
        name; any other column that would share it gains a trailing underscore.
        """
        pandas = require("pandas", "tables")
        columns: dict[str, Any] = {}

        def add(name: str, values: Any) -> None:
            while name in self.names or name in columns:
                name += "_"
            columns[name] = values

        for i, name in enumerate(self.names):
            columns[name] = self.params[:, i]
            add(f"{name}_stderr", self.stderr[:, i])
        add("chi2", self.chi2)
        for name, values in self._verdicts().items():
            add(name, values)
        return pandas.DataFrame(columns, copy=True).rename_axis("row")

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
        if self.status[row] in (Status.CONVERGED, Status.STALLED):
            return self._fit_from_table(row)
        return self._placeholder_fit(row)

    def __repr__(self) -> str:
        counts = np.bincount(self.status[~self.success])
        remarks = [f"{np.count_nonzero(self.success):,} converged"]
        remarks += [f"{n:,} {Status(i).name}" for i, n in enumerate(counts) if n]
        is_loose: Any = np.isinf(self.stderr).any(axis=1)
        for row, fit in self._table.retried.items():  # whose inf may mean dof = 0
            is_loose[row] = bool(fit.undetermined)
        if loose := np.count_nonzero(is_loose):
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

    def _verdicts(self) -> dict[str, Any]:
        names = np.array([each.name for each in Status], dtype=object)
        return {
            "dof": self._dof(),
            "success": self.success,
            "status": names[self.status],
        }

    def _dof(self) -> Integers:
        """Return the `dof` of each row's `Fit`, without building it."""
        source, table = self._source, self._table
        points = (source[1].ys if isinstance(source, tuple) else source).shape[1]
        is_free = self._box.lower < self._box.upper
        ranks = np.count_nonzero(is_free & ~np.isinf(self.stderr), axis=1)
        for row, fit in table.retried.items():
            ranks[row] = fit.rank
        return np.maximum(points - table.dropped - ranks, 0)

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
        allowed = DOUBLE.reproducibility * length + self._table.blur[row]
        if 0 < length < math.inf and not abs(norm(residuals) - length) <= allowed:
            raise RuntimeError(
                f"ys, sigma, params or the model has changed since row {row} was "
                "fitted, so its residuals are lost; fit a copy of data that will change"
            )
        return residuals

    def _fit_from_table(self, row: int) -> Fit:
        """Build the `Fit` of a row that was settled in its block."""
        table, free = self._table, self._box.lower < self._box.upper
        status, scale = Status(table.status[row]), float(table.scale[row])
        sensitivity = _sensitivity(table.covariance[row][np.ix_(free, free)], scale)
        message = _NO_SIGNAL[status] if sensitivity.undetermined.any() else ""
        result = Result(
            x=table.params[row].copy(),
            fun=self._checked_residuals(row),
            cost=float(table.cost[row]),
            status=status,
            message=message,
            nfev=int(table.nfev[row]),
            nit=int(table.nit[row]),
            methods=("levenberg-marquardt",),
        )
        box = box_of_row(self._box, result.x)
        uncertainty = Uncertainty(box, sensitivity, scale, self._assumed)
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


def _sensitivity(covariance: Matrix, scale: float) -> Sensitivity:
    """Return the one with this covariance, in which inf marks the undetermined."""
    variances = covariance.diagonal()
    known = np.isfinite(variances)
    errors = np.sqrt(variances[known])
    correlation = covariance[np.ix_(known, known)] / errors / errors[:, None]
    values, vectors = np.linalg.eigh(correlation)
    resolution = math.sqrt(EPS)  # the relative accuracy of forward differences
    directions, units = np.zeros((errors.size, known.size)), np.ones(known.size)
    directions[:, known], units[known] = vectors.T, resolution * scale / errors
    strengths = 1 / (resolution * np.sqrt(np.maximum(values, EPS)))
    return Sensitivity(strengths, directions, units, ~known)
