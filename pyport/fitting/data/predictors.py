"""The predictors x: the form that the model receives, and their missing values."""

import copy
import datetime
import math
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from pyport.fitting.data.observations import (
    as_numbers,
    mask_of,
    refuse_uncertain,
    require_finite,
    require_rows,
)
from pyport.fitting.data.replicates import Shape, is_shared
from pyport.methods.protocol import Mask, Vector

_DATES_ADVICE = (
    "x holds dates or times, and the model cannot compute with them. Give x as "
    "numbers, such as the days since the first: (x - x.min()) / np.timedelta64(1, 'D')"
)
# A grid is uniform if no point is off it by more than this fraction of the spacing.
_UNIFORM_GRID_TOLERANCE = 1e-6


def as_predictors(x: Any) -> Any:
    """Return what the model will be given.

    Numbers become a float array. A table, a mapping or any other object keeps its type.
    """
    if _is_table(x):
        return x
    if _is_ragged(x):
        return tuple(as_predictors(part) if _is_array(part) else part for part in x)
    if isinstance(x, list | tuple | range) or hasattr(x, "__array__"):
        return _as_array(x)
    return x


def require_row_per_point(x: Any, rows: int) -> None:
    """Raise unless the predictors are finite and have a row for each point."""
    for part in _parts(x):
        table = _by_point(part.values, rows)
        if table is None:
            require_rows(max(part.values.shape), part.name, rows)
        elif table.dtype.kind in "fc":
            require_finite(table, part.name)


def copy_predictors(x: Any) -> Any:
    """Return a copy of the predictors that the model may edit freely."""
    if isinstance(x, np.ndarray):
        return x.copy()
    if type(x) is tuple:
        return tuple(map(copy_predictors, x))
    if type(x) is dict:
        return {key: copy_predictors(part) for key, part in x.items()}
    return copy.copy(x) if hasattr(x, "columns") else x


def columns_of(x: Any) -> list[Any]:
    """Return the separate parts of the predictors."""
    if _is_table(x):
        return [x[key] for key in _keys(x)]
    return list(x) if isinstance(x, tuple) else [x]


def raise_if_x_is_not_numbers(x: Any, error: TypeError) -> None:
    """Raise an error with advice, if the model has failed on dates or the like."""
    for part in _parts(x):
        refuse_uncertain(part.values, part.name)
    kinds = datetime.date, datetime.timedelta, np.datetime64, np.timedelta64
    firsts = (part.values.flat[0] for part in _parts(x) if part.values.size)
    if any(isinstance(first, kinds) for first in firsts):
        raise TypeError(f"{_DATES_ADVICE}. It failed with: {error}") from error


class Part(NamedTuple):
    """One array among the predictors."""

    key: Any  # its key in the table or its index in the tuple; None if it is all of x
    name: str
    values: Any
    is_masked: Mask

    def missing_points(self, of_y: Shape, omits_nan: bool) -> Mask:
        """Return which points have a masked value here, or a NaN that is omitted."""
        rows = math.prod(of_y)
        is_missing = self.is_masked | (omits_nan & (self.values != self.values))
        table = self._by_point_of(is_missing, of_y)
        if table is not None:
            return np.asarray(table.reshape(rows, -1).any(axis=1))
        # This array has no row per point, so no point can be dropped for it. Infinite
        # values are allowed: the outer edges of a histogram may be infinite.
        if (has_no_value := self.is_masked | (self.values != self.values)).any():
            raise ValueError(
                f"{self.name} lacks a value in row {np.argwhere(has_no_value)[0, 0]}, "
                "counting from 0. It has no row for each point of y, so no point can "
                "be dropped for that; fill it in, or take those points out"
            )
        return np.zeros(rows, bool)

    def fill_missing(self, x: Any, is_dropped: Mask) -> Any:
        """Return x with the non-finite values of this part filled by interpolation.

        Only dropped points may have such values. They are filled because one NaN would
        spread to all the values of a model that convolves or takes a mean.
        `is_dropped` has the shape of y.
        """
        shape, flat = self.values.shape, self.values.flatten()
        indices = self._by_point_of(
            np.arange(flat.size).reshape(shape), is_dropped.shape
        )
        if indices is None or flat.dtype.kind not in "fc":
            return x
        kept = np.where(is_dropped.ravel(), 0, flat[indices].T).T
        require_finite(kept, self.name, gaps=True)
        for column in map(np.unique, indices.reshape(len(indices), -1).T):
            flat[column] = _interpolated(flat[column])
        return _with_part(x, self.key, flat.reshape(shape))

    def _by_point_of(self, entries: Any, of_y: Shape) -> Any:
        """Like `_by_point`, but the replicates in y may share the rows."""
        if (table := _by_point(entries, math.prod(of_y))) is not None:
            return table
        for stack in entries[None], entries:  # one predictor, or several
            if is_shared(stack.shape[1:], of_y, self.name):
                return np.column_stack([np.broadcast_to(a, of_y).flat for a in stack])
        return None


def parts_with_missing_values(x: Any) -> list[Part]:
    """Return the arrays in x, as it was given, that are masked or not finite."""
    return [
        part
        for part in _parts(x)
        if (part.values.dtype.kind in "fcmM" and not np.isfinite(part.values).all())
        or part.is_masked.any()
    ]


def _parts(x: Any) -> Iterator[Part]:
    """Yield each array in x: its columns or members, or else x itself."""
    if _is_table(x) or _is_ragged(x):
        keys = _keys(x) if _is_table(x) else range(len(x))
        named = [(key, f"x[{key!r}]", x[key]) for key in keys]
    else:
        named = [(None, "x", x)]
    for key, name, part in named:
        if _is_array(part):
            yield Part(key, name, _as_array(part), mask_of(part))


def _with_part(x: Any, key: Any, values: Any) -> Any:
    """Return x with the part at `key` replaced. The original is not modified."""
    if isinstance(x, np.ndarray):
        return values
    if isinstance(x, tuple):
        return (*x[:key], values, *x[key + 1 :])
    if isinstance(x, Mapping):
        return {**x, key: values}
    if hasattr(x, "loc"):  # pandas; other tables cannot be written to
        x = x.copy()
        x[key] = values
    return x


def _interpolated(column: Vector) -> Vector:
    """Fill the non-finite entries by linear interpolation in the row number.

    A uniform grid is extrapolated past its ends. Any other column is continued with its
    first or last finite value.
    """
    rows, known = np.arange(column.size), np.flatnonzero(np.isfinite(column))
    first, last = known[[0, -1]]
    step = (column[last] - column[first]) / max(last - first, 1)
    filling = column[first] + step * (rows - first)
    if abs(filling - column)[known].max() > _UNIFORM_GRID_TOLERANCE * abs(step):
        filling = np.interp(rows, known, column[known])
    return np.where(np.isfinite(column), column, filling)


def _is_table(x: Any) -> bool:
    return type(x) is not np.ndarray and (
        isinstance(x, Mapping) or hasattr(x, "columns")
    )


def _keys(table: Any) -> list[Any]:
    return list(table if isinstance(table, Mapping) else table.columns)


def _is_ragged(x: Any) -> bool:
    """Whether x is a list or tuple whose members differ in shape."""
    try:
        if isinstance(x, list | tuple):
            np.shape(x)
    except ValueError:
        return True
    return False


def _is_array(part: Any) -> bool:
    is_like = isinstance(part, list | tuple | range) or hasattr(part, "__array__")
    return is_like and not (_is_table(part) or _is_ragged(part)) and np.ndim(part) > 0


def _as_array(x: Any) -> Any:
    try:
        return as_numbers(x, "x")
    except TypeError:  # labels, dates or complex numbers, which the model may well use
        return np.array(x)


def _by_point(values: Any, rows: int) -> Any:
    """Return the values arranged with a row per point, or None if no axis fits.

    Several predictors may come as rows, as columns, or as a stack of grids.
    """
    if values.size == rows:
        return values.ravel()
    if values.ndim > 1 and math.prod(values.shape[1:]) == rows:
        return values.reshape(-1, rows).T
    if values.ndim < 2 or rows not in (*values.shape, math.prod(values.shape[:-1])):
        return None
    if rows in values.shape:
        values = np.moveaxis(values, values.shape.index(rows), 0)
    return values.reshape(rows, -1)
