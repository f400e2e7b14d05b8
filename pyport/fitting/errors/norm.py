"""A norm for data and derivatives, whose units may be of any size."""

from typing import Any

import numpy as np

from pyport.methods.protocol import Matrix

_SAFE = 1e-280  # a sum of squares above this has lost nothing to underflow


def norm(values: Matrix, axis: int | None = None) -> Any:
    """Return the Euclidean norm, even where the squares would overflow or vanish."""
    if axis is None and _SAFE < (square := np.vdot(values, values)) < 1 / _SAFE:
        return np.sqrt(square)
    if axis is not None:
        rows = (
            values if axis in (-1, values.ndim - 1) else np.moveaxis(values, axis, -1)
        )
        squares = np.einsum("...i,...i", rows, rows)  # which does not warn of overflow
        if squares.size and squares.min() > _SAFE and squares.max() < 1 / _SAFE:
            return np.sqrt(squares)
    peak = np.max(abs(values), axis=axis, keepdims=True, initial=np.finfo(float).tiny)
    return np.linalg.norm(values / peak, axis=axis) * peak.squeeze(axis)
