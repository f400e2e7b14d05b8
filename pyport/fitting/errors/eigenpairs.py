"""Eigenvectors of RᵀSR, with S a diagonal of signs, by Jacobi rotations of R's columns.

LAPACK's eigenvalues are accurate only relative to the largest, so the small ones lose
all their digits when the variables have very different units. The one-sided Jacobi
method finds each to high relative accuracy.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from pyport.fitting.errors.norm import norm
from pyport.methods.common.algebra import EPS
from pyport.methods.protocol import Matrix, Vector

_MAX_SWEEPS = 40  # about ten are usual


def eigenpairs(root: Matrix, signs: Vector) -> tuple[Vector, Matrix]:
    """Return the eigenvalues, and the eigenvectors as rows."""
    rank, size = root.shape
    columns, vectors = root.T.copy(), np.eye(size)
    tolerance, column_norms = 4 * size * EPS, norm(root, axis=0)
    for _ in range(_MAX_SWEEPS):
        is_diagonal = True
        for i, j in _disjoint_pairs(size):
            u, v = columns[i], columns[j]
            off_diagonal = u * v @ signs
            negligible = tolerance * norm(u, axis=1) * norm(v, axis=1)
            to_rotate = abs(off_diagonal) > negligible
            if to_rotate.any():
                is_diagonal = False
                diagonal_gap = (v * v - u * u)[to_rotate] @ signs
                numerator = np.copysign(2, diagonal_gap) * off_diagonal[to_rotate]
                angles = np.arctan2(numerator, abs(diagonal_gap)) / 2
                for rows in columns, vectors:
                    _rotate(rows, i[to_rotate], j[to_rotate], angles)
                # A column that has cancelled down to its rounding error is set to zero,
                # since that error may still be large beside the other columns.
                rounding = tolerance * (abs(vectors) @ column_norms)
                columns[norm(columns, axis=1) < rounding] = 0.0
        if is_diagonal:
            break
    values = columns**2 @ signs
    values[np.argsort(abs(values))[: size - rank]] = 0.0
    return values, vectors


def _disjoint_pairs(size: int) -> Iterator[tuple[Any, Any]]:
    """Yield every pair of indices once, in sets of disjoint pairs."""
    indices = np.arange(size)
    for total in range(size):
        partners = (total - indices) % size
        yield indices[indices < partners], partners[indices < partners]


def _rotate(rows: Matrix, i: Any, j: Any, angles: Vector) -> None:
    cos, sin = np.cos(angles)[:, None], np.sin(angles)[:, None]
    rows[i], rows[j] = cos * rows[i] - sin * rows[j], sin * rows[i] + cos * rows[j]
