"""Wilde's problem as a Python model for ROTAX.

Run this file, or `pyport deck wilde.dat --model wilde.py:model`.
"""

import numpy as np

from pyport import classic

WEIGHT = 50.0


def model(x, r):
    """The objective, plus a penalty that sharpens as r grows more negative."""
    a, b = x
    must_be_positive = np.array([a, b, a - b**2, b - np.exp(-a), b - 2 * (a - 1) ** 2])
    with np.errstate(over="ignore"):  # an infinite penalty is just a failed trial
        penalty = WEIGHT * np.exp(r * must_be_positive).sum()
    return penalty - np.exp((a - 1) ** 2 + (b - 2) ** 2)


if __name__ == "__main__":
    for guarded in (False, True):
        print("Guarded mode" if guarded else "The rules of 1977")
        print(classic.rotax(model, [1.0, 1.0], stages=11, guarded=guarded), "\n")
