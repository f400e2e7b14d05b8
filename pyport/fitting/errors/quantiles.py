"""Two-sided quantiles of Student's t and of the normal, and the tail of χ²."""

import math
from functools import cache
from statistics import NormalDist
from typing import Any

import numpy as np

from pyport.run.checks import as_number

_QUADRATURE_NODES = 64
# The tail is integrated over this many widths 1/√dof. The rest is negligible.
_TAIL_WIDTHS = 10
# A Poisson term vanishes so many deviations, and so many counts more, from the peak.
_TERM_DEVIATIONS, _TERM_COUNTS = 10, 100
_MAX_NEWTON_STEPS = 200
_NEWTON_TOLERANCE = 1e-13  # the relative step at which Newton's method stops


def as_level(level: Any, name: str) -> float:
    try:
        return as_number(level, name, above=0, below=1)
    except (TypeError, ValueError) as error:
        message = f"{name} must be a level between 0 and 1, such as 0.95, not {level!r}"
        raise type(error)(message) from None


def two_sided_quantile(level: float, dof: float) -> float:
    """Return t with P(|T| ≤ t) = level, for Student's T; normal if dof is inf.

    Its square is the quantile of F(1, dof), or of χ² with one degree of freedom.
    """
    normal = -NormalDist().inv_cdf((1 - level) / 2)
    if not 0 < dof < math.inf:
        return normal if dof else math.inf
    # With t = √dof·tan(angle), the density of |angle| is normaliser·cos^(dof − 1).
    # The tail probability is convex in the angle, so Newton's method converges
    # monotonically from the normal quantile, which lies below the answer.
    normaliser = math.exp(math.lgamma((dof + 1) / 2) - math.lgamma(dof / 2))
    normaliser *= 2 / math.sqrt(math.pi)
    sqrt_dof = math.sqrt(dof)
    nodes, weights = _gauss_legendre()
    angle = math.atan(normal / sqrt_dof)
    for _ in range(_MAX_NEWTON_STEPS):
        span = min(math.pi / 2 - angle, _TAIL_WIDTHS / sqrt_dof)
        tail = span * weights @ np.cos(angle + span * nodes) ** (dof - 1)
        step = (tail - (1 - level) / normaliser) / math.cos(angle) ** (dof - 1)
        angle += step
        if step < _NEWTON_TOLERANCE * angle:
            break
    return sqrt_dof * math.tan(angle)


@cache
def _gauss_legendre() -> tuple[Any, Any]:
    """Return the nodes and weights on (0, 1)."""
    nodes, weights = np.polynomial.legendre.leggauss(_QUADRATURE_NODES)
    return (nodes + 1) / 2, weights / 2


def chi2_tail(chi2: float, dof: int) -> float:
    """Return the probability that χ² with so many degrees of freedom exceeds a value.

    With x = χ²/2, it is the sum of e⁻ˣxᵃ/Γ(a + 1) over a = dof/2 − 1, dof/2 − 2, … ≥ 0,
    plus erfc(√x) if dof is odd (Abramowitz and Stegun, 26.4.4 and 26.4.5).
    """
    x = chi2 / 2
    if not 0 < x < math.inf:
        return math.nan if math.isnan(x) else float(x <= 0)
    # The terms peak at a = x, or at the last a, and vanish further than this from it.
    peak = min(x, dof / 2)
    reach = _TERM_DEVIATIONS * math.sqrt(min(x, dof)) + _TERM_COUNTS
    whole = range(max(int(peak - reach), 0), min(int(peak + reach), dof // 2))
    powers = (k + dof % 2 / 2 for k in whole)
    terms = (math.exp(a * math.log(x) - x - math.lgamma(a + 1)) for a in powers)
    return min(math.fsum(terms) + dof % 2 * math.erfc(math.sqrt(x)), 1.0)
