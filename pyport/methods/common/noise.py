"""The noise in a function's values: its standard deviation, or that of a vector's norm.

Over a short enough stretch a smooth function is a parabola, so what a parabola misses
is noise. Moré and Wild (2011) do this with a table of differences on even points.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from pyport.methods.common.algebra import norm
from pyport.methods.common.compose import together
from pyport.methods.protocol import Matrix, Steps, Vector

# Uneven, or roundings could line up.
PLACES = np.sqrt(np.array([0, 1, 5, 10, 22]) / 22)


def noise_along(line: Callable[[float], Steps[Any]], width: int = 1) -> Steps[float]:
    """Return the noise in `line(t)` for 0 ≤ t ≤ 1, or 0 if any value there fails.

    It costs four evaluations, or five where a single number gives too few samples.
    """
    sure = PLACES.size if width >= PLACES.size else PLACES.size - 1
    values = yield from together(map(line, PLACES[:sure].tolist()), width)
    if (sure - 3) * np.size(values[0]) == 1:
        values.append((yield from line(PLACES.item(-1))))
    return _misfit(PLACES[: len(values)], np.array(values), 3)


def noise_in_each(values: Matrix) -> tuple[Vector, Vector]:
    """Return the noise and the curvature of each column of values at `PLACES`."""
    noise = np.hypot.reduce(_misses(PLACES, values, 3)) / math.sqrt(PLACES.size - 3)
    chords = (values[2] - values[0]) / PLACES[2], values[-1] - values[0]
    return noise, 2 * (chords[1] - chords[0]) / (1 - PLACES[2])


def scatter_of(places: Vector, values: Matrix) -> float:
    """Return the noise in each entry of many values, at places from 0 to 1 on a line.

    It is 0 if a polynomial of twice the degree fits far better, as it does where the
    misfit comes from a smooth function.
    """
    low, high = _misfit(places, values, 5), _misfit(places, values, 9)
    return high / math.sqrt(np.size(values[0])) if high > low / 3 else 0.0


def _misfit(places: Vector, values: Matrix, terms: int) -> float:
    if not np.isfinite(values - values[0]).all():
        return 0.0
    return _norm(_misses(places, values, terms)) / math.sqrt(len(values) - terms)


def _misses(places: Vector, values: Matrix, terms: int) -> Matrix:
    """Return what the nearest polynomial with so many terms leaves."""
    rises, powers = values - values[0], np.vander(2 * places - 1, terms)
    return rises - powers @ (np.linalg.pinv(powers) @ rises)


def noise_at(x: Vector, expected: float | Vector) -> Steps[float]:
    """Return by how much one evaluation misses what it should give; inf if it fails.

    This shows no noise that repeats itself, if `expected` is an earlier value at x.
    """
    miss = _norm((yield x) - expected)
    return miss if miss < math.inf else math.inf


def _norm(values: Any) -> float:
    """The values may be too large or too small to square."""
    peak = float(np.abs(values).max())
    return peak * norm(np.ravel(values) / peak) if 0 < peak < math.inf else peak
