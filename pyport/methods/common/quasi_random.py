"""Scrambled Halton points, and fixed directions that avoid symmetries."""

import itertools
import math
from collections.abc import Iterator

import numpy as np

from pyport.methods.protocol import Box, Matrix, Vector

BITS = 32  # the resolution of a coordinate


def spread_points(count: int, box: Box, seed: int) -> Matrix:
    """Return Halton points in a finite box, as rows. A larger count only adds rows."""
    rng = np.random.default_rng(seed)
    unit = np.zeros((count, box.lower.size))
    for column, base in zip(unit.T, _primes(), strict=False):
        rest = np.arange(count)
        for place in range(1, math.ceil(BITS / math.log2(base)) + 1):
            rest, digit = np.divmod(rest, base)
            # Each digit goes through its own random permutation, an affine one.
            scrambled = (rng.integers(1, base) * digit + rng.integers(base)) % base
            column += scrambled / base**place
    return box.clip((1 - unit) * box.lower + unit * box.upper)


def _primes() -> Iterator[int]:
    for number in itertools.count(2):
        if all(number % divisor for divisor in range(2, math.isqrt(number) + 1)):
            yield number


def generic_direction(n: int, number: int) -> Vector:
    """Return one of a sequence of unit vectors that lie in no plane of symmetry."""
    direction = np.cos(number * np.arange(1.0, n + 1) ** 1.5)
    return direction / math.sqrt(direction @ direction)


def oblique_direction(n: int, number: int) -> Vector:
    """Return a generic unit vector whose entries are equal in size to a factor of 2."""
    direction = generic_direction(n, number)
    direction += np.copysign(abs(direction).max(), direction)
    return direction / math.sqrt(direction @ direction)


def uneven_shares(n: int) -> Vector:
    """Return factors from ½ to 1, so that moves in n variables do not cancel."""
    shares: Vector = 1 - np.sin(np.arange(n)) ** 2 / 2
    return shares
