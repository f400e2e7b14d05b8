"""A digest of the data that define a problem, the same in any process.

It depends on the shape and nesting of the data, but not on their container types: a
list, a tuple and an array of the same numbers have the same digest. Stored journals
hold it, so it must not change.
"""

import dataclasses
import datetime
import enum
import hashlib
import numbers
import os
from collections.abc import Iterable, Mapping, Set
from operator import getitem
from typing import Any

import numpy as np

from pyport.run.journal.flat_fingerprint import as_array

_MAX_EXACT = 2**53  # whole numbers up to this fit in a double
_TIMES = datetime.date | datetime.time | datetime.timedelta
_TEXTUAL = _TIMES | numbers.Number | slice | range

# Numbers are not hashed at once, since they may turn out to be a row of a larger array.
Digested = np.ndarray | bytes


class Fingerprinter:
    """Computes digests, and lists in `unknown` the types that it could not digest."""

    def __init__(self) -> None:
        self.unknown: set[str] = set()
        self._parents: set[int] = set()

    def __call__(self, data: Any) -> str:
        return "sha256:" + _hashed(self._digest(data)).hex()[:16]

    def _digest(self, item: Any) -> Digested:
        if type(item) is float:  # long lists of them are common
            return np.array(item)
        if id(item) in self._parents:
            return _node("loop")
        self._parents.add(id(item))
        try:
            return self._by_kind(item)
        finally:
            self._parents.remove(id(item))

    def _by_kind(self, item: Any) -> Digested:
        if isinstance(item, os.PathLike):
            item = os.fspath(item)
        if isinstance(item, str):
            item = item.encode(errors="surrogatepass")
        if isinstance(item, bytes | bytearray):
            return _node("text", bytes(item))
        if item is None or isinstance(item, enum.Enum):
            return _node("name", (getattr(item, "name", None) or "").encode())
        if isinstance(item, int) and abs(item) > _MAX_EXACT:
            return _node("whole", hex(item).encode())
        if names := _field_names(item):
            get = getitem if hasattr(item, "dtype") else getattr
            return self._digest({name: get(item, name) for name in names})
        if isinstance(item, list | tuple):
            return self._sequence(item)
        if isinstance(item, Mapping | Set):  # sorted, since a set has no fixed order
            entries = item.items() if isinstance(item, Mapping) else item
            return _node("set", *sorted(_hashed(self._digest(e)) for e in entries))
        if (parts := _parts(item)) is not None:
            return _node("parts", *(_hashed(self._digest(part)) for part in parts))
        if (array := as_array(item)) is not None and (
            array.dtype.kind != "O" or array.ndim or array.item() is not item
        ):
            return self._array(array)
        if isinstance(item, _TEXTUAL) or type(item).__name__ == "NAType":  # pandas'
            return _node("value", str(item).encode())
        self.unknown.add(type(item).__name__)
        return _node("unknown")

    def _sequence(self, items: Iterable[Any]) -> Digested:
        rows: list[Any] = [self._digest(item) for item in items]
        are_numbers = all(isinstance(row, np.ndarray) for row in rows)
        if are_numbers and len({row.shape for row in rows}) <= 1:
            return np.array(rows)
        return _node("list", *map(_hashed, rows))

    def _array(self, array: np.ndarray) -> Digested:
        kind = array.dtype.kind
        if kind in "mM":
            return _node(array.dtype.str[1:], _hashed(self._array(array.astype("<i8"))))
        is_long = kind in "iu" and ((array > _MAX_EXACT) | (array < -_MAX_EXACT)).any()
        if is_long or kind not in "biufc":
            return self._digest(array.tolist())
        return array


def _field_names(item: Any) -> Iterable[str] | None:
    """Return the field names of a structured array, a named tuple or a dataclass."""
    if isinstance(item, np.ndarray | np.void):
        return item.dtype.names
    if dataclasses.is_dataclass(item) and not isinstance(item, type):
        return [f.name for f in dataclasses.fields(item) if hasattr(item, f.name)]
    return getattr(item, "_fields", None) if isinstance(item, tuple) else None


def _parts(item: Any) -> list[Any] | None:
    """Return the components of a sparse, masked or labelled array, or else None.

    `np.asarray` would lose some of the information in such an object.
    """
    if hasattr(item, "tocoo") and not isinstance(item, type):
        sparse = item.tocoo(copy=True)
        sparse.sum_duplicates()
        order = np.lexsort(places := np.array(sparse.nonzero()))
        return [sparse.shape, places[:, order], sparse.data[sparse.data != 0][order]]
    if np.ma.is_masked(item) and isinstance(item, np.ndarray):
        return [np.ma.getmaskarray(item), np.ma.compressed(item)]
    axes = getattr(item, "axes", ()) if hasattr(item, "iloc") else ()  # pandas' labels
    if any(not np.array_equal(axis, range(len(axis))) for axis in axes):
        return [*axes, item.to_numpy()]
    return None


def _hashed(digested: Digested) -> bytes:
    """Return the hash of an array with its shape. A hash is returned as it is."""
    if isinstance(digested, bytes):
        return digested
    numbers = digested.astype("<c16" if digested.dtype.kind == "c" else "<f8")
    numbers[np.isnan(numbers)] = np.nan  # whose sign differs from one CPU to another
    return _node(f"array{digested.shape}", numbers.tobytes())


def _node(kind: str, *contents: bytes) -> bytes:
    return hashlib.sha256(b"".join([kind.encode(), b"\0", *contents])).digest()
