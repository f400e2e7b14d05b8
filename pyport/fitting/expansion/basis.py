"""Orthonormal bases that carry their derivatives, from the lecture notes.

Gram-Schmidt turns b₁…b_N into c₁…c_N. With a prime for ∂/∂p, each step is

    s = (cⱼ, u),  s′ = (cⱼ′, u) + (cⱼ, u′),  u ← u − s·cⱼ,  u′ ← u′ − s·cⱼ′ − s′·cⱼ,

and then cᵢ = νu and cᵢ′ = νu′ − ν³(u′, u)u with ν = (u, u)^(−1/2). The steps are taken
for all j at once, and twice over, which keeps the cᵢ orthogonal to rounding.
"""

from typing import NamedTuple

import numpy as np

from pyport.fitting.errors.norm import norm
from pyport.methods.protocol import Matrix, Vector

# A function is dropped as linearly dependent if less than this fraction of its norm
# lies outside the span of the earlier ones, since too few digits would remain.
_DEPENDENCE_TOLERANCE = 1e-11


class Orthonormal(NamedTuple):
    """A row per function. The row of a dropped function is zero throughout."""

    functions: Matrix  # (terms, points)
    slopes: Matrix  # (parameters, terms, points)
    transform: Matrix  # functions = transform @ the raw functions


def orthonormalise(raw: Matrix, raw_slopes: Matrix) -> Orthonormal:
    """Apply Gram-Schmidt to rows of values that already include the weights."""
    functions, slopes = np.zeros_like(raw), np.zeros_like(raw_slopes)
    transform = np.zeros((len(raw), len(raw)))
    for i, size in enumerate(norm(raw, axis=1)):
        if not size:
            continue
        u, du = raw[i] / size, raw_slopes[:, i] / size
        c, dc = functions[:i], slopes[:, :i]
        combination = np.zeros(len(raw))
        combination[i] = 1 / size
        for _ in range(2):
            s, ds = c @ u, dc @ u + du @ c.T
            u, du = u - s @ c, du - s @ dc - ds @ c
            combination -= s @ transform[:i]
        length = np.sqrt(u @ u)
        if length > _DEPENDENCE_TOLERANCE:
            functions[i] = unit = u / length
            slopes[:, i] = (du - np.outer(du @ unit, unit)) / length
            transform[i] = combination / length
    return Orthonormal(functions, slopes, transform)


def oscillator(r: Vector, terms: int, p: float) -> Matrix:
    """The radial oscillator functions, which span tⁱ·exp(−t) with t = (r/p)².

    They are ±Lᵢ(2t)·exp(−t), with the Laguerre polynomials of order 1/2. Gram-Schmidt
    makes the same cᵢ of these as of the plain powers, and loses far fewer digits.
    """
    t = (r / p) ** 2
    rows = [np.zeros_like(t), np.exp(-t)]
    for i in range(terms - 1):
        rows.append(((2 * t - 2 * i - 1.5) * rows[-1] - (i + 0.5) * rows[-2]) / (i + 1))
    return np.array(rows[1:])


def oscillator_slopes(r: Vector, terms: int, p: float) -> Matrix:
    """The derivatives of `oscillator` with respect to p."""
    rows = oscillator(r, terms, p)
    i = np.arange(terms).reshape(-1, *[1] * np.ndim(r))
    previous = np.concatenate([np.zeros_like(rows[:1]), rows[:-1]])
    return 2 / p * (((r / p) ** 2 - i) * rows - (i + 0.5) * previous)
