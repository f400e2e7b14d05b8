"""Kowalik and Osborne's measurements of an enzyme reaction, which both papers fit."""

import numpy as np

from pyport.methods.protocol import Vector

RATES = np.array([
    0.1957, 0.1947, 0.1735, 0.16, 0.0844, 0.0627,
    0.0456, 0.0342, 0.0323, 0.0235, 0.0246,
])  # fmt: skip

# The ninth concentration. The runs of both papers use this one, though the optimum that
# they quote belongs to the original 0.0833.
NINTH = 0.0823
MINIMA = {NINTH: 3.104226e-4, 0.0833: 3.075056e-4}  # of the sum of squares


def concentrations(ninth: float = NINTH) -> Vector:
    return np.array([4, 2, 1, 0.5, 0.25, 0.167, 0.125, 0.1, ninth, 0.0714, 0.0625])
