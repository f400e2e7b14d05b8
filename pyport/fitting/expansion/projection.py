"""A target projected on a basis with parameters p, from the lecture notes.

For the target O, aᵢ = (cᵢ, O), e = O − Σaᵢcᵢ, χ²(p) = (e, e) and
dχ²/dp = −2(e, Σaᵢcᵢ′), which is exact and costs no second basis.
"""

import math
from collections.abc import Callable
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from pyport.fitting.data.observations import Sigma
from pyport.fitting.data.predictors import copy_predictors
from pyport.fitting.errors.jacobian import differentiate
from pyport.fitting.errors.norm import norm
from pyport.fitting.expansion.basis import (
    Orthonormal,
    orthonormalise,
    oscillator,
    oscillator_slopes,
)
from pyport.methods.protocol import Box, Matrix, Vector
from pyport.run.checks import as_floats

# The user's derivative is refused if its relative error exceeds this, which even a
# noisy basis cannot explain.
_MAX_DERIVATIVE_ERROR = 0.1
# The derivative is checked this fraction of the range away from the best scanned p.
_CHECK_OFFSET = 1e-3 * math.sqrt(2)


class OutOfBudget(Exception):
    """The basis has been called as often as it may be."""


@dataclass(frozen=True, eq=False)
class Family:
    """The user's basis: `basis(x, terms, *p)` gives one row of values per function."""

    basis: Callable[..., Any]
    derivative: Callable[..., Any] | None
    terms: int

    def values(self, x: Any, p: Vector, points: int | None = None) -> Matrix:
        output = self.basis(copy_predictors(x), self.terms, *p)
        rows = _as_rows(output, "the value of basis")
        if rows.shape[:1] != (self.terms,) or points not in (None, rows[0].size):
            raise ValueError(
                f"basis must give {self.terms} rows, one per term, each with a value "
                f"for every point, not an array of shape {rows.shape}"
            )
        return rows if points is None else rows.reshape(self.terms, points)

    def slopes(self, x: Any, p: Vector, points: int) -> Matrix:
        assert self.derivative is not None
        rows = self.derivative(copy_predictors(x), self.terms, *p)
        slopes = _as_rows(rows, "the value of derivative")
        shape = p.size, self.terms, points
        if p.size == 1 and slopes.shape[:2] != shape[:2]:
            slopes = slopes[None]
        if slopes.shape[:2] != shape[:2] or slopes.size != math.prod(shape):
            raise ValueError(
                f"derivative must give an array like that of basis for each parameter, "
                f"{shape} in all, not one of shape {np.squeeze(slopes).shape}"
            )
        return slopes.reshape(shape)


def _as_rows(rows: Any, name: str) -> Matrix:
    """Read an array, or a list in which a plain number stands for a constant row."""
    if isinstance(rows, list | tuple) and any(map(np.isscalar, rows)):
        rows = np.broadcast_arrays(*rows)
    return as_floats(rows, name)


@dataclass(frozen=True, eq=False)
class Projection:
    """The best expansion at one p. Its vectors are weighted, so (u, v) is u @ v."""

    p: Vector
    basis: Orthonormal
    coefficients: Vector
    residuals: Vector  # e

    @property
    def chi2(self) -> float:
        return float(self.residuals @ self.residuals)

    @property
    def gradient(self) -> Vector:
        return -2 * (self.coefficients @ self.basis.slopes) @ self.residuals


class Projector:
    """Projects one target at any p, counting the calls and keeping the best."""

    def __init__(
        self, family: Family, x: Any, target: Vector, sigma: Sigma, box: Box
    ) -> None:
        self.family, self.box = family, box
        self.target = target  # weighted
        self.calls = 0
        self.max_calls = math.inf
        self.best: Projection | None = None
        self._x, self._sigma = x, sigma

    def as_stored(self) -> dict[str, Any]:
        """Return plain data for a pickle. Their keys are a format that must stay."""
        family = self.family
        is_ours = family.basis is oscillator
        return {
            "functions": None if is_ours else (family.basis, family.derivative),
            "terms": family.terms,
            "x": self._x,
            "target": self.target,
            "sigma": asdict(self._sigma),
            "box": asdict(self.box),
        }

    @classmethod
    def from_stored(cls, stored: dict[str, Any]) -> "Projector":
        basis, derivative = stored["functions"] or (oscillator, oscillator_slopes)
        family = Family(basis, derivative, stored["terms"])
        sigma, box = Sigma(**stored["sigma"]), Box(**stored["box"])
        return cls(family, stored["x"], stored["target"], sigma, box)

    def project(self, p: Vector) -> Projection | None:
        """Return the projection, or None where the basis is not finite."""
        raw = self._values(p)
        if not np.isfinite(raw).all():
            return None
        raw_slopes = self._slopes(p, raw)
        if not np.isfinite(raw_slopes).all():
            return None
        with np.errstate(all="ignore"):
            basis = orthonormalise(raw, raw_slopes)
            coefficients = basis.functions @ self.target
            residuals = self.target - coefficients @ basis.functions
            # Orthogonalise again: rounding leaves a component of e in the span of the
            # basis, which would make the gradient inaccurate.
            residuals -= basis.functions @ residuals @ basis.functions
            projection = Projection(p.copy(), basis, coefficients, residuals)
        if not np.isfinite(basis.transform).all():
            return None
        if self.best is None or projection.chi2 < self.best.chi2:
            self.best = projection
        return projection

    def profile(self, p: Vector) -> tuple[float, Vector]:
        """Return χ²(p) and its gradient."""
        found = self.project(p)
        return (found.chi2, found.gradient) if found else (math.inf, p * math.nan)

    def check_derivative(self, p: Vector) -> None:
        """Refuse a derivative that is plainly wrong, as it would spoil the errors."""
        # A round p may sit on a kink of the basis, so move a little way off it.
        p = self.box.clip(p + _CHECK_OFFSET * (self.box.upper - self.box.lower))
        raw = self._values(p)
        given = self._slopes(p, raw)
        differenced = self._differences(p, raw)
        units = norm(raw, axis=1)
        units[units == 0] = np.inf
        errors = norm(given - differenced, axis=2) / units
        sizes = norm(differenced, axis=2) / units
        for axis, size in enumerate(sizes.max(axis=1)):
            # The size is 0 for a fixed parameter, which is not checked.
            if errors[axis].max() > _MAX_DERIVATIVE_ERROR * size > 0:
                raise ValueError(
                    f"derivative does not match the differences of basis at p = {p}, "
                    f"in row {errors[axis].argmax()} for parameter {axis}, counting "
                    "from 0; correct it or leave it out"
                )

    def transform(self, p: Vector) -> Matrix:
        """Return the matrix that makes the basis at p orthonormal."""
        raw = self._weigh(self.family.values(self._x, p, self.target.size))
        return orthonormalise(raw, np.empty((0, *raw.shape))).transform

    def _values(self, p: Vector) -> Matrix:
        """Return the weighted basis functions at p, and count the call."""
        if self.calls >= self.max_calls:
            raise OutOfBudget
        self.calls += 1
        return self._weigh(self.family.values(self._x, p, self.target.size))

    def _slopes(self, p: Vector, raw: Matrix) -> Matrix:
        """Return the derivatives of the weighted basis `raw` in each parameter."""
        if self.family.derivative:
            slopes = self.family.slopes(self._x, p, self.target.size)
            return np.array([self._weigh(rows) for rows in slopes])
        return self._differences(p, raw)

    def _differences(self, p: Vector, raw: Matrix) -> Matrix:
        # Normalise the functions, so that all count equally in the choice of the step.
        sizes = norm(raw, axis=1)[:, None]
        sizes[sizes == 0] = 1.0
        columns = differentiate(
            lambda q: (self._values(q) / sizes).ravel(),
            p,
            (raw / sizes).ravel(),
            self.box,
        )
        return columns.T.reshape(p.size, *raw.shape) * sizes

    def _weigh(self, rows: Matrix) -> Matrix:
        with np.errstate(all="ignore"):
            return self._sigma.whiten(rows.T).T
