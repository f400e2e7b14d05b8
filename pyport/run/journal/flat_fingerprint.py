"""The digest that every journal has: of the data's numbers and text, concatenated.

It ignores the shape of the data, so `fingerprint.py` adds a second digest. Stored
journals hold this one, so it must not change.
"""

import dataclasses
import hashlib
import numbers
import os
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np


def flat_fingerprint(data: Any) -> str:
    """Digest the numbers, text and paths in `data`; other objects are passed over."""
    digest = hashlib.sha256()
    for piece in _pieces(data, frozenset()):
        digest.update(piece)
    return "sha256:" + digest.hexdigest()[:16]


def _pieces(item: Any, parents: frozenset[int]) -> Iterator[bytes]:
    """Yield the bytes to digest. `parents` holds the enclosing ids, to stop cycles."""
    if isinstance(item, os.PathLike):
        item = os.fspath(item)
    if isinstance(item, str):
        item = item.encode(errors="surrogatepass")
    if isinstance(item, bytes):
        yield item + b"\0"
    elif isinstance(item, int) and item.bit_length() > 53:  # too long for a double
        yield hex(item).encode()
    elif id(item) in parents or isinstance(item, type):
        return
    elif (array := as_array(item)) is None or array.dtype.kind not in "biufc":
        for member in _members(item if array is None else array):
            yield from _pieces(member, parents | {id(item)})
    else:
        yield array.astype("<c16" if array.dtype.kind == "c" else "<f8").tobytes()


def as_array(item: Any) -> np.ndarray | None:
    if isinstance(item, numbers.Number) or hasattr(item, "__array__"):
        try:
            return np.asarray(item)
        except (TypeError, ValueError, RuntimeError):  # such as a tensor on a GPU
            pass
    return None


def _members(item: Any) -> list[Any]:
    if isinstance(item, np.ndarray):
        return item.ravel().tolist()
    if isinstance(item, list | tuple):
        return list(item)
    if isinstance(item, Mapping):
        # Sorted, since a dict that was built from a set has no fixed order.
        return sorted(item.items(), key=lambda entry: flat_fingerprint(entry[0]))
    if dataclasses.is_dataclass(item):
        return [getattr(item, f.name, None) for f in dataclasses.fields(item)]
    return []
