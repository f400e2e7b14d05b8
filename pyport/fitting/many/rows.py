"""The arguments that have a row for each curve: checked, but never copied whole."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from pyport.fitting.data.observations import as_numbers, mask_of
from pyport.fitting.many.constants import BLOCK_NUMBERS, MIN_BLOCKS
from pyport.methods.protocol import Matrix
from pyport.run.checks import as_floats


@dataclass(frozen=True, eq=False)
class Rows:
    """Views of the user's own arrays, of any real type."""

    ys: Any
    sigma: Any  # None, unless each row has its own
    starts: tuple[Any, ...]  # a column for each parameter, or none if they are shared

    def __len__(self) -> int:
        return self.ys.shape[0]

    def __getitem__(self, span: slice) -> "Rows":
        sigma = None if self.sigma is None else self.sigma[span]
        return Rows(self.ys[span], sigma, tuple(each[span] for each in self.starts))

    def blocks(self, parameters: int) -> range:
        """Return the first row of each block. The blocks do not depend on `workers`."""
        numbers = (max(self.ys.shape[1], parameters) + parameters) * (parameters + 1)
        size = min(BLOCK_NUMBERS // numbers, math.ceil(len(self) / MIN_BLOCKS))
        return range(0, len(self), max(size, 1))

    def spans(self, parameters: int) -> Iterator[slice]:
        """Yield the slice of rows of each block."""
        firsts = self.blocks(parameters)
        return (slice(first, first + firsts.step) for first in firsts)

    def read_starts(self) -> Matrix:
        return np.column_stack([as_floats(each, "p0") for each in self.starts])


def read_ys(ys: Any) -> Any:
    ys = as_array(ys, "ys")
    if len(ys.shape) != 2:
        raise ValueError(
            f"ys must have one row per curve, not the shape {ys.shape}. For one curve "
            "use fit; for an image of curves, ys.reshape(-1, points)"
        )
    if 0 in ys.shape:
        raise ValueError(f"ys is empty, of shape {ys.shape}; there is nothing to fit")
    return ys


def split_sigma(sigma: Any, shape: tuple[int, int]) -> tuple[Any, Any]:
    """Return (shared sigma, sigma per curve), of which at least one is None."""
    if sigma is None:
        return None, None
    sigma, (count, points) = as_array(sigma, "sigma"), shape
    if sigma.shape in (shape, (count, 1)):
        return None, sigma
    if sigma.shape not in ((), (1,), (points,), (1, points), (points, points)):
        raise ValueError(
            f"sigma must be one number, one per point ({points},) or a covariance "
            f"matrix {points, points}, or else have a row per curve, {shape} or "
            f"{count, 1}; its shape is {sigma.shape}"
        )
    return _with_mask(sigma, "sigma"), None


def as_array(values: Any, name: str) -> Any:
    """Return real numbers that can be sliced. An array of them stays as it is."""
    if hasattr(values, "isna"):  # pandas, which slices by label
        is_plain = (plain := np.asarray(values)).dtype.kind in "biuf"
        return plain if is_plain else as_numbers(values, name)
    dtype = getattr(values, "dtype", None)
    if not (isinstance(dtype, np.dtype) and dtype.kind in "biuf" and values.shape):
        return _with_mask(values, name)
    # This raises for an object that only resembles an array, such as a sparse matrix.
    as_floats(values[:1], name)
    return values


def _with_mask(values: Any, name: str) -> Any:
    numbers, mask = as_numbers(values, name), mask_of(values)
    return np.ma.array(numbers, mask=mask) if mask.any() else numbers
