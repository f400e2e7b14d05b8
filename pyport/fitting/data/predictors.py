"""The predictors x: what the model is given, and which points they lack."""

import copy
import datetime
import math
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from pyport.fitting.data.observations import (
    as_numbers,
    mask_of,
    require_finite,
    require_rows,
)
from pyport.methods.protocol import Mask, Vector

_DATES_ADVICE = (
    "x holds dates or times, and the model cannot compute with them. Give x as "
    "numbers, such as the days since the first: (x - x.min()) / np.timedelta64(1, 'D')"
)
_EVEN = 1e-6  # of a step: the most that the points of an even grid are off it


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
    """Refuse predictors that are not finite, or do not go with so many points."""
    for part in _parts(x):
        table = _by_point(part.values, rows)
        if table is None:
            require_rows(max(part.values.shape), part.name, rows)
        elif table.dtype.kind in "fc":
            require_finite(table, part.name)


def fresh(x: Any) -> Any:
    """Return a copy of the predictors that the model may edit freely."""
    if isinstance(x, np.ndarray):
        return x.copy()
    if type(x) is tuple:
        return tuple(map(fresh, x))
    if type(x) is dict:
        return {key: fresh(part) for key, part in x.items()}
    return copy.copy(x) if hasattr(x, "columns") else x


def columns_of(x: Any) -> list[Any]:
    """Return the separate parts of the predictors."""
    if _is_table(x):
        return [x[key] for key in _keys(x)]
    return list(x) if isinstance(x, tuple) else [x]


def blame_dates(x: Any, error: TypeError) -> None:
    """Raise an error with advice, if the model has failed on an x that holds dates."""
    kinds = datetime.date, datetime.timedelta, np.datetime64, np.timedelta64
    firsts = (part.values.flat[0] for part in _parts(x) if part.values.size)
    if any(isinstance(first, kinds) for first in firsts):
        raise TypeError(f"{_DATES_ADVICE}. It failed with: {error}") from error


class Part(NamedTuple):
    """One array among the predictors."""

    key: Any  # in the table or tuple; None if it is the whole
    name: str
    values: Any
    is_masked: Mask

    def gaps(self, rows: int, omits_nan: bool) -> Mask:
        """Return the points that it lacks."""
        is_missing = self.is_masked | (omits_nan & (self.values != self.values))
        table = _by_point(is_missing, rows)
        if table is not None:
            return np.asarray(table.reshape(rows, -1).any(axis=1))
        # Such an x may well be infinite, as the outer edges of a histogram are.
        if (is_hole := self.is_masked | (self.values != self.values)).any():
            raise ValueError(
                f"{self.name} lacks a value in row {np.argwhere(is_hole)[0, 0]}, "
                "counting from 0. It has no row for each point of y, so no point can "
                "be dropped for that; fill it in, or take those points out"
            )
        return np.zeros(rows, bool)

    def mended(self, x: Any, is_dropped: Mask) -> Any:
        """Return x with this part's holes filled, which only dropped points may have.

        One NaN would spoil all the values of a model that convolves or takes a mean.
        """
        shape, flat = self.values.shape, self.values.flatten()
        places = _by_point(np.arange(flat.size).reshape(shape), is_dropped.size)
        if places is None or flat.dtype.kind not in "fc":
            return x
        require_finite(np.where(is_dropped, 0, flat[places].T).T, self.name, gaps=True)
        for column in places.reshape(len(places), -1).T:
            flat[column] = _interpolated(flat[column])
        return _with_part(x, self.key, flat.reshape(shape))


def parts_with_holes(x: Any) -> list[Part]:
    """Return the arrays in x, as it was given, that are masked or not finite."""
    return [
        part
        for part in _parts(x)
        if (part.values.dtype.kind in "fcmM" and not np.isfinite(part.values).all())
        or part.is_masked.any()
    ]


def _parts(x: Any) -> Iterator[Part]:
    if _is_table(x) or _is_ragged(x):
        keys = _keys(x) if _is_table(x) else range(len(x))
        named = [(key, f"x[{key!r}]", x[key]) for key in keys]
    else:
        named = [(None, "x", x)]
    for key, name, part in named:
        if _is_array(part):
            yield Part(key, name, _as_array(part), mask_of(part))


def _with_part(x: Any, key: Any, values: Any) -> Any:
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
    """Fill holes from their neighbours. Only an even grid goes on past its ends."""
    rows, known = np.arange(column.size), np.flatnonzero(np.isfinite(column))
    first, last = known[[0, -1]]
    step = (column[last] - column[first]) / max(last - first, 1)
    filling = column[first] + step * (rows - first)
    if abs(filling - column)[known].max() > _EVEN * abs(step):
        filling = np.interp(rows, known, column[known])
    return np.where(np.isfinite(column), column, filling)


def _is_table(x: Any) -> bool:
    return type(x) is not np.ndarray and (
        isinstance(x, Mapping) or hasattr(x, "columns")
    )


def _keys(table: Any) -> list[Any]:
    return list(table if isinstance(table, Mapping) else table.columns)


def _is_ragged(x: Any) -> bool:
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
    """Return a row for each point, or None if they have none.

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
