"""Variables that have run away from their start, and the way back from beyond infinity.

The minimum often lies there: a(tᵇ − 1) passes through log t as a changes its sign.
"""

import numpy as np

from pyport.methods.protocol import Vector

ASTRAY = 100.0  # the factor from its start at which a variable may have run away


def from_the_other_side(x: Vector, sizes: Vector, others: Vector) -> Vector:
    """Turn the variables that are astray round, halfway out in the logarithm."""
    growth = np.abs(x) / sizes
    is_astray = (growth > ASTRAY) | (growth < 1 / ASTRAY)
    return np.where(is_astray, np.copysign(np.sqrt(growth) * sizes, -x), others)
