"""`p0` and `fixed`, in which any value may be a column, with a number for each row."""

import warnings
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np

from pyport.fitting.data.parameters import Parameters, is_by_name
from pyport.fitting.many.job import Job
from pyport.fitting.many.rows import Rows, as_array
from pyport.methods.protocol import Mask
from pyport.run.checks import as_floats


class Starts:
    """Tells the columns from the shared values, which `read_parameters` can read."""

    def __init__(self, p0: Any, fixed: Any, count: int) -> None:
        self._count = count
        self._p0_columns: dict[Any, Any] = {}  # by name, or else by position
        if is_by_name(p0):
            p0 = dict(p0)
            self._p0_columns = _columns_in(p0, "p0", count)
        elif p0 is not None and len((p0 := as_array(p0, "p0")).shape) > 1:
            if len(p0.shape) > 2 or p0.shape[0] != count:
                raise ValueError(
                    f"p0 must be one start, or have a row for each of the {count} rows "
                    f"of ys, not the shape {p0.shape}"
                )
            self._p0_columns = {i: p0[:, i] for i in range(p0.shape[1])}
        self._fixed_columns = {}
        if isinstance(fixed, Mapping) or is_by_name(fixed):
            fixed = dict(fixed)
            self._fixed_columns = _columns_in(fixed, "fixed", count)
        elif isinstance(fixed, Iterable):
            fixed = [fixed] if isinstance(fixed, str) else list(fixed)
        self._p0, self._fixed = p0, fixed

    def shared(self, pick: Callable[..., Any]) -> tuple[Any, Any]:
        """Return p0 and fixed, with `pick` of its finite values for each column."""

        def picked(columns: dict[Any, Any]) -> dict[Any, float]:
            return {key: _picked(column, pick) for key, column in columns.items()}

        p0, fixed = self._p0, self._fixed
        if self._p0_columns:
            values = picked(self._p0_columns)
            p0 = p0 | values if isinstance(p0, dict) else list(values.values())
        if self._fixed_columns:
            fixed = fixed | picked(self._fixed_columns)
        return p0, fixed

    def columns(self, parameters: Parameters) -> tuple[Any, ...]:
        """Return a column for each parameter, or none if all are shared."""
        own = self._columns_by_name(parameters.names)
        return tuple(
            own[name] if name in own else np.broadcast_to(value, self._count)
            for name, value in zip(parameters.names, parameters.start, strict=True)
            if own
        )

    def fixed_by_row(self, names: tuple[str, ...]) -> Mask:
        """Return which parameters are held at a value of each row's own."""
        own, fixed = self._columns_by_name(names), self._fixed or ()
        return np.array([name in own and name in fixed for name in names])

    def _columns_by_name(self, names: tuple[str, ...]) -> dict[str, Any]:
        columns = self._p0_columns
        if not isinstance(self._p0, dict):
            columns = {names[i]: column for i, column in columns.items()}
        # A value in `fixed` takes the place of that in p0.
        replaced = self._fixed if isinstance(self._fixed, Mapping) else ()
        kept = {name: each for name, each in columns.items() if name not in replaced}
        return kept | self._fixed_columns


def warn_if_outside(job: Job, rows: Rows) -> None:
    """Warn once, rather than for each row, if a start lies outside the bounds."""
    _, start, box = job.parameters
    for span in rows.spans(start.size):
        starts = rows[span].read_starts() if rows.starts else start
        if (((starts < box.lower) | (starts > box.upper)) & ~job.fixed_by_row).any():
            message = "p0 is outside the bounds, and was moved onto them"
            warnings.warn(message, UserWarning, stacklevel=3)
            return
        if not rows.starts:
            return


def _columns_in(values: Mapping[str, Any], source: str, count: int) -> dict[str, Any]:
    """Return the entries that have a number for each row."""
    given = {name: as_array(v, f"{source}[{name!r}]") for name, v in values.items()}
    for name, column in given.items():
        if column.shape not in ((), (count,)):
            raise ValueError(
                f"{source}[{name!r}] must be one number, or one for each of the "
                f"{count} rows of ys, not of shape {column.shape}"
            )
    return {name: column for name, column in given.items() if column.shape}


def _picked(column: Any, pick: Callable[..., Any]) -> float:
    values = as_floats(column, "p0")
    finite = values[np.isfinite(values)]
    return float(pick(finite)) if finite.size else 1.0  # then no row will be fitted
