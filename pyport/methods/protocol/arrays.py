"""The arrays that methods exchange: their names, their rounding and their squares."""

import math
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

Vector: TypeAlias = NDArray[np.float64]
Matrix: TypeAlias = NDArray[np.float64]
Mask: TypeAlias = NDArray[np.bool_]

EPS = float(np.finfo(float).eps)


def sum_of_squares(f: Vector) -> float:
    """Return f·f, or +inf for a failed trial."""
    total = float(f.dot(f))
    return total if total < math.inf else math.inf
