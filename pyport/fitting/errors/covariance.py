"""The numerical rank of a Jacobian, and the covariance of the parameters.

Each column of J is divided by its resolution, a bound on the error that it may carry.
In those units the error of the whole matrix has a norm below 1, so a singular value
below 1 cannot be told from zero, whatever the scales of the parameters. The covariance
is the inverse of JᵀJ over the remaining singular vectors; that product is never formed.
"""

from dataclasses import dataclass

import numpy as np

from pyport.fitting.errors.norm import norm
from pyport.methods.common.algebra import EPS
from pyport.methods.protocol import Mask, Matrix, Vector

# The relative error allowed in the differenced gradient of a single quantity, which is
# far less accurate than a whole column of J.
_GRADIENT_RELATIVE_ERROR = 1e-3
# The relative error assumed in a sensitivity that comes from secants or profiles.
_MEASURED_ERROR = 0.1


def rounding_resolution(jacobian: Matrix, rows: int) -> Vector:
    """Return the resolution of columns that are exact but for rounding."""
    # LAPACK's usual rule, with a floor that leaves small problems a margin.
    return max(rows, jacobian.shape[1], 100) * EPS * norm(jacobian, axis=0)


@dataclass(frozen=True, eq=False)
class Sensitivity:
    """The truncated SVD of a Jacobian: J = U·diag(strengths)·directions·diag(units).

    The names of the fields are stored in pickles, and must not change.
    """

    strengths: Vector  # the singular values of the scaled J that exceed 1
    directions: Matrix  # the corresponding right singular vectors, as rows
    units: Vector  # the resolution of each column of J
    undetermined: Mask  # the parameters that have a component in the null space
    # The relative change of each column of J per unit change of its own parameter. Its
    # reciprocal is the distance over which the model is roughly linear.
    bends: Vector | float = 0.0

    @property
    def rank(self) -> int:
        return self.strengths.size

    @property
    def covariance_factor(self) -> Matrix:
        """A factor F of the covariance: FFᵀ inverts JᵀJ on the resolved subspace."""
        return self.directions.T / self.strengths / self.units[:, None]

    @property
    def gram_factor(self) -> Matrix:
        """A factor R with RᵀR = JᵀJ."""
        return self.strengths[:, None] * self.directions * self.units

    def determines(self, slopes: Matrix) -> Mask:
        """Return which functions of the parameters are estimable from the data.

        Each row of `slopes` is the gradient of one function. It must lie in the row
        space of J, to within the errors of J and of the gradient.
        """
        # A parameter with a zero column has no natural unit, so it is tested
        # separately.
        is_zero_column = ~self.gram_factor.any(axis=0)
        rows = slopes / self.units
        in_row_space = rows @ self.directions.T
        null_norm = norm(rows - in_row_space @ self.directions, axis=1)
        from_jacobian_error = norm(in_row_space / self.strengths, axis=1)
        allowed = from_jacobian_error + _GRADIENT_RELATIVE_ERROR * norm(rows, axis=1)
        return ~((null_norm > allowed) | slopes[:, is_zero_column].any(axis=1))


def truncated_svd(jacobian: Matrix, resolution: Vector) -> tuple[Sensitivity, Matrix]:
    """Return the truncated SVD of J, and its left singular vectors U.

    The triangular factor of a QR factorisation of J may be given in place of J.
    """
    units = np.where(resolution > 0, resolution, 1.0)
    left, strengths, directions = np.linalg.svd(jacobian / units, full_matrices=False)
    rank = np.count_nonzero(strengths > 1)
    strengths, directions = strengths[:rank], directions[:rank] * (resolution > 0)
    undetermined = _find_undetermined(strengths, directions)
    return Sensitivity(strengths, directions, units, undetermined), left[:, :rank]


def sensitivity_from_root(root: Matrix, undetermined: Mask) -> Sensitivity:
    """Return the sensitivity with JᵀJ = RᵀR, where every row of R counts."""
    sizes = norm(root, axis=0)
    sizes[sizes == 0] = 1.0
    _, strengths, directions = np.linalg.svd(root / sizes, full_matrices=False)
    resolution = _MEASURED_ERROR * strengths.min(initial=1.0)
    directions = directions * root.any(axis=0)
    return Sensitivity(
        strengths / resolution, directions, resolution * sizes, undetermined
    )


def sensitivity_from_factor(
    factor: Matrix, old: Sensitivity, changed: list[int]
) -> Sensitivity:
    """Return the sensitivity with covariance FFᵀ, where some rows of F have changed."""
    lengths, units = norm(factor, axis=1), old.units.copy()
    units[changed] = _MEASURED_ERROR / lengths[changed]
    rank = np.linalg.matrix_rank(factor[lengths > 0] / lengths[lengths > 0, None])
    axes, spreads, _ = np.linalg.svd(factor * units[:, None], full_matrices=False)
    directions = axes.T[:rank] * (lengths > 0)
    return Sensitivity(1 / spreads[:rank], directions, units, old.undetermined)


def _find_undetermined(strengths: Vector, directions: Matrix) -> Mask:
    """Return which parameters have a component in the null space of J."""
    rank, size = directions.shape
    if rank == size:
        return np.zeros(size, dtype=bool)
    # The squared null-space components of the coordinate axes add up to size − rank, so
    # at least one parameter passes this test.
    undetermined = 1 - np.sum(directions**2, axis=0) > 0.5 / size
    # Smaller components are lost to cancellation above, so form the projections
    # themselves. The error of J can give a determined parameter a spurious component,
    # which is at most its standard error in the scaled units.
    rest = np.flatnonzero(~undetermined)
    null_components = directions.T @ directions[:, rest]
    null_components[rest, np.arange(rest.size)] -= 1
    from_jacobian_error = norm(directions[:, rest] / strengths[:, None], axis=0)
    allowed = from_jacobian_error + 10 * size * EPS
    undetermined[rest] = norm(null_components, axis=0) > allowed
    return undetermined
