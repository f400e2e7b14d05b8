"""`fit_many`: one model fitted to each row of an array, block by block."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np

from pyport.fitting.criteria import poisson
from pyport.fitting.criteria.choice import read_criterion
from pyport.fitting.data.parameters import read_parameters
from pyport.fitting.data.points import read_points
from pyport.fitting.data.signature import by_position
from pyport.fitting.many.job import Job, Outcome
from pyport.fitting.many.result import Fits
from pyport.fitting.many.rows import Rows, read_ys, split_sigma
from pyport.fitting.many.starts import Starts, warn_if_outside
from pyport.fitting.many.table import Table
from pyport.run.checks import as_flag, require_callable
from pyport.run.result import attach_result
from pyport.run.watchers import open_bar
from pyport.run.workers.agreement import Probe, probe_point
from pyport.run.workers.attempts import describe
from pyport.run.workers.dispatch import Workers, distributing, read_workers


def fit_many(
    model: Callable[..., Any],
    x: Any,
    ys: Any,
    p0: Any = None,
    *,
    sigma: Any = None,
    absolute_sigma: bool = False,
    bounds: Any = None,
    fixed: Iterable[str] | Mapping[str, Any] | None = None,
    loss: str | Callable[..., Any] = "linear",
    f_scale: float = 1.0,
    nan_policy: str = "raise",
    workers: Workers = 1,
    progress: bool = False,
) -> Fits:
    """Fit `model(x, *params)` to each row of ys, far faster than a loop of `fit`.

    A row whose minimum cannot be verified in the batch is fitted again by `fit`,
    unless it holds no signal. Such a row has an error of inf for what is undetermined.

    Args:
        model: As in `fit`. It is called with each parameter as a column, of shape
            (rows, 1). If it does not broadcast over them, it is called row by row.
        x: As in `fit`, and the same for every row.
        ys: A row per curve, of any real type. A memory map is read block by block.
            Masked points are dropped, as are those whose sigma is inf.
        p0: One start, as in `fit`, or an array with a row per curve. In a dict by
            name, each value is one number or one per curve.
        sigma: For all rows, one number, one per point or a covariance matrix. For each
            row, an array of the shape of ys, or (rows, 1). If ys is square, a square
            sigma is read as a row per curve.
        absolute_sigma: As in `fit`.
        bounds: As in `fit`, and the same for every row.
        fixed: Names of parameters to hold at each row's p0, or a dict of the values to
            hold them at. Each value is one number or one per curve.
        loss: As in `fit`: a robust one, or "poisson" for counts.
        f_scale: As in `fit`.
        nan_policy: "omit" drops the points where x, ys or sigma is NaN. With "raise", a
            NaN that all rows share is an error, and any other fails only its own row.
        workers: A number of processes, -1 for one per core, a `concurrent.futures`
            executor or a Dask client. The results do not depend on it.
        progress: Show a bar that counts the rows (needs tqdm).

    Returns:
        The `Fits`. A row fails alone if it keeps a NaN, or if the model raises on it.
        If the model raises on every row, or on Ctrl-C, the exception passes through
        with the rows so far as its `.result`.
    """
    require_callable(model, "model")
    ys = read_ys(ys)
    count, points = ys.shape
    criterion = read_criterion(loss, f_scale, sigma, absolute_sigma)
    shared_sigma, own_sigma = split_sigma(sigma, (count, points))
    shared = read_points(x, np.zeros(points), shared_sigma, nan_policy)
    starts = Starts(p0, fixed, count)
    p0, fixed = starts.shared(np.min)
    parameters = read_parameters(model, p0, bounds, fixed)
    if (fixed_by_row := starts.fixed_by_row(parameters.names)).any():
        p0, fixed = starts.shared(np.max)  # these too must be inside the bounds
        read_parameters(model, p0, bounds, fixed)
    pool, rows = read_workers(workers), Rows(ys, own_sigma, starts.columns(parameters))
    model = by_position(model, parameters.names)
    job = Job(
        model, shared, parameters, fixed_by_row, shared_sigma, criterion, nan_policy
    )
    warn_if_outside(job, rows)
    if criterion.name == poisson.NAME:
        spans = rows.spans(len(parameters.names))
        poisson.warn_unless_whole(ys[span] for span in spans)

    run = _Run(job, rows, pool, as_flag(progress, "progress"))
    try:
        run.fit_all()
        return Fits(run.table, job, rows)
    except BaseException as error:
        attach_result(error, Fits(run.table, job, rows))
        raise
    finally:
        run.close()


class _Run:
    """Hands out the blocks, and gathers their rows in one table."""

    def __init__(self, job: Job, rows: Rows, workers: Workers, progress: bool) -> None:
        self._job, self._rows, self._workers = job, rows, workers
        self.table = Table.blank(len(rows), len(job.parameters.names))
        self._first_failure: tuple[int, BaseException] | None = None
        self._bar = open_bar(" rows", len(rows)) if progress else None

    def fit_all(self) -> None:
        lost = self._distribute(self._rows.blocks(len(self._job.parameters.names)))
        retries_are_futile = False
        for block, error in lost:
            # A single row can kill a worker, so each row of a lost block is retried
            # alone. A block of one row is not, as `distributing` would run it in this
            # process. Retrying stops once every row of some block has been lost again.
            if retries_are_futile or len(block) == 1:
                self._record_lost(block, error)
                continue
            lost_again = self._distribute(block)
            retries_are_futile = len(lost_again) == len(block)
            for row, its_error in lost_again:
                self._record_lost(row, its_error)
        if self._first_failure and np.isnan(self.table.params[:, 0]).all():
            raise self._first_failure[1]

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()

    def _distribute(self, firsts: range) -> list[tuple[range, BaseException]]:
        """Fit the blocks that start at these rows. Return those whose worker died."""
        lost = []

        def block(index: int) -> range:
            return range(firsts[index], min(firsts[index] + firsts.step, firsts.stop))

        def rows_of(index: int) -> Rows:
            return self._rows[block(index).start : block(index).stop]

        def collect(index: int, answer: Outcome | BaseException) -> None:
            if isinstance(answer, Exception):
                lost.append((block(index), answer))
                return
            if isinstance(answer, BaseException):
                raise answer
            self.table.paste(firsts[index], answer.table)
            if answer.halt.error is not None:
                raise answer.halt.error
            self._record_finished(block(index), answer.first_failure.error)

        job, (_, start, box) = self._job, self._job.parameters
        with distributing(
            job, Probe(job.values), self._workers, len(firsts), has_data=True
        ) as (pool, agreement):
            agreement.check_start(probe_point(start, box))
            # Each block is cut when its turn comes, so a worker gets only its own rows.
            pool.run(((i, rows_of(i)) for i in range(len(firsts))), collect)
            if np.isfinite(fitted := self.table.params[firsts[0]]).all():
                agreement.check_result(fitted)
        return sorted(lost, key=lambda each: each[0].start)

    def _record_lost(self, block: range, error: BaseException) -> None:
        self.table.failures.update(dict.fromkeys(block, describe(error)))
        self._record_finished(block, error)

    def _record_finished(self, block: range, error: BaseException | None) -> None:
        """Count finished rows, and keep the exception of the earliest that failed."""
        first = self._first_failure
        if error is not None and (first is None or block.start < first[0]):
            self._first_failure = block.start, error
        if self._bar is not None:
            self._bar.update(len(block))
