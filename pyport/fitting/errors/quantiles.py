"""How many standard errors make a confidence level."""

import math
from functools import cache
from statistics import NormalDist
from typing import Any

import numpy as np

from pyport.run.checks import as_number

_NODES = 64
_WIDTHS = 10  # of the density: beyond so many, the tail holds nothing
_MAX_STEPS = 200
_SETTLED = 1e-13


def as_level(level: Any, name: str) -> float:
    try:
        return as_number(level, name, above=0, below=1)
    except (TypeError, ValueError) as error:
        message = f"{name} must be a level between 0 and 1, such as 0.95, not {level!r}"
        raise type(error)(message) from None


def two_sided(level: float, dof: float) -> float:
    """Return Student's t, or the normal quantile for an infinite dof.

    Its square is the quantile of F(1, dof), or of χ² with one degree of freedom.
    """
    normal = -NormalDist().inv_cdf((1 - level) / 2)
    if not 0 < dof < math.inf:
        return normal if dof else math.inf
    # With t = √dof·tan(angle), the density of the angle is a power of its cosine. The
    # tail is convex, so Newton's method climbs to the answer from the normal's.
    height = math.exp(math.lgamma((dof + 1) / 2) - math.lgamma(dof / 2))
    height *= 2 / math.sqrt(math.pi)
    root, (nodes, weights) = math.sqrt(dof), _gauss_legendre()
    angle = math.atan(normal / root)
    for _ in range(_MAX_STEPS):
        span = min(math.pi / 2 - angle, _WIDTHS / root)
        tail = span * weights @ np.cos(angle + span * nodes) ** (dof - 1)
        step = (tail - (1 - level) / height) / math.cos(angle) ** (dof - 1)
        angle += step
        if step < _SETTLED * angle:
            break
    return root * math.tan(angle)


@cache
def _gauss_legendre() -> tuple[Any, Any]:
    """Return the nodes and weights on (0, 1)."""
    nodes, weights = np.polynomial.legendre.leggauss(_NODES)
    return (nodes + 1) / 2, weights / 2
