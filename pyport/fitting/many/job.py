"""One block of rows, as it is fitted in whichever thread or process gets it."""

import sys
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from pyport.fitting.criteria.criterion import Criterion
from pyport.fitting.data.observations import mask_of
from pyport.fitting.data.parameters import Parameters
from pyport.fitting.data.points import Points
from pyport.fitting.many.columns import ColumnModel
from pyport.fitting.many.constants import DOUBLE
from pyport.fitting.many.curves import Curves, sums_of_squares
from pyport.fitting.many.no_signal import settle
from pyport.fitting.many.proof import Verdict, prove
from pyport.fitting.many.rows import Rows
from pyport.fitting.many.search import Batch, search
from pyport.fitting.many.stacked import Indices
from pyport.fitting.many.table import Table
from pyport.fitting.nonlinear import fit
from pyport.fitting.residuals import Curve
from pyport.fitting.result import Fit
from pyport.methods.protocol import Box, Mask, Matrix, Status, Vector
from pyport.run.checks import as_floats
from pyport.run.interrupts import Interrupt
from pyport.run.workers.attempts import Attempt, describe


class Outcome(NamedTuple):
    """The results of a block, and its exceptions.

    Each exception is wrapped in an `Attempt`, as it may not survive pickling by itself.
    """

    table: Table
    first_failure: Attempt[None]  # the first exception that made a single row fail
    halt: Attempt[None]  # an exception that must end the whole run


@dataclass(frozen=True, eq=False)
class Job:
    """Everything that the rows share. Calling it fits a block of them."""

    model: Callable[..., Any]
    points: Points  # x, and the shared sigma and gaps
    parameters: Parameters
    fixed_by_row: Mask  # the parameters that each row holds at its own start
    sigma: Any  # as it was given, if it is shared
    criterion: Criterion
    nan_policy: str

    def __call__(self, rows: Rows) -> Outcome:
        block, halt = _Block(self, rows), None
        try:
            # Warnings about thousands of trial steps would only mislead.
            with np.errstate(all="ignore"):
                block.fit()
        except BaseException as error:
            halt = error
        return Outcome(
            block.table, Attempt(None, block.first_failure), Attempt(None, halt)
        )

    def stopped_by(self, interrupt: Interrupt) -> "Job":
        return replace(self, model=interrupt.guard(self.model))

    def values(self, params: Vector) -> Vector:
        """Return the model's values for one vector of parameters."""
        with np.errstate(all="ignore"):
            return Curve(self.model, None, self.points, False).values(params)

    def starts_of(self, rows: Rows) -> Matrix:
        """Return each row's start, inside its bounds unless it is not finite."""
        _, shared, box = self.parameters
        starts = rows.read_starts() if rows.starts else np.tile(shared, (len(rows), 1))
        is_kept = self.fixed_by_row | ~np.isfinite(starts)
        return np.where(is_kept, starts, box.clip(starts))

    def curves_of(self, rows: Rows) -> Curves:
        ys = as_floats(rows.ys, "ys")
        is_dropped = mask_of(rows.ys) | self.points.is_dropped
        row_sigma = None if rows.sigma is None else as_floats(rows.sigma, "sigma")
        if row_sigma is not None:
            is_dropped |= mask_of(rows.sigma) | (row_sigma == np.inf)
        if self.nan_policy == "omit":
            is_dropped |= np.isnan(ys) | (row_sigma is not None and np.isnan(row_sigma))
        own = self.starts_of(rows).T if self.fixed_by_row.any() else None
        model = ColumnModel(self.model, self.points, self.parameters.box, own)
        shared = None if self.sigma is None else self.points.sigma
        gaps = is_dropped if is_dropped.any() else None
        return Curves(
            model, self.criterion, shared, row_sigma, ys, gaps, np.zeros(len(ys))
        )

    def residuals(self, rows: Rows, params: Matrix) -> Matrix:
        """Recompute the residuals of these rows, with one call of the model for each.

        They are NaN at dropped points, and in rows that were not fitted.
        """
        curves = self.curves_of(rows)
        residuals = np.full(curves.ys.shape, np.nan)
        is_fitted = np.isfinite(params).all(axis=1)
        with np.errstate(all="ignore"):
            values = curves.model.one_by_one(params[is_fitted].T)
            residuals[is_fitted] = curves[is_fitted].plain_residuals(values)
        return curves.fill_dropped(residuals, np.nan)


class _Block:
    """Fits the rows of a block together where possible, and the rest one by one."""

    def __init__(self, job: Job, rows: Rows) -> None:
        self._job, self._rows = job, rows
        self._names, _, self._box = job.parameters
        self._free = self._box.lower < self._box.upper
        self.table = Table.blank(len(rows), len(self._names))
        self.first_failure: Exception | None = None

    def fit(self) -> None:
        rows, status = self._rows, self.table.status
        curves, starts = self._job.curves_of(rows), self._job.starts_of(rows)
        is_usable = _is_usable(curves, starts)
        self.table.dropped[:] = curves.ys.shape[1] - curves.point_counts
        status[~is_usable] = Status.NOT_FINITE
        if not is_usable.any():
            return
        if not rows.starts:
            curves.model.single(starts[0].copy())  # an exception here ends the run
        together = np.flatnonzero(is_usable & self._suits_a_batch(curves))
        if self._free.any() and together.size:
            self._fit_together(curves, starts, together)
        for row in np.flatnonzero(status == Status.INTERRUPTED).tolist():
            self._fit_alone(curves, starts[row], row)

    def _suits_a_batch(self, curves: Curves) -> Mask:
        """Return which rows the batched search can handle."""
        suits: Mask = curves.point_counts > self._free.sum()
        shared = self._job.points
        if shared.sigma.decorrelation is not None:
            # A row with gaps of its own would need its own whitening matrix.
            suits &= self.table.dropped == shared.dropped
        # Negative counts are left to `fit` to report.
        suits &= curves.criterion.accepts(curves.fill_dropped(curves.ys, 0.0))
        return suits

    def _fit_together(self, curves: Curves, starts: Matrix, rows: Indices) -> None:
        starts, curves = starts[rows].T[self._free].copy(), curves[rows]
        curves.model.probe(starts)
        curves = curves.with_least_norms(starts)
        ends, linear, rest = search(curves, starts)
        if any(_has_mixed_curves(curves, each) for each in (ends, rest)):
            curves.model.broadcasts = False
            ends, linear, rest = search(curves, starts)
        if ends.rows.size:
            converged = curves[ends.rows]
            verdict = prove(converged, ends, linear, starts[:, ends.rows])
            self._enter(rows[ends.rows], converged, ends, verdict)
            rest = Batch.joined([rest, ends.take(np.flatnonzero(~verdict.is_accepted))])
        if rest.rows.size and (settled := settle(curves, starts, rest, ends.rows)):
            dark, verdict = settled
            self._enter(rows[dark.rows], curves[dark.rows], dark, verdict)

    def _enter(
        self, rows: Indices, curves: Curves, ends: Batch, verdict: Verdict
    ) -> None:
        """Store the results of the rows that the verdict accepts."""
        table, accepted = self.table, verdict.is_accepted
        rows, free = rows[accepted], np.flatnonzero(self._free)
        table.params[rows] = curves.model.with_fixed(ends.params).T[accepted]
        covariance = verdict.covariance.T[accepted]
        symmetric = covariance / 2 + covariance.swapaxes(1, 2) / 2
        table.covariance[rows] = 0.0
        table.covariance[np.ix_(rows, free, free)] = symmetric
        table.stderr[rows] = np.sqrt(table.covariance[rows].diagonal(0, 1, 2))
        chi2 = minimised = sums_of_squares(curves.plain_residuals(ends.values))
        if curves.criterion.robust:
            minimised = sums_of_squares(curves.residuals(ends.values))
        table.chi2[rows], table.cost[rows] = chi2[accepted], minimised[accepted] / 2
        table.scale[rows] = verdict.scale[accepted]
        precision = curves.model.precision
        blur = precision.reproducibility / precision.eps * verdict.rounding
        table.blur[rows] = blur[accepted]
        table.nfev[rows], table.nit[rows] = verdict.nfev[accepted], ends.nit[accepted]
        table.status[rows] = verdict.status[accepted]  # last, in case of Ctrl-C

    def _fit_alone(self, curves: Curves, start: Vector, row: int) -> None:
        job, y = self._job, curves.ys[row]
        if curves.is_dropped is not None:
            y = np.ma.array(y, mask=curves.is_dropped[row])
        try:
            result = fit(
                job.model,
                job.points.x,
                y,
                dict(zip(self._names, start, strict=True)),
                sigma=job.sigma if curves.row_sigma is None else curves.row_sigma[row],
                bounds=box_of_row(self._box, start),
                nan_policy=job.nan_policy,
                loss=job.criterion,
            )
        except Exception as error:
            self.first_failure = self.first_failure or error
            self.table.failures[row] = sys.intern(describe(error))
            return
        self.table.enter(row, result)
        self._discard_residuals(result, row)

    def _discard_residuals(self, result: Fit, row: int) -> None:
        """Discard a fit's residuals if another call of the model reproduces them.

        Those of all rows would take as much memory as ys. A noisy model's are kept.
        """
        again = self._job.residuals(self._rows[row : row + 1], result.params[None])
        kept = without_gaps(again[0], self.table.dropped[row])
        if kept.shape == result.fun.shape and np.allclose(
            kept, result.fun, DOUBLE.reproducibility / 2, 0.0, equal_nan=True
        ):
            result.fun = None


def box_of_row(box: Box, params: Vector) -> Box:
    """Return the bounds, with the fixed parameters at this row's values."""
    is_free = box.lower < box.upper
    return Box(*(np.where(is_free, side, params) for side in (box.lower, box.upper)))


def without_gaps(residuals: Vector, dropped: int) -> Vector:
    """Return a row of `Job.residuals` as its `Fit` holds it."""
    # The NaNs are sorted to the end and `dropped` of them are removed. A row that was
    # not fitted keeps its other NaNs.
    order = np.argsort(np.isnan(residuals), kind="stable")
    return residuals[order[: residuals.size - dropped]]


def _has_mixed_curves(curves: Curves, ends: Batch) -> bool:
    return curves.model[ends.rows].has_mixed_curves(ends.params, ends.values)


def _is_usable(curves: Curves, starts: Matrix) -> Mask:
    """Return which rows have some points, finite data and starts, and sigma > 0."""
    is_usable: Any = np.isfinite(curves.fill_dropped(curves.ys, 0.0)).all(axis=1)
    is_usable &= np.isfinite(starts).all(axis=1) & (curves.point_counts > 0)
    if curves.row_sigma is not None:
        is_usable &= (curves.fill_dropped(curves.row_sigma, 1.0) > 0).all(axis=1)
    return is_usable
