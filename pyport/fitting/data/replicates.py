"""Arrays that are shared by the replicates in y, and so broadcast to its shape."""

import itertools
from typing import Any

import numpy as np

Shape = tuple[int, ...]


def is_shared(shape: Shape, of_y: Shape, name: str) -> bool:
    """Whether an array of this shape is repeated along some axes of y.

    numpy's rule, which aligns the last axes, decides. If other axes of y would suit as
    well, as in a square y, the user has to say which are meant.
    """
    if not 1 < np.prod(shape) < np.prod(of_y) or len(shape) > len(of_y):
        return False
    placements = [
        axes
        for axes in itertools.combinations(range(len(of_y)), len(shape))
        if all(n in (1, of_y[axis]) for n, axis in zip(shape, axes, strict=True))
    ]
    if tuple(range(len(of_y) - len(shape), len(of_y))) not in placements:
        return False
    layouts = {tuple(np.compress(np.greater(shape, 1), axes)) for axes in placements}
    if len(layouts) > 1:
        raise ValueError(
            f"{name} has the shape {shape}, which suits more than one axis of y, of "
            f"shape {of_y}. Give it an axis of length 1 where y has its replicates: "
            "x[None, :] if each row is one, or x[:, None] if each column is"
        )
    return True


def repeated(values: Any, of_y: Shape, name: str) -> Any:
    """Return the values broadcast to y if its replicates share them, else unchanged."""
    is_repeated = is_shared(values.shape, of_y, name)
    return np.broadcast_to(values, of_y) if is_repeated else values
